"""Time a 7 x 7 grid with five folds, beside GridSearchCV around SVC or SVR on all cores.

Name tables to run only those. With --peers FILE, the slow peer's results are kept in that file.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from common import geometric_mean, print_header, print_machine, print_row, reference_data, timed
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import scale
from sklearn.svm import SVC, SVR

from skqp import SupportVectorSearchCV, VPMSupportVectorClassifier, VPMSupportVectorRegressor
from skqp.datasets import load_letters


def from_file(name, target):
    if not (path := reference_data(name)):
        return None
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    return table[:, :-1], target(table[:, -1])


def letters(task):
    X, y = load_letters(return_X_y=True)
    if task == "width":
        return np.delete(X, 2, axis=1), scale(X[:, 2])
    return X, y < "N" if task == "halves" else y


# The rows to train on, and a function that returns X and y. Targets that are floats are regressed.
TABLES = {
    "digits": (1500, lambda: load_digits(return_X_y=True)),
    "letters": (3000, lambda: letters("all")),
    "letters-2": (2500, lambda: letters("halves")),
    "flights": (2000, lambda: from_file("flights.csv.gz", lambda delay: delay > 0)),
    "skin": (8000, lambda: from_file("skin.csv.gz", lambda label: label == 1)),
    "letter-width": (1500, lambda: letters("width")),
}


def split(X, y, n_train):
    rows = np.random.default_rng(0).permutation(len(y))[: n_train + 5000]
    X, y = scale(X[rows].astype(float)), y[rows]
    return X[:n_train], y[:n_train], X[n_train:], y[n_train:]


def measure(kind, model, X, y, X_test, y_test, **options):
    grid = {"C": np.logspace(-1, 3, 7), "gamma": np.logspace(-2, 1, 7) / X.shape[1]}
    seconds, search = timed(lambda: kind(model, grid, n_jobs=-1, **options).fit(X, y))
    means = search.cv_results_["mean_test_score"].tolist()
    return {"seconds": seconds, "means": means, "test": search.score(X_test, y_test)}


def start_workers():
    """Start joblib's processes and let them import skqp, so that no search is timed doing that."""
    GridSearchCV(VPMSupportVectorClassifier(), {"C": range(1, 9)}, n_jobs=-1).fit(
        np.eye(20), np.arange(20) % 2
    )


def main(tables, names, path):
    peers = json.loads(path.read_text()) if path and path.exists() else {}
    start_workers()
    print_machine()
    columns = "Peer (s)", "Plain", "Whole grid", "Pruned", "Largest difference", "Pruned test score"
    print_header("Times as fast as the peer", "Table", "Rows x features", *columns)
    rows = []
    for name in names:
        n_train, load = tables[name]
        if not (table := load()):
            continue
        data = split(*table, n_train)
        is_regression = data[1].dtype.kind == "f"
        if name not in peers:
            peers[name] = measure(GridSearchCV, SVR() if is_regression else SVC(), *data)
            if path:
                path.write_text(json.dumps(peers))
        peer = peers[name]
        model = VPMSupportVectorRegressor() if is_regression else VPMSupportVectorClassifier()
        plain = measure(GridSearchCV, model, *data)
        whole = measure(SupportVectorSearchCV, model, *data)
        pruned = measure(SupportVectorSearchCV, model, *data, prune=True)
        ratios = [peer["seconds"] / ours["seconds"] for ours in (plain, whole, pruned)]
        difference = np.abs(np.subtract(whole["means"], peer["means"])).max()
        rows.append([*ratios, difference, pruned["test"] - peer["test"]])
        shape = " x ".join(map(str, data[0].shape))
        print_row(name, shape, peer["seconds"], *ratios, f"{difference:.4f}", f"{rows[-1][4]:+.4f}")
    *ratios, differences, losses = np.transpose(rows)
    scores = f"{differences.max():.4f}", f"{losses.mean():+.4f}"
    print_row("All", "", "", *map(geometric_mean, ratios), *scores)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(TABLES))
    parser.add_argument("--peers", type=Path)
    arguments = parser.parse_args()
    main(TABLES, arguments.tables, arguments.peers)
