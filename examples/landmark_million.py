"""Train a support vector classifier on a million rows that stay in a file."""

import tempfile
import time
from pathlib import Path

import numpy as np

from skqp import LandmarkSupportVectorClassifier


def checkerboard(n_rows, seed):
    """Return points of a board of 4 × 4 squares, a tenth of them with the wrong colour."""
    rng = np.random.default_rng(seed)
    X = 4 * rng.random((n_rows, 2), np.float32)
    return X, (X.astype(int).sum(axis=1) + (rng.random(n_rows) < 0.1)) % 2


X, y = checkerboard(1_000_000, seed=0)
X_test, y_test = checkerboard(100_000, seed=1)
with tempfile.TemporaryDirectory() as folder:
    np.save(Path(folder) / "rows.npy", X)
    rows = np.load(Path(folder) / "rows.npy", mmap_mode="r")
    print("landmarks  seconds  accuracy (0.9 at best)  kernel error  duality gap")
    for n_landmarks in 15, 100:
        started = time.perf_counter()
        model = LandmarkSupportVectorClassifier(n_landmarks=n_landmarks, gamma=1, random_state=0)
        model.fit(rows, y)
        print(
            f"{n_landmarks:9}  {time.perf_counter() - started:7.1f}  "
            f"{model.score(X_test, y_test):22.3f}  {model.kernel_error_:12.1e}  "
            f"{model.duality_gap_:11.1e}"
        )
