"""Store a small model of each estimator in the present format, with its rows and its outputs.

A file that exists is never replaced: it stands for the models that users have stored.
"""

from pathlib import Path

import joblib
import numpy as np
from scipy import sparse

import skqp
from skqp.estimators.common.base import FORMAT_VERSION

X = np.random.default_rng(0).random((40, 4))
values = np.maximum(np.sin(5 * X[:, 0]) * X[:, 1], 0)
labels = np.array(["ash", "elm", "oak"])[(3 * X[:, 0]).astype(int)]
rows = sparse.csr_array(X * (X > 0.3))
CASES = {
    "svm_classifier": (
        skqp.VPMSupportVectorClassifier(probability=True, random_state=0),
        X,
        labels,
    ),
    "svm_classifier_sparse_linear": (
        skqp.VPMSupportVectorClassifier(kernel="linear"),
        rows,
        labels,
    ),
    "svm_classifier_precomputed": (
        skqp.VPMSupportVectorClassifier(kernel="precomputed"),
        X[:15] @ X[:15].T,
        labels[:15],
    ),
    "svm_regressor": (skqp.VPMSupportVectorRegressor(kernel="poly"), X, values),
    "svm_nu_classifier": (skqp.VPMNuSupportVectorClassifier(nu=0.3), X, labels),
    "svm_nu_regressor": (skqp.VPMNuSupportVectorRegressor(), X, values),
    "svm_one_class": (skqp.VPMOneClassSVM(), X, None),
    "svm_search": (
        skqp.SupportVectorSearchCV(skqp.VPMSupportVectorClassifier(), {"C": [1, 10]}, cv=2),
        X,
        labels,
    ),
    "landmark_classifier": (
        skqp.LandmarkSupportVectorClassifier(n_landmarks=9, probability=True, random_state=0),
        X,
        labels,
    ),
    "landmark_regressor": (
        skqp.LandmarkSupportVectorRegressor(n_landmarks=9, random_state=0),
        rows,
        values,
    ),
    "rbf_regressor": (skqp.BlockRBFRegressor(4, random_state=0), X, values),
    "rbf_classifier": (skqp.BlockRBFClassifier(4, random_state=0), X, labels),
    "rbf_classifier_log_loss": (
        skqp.BlockRBFClassifier(4, loss="log_loss", unit_widths=True, random_state=0),
        X,
        labels,
    ),
    "unfolding": (skqp.MetricUnfolding(ideal_rating=1, random_state=0), X, None),
    "unfolding_offsets": (
        skqp.MetricUnfolding(loss="stress", row_offsets=True, rating_range=(0.2, 0.7), n_init=1),
        X,
        None,
    ),
    "interpolator": (skqp.ConstrainedInterpolator(bounds=(0, None)), X[:, :2], values),
    "interpolator_smoothing": (
        skqp.ConstrainedInterpolator(bounds=[(0, None), (0.2, 0.8)], smoothing="auto", max_gap=0.4),
        X[:, :2],
        np.column_stack([values, X[:, 2]]),
    ),
}
METHODS = [
    "predict",
    "predict_proba",
    "decision_function",
    "score_samples",
    "transform",
    "gradient",
]

if __name__ == "__main__":
    folder = Path(__file__).parent / f"format_{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    for name, (model, rows, targets) in CASES.items():
        if (path := folder / f"{name}.joblib").exists():
            continue
        model.fit(rows, targets)
        queries = 0.9 * rows[:8]
        outputs = {name: getattr(model, name)(queries) for name in METHODS if hasattr(model, name)}
        public = [name for name in dir(model) if name.endswith("_") and not name.startswith("_")]
        attributes = [name for name in public if hasattr(model, name)]
        stored = {"model": model, "queries": queries, "outputs": outputs, "attributes": attributes}
        joblib.dump(stored, path)
        print(f"Wrote {path.name}")
