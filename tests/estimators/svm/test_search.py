"""The search, against GridSearchCV around the same estimator and around SVC."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.datasets import load_diabetes, load_digits, load_iris
from sklearn.exceptions import FitFailedWarning
from sklearn.metrics import accuracy_score, make_scorer
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV, GroupKFold, ShuffleSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR
from sklearn.utils.estimator_checks import check_estimator

import skqp
from skqp import SupportVectorSearchCV as Search
from skqp import VPMSupportVectorClassifier as Classifier
from skqp import VPMSupportVectorRegressor as Regressor

GRID = {"C": [30, 0.3, 3], "gamma": [0.02, 0.2, "scale"]}
PIPED = {f"svm__{name}": values for name, values in GRID.items()}


def assert_same_results(estimator, grid, X, y, params=None, peer=None, atol=0.006, **options):
    options = {"cv": 3, "error_score": "raise"} | options
    ours = Search(estimator, grid, **options).fit(X, y, **params or {})
    theirs = GridSearchCV(peer or estimator, grid, **options).fit(X, y, **params or {})
    assert ours.cv_results_.keys() == theirs.cv_results_.keys()
    for name, expected in theirs.cv_results_.items():
        column = ours.cv_results_[name]
        if name == "params":
            assert column == expected
            continue
        assert (column.dtype, column.shape) == (expected.dtype, expected.shape)
        if name.startswith("param_"):
            assert column.tolist() == expected.tolist()
        elif not name.startswith("rank") and not name.endswith("time"):
            assert_allclose(column, expected, atol=atol, err_msg=name)
    assert {name for name in vars(theirs) if name[0] != "_"} <= set(vars(ours))
    return ours, theirs


@pytest.mark.parametrize("n_classes", [2, 4])
def test_classification_scores_are_those_of_svc(noisy, n_classes):
    X, y = noisy(900, n_classes, 30)
    ours, theirs = assert_same_results(Classifier(), GRID, X, y, peer=SVC())
    assert ours.best_params_ == theirs.best_params_
    assert ours.best_score_ == ours.cv_results_["mean_test_score"][ours.best_index_]
    plain = Classifier(**ours.best_params_).fit(X, y)
    assert_array_equal(
        pickle.loads(pickle.dumps(ours)).decision_function(X), plain.decision_function(X)
    )
    assert ours.score(X, y) == plain.score(X, y)


def test_regression_scores_are_those_of_svr():
    X, y = load_diabetes(return_X_y=True)
    grid = {"C": [1, 100], "gamma": [1, 20], "epsilon": [0, 10]}
    assert_same_results(Regressor(), grid, X, y, peer=SVR(), atol=1e-4, return_train_score=True)


OTHERS = {
    "nu": (skqp.VPMNuSupportVectorClassifier(), {"nu": [0.3, 0.4, 0.6], "gamma": [0.1, 0.3]}),
    "nu regression": (skqp.VPMNuSupportVectorRegressor(), {"nu": [0.2, 0.6], "C": [0.5, 2]}),
    "lists": (
        Classifier(),
        [
            {"kernel": ["linear"], "C": [0.1, 1]},
            {"kernel": ["poly"], "degree": [2, 3], "C": [1, 2]},
        ],
    ),
    "class weights": (Classifier(), {"C": [1, 9], "class_weight": [None, "balanced", {0: 3}]}),
    "function": (Classifier(kernel=rbf_kernel), {"C": [1, 9]}),
    "small cache": (Classifier(cache_size=0.3), GRID),
    "one table at a time": (Classifier(cache_size=2), GRID),
    "landmarks": (
        skqp.LandmarkSupportVectorClassifier(n_landmarks=40, random_state=0),
        {"C": [1, 3, 9], "gamma": [0.05, 0.2]},
    ),
    "no parameters": (Classifier(), {}),
}


@pytest.mark.parametrize("case", OTHERS)
def test_every_kind_of_machine_and_grid(noisy, case):
    assert_same_results(*OTHERS[case], *noisy(400, 3), atol=0.008)


def test_one_class_with_and_without_labels(noisy):
    X, y = noisy(300)
    model, grid = skqp.VPMOneClassSVM(), {"nu": [0.1, 0.3, 0.5], "gamma": [0.05, 0.5]}
    assert_same_results(model, grid, X, y, scoring="roc_auc")
    assert_same_results(model, grid, X, None, scoring=lambda m, X: m.decision_function(X).mean())


def test_a_kernel_matrix_is_split_both_ways(noisy):
    X, y = noisy(300)
    assert_same_results(Classifier(kernel="precomputed"), {"C": [1, 9]}, rbf_kernel(X), y)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_fits_that_are_cut_short_do_not_start_from_each_other(noisy):
    assert_same_results(Classifier(max_iter=5), {"C": [1, 3, 9]}, *noisy(120), atol=1e-12)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    form=st.sampled_from([np.asarray, sparse.csr_array, sparse.coo_matrix, pd.DataFrame, list]),
    n_features=st.sampled_from([2, 40]),
    n_classes=st.integers(2, 4),
    is_piped=st.booleans(),
    is_weighted=st.booleans(),
    n_jobs=st.integers(1, 3),
)
def test_any_table(form, n_features, n_classes, is_piped, is_weighted, n_jobs):
    rng = np.random.default_rng(n_features + n_classes)
    y = rng.integers(n_classes, size=90)
    X = form((rng.normal(size=(90, n_features)) + y[:, None] / 3).round(1))
    model, grid = Classifier(), {"C": [1, 100, 1000], "gamma": [0.01, 0.1, "scale"]}
    prefix = "svm__" * is_piped
    params = {prefix + "sample_weight": rng.integers(4, size=90)} if is_weighted else {}
    if is_piped:
        model = Pipeline([("scale", StandardScaler(with_mean=False)), ("svm", model)])
    grid = {prefix + name: values for name, values in grid.items()}
    labels = np.array(list("abcd"))[y]
    ours = Search(model, grid, cv=2, n_jobs=n_jobs, error_score="raise").fit(X, labels, **params)
    theirs = GridSearchCV(model, grid, cv=2).fit(X, labels, **params)
    assert_allclose(*(search.cv_results_["mean_test_score"] for search in (ours, theirs)))


def test_several_scorers_with_groups_and_weights(noisy):
    X, y = noisy(500)
    params = {"groups": np.arange(500) % 7, "sample_weight": 1.0 + np.arange(500) % 3}
    ours, _ = assert_same_results(
        Classifier(probability=True, random_state=0),
        {"C": [0.3, 3, 30]},
        X,
        y,
        params,
        atol=0.01,
        scoring=["accuracy", "roc_auc", "neg_log_loss"],
        refit="roc_auc",
        cv=GroupKFold(3),
        return_train_score=True,
    )
    assert ours.best_score_ == ours.cv_results_["mean_test_roc_auc"].max()
    assert ours.predict_proba(X).shape == (500, 2)
    with pytest.raises(ValueError, match="refit must be set to a scorer key"):
        ours.set_params(refit=True).fit(X, y, **params)


def test_a_scorer_of_ones_own_gets_the_whole_pipeline_and_the_raw_rows(noisy):
    def scores(model, X, y):
        return {"right": model.score(X, y), "C": model[-1].C, "mean": X["a"].mean()}

    X, y = noisy(300)
    model = Pipeline([("scale", StandardScaler()), ("svm", Classifier())])
    X = pd.DataFrame(X + 5, columns=list("abcdefgh"))
    ours, _ = assert_same_results(model, PIPED, X, y, atol=0.011, scoring=scores, refit=lambda _: 2)
    assert ours.best_index_ == 2
    assert list(ours.feature_names_in_) == list("abcdefgh")


def test_routed_metadata(noisy):
    X, y = noisy(300)
    weights = 1.0 + np.arange(300) % 3
    with config_context(enable_metadata_routing=True):
        model = make_pipeline(
            StandardScaler().set_fit_request(sample_weight=False),
            Classifier().set_fit_request(sample_weight="costs"),
        )
        assert_same_results(
            model,
            {"vpmsupportvectorclassifier__C": [1, 3, 9]},
            X,
            y,
            {"costs": weights, "worth": weights[::-1], "groups": np.arange(300) % 5},
            scoring=make_scorer(accuracy_score).set_score_request(sample_weight="worth"),
            cv=GroupKFold(3),
        )


@pytest.mark.parametrize("grid", [PIPED | {"scale__with_std": [True, False]}, None])
@pytest.mark.parametrize("prune", [False, True])
def test_steps_are_fitted_once_a_fold_on_its_training_rows(noisy, grid, prune):
    X, y = noisy(360)
    seen = []

    class Counted(StandardScaler):
        def fit(self, X, y=None):
            seen.append((self.with_std, X.tobytes()))
            return super().fit(X)

    cv = ShuffleSplit(3, test_size=0.3, random_state=0)
    model = Pipeline([("scale", Counted()), ("svm", Classifier())])
    Search(model, grid, cv=cv, refit=False, prune=prune).fit(X, y)
    assert len(seen) == len(set(seen))
    assert {rows for _, rows in seen} == {X[train].tobytes() for train, _ in cv.split(X)}


def test_the_machine_itself_may_be_a_parameter_in_a_nested_pipeline(noisy):
    model = Pipeline([("scale", StandardScaler()), ("end", Pipeline([("svm", Classifier())]))])
    machines = [Classifier(kernel="linear"), Classifier(gamma=0.3)]
    grid = {"end__svm": machines, "end__svm__C": [1, 2, 4], "scale": ["passthrough"]}
    assert_same_results(model, grid, *noisy(300), atol=0.011)


@pytest.mark.parametrize("other", [SVC(), make_pipeline(StandardScaler(), SVC()), None])
@pytest.mark.parametrize("grid", [None, {}])
def test_another_estimator_is_sent_to_grid_search(other, grid):
    with pytest.raises(TypeError, match="Use GridSearchCV"):
        Search(other, grid).fit(*load_iris(return_X_y=True))


def test_failures_get_the_error_score():
    X, y = load_iris(return_X_y=True)
    search = Search(Classifier(), {"C": [-1, "x", 1, 2, 3]}, error_score=-7)
    with pytest.warns(FitFailedWarning, match="10 fits failed out of a total of 25"):
        assert search.fit(X, y).cv_results_["mean_test_score"][:2].tolist() == [-7, -7]
    with pytest.raises(ValueError, match="'C' parameter must be"):
        search.set_params(error_score="raise").fit(X, y)
    with pytest.raises(ValueError, match=r"(?s)All the 15 fits failed.*contains NaN"):
        Search(Classifier(), {"C": [1, 2, 3]}).fit(np.where(X > 7, np.nan, X * np.nan), y)
    with pytest.warns(UserWarning, match="Scoring failed|non-finite"):
        Search(Classifier(), {"C": [1]}, scoring="roc_auc").fit(X, y)


@pytest.mark.parametrize("model", [Classifier()])
def test_it_passes_the_checks_that_grid_search_passes(model):
    def failures(kind):
        with warnings.catch_warnings(action="ignore"):
            search = kind(model, {"C": [0.1, 1, 2]}, cv=2, error_score="raise")
            results = check_estimator(search, on_skip=None, on_fail=None)
        return {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}

    ours = failures(Search)
    assert not ours or not {name: ours[name] for name in ours.keys() - failures(GridSearchCV)}


def test_pruning_marks_what_it_drops_and_keeps_a_winner(noisy):
    X, y = noisy(900, 3)
    grid = {"C": np.logspace(-2, 2, 5), "gamma": np.logspace(-3, 1, 5)}
    whole, pruned = (Search(Classifier(), grid, prune=flag).fit(X, y) for flag in (False, True))
    dropped, means = pruned.cv_results_["pruned"], pruned.cv_results_["mean_test_score"]
    assert 15 < dropped.sum() < 23
    assert_array_equal(np.isnan(means), dropped)
    assert_allclose(means[~dropped], whole.cv_results_["mean_test_score"][~dropped], atol=0.003)
    assert (pruned.cv_results_["rank_test_score"][dropped] > (~dropped).sum()).all()
    assert pruned.best_score_ > whole.best_score_ - 0.01


@pytest.mark.parametrize("model", [Regressor(), skqp.VPMNuSupportVectorRegressor(kernel="linear")])
def test_the_default_grid_follows_the_units_of_the_data(model):
    X, y = load_diabetes(return_X_y=True)
    search = Search(model, cv=3, prune=True)
    scores = [search.fit(a * X + 7, b * y).best_score_ for a, b in [(1, 1), (1e4, 0.01)]]
    assert min(scores) > 0.47
    assert_allclose(*scores, atol=0.005)


def test_the_default_grid_widens_until_the_best_is_inside():
    X = np.random.default_rng(0).random((400, 1))
    search = Search(Regressor(), cv=3, prune=True).fit(X, np.sin(60 * X[:, 0]))
    gammas = np.unique(search.cv_results_["param_gamma"])
    assert len(gammas) > 7
    assert gammas[6] <= search.best_params_["gamma"] < gammas[-1]
    assert search.best_score_ > 0.95


def test_pruning_finds_a_winner_at_the_lowest_c():
    def prefers_small(model, X, y):
        return -model.C

    X, y = load_digits(return_X_y=True)
    search = Search(Classifier(), {"C": range(1, 10)}, scoring=prefers_small, prune=True)
    pruned = search.fit(X[:600], y[:600]).cv_results_["pruned"]
    assert pruned.tolist() == [False] * 3 + [True] * 6


def test_the_default_nus_are_feasible():
    X, y = load_digits(return_X_y=True)
    model = skqp.VPMNuSupportVectorClassifier()
    assert Search(model, cv=2, error_score="raise").fit(X[:300], y[:300] == 3).best_score_ > 0.97


def test_threads_change_no_score(noisy):
    X, y = noisy(500, 3, 30)
    one, three = (Search(Regressor(), GRID, n_jobs=n).fit(X, y).cv_results_ for n in (1, 3))
    assert_array_equal(one["mean_test_score"], three["mean_test_score"])


@pytest.mark.parametrize("is_piped", [False, True])
def test_memory_stays_within_cache_size(noisy, is_piped):
    X, y = noisy(1500, 2, 30)
    model = Pipeline([("scale", StandardScaler()), ("svm", Classifier(cache_size=50))])
    grid = {"svm__" * is_piped + "gamma": [0.01, 0.02, 0.03], "svm__" * is_piped + "C": [1, 2, 3]}
    tracemalloc.start()
    Search(model if is_piped else model[-1], grid, cv=3, n_jobs=2).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    assert 17 < peak < 50 + 6  # the rest is copies of the rows, and work space


def test_verbose_shows_the_progress(capsys):
    search = Search(Classifier(), {"C": [0.01, 1]}, verbose=2).fit(*load_iris(return_X_y=True))
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("[Search] 0 of 2 settings done, 1 fits")
    assert f"2 of 2 settings done, 10 fits; best {search.best_score_:.4g} at C=1;" in lines[-1]
    assert lines[-1].endswith("about 0.0 s left")


def test_an_interrupt_ends_the_search_and_keeps_the_last_result(noisy):
    calls = []

    def interrupt(model, X, y):
        calls.append(1)
        raise KeyboardInterrupt

    X, y = noisy(200)
    search = Search(Classifier(), GRID, n_jobs=2).fit(X, y)
    before = clone(search).fit(X, y).predict(X)
    with pytest.raises(KeyboardInterrupt):
        search.set_params(scoring=interrupt).fit(X, y)
    assert len(calls) <= 2
    assert_array_equal(search.predict(X), before)
