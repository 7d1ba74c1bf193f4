"""The nu estimators beside NuSVC and NuSVR. Name some cases to run only those."""

import sys
from functools import partial

import numpy as np
from common import geometric_mean, print_header, print_machine, print_row, timed
from sklearn.svm import NuSVC, NuSVR
from svm_cases import CLASSIFICATION, LINEAR, REGRESSION

from skqp import VPMNuSupportVectorClassifier, VPMNuSupportVectorRegressor

# The share of their bounds that the coefficients use in each case of svm.py.
SHARES = {
    "letters": 0.01,
    "letters-2": 0.055,
    "plane": 0.18,
    "coil": 0.05,
    "small-200": 0.7,
    "small-2000": 0.4,
    "unequal": 0.002,
    "binary": 0.6,
    "polynomial": 0.25,
    "linear": 0.62,
    "friedman": 0.58,
    "letter-width": 0.55,
}


def compare(ours, peer, cases):
    is_regression = peer is NuSVR
    print_header(
        f"Beside {peer.__name__}",
        *("case", "nu", "skqp, s", f"{peer.__name__}, s", "ratio", "on one thread"),
        "largest difference" if is_regression else "same labels, %",
    )
    ratios = []
    for name in sys.argv[1:] or SHARES:
        if name not in cases or (case := cases[name]()) is None:
            continue
        options = {**case.parameters, "nu": SHARES[name], "tol": 1e-3, "cache_size": 1024}
        if not is_regression:
            options.pop("C", None)
        models = ours(**options), ours(n_jobs=1, **options), peer(**options)
        both, alone, slow = (timed(partial(m.fit, case.X, case.y), most=20)[0] for m in models)
        found, expected = (model.predict(case.X_test) for model in models[::2])
        if is_regression:
            agreement = float(np.abs(found - expected).max())
        else:
            agreement = f"{100 * np.mean(found == expected):.2f}"
        ratios.append([slow / both, slow / alone])
        print_row(name, SHARES[name], both, slow, *ratios[-1], agreement)
    if len(ratios) > 1:
        print_row("geometric mean", *[""] * 3, *map(geometric_mean, np.transpose(ratios)), "")


if __name__ == "__main__":
    print_machine()
    compare(VPMNuSupportVectorClassifier, NuSVC, CLASSIFICATION)
    compare(VPMNuSupportVectorClassifier, NuSVC, LINEAR)
    compare(VPMNuSupportVectorRegressor, NuSVR, REGRESSION)
