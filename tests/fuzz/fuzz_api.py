"""Calls the public API with odd input. `.ci/fuzz` runs this under AddressSanitizer.

A call must end soon, leave its arguments alone, and either work or refuse with a `ValueError`.
Every estimator of `skqp.__all__` is fuzzed. To vary a new parameter, add its name to `CHOICES`;
flags vary unasked. Keep what this finds in `test_findings.py`.
"""

import copy
import faulthandler
import inspect
import pickle
import signal
import sys
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import event, given, note
from hypothesis import strategies as st
from sklearn.base import is_classifier
from sklearn.model_selection import ShuffleSplit
from sklearn.utils import get_tags

import skqp
from skqp import solvers

from .inputs import (
    arrays,
    dense,
    edit,
    generators,
    labels,
    long,
    mostly,
    one_of,
    short,
    stored,
    symmetric,
    values,
)

pytestmark = pytest.mark.filterwarnings("ignore")

ESTIMATORS = [kind for name in skqp.__all__ if isinstance(kind := getattr(skqp, name), type)]
ESTIMATORS.remove(skqp.SupportVectorSearchCV)  # it needs an estimator
MACHINES = [kind for kind in ESTIMATORS if hasattr(kind(), "kernel")]
METHODS = [
    "predict",
    "decision_function",
    "predict_proba",
    "score_samples",
    "transform",
    "gradient",
]
SPLITTINGS = ["sor", "ssor", "psor", "pgpsor", "opsor"]
POSITIVE = one_of(1.0, 1e-3, 100.0) | one_of(1.0, 1e-300, 1e-12, 1e12, 1e300)
# By a parameter's name, or by "owner.name" where the owner's name begins so.
CHOICES = {
    "tol": one_of(1e-3, 1e-8, 1e-300, 0.5),
    "n_jobs": one_of(1, 2, 3),
    "C": POSITIVE,
    "kernel": one_of("rbf", "linear", "poly", "sigmoid", "precomputed"),
    "degree": one_of(0, 1, 2, 5, 1000),
    "gamma": POSITIVE,
    "coef0": one_of(1.0, -3.0, 1e200),
    "epsilon": POSITIVE,
    "nu": one_of(1e-9, 0.1, 0.9, 1.0),
    "cache_size": one_of(1e-3, 0.3, 4),
    "class_weight": one_of("balanced", {0: 0}, {1: 1e9}),
    "decision_function_shape": one_of("ovo"),
    "working_set_size": one_of(2, 3, 7, 33, 1000),
    "step_rule": one_of("alternating", "short", "long", 0.1),
    "basis": one_of("multiquadric", "inverse_multiquadric", "gaussian", "thin_plate"),
    "sigma": POSITIVE,
    "alpha": POSITIVE | one_of(0),
    "direction": one_of("gradient"),
    "Block.init": one_of("random"),
    "BlockRBFClassifier.loss": one_of("squared_error", "squared_hinge", "log_loss"),
    "stop_on": one_of("gradient"),
    "validation_fraction": one_of(0.01, 0.5, 0.99),
    "MetricUnfolding.n_components": st.integers(1, 6),
    "MetricUnfolding.loss": one_of("stress"),
    "MetricUnfolding.init": one_of("random"),
    "algorithm": one_of("point", "coordinate"),
    "ideal_rating": one_of("max"),
    "rating_range": one_of((0, 1)),
    "bounds": one_of((-9, 9), (None, 1e10), (-1e300, None)),
    "constraints": one_of([("dx", ">=", 0, (0, 0))], [("value", "==", 1, (0.1, 0.1))]),
    "outside": one_of("nan"),
    "duplicates": one_of("mean"),
    "smoothing": one_of("auto") | POSITIVE,
    "max_gap": POSITIVE,
    "solve_qp.method": one_of("avpm", "pm", "sm"),
    "solve_qp.metric": one_of("identity", 2),
    "inner": one_of("rows", "newton", "interior", "direct", "pcg-ssor", "pcg-mean", *SPLITTINGS),
    "solve_qp.polish": st.booleans(),
    "n_blocks": st.integers(1, 9),
    "solve_lcp.method": one_of(*SPLITTINGS),
    "solve_sphere_qp.method": one_of("secular", "lanczos", "hamaker", "hamaker-subspace"),
    "solve_trust_region.method": one_of("secular", "lanczos"),
}
# These are always set, to keep a case short.
LIMITS = {
    "max_iter": one_of(30, 1, 5),
    "VPM.max_iter": one_of(3000, 1, 50),
    "Landmark.max_iter": one_of(-1, -1, 300, 1, 5),
    "n_landmarks": short,
    "n_centers": st.integers(1, 18),
    "n_init": st.integers(1, 3),
    "random_state": one_of(0),
}


def options(owner):
    """A strategy for the keyword arguments of an estimator or a solver."""
    parameters = inspect.signature(owner).parameters

    def own(table):
        keys = ((*key.rpartition(".")[::2], strategy) for key, strategy in table.items())
        return {
            name: strategy
            for prefix, name, strategy in keys
            if name in parameters and owner.__name__.startswith(prefix)
        }

    flags = [name for name, given in parameters.items() if isinstance(given.default, bool)]
    optional = {name: st.booleans() for name in flags if name != "verbose"} | own(CHOICES)
    chosen = st.fixed_dictionaries(own(LIMITS), optional=optional)
    return chosen.map(
        lambda given: given | {"loss": "stress"} if given.get("row_offsets") else given
    )


@contextmanager
def watched(*arguments):
    """Run a call that may refuse its arguments, but may not change them or take 20 CPU seconds."""

    def fingerprint():
        parts = ("data", "indices", "indptr")
        return pickle.dumps(
            [[getattr(a, part) for part in parts] if hasattr(a, "indptr") else a for a in arguments]
        )

    def give_up(*_):
        raise TimeoutError("The call did not end.")

    before = fingerprint()
    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, 20)
    # A compiled loop that hangs never lets the signal through.
    faulthandler.dump_traceback_later(300, exit=True, file=sys.__stderr__)
    try:
        yield
        event("worked")
    except np.linalg.LinAlgError:
        raise
    except (ValueError, TypeError) as error:
        text = str(error)
        is_internal = text.startswith(
            ("ndarray is not", "Buffer", "buffer", "operands", "zero-size")
        )
        if is_internal or not (isinstance(error, ValueError) or "parse" in text):
            raise
        event(f"refused: {text[:30]}")
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        faulthandler.cancel_dump_traceback_later()
    assert fingerprint() == before, "An argument was changed."


@st.composite
def tables(draw, model, n_rows, n_columns):
    """A table of the kind that the model takes."""
    tags = get_tags(model).input_tags
    X = draw(values(n_rows, n_columns))
    if tags.pairwise and n_rows == n_columns:
        with np.errstate(all="ignore"):
            X = X @ X.T
    if tags.allow_nan:
        X = np.where(draw(generators).random(X.shape) < draw(one_of(0, 0.2, 0.8)), np.nan, abs(X))
    return draw(stored(X, may_be_sparse=tags.sparse))


def exercise(draw, model, machine):
    """Fit and use a model, which is the `machine` or a search for its settings."""
    is_surface = isinstance(model, skqp.ConstrainedInterpolator)
    n_rows = draw(long | one_of(320, 700, 1500) if hasattr(machine, "n_landmarks") else long)
    n_columns = 2 if is_surface else draw(short)
    n_columns = n_rows if get_tags(machine).input_tags.pairwise else n_columns
    for _ in range(2 if getattr(model, "warm_start", False) else 1):
        X = draw(tables(machine, n_rows, n_columns))
        if is_classifier(model):
            y = draw(labels(X))
        else:
            several = get_tags(machine).target_tags.multi_output and draw(st.booleans())
            y = draw(arrays(n_rows, *[draw(one_of(1, 2, 5))] * several, may_be_sparse=False))
        weights = {}
        for name, shape in ("sample_weight", [n_rows]), ("weights", [n_rows, n_columns]):
            if name in inspect.signature(machine.fit).parameters and draw(st.booleans()):
                weights[name] = draw(stored(abs(draw(values(*shape)))))
        new = draw(tables(machine, draw(long), n_columns))
        with watched(X, y, new, *weights.values()):
            model.fit(X, y, **weights)
            model = pickle.loads(pickle.dumps(model))
            for rows in X, new:
                for method in filter(lambda name: hasattr(model, name), METHODS):
                    note(method)
                    assert len(getattr(model, method)(rows)) == rows.shape[0]
            if isinstance(model, skqp.MetricUnfolding):
                model.score(X, **weights)


@pytest.mark.parametrize("kind", ESTIMATORS, ids=lambda kind: kind.__name__)
@given(data=st.data())
def test_estimator(kind, data):
    model = kind(**data.draw(options(kind)))
    exercise(data.draw, model, model)


def mean_decision(model, X, y=None, sample_weight=None):
    return model.decision_function(X).mean()


@given(data=st.data())
def test_search(data):
    kind = data.draw(one_of(*MACHINES))
    machine = kind(**data.draw(options(kind)))
    varied = {
        name: st.lists(CHOICES[name], min_size=1, max_size=3)
        for name in ("C", "nu", "gamma", "epsilon", "class_weight")
        if hasattr(machine, name)
    }
    search = skqp.SupportVectorSearchCV(
        machine,
        data.draw(st.fixed_dictionaries({}, optional=varied) | st.none()),
        cv=data.draw(one_of(2, 3, ShuffleSplit(2, test_size=0.3, random_state=0))),
        scoring=mean_decision if kind is skqp.VPMOneClassSVM else None,
        error_score=data.draw(one_of("raise", np.nan)),
        **data.draw(options(skqp.SupportVectorSearchCV)),
    )
    exercise(data.draw, search, machine)


@st.composite
def problems(draw, name):
    """The arrays for one of the solvers."""
    n = draw(short)
    H, g = draw(symmetric(n, definite=name in ("solve_qp", "solve_lcp"))), draw(arrays(n))
    if name == "solve_orthogonal_pair":
        return {"H1": H, "H2": draw(symmetric(n, definite=False))}
    if name == "minimize_rayleigh_quotient":
        return {"A": H, "b": g, "c": draw(POSITIVE)}
    if name == "solve_lcp":
        return {"M": H, "q": g, "free": draw(generators).random(n) < draw(one_of(0, 0.3))}
    problem = {"P": H, "q": g} if name == "solve_qp" else {"H": H, "g": g, "radius": draw(POSITIVE)}
    parameters = inspect.signature(getattr(solvers, name)).parameters
    for matrix, sides in ("A", "b"), ("G", "h"):
        if matrix in parameters and (count := draw(one_of(0, 1, 2, n // 2, n, 2 * n))):
            problem |= {matrix: draw(arrays(count, n)), sides: draw(arrays(count))}
    for vector, change in ("lb", lambda x: -abs(x)), ("ub", abs), ("x0", np.array):
        if vector in parameters and draw(st.booleans()):
            problem[vector] = draw(dense(change(draw(values(n)))))
    return problem


@pytest.mark.parametrize(
    "name", [name for name in solvers.__all__ if name.islower() and name != "minimize_blocks"]
)
@given(data=st.data())
def test_solver(name, data):
    solver = getattr(solvers, name)
    problem, chosen = data.draw(problems(name)), data.draw(options(solver))
    with watched(*problem.values()):
        result = solver(**problem, **chosen)
        assert not result.success or np.isfinite(result.x).all(), "A false success."


@given(data=st.data())
def test_warm_start(data):
    """Edit a problem in place between solves, each of which starts from the last."""
    draw = data.draw
    problem, result = copy.deepcopy(draw(problems("solve_qp"))), None
    problem.pop("x0", None)
    for _ in range(4):
        chosen = draw(options(solvers.solve_qp) | one_of({"max_iter": 200}))
        with watched(*problem.values()):
            result = solvers.solve_qp(**problem, **chosen, warm_start=result)
            assert not result.success or np.isfinite(result.x).all(), "A false success."
        result = draw(mostly(result, pickle.loads(pickle.dumps(result))))
        edit(draw, problem[draw(one_of(*problem))])
