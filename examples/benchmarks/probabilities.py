"""Compare the test log loss of probability=True with SVC's, and its time with a plain fit's."""

import warnings

import numpy as np
from common import geometric_mean, print_header, print_machine, print_row, timed
from search import TABLES, split
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.metrics import log_loss
from sklearn.svm import SVC

from skqp import VPMSupportVectorClassifier
from skqp.datasets import load_letters


def one_letter():
    X, y = load_letters(return_X_y=True)
    return X, y == "H"


CASES = {
    "wine": (120, lambda: load_wine(return_X_y=True)),
    "cancer": (350, lambda: load_breast_cancer(return_X_y=True)),
    **{name: TABLES[name] for name in ("digits", "letters", "letters-2", "flights", "skin")},
    "letter H (4%)": (4000, one_letter),
}


def measure(X, y, X_test, y_test):
    plain, _ = timed(lambda: VPMSupportVectorClassifier().fit(X, y), most=100)
    ours, peer = (
        kind(probability=True, random_state=0) for kind in (VPMSupportVectorClassifier, SVC)
    )
    seconds, _ = timed(lambda: ours.fit(X, y), most=100)
    peer_seconds, _ = timed(lambda: peer.fit(X, y), most=100)
    losses = [log_loss(y_test, model.predict_proba(X_test)) for model in (ours, peer)]
    return losses[0] / losses[1], seconds / plain, peer_seconds / seconds


if __name__ == "__main__":
    warnings.simplefilter("ignore", FutureWarning)  # scikit-learn is retiring the parameter
    print_machine()
    columns = "Log loss over SVC's", "Time over a plain fit's", "Times as fast as SVC"
    print_header("Probabilities", "Table", *columns)
    rows = []
    for name, (n_train, load) in CASES.items():
        if table := load():
            rows.append(measure(*split(*table, n_train)))
            print_row(name, *rows[-1])
    print_row("Geometric mean", *map(geometric_mean, np.transpose(rows)))
