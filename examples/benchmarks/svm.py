"""The support vector estimators beside scikit-learn's and scikit-learn-intelex's.

Name some parts to run only those. `flights-100000` and `full-fashion` run only by name.
"""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import svm_cases
from common import geometric_mean, print_header, print_row, reference_data, run_parts, timed
from scipy import sparse
from sklearn import svm

import skqp

try:
    import sklearnex.svm as intelex
except ImportError:
    intelex = None

OURS = {
    "SVC": skqp.VPMSupportVectorClassifier,
    "SVR": skqp.VPMSupportVectorRegressor,
    "OneClassSVM": skqp.VPMOneClassSVM,
}
SHARED = {"tol": 1e-3, "cache_size": 1024}


def timed_fit(kind, case, **options):
    fit = partial(kind(**{**SHARED, **case.parameters, **options}).fit, case.X, case.y)
    return timed(fit, budget=2, most=20)


def compare(cases):
    print_header(
        "Beside scikit-learn",
        *("case", "skqp, s", "peer, s", "intelex, s", "fit vs peer", "on one thread"),
        *("vs faster peer", "predict vs peer", "agreement"),
    )
    ratios = []
    for name, make in cases.items():
        if (case := make()) is None:
            continue
        kind = "OneClassSVM" if case.y is None else "SVR" if case.is_regression else "SVC"
        ours_time, ours = timed_fit(OURS[kind], case)
        alone_time, _ = timed_fit(OURS[kind], case, n_jobs=1)
        ours_predict, ours_output = timed(partial(ours.predict, case.X_test))
        peer_time, peer = timed_fit(getattr(svm, kind), case)
        peer_predict, peer_output = timed(partial(peer.predict, case.X_test))
        intel = getattr(intelex, kind, None)
        intel_time = timed_fit(intel, case)[0] if intel else np.inf
        speed_ups = peer_time / ours_time, peer_time / alone_time
        ratios.append(
            [*speed_ups, min(peer_time, intel_time) / ours_time, peer_predict / ours_predict]
        )
        if case.is_regression:
            agreement = f"± {np.abs(ours_output - peer_output).max():.1g}"
        else:
            agreement = f"{np.mean(ours_output == peer_output):.2%}"
        print_row(name, ours_time, peer_time, intel_time if intel else "-", *ratios[-1], agreement)
    if len(ratios) > 1:
        print_row("geometric mean", *[""] * 3, *map(geometric_mean, np.transpose(ratios)), "")


def repeats():
    print_header("Repeated rows", "rows", "distinct", "fit, s", "merged beforehand, s", "sort, s")
    for n_rows in 10000, 80000:
        case = svm_cases.survey(n_rows)
        sort = partial(np.unique, np.column_stack([case.X, case.y]), axis=0, return_counts=True)
        sort_time, (merged, counts) = timed(sort)
        fit = partial(OURS["SVC"](**SHARED).fit, merged[:, :-1].copy(), merged[:, -1], counts)
        print_row(n_rows, len(merged), timed_fit(OURS["SVC"], case)[0], timed(fit)[0], sort_time)


def resident_megabytes(field):
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def megabytes(array):
    parts = (array.data, array.indices) if sparse.issparse(array) else (array,)
    return sum(part.nbytes for part in parts) / 2**20


def _measure_fit(kind, make_case, options):
    case = make_case()
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, started = resident_megabytes("VmRSS"), time.perf_counter()
    model = kind(**{**SHARED, **case.parameters, **options}).fit(case.X, case.y)
    seconds, peak = time.perf_counter() - started, resident_megabytes("VmHWM") - before
    kept = megabytes(model.support_vectors_) + megabytes(model.dual_coef_)
    bound = model.cache_size + 2 * megabytes(case.X) + kept
    return seconds, peak, bound, model.predict(case.X_test)


def measure_fit(kind, make_case, **options):
    """Fit in a new process on Linux. Return the time, peak memory, its bound and test labels."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_measure_fit, kind, make_case, options).result()


def memory():
    print_header("Peak extra memory", "case", "cache_size", "fit, s", "peak, MB", "bound, MB")
    for name in ["letters", "letters-2", "fashion-2", "text", "unequal", "flights"]:
        make = (svm_cases.CLASSIFICATION | svm_cases.LINEAR | svm_cases.NOISY)[name]
        for cache_size in [1024, 20] if make() else []:
            print_row(name, cache_size, *measure_fit(OURS["SVC"], make, cache_size=cache_size)[:3])


def growth():
    print_header("One two-class problem in the plane", "rows", "fit, s", "peak, MB")
    for n_rows in [10000, 20000, 40000, 80000, 160000]:
        print_row(n_rows, *measure_fit(OURS["SVC"], partial(svm_cases.plane, n_rows))[:2])


def full_fashion():
    print_header("All of Fashion-MNIST", "", "fit, s", "peak, MB", "bound, MB", "same labels, %")
    kinds = {"SVC": svm.SVC, "intelex": intelex and intelex.SVC, "skqp": OURS["SVC"]}
    expected = None
    for name, kind in kinds.items():
        if kind:
            *figures, labels = measure_fit(kind, partial(svm_cases.fashion, 60000))
            expected = labels if expected is None else expected
            print_row(name, *figures, f"{100 * np.mean(labels == expected):.2f}")


def warm_starts():
    case = svm_cases.letters(two_classes=True)
    X, y = case.X[:6000], case.y[:6000]

    def follow_path(model):
        path = np.geomspace(0.5, 128, 17)
        return sum(model.set_params(C=C).fit(X, y).n_iter_.sum() for C in path)

    print_header("A path of 17 values of C", "warm_start", "s", "iterations")
    for warm_start in False, True:
        model = OURS["SVC"](gamma=0.2, warm_start=warm_start)
        print_row(warm_start, *timed(partial(follow_path, model), most=1))


def plain(case, sigma, C, step_rule="alternating"):
    """Return the support vectors, iterations and time of the paper's plain VPM."""
    options = {"C": C, "gamma": 0.5 / sigma**2, "tol": 1e-6, "step_rule": step_rule}
    seconds, model = timed_fit(OURS["SVC"], case, working_set_size=len(case.X), **options)
    return len(model.support_), model.n_iter_[0], seconds


def paper_table(title, settings, C):
    print_header(title, "rows", "σ", "SV", "VPM iterations", "VPM, s", "default, s", "SVC, s")
    for case, sigma in settings:
        options = {"C": C, "gamma": 0.5 / sigma**2, "tol": 1e-6}
        others = (timed_fit(kind, case, **options)[0] for kind in (OURS["SVC"], svm.SVC))
        print_row(len(case.X), sigma, *plain(case, sigma, C), *others)


def paper():
    if archive := reference_data("coil-20-proc.zip"):
        X, objects = skqp.datasets.fetch_coil20(archive, return_X_y=True)
        rows = np.random.default_rng(0).permutation(len(X))
        coil = svm_cases.split(X[rows], objects[rows] > 10, 1120)
        print_header("Table 15", "σ", "SV", "best ρ", "FPM iterations", "s", "VPM iterations", "s")
        for sigma in 350, 750, 950:
            constant = {step: plain(coil, sigma, 4, step)[1:] for step in (0.4, 0.7, 1.2, 2.2, 4.0)}
            best = min(constant, key=constant.get)
            n_support, *variable = plain(coil, sigma, 4)
            print_row(sigma, n_support, best, *constant[best], *variable)
        paper_table("Table 16", [(coil, sigma) for sigma in (550, 750, 950)], 4)
    paper_table(
        "Table 17", [(svm_cases.plane(1000), sigma) for sigma in (0.02, 0.05, 0.08, 0.1)], 2
    )
    paper_table("Table 18", [(svm_cases.plane(n), 0.08) for n in (500, 1000, 2000, 3000)], 2)


PARTS = {
    "classification": partial(compare, svm_cases.CLASSIFICATION),
    "linear": partial(compare, svm_cases.LINEAR),
    "regression": partial(compare, svm_cases.REGRESSION),
    "one-class": partial(compare, svm_cases.ONE_CLASS),
    "noisy": partial(compare, svm_cases.NOISY),
    "flights-100000": partial(compare, {"flights-100000": partial(svm_cases.flights, 100000)}),
    "others": partial(compare, {"skin": svm_cases.skin, "tiny-classes": svm_cases.tiny_classes}),
    "repeats": repeats,
    "memory": memory,
    "growth": growth,
    "warm-starts": warm_starts,
    "paper": paper,
    "full-fashion": full_fashion,
}

if __name__ == "__main__":
    peers = ["scikit-learn-intelex"] if intelex else []
    run_parts(__doc__, PARTS, *peers, by_name=["flights-100000", "full-fashion"])
