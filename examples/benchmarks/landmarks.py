"""The landmark estimators beside Nystroem with a linear SVM, the exact model, and Dask workers.

Name some parts to run only those.
"""

import logging
import time
import warnings
from functools import partial

import numpy as np
import svm_cases
from common import peak_megabytes, print_header, print_row, run_parts, timed
from sklearn.exceptions import ConvergenceWarning
from sklearn.kernel_approximation import Nystroem
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC, LinearSVC, LinearSVR

import skqp

Classifier = partial(skqp.LandmarkSupportVectorClassifier, random_state=0)
Regressor = partial(skqp.LandmarkSupportVectorRegressor, random_state=0)


def fit_and_score(model, case, most=1):
    seconds, _ = timed(partial(model.fit, case.X, case.y), budget=6, most=most)
    return seconds, f"{model.score(case.X_test, case.y_test):.4f}"


def tables(n_flights):
    cases = {
        "flights": svm_cases.flights(n_flights, n_test=27000),
        "delay": svm_cases.flights(n_flights, delay=True, n_test=27000),
        "skin": svm_cases.skin(200000, n_test=45000),
    }
    return [(name, case) for name, case in cases.items() if case]


def chain():
    print_header(
        "Beside Nystroem and a linear SVM",
        *("case", "skqp, s", "score", "peer, s", "score", "times as fast"),
    )
    warnings.filterwarnings("ignore", "Liblinear", ConvergenceWarning)
    for name, case in tables(90000):
        ours = fit_and_score((Regressor if case.is_regression else Classifier)(), case, most=3)
        linear = LinearSVR(epsilon=0.1) if case.is_regression else LinearSVC(loss="hinge")
        features = Nystroem(gamma=1 / case.X.shape[1], n_components=1000, random_state=0)
        peer = fit_and_score(make_pipeline(features, linear.set_params(random_state=0)), case)
        print_row(name, *ours, *peer, peer[0] / ours[0])


def exact():
    print_header("Beside the exact model", "case", "s", "score", "exact, s", "score")
    for name, case in tables(100000):
        models = Classifier(), skqp.VPMSupportVectorClassifier()
        if case.is_regression:
            models = Regressor(), skqp.VPMSupportVectorRegressor()
        print_row(name, *(cell for model in models for cell in fit_and_score(model, case)))
    if case := svm_cases.flights(300000, n_test=27000):
        print_header("All flights", "model", "rows", "s", "score")
        print_row("landmarks", 300000, *fit_and_score(Classifier(), case))
        print_row("SVC", 15000, *fit_and_score(SVC(), svm_cases.flights(15000, n_test=27000)))


def too_few():
    print_header("Too few landmarks", "n_landmarks", "s", "accuracy", "kernel_error_")
    if case := svm_cases.flights(30000, n_test=27000, C=10, gamma=0.5):
        for count in 250, 1000, 4000:
            model = Classifier(n_landmarks=count, **case.parameters)
            print_row(count, *fit_and_score(model, case), model.kernel_error_)
        model = skqp.VPMSupportVectorClassifier(**case.parameters)
        print_row("exact", *fit_and_score(model, case), 0)


def generated(n_rows):
    """Return ten normal features in single precision, and a noisy class that depends on five."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n_rows, 10), np.float32)
    signal = np.sin(X[:, 0] * X[:, 1]) + X[:, 2] ** 2 / 2 + X[:, 3] - np.abs(X[:, 4])
    return X, signal + rng.normal(size=n_rows) > 0


def growth():
    print_header("Growth", "rows", "s", "steps", "peak, MB")
    for n_rows in 30000, 300000, 3000000:
        fit = partial(Classifier(cache_size=1).fit, *generated(n_rows))
        seconds, model = timed(fit, most=1)
        print_row(n_rows, seconds, model.n_iter_[0], peak_megabytes(fit))


def cluster():
    import dask.array as da
    from distributed import Client, wait

    print_header("3,000,000 rows", "where", "s", "steps")
    X, y = generated(3000000)
    seconds, local = timed(partial(Classifier(n_jobs=2).fit, X, y), most=1)
    print_row("two threads", seconds, local.n_iter_[0])
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    with Client(n_workers=2, threads_per_worker=1, **options) as client:
        rows = [da.concatenate(scattered(client, np.array_split(array, 12))) for array in (X, y)]
        wait(rows := client.persist(rows))
        started = time.perf_counter()
        model = Classifier().fit(*rows)
        print_row("two workers of one thread", time.perf_counter() - started, model.n_iter_[0])
    difference = np.abs(model.decision_function(X[:9999]) - local.decision_function(X[:9999])).max()
    print(f"\nThe decisions differ by up to {difference:.1g}.")


def scattered(client, pieces):
    import dask.array as da

    futures = client.scatter(pieces)
    return [da.from_delayed(f, p.shape, p.dtype) for f, p in zip(futures, pieces, strict=True)]


if __name__ == "__main__":
    run_parts(__doc__, {part.__name__: part for part in (chain, exact, too_few, growth, cluster)})
