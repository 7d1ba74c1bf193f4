"""The data and parameters of the support vector benchmarks."""

import gzip
import os
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from common import reference_data
from scipy import sparse
from sklearn.datasets import make_classification, make_friedman1
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.preprocessing import scale

from skqp.datasets import fetch_coil20, load_letters

# Where Debian's package dataset-fashion-mnist puts its files.
FASHION = Path(os.environ.get("FASHION_MNIST", "/usr/share/datasets/fashion-mnist"))


@dataclass
class Case:
    """Training rows, test rows, and the parameters that every library gets."""

    X: Any
    y: Any
    X_test: Any
    parameters: dict
    y_test: Any = None

    @property
    def is_regression(self):
        """Whether the targets are more than whole numbers."""
        return self.y is not None and self.y.dtype.kind == "f" and bool((self.y % 1).any())


def split(X, y, n_train, **parameters):
    return Case(X[:n_train], y[:n_train], X[n_train:], parameters, y[n_train:])


def letters(two_classes=False, **parameters):
    X, y = load_letters(return_X_y=True)
    parameters = parameters or {"C": 10, "gamma": 0.2}
    return split(scale(X), y < "N" if two_classes else y, 16000, **parameters)


def fashion(n_rows, two_classes=False):
    if not FASHION.is_dir():
        print("Skipped: install dataset-fashion-mnist, or set FASHION_MNIST to its folder.")
        return None

    def read(name, header):
        return np.frombuffer(
            gzip.decompress((FASHION / name).read_bytes()), np.uint8, offset=header
        )

    X = read("train-images-idx3-ubyte.gz", 16).reshape(-1, 784)[:n_rows] / 255
    y = read("train-labels-idx1-ubyte.gz", 8)[:n_rows]
    X_test = read("t10k-images-idx3-ubyte.gz", 16).reshape(-1, 784)[:2000] / 255
    return Case(X, y < 5 if two_classes else y, X_test, {"C": 10})


def plane(n_rows=20000):
    """Return points on either side of a wave, with noise across it."""
    rng = np.random.default_rng(0)
    X = rng.random((n_rows + 4000, 2))
    y = X[:, 1] + 0.1 * rng.normal(size=len(X)) > 0.5 + 0.25 * np.sin(10 * X[:, 0])
    return split(X, y, n_rows, C=2, gamma=1 / (2 * 0.08**2))


def coil():
    if not (archive := reference_data("coil-20-proc.zip")):
        return None
    X, y = fetch_coil20(archive, return_X_y=True)
    return Case(X[::2].copy(), y[::2], X[1::2].copy(), {"C": 4, "gamma": 1 / (2 * 750**2)})


def text(n_rows=7000, n_words=30000, length=100):
    """Return tf-idf rows of Zipf-distributed words, a tenth of them from one of four topics."""
    rng = np.random.default_rng(0)
    frequency = 1 / np.arange(10, n_words + 10)
    words = rng.choice(n_words, (n_rows, length), p=frequency / frequency.sum())
    y = rng.integers(4, size=n_rows)
    topics = rng.integers(3000, size=(4, 600))
    topical = topics[y[:, None], rng.integers(600, size=words.shape)]
    words = np.where(rng.random(words.shape) < 0.1, topical, words).astype(np.int32)
    starts = np.arange(0, words.size + 1, length, dtype=np.int32)
    counts = sparse.csr_matrix((np.ones(words.size), words.ravel(), starts), (n_rows, n_words))
    counts.sum_duplicates()
    return split(TfidfTransformer().fit_transform(counts), y, 5000, kernel="linear")


def small(n_rows):
    X, y = make_classification(n_rows + 1000, 20, n_informative=10, flip_y=0.03, random_state=0)
    return split(scale(X), y, n_rows)


def unequal():
    X, y = make_classification(
        54000, 10, n_informative=6, weights=[0.99], flip_y=0, class_sep=2, random_state=0
    )
    return split(scale(X), y, 50000, C=10)


def binary_features():
    rng = np.random.default_rng(0)
    X = (rng.random((3000, 200)) < 0.25).astype(float)
    score = X[:, :30] @ rng.normal(size=30) + 2 * X[:, 30] * X[:, 31] + rng.normal(size=3000) / 2
    return split(X, np.digitize(score, np.quantile(score, [0.25, 0.5])), 2000)


def linear():
    X, y = make_classification(12000, 30, n_informative=15, flip_y=0.03, random_state=0)
    return split(scale(X), y, 8000, kernel="linear")


def friedman():
    X, y = make_friedman1(14000, noise=1, random_state=0)
    return split(scale(X), scale(y), 10000)


def letter_width():
    X = scale(load_letters().data)
    return split(np.delete(X, 2, axis=1), X[:, 2], 16000, C=3)


@cache
def _shuffled(name):
    """Return the standardised columns of a reference table, and its last one as it is."""
    if not (path := reference_data(name)):
        return None
    table = np.random.default_rng(0).permutation(np.loadtxt(path, delimiter=",", skiprows=1))
    return scale(table[:, :-1]), table[:, -1]


def _with_test_rows(X, y, n_rows, n_test, parameters):
    return Case(X[:n_rows], y[:n_rows], X[-n_test:], parameters, y[-n_test:])


def flights(n_rows=30000, delay=False, n_test=5000, **parameters):
    """Return whether each flight was late or, standardised, its `delay`."""
    if not (table := _shuffled("flights.csv.gz")):
        return None
    X, minutes = table
    return _with_test_rows(X, scale(minutes) if delay else minutes > 0, n_rows, n_test, parameters)


def skin(n_rows=None, n_test=5000):
    return (table := _shuffled("skin.csv.gz")) and _with_test_rows(*table, n_rows, n_test, {})


def tiny_classes():
    rng = np.random.default_rng(0)
    y = np.arange(2000) % 300
    return split(rng.normal(size=(300, 10))[y] + 0.3 * rng.normal(size=(2000, 10)), y, 1500)


def survey(n_rows):
    """Return answers to six questions on a scale of four, of which there are 4,096 kinds."""
    rng = np.random.default_rng(0)
    X = rng.integers(4, size=(n_rows + 1000, 6)).astype(float)
    return split(X, X[:, :3].sum(axis=1) + rng.normal(size=len(X)) > 4.5, n_rows)


def novelty(case, nu):
    return case and Case(case.X, None, case.X_test, {"nu": nu})


CLASSIFICATION = {
    "letters": letters,
    "letters-2": partial(letters, two_classes=True),
    "fashion": partial(fashion, 10000),
    "fashion-2": partial(fashion, 10000, two_classes=True),
    "plane": plane,
    "coil": coil,
    "small-200": partial(small, 200),
    "small-2000": partial(small, 2000),
    "unequal": unequal,
    "binary": binary_features,
    "polynomial": partial(letters, two_classes=True, kernel="poly", degree=3, coef0=1),
}
LINEAR = {"text": text, "linear": linear}
NOISY = {
    "flights": flights,
    "flights-narrow": partial(flights, C=10, gamma=0.5),
    "delay": partial(flights, delay=True),
}
REGRESSION = {"friedman": friedman, "letter-width": letter_width}
ONE_CLASS = {
    "letters-novelty": lambda: novelty(letters(), 0.1),
    "fashion-novelty": lambda: novelty(fashion(5000), 0.5),
}
