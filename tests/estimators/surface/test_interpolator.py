import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CloughTocher2DInterpolator
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from skqp import ConstrainedInterpolator

pytestmark = pytest.mark.filterwarnings("ignore:The surface swings", "ignore:One column of X spans")

GRID = np.indices((6, 6)).reshape(2, -1).T.astype(float)
TURN = np.array([[0.6, 0.8], [-0.8, 0.6]])
NEED_MORE_COLUMNS = [
    "check_all_zero_sample_weights_error",
    "check_array_api_input",
    "check_dict_unchanged",
    "check_dont_overwrite_parameters",
    "check_dtype_object",
    "check_estimators_dtypes",
    "check_estimators_nan_inf",
    "check_estimators_pickle",
    "check_f_contiguous_array_estimator",
    "check_fit2d_predict1d",
    "check_fit_score_takes_y",
    "check_methods_sample_order_invariance",
    "check_methods_subset_invariance",
    "check_n_features_in_after_fitting",
    "check_non_transformer_estimators_n_iter",
    "check_pipeline_consistency",
    "check_positive_only_tag_during_fit",
    "check_regressor_data_not_an_array",
    "check_regressor_multioutput",
    "check_regressors_int",
    "check_regressors_no_decision_function",
    "check_regressors_train",
    "check_sample_weight_equivalence_on_dense_data",
    "check_sample_weights_list",
    "check_supervised_y_2d",
]


def waves(X):
    return np.sin(5 * X[:, 0]) * np.cos(4 * X[:, 1])


def scattered(n=60, seed=0):
    X = np.random.default_rng(seed).random((n, 2))
    return X, waves(X)


def inside(model, n=4000):
    rng = np.random.default_rng(0)
    corners = model.sites_[rng.choice(model.triangles_, n)]
    return np.einsum("ij,ijk->ik", rng.dirichlet([0.7] * 3, n), corners)


def unclipped(model, X):
    return model._evaluate(X, derivative=False)


def differences(function, X, step=1e-6):
    return np.stack([function(X + h) - function(X - h) for h in step * np.eye(2)], -1) / (2 * step)


@parametrize_with_checks([ConstrainedInterpolator(duplicates="mean")])
def test_estimator_checks(estimator, check):
    if check.func.__name__ in NEED_MORE_COLUMNS:
        pytest.skip("the check uses more than two features")
    check(estimator)


class TestSurface:
    def test_gradients_equal_scipy_s(self):
        X, y = scattered(300)
        peer = CloughTocher2DInterpolator(X, y, tol=1e-14).grad[:, 0]
        assert_allclose(ConstrainedInterpolator(tol=1e-12).fit(X, y).gradients_, peer, atol=1e-10)
        assert_allclose(ConstrainedInterpolator().fit(X, y).gradients_, peer, atol=1e-6)

    @pytest.mark.parametrize("X", [scattered()[0], GRID, GRID @ TURN])
    @pytest.mark.parametrize("slope", [[2, -3], [0.6, 0.8], [0, 0]])
    @pytest.mark.parametrize("bounded", [False, True])
    def test_planes_are_reproduced(self, X, slope, bounded):
        y = X @ slope + 1
        model = ConstrainedInterpolator(bounds=(y.min(), y.max()) if bounded else None).fit(X, y)
        points = inside(model)
        assert_allclose(model.predict(points), points @ slope + 1, atol=1e-12)
        assert_allclose(model.gradient(points) - slope, 0, atol=1e-10)

    def test_value_and_gradient_are_continuous_across_all_edges(self):
        X, y = scattered(30)
        model = ConstrainedInterpolator(bounds=(0, None), outside="nan").fit(X, y.clip(0))
        corners = model.sites_[model.triangles_]
        lengths = np.linalg.norm(corners[:, [1, 2, 0]] - corners[:, [2, 0, 1]], axis=2)[..., None]
        incentres = (lengths * corners).sum(axis=1, keepdims=True) / lengths.sum(1, keepdims=True)
        for ends in (corners[:, [1, 2, 0]], incentres):
            points = (0.7 * corners + 0.3 * ends).reshape(-1, 2)
            across = 1e-11 * (ends - corners).reshape(-1, 2) @ [[0, 1], [-1, 0]]
            for function, tolerance in ((model.predict, 1e-9), (model.gradient, 1e-5)):
                jumps = function(points + across) - function(points - across)
                assert np.isfinite(jumps).mean() > 0.8
                assert np.nanmax(np.abs(jumps)) < tolerance

    @pytest.mark.parametrize("rescale", [False, True])
    def test_gradient_is_that_of_predict_inside_and_outside(self, rescale):
        X, y = scattered()
        model = ConstrainedInterpolator(rescale=rescale).fit(X * [1, 3], y)
        points = np.random.default_rng(1).uniform(-0.5, 1.5, (300, 2)) * [1, 3]
        assert_allclose(model.gradient(points), differences(model.predict, points), atol=1e-5)
        assert_array_equal(model.gradient(model.sites_), model.gradients_)

    def test_outside(self):
        model = ConstrainedInterpolator().fit(GRID, waves(GRID))
        points, feet = [[-3, 2.5], [9, 9], [2.2, 1e300], [2.5, 2.5]], [[0, 2.5], [5, 5], [2.2, 5]]
        assert_allclose(model.predict(points)[:3], model.predict(feet))
        model.set_params(outside="nan")
        assert_array_equal(np.isnan(model.predict(points)), [True, True, True, False])
        assert np.isnan(model.gradient(points)[:3]).all()

    @pytest.mark.parametrize("name", ["akima", "franke100", "topo", "meuse_zinc"])
    def test_reference_data(self, name, data_dir):
        table = pd.read_csv(data_dir / "scattered" / f"{name}.csv")
        X, y = table[["x", "y"]].to_numpy(), table["z"].to_numpy()
        model = ConstrainedInterpolator(bounds=(y.min(), y.max())).fit(X, y)
        assert_array_equal(model.predict(X), y)
        shares = (unclipped(model, inside(model)) - y.min()) / np.ptp(y)
        assert -1e-8 < shares.min() < shares.max() < 1 + 1e-8


class TestBounds:
    @given(
        seed=st.integers(0, 10**6),
        n=st.sampled_from([3, 10, 80]),
        power=st.sampled_from([0, 1, 20]),
        layout=st.sampled_from(["square", "tracks", "strip"]),
    )
    def test_bounds_hold_everywhere_without_clipping(self, seed, n, power, layout):
        rng = np.random.default_rng(seed)
        X = rng.random((n, 2))
        if layout == "tracks":
            X[:, 1] = np.arange(n) % 3
        if layout == "strip":
            X = X * [1, 0.01] @ TURN
        y = rng.random(n) ** power if power else rng.integers(0, 2, n)
        model = ConstrainedInterpolator(bounds=(0, 1)).fit(X, y)
        heights = unclipped(model, inside(model))
        assert -1e-8 <= heights.min() <= heights.max() <= 1 + 1e-8
        assert_array_equal(model.predict(X), y)

    @pytest.mark.parametrize("X", [GRID, GRID @ TURN, GRID @ TURN + [4e5, 6e6]])
    def test_step(self, X):
        y = GRID[:, 0] >= 3
        model = ConstrainedInterpolator(bounds=(0, 1)).fit(X, y)
        points = inside(model)
        assert ConstrainedInterpolator().fit(X, y).predict(points).min() < -0.05
        assert_allclose(unclipped(model, points), model.predict(points), atol=1e-8)
        assert_array_equal(np.percentile(model.predict(points), [0, 100]), [0, 1])

    def test_a_hull_at_the_bound_keeps_its_inward_slope(self):
        model = ConstrainedInterpolator(bounds=(0, None))
        model.fit(GRID @ TURN + [4e5, 6e6], np.sin(GRID[:, 0] / 3))
        assert_allclose(model.gradients_[:6] @ TURN.T, [[1 / 3, 0]] * 6, atol=0.02)

    def test_bounds_far_from_the_data_change_nothing(self):
        X, y = scattered()
        free = ConstrainedInterpolator().fit(X, y)
        bounded = ConstrainedInterpolator(bounds=(None, 5)).fit(X, y)
        assert_allclose(bounded.gradients_, free.gradients_, atol=1e-6)

    def test_single_precision_values_may_lie_on_a_bound(self):
        y = np.where(GRID[:, 0] >= 3, 0.1, -0.1)
        model = ConstrainedInterpolator(bounds=(-0.1, 0.1)).fit(GRID, y.astype(np.float32))
        assert_array_equal(model.values_, y)

    def test_bounds_hold_after_an_early_stop(self):
        X, y = scattered()
        with pytest.warns(ConvergenceWarning, match="max_iter"):
            model = ConstrainedInterpolator(bounds=(0, None), max_iter=1).fit(X, y.clip(0))
        assert unclipped(model, inside(model)).min() > -1e-6

    @pytest.mark.parametrize(("length", "height"), [(1e-100, 1e50), (1e150, 1e-100)])
    def test_any_units(self, length, height):
        X, y = scattered()
        model = ConstrainedInterpolator(bounds=(0, None)).fit(X, y.clip(0))
        scaled = ConstrainedInterpolator(bounds=(height, None))
        scaled.fit(length * X, height * (y.clip(0) + 1))
        points = inside(model)
        assert_allclose(scaled.predict(length * points) / height, model.predict(points) + 1, 1e-7)


class TestConstraints:
    POINTS = np.array([[0.3, 0.4], [0.7, 0.6]]) * [1, 3]

    @staticmethod
    def measure(model, quantity, points):
        if quantity == "value":
            return model.predict(points)
        axes = tuple("xy".index(letter) for letter in quantity[1:])
        table = model.gradient(points) if len(axes) == 1 else differences(model.gradient, points)
        return table[(slice(None), *axes)]

    @pytest.mark.parametrize("quantity", ["value", "dx", "dy", "dxx", "dxy", "dyy"])
    @pytest.mark.parametrize("relation", ["==", ">=", "<="])
    @pytest.mark.parametrize("rescale", [False, True])
    def test_each_kind(self, quantity, relation, rescale):
        X, y = scattered()
        model = ConstrainedInterpolator(rescale=rescale, bounds=(-20, 20)).fit(X * [1, 3], 7 * y)
        free = self.measure(model, quantity, self.POINTS)
        change = np.array([0.1, -0.1])
        model.set_params(constraints=[(quantity, relation, free + change, self.POINTS)])
        found = self.measure(model.fit(X * [1, 3], 7 * y), quantity, self.POINTS)
        binding = {"==": [0, 1], ">=": [0], "<=": [1]}[relation]
        assert_allclose((found - free)[binding], change[binding], atol=1e-5)
        assert np.abs(np.delete(found - free, binding)).max(initial=0) < 0.05

    def test_at_sites(self):
        X, y = scattered()
        constraints = [("dx", "==", 0, X), ("value", "==", y, X)]
        model = ConstrainedInterpolator(constraints=constraints).fit(X, y)
        assert_allclose(model.gradients_[:, 0], 0, atol=1e-8)

    @pytest.mark.parametrize(
        ("constraints", "named"),
        [
            (
                [("dx", ">=", 1, (2.2, 2.5)), ("dx", "<=", 0.5, (2.2, 2.5))],
                r"data: constraints\[1\] \(dx >= 1 at \(2.2, 2.5\)\), constraints\[2\] [^[]*$",
            ),
            ([("value", "==", 0.25, (1, 1))], r"data: constraints\[1\] \(value == 0.25"),
            ([("value", ">=", 2, (2.2, 2.5))], r"and the bounds: constraints\[1\][^[]*$"),
            ([("dx", "==", 1, (1, 1))], r"and the bounds: constraints\[1\][^[]*$"),
            ([("dy", "<=", 0, (7, 1))], r"hull.*constraints\[1\]"),
        ],
    )
    def test_those_that_cannot_hold_are_named(self, constraints, named):
        harmless = ("dy", "<=", 0, (2.5, 4.2))
        model = ConstrainedInterpolator(constraints=[harmless, *constraints])
        if "bounds" in named:
            model.set_params(bounds=(0, 1))
        with pytest.raises(ValueError, match=named):
            model.fit(GRID, GRID[:, 0] >= 3)
        assert not hasattr(model, "n_features_in_")


class TestSites:
    def test_edges_of_a_thin_triangle(self):
        X = np.array([[0, 0], [0, 0.005], [7, -3]])
        model = ConstrainedInterpolator(outside="nan").fit(X, np.ones(3))
        assert_array_equal(model.predict(np.linspace(X, X[[1, 2, 0]], 101).reshape(-1, 2)), 1)

    def test_map_coordinates(self):
        X, y = scattered(50)
        X += [4e5, 6e6]
        assert_array_equal(ConstrainedInterpolator(outside="nan").fit(X, y).predict(X), y)

    def test_repeated_sites(self):
        X, y = scattered(10)
        twice = np.vstack([X, X[3]])
        assert_array_equal(ConstrainedInterpolator().fit(twice, np.append(y, y[3])).sites_, X)
        with pytest.raises(ValueError, match=r"Rows \[3, 10\].*duplicates='mean'"):
            ConstrainedInterpolator().fit(twice, np.append(y, 5))
        model = ConstrainedInterpolator(duplicates="mean").fit(twice, np.append(y, y[3] + 2))
        assert_allclose(model.values_, y + (np.arange(10) == 3))

    @pytest.mark.parametrize("gap", 10.0 ** np.arange(-15, -7))
    @pytest.mark.parametrize("shift", [0, 6e6])
    def test_nearly_repeated_sites(self, gap, shift):
        X = scattered()[0] + shift
        X = np.vstack([X, np.nextafter(X[:5] + gap, np.inf)])
        y = waves(X - shift)
        model = ConstrainedInterpolator().fit(X, y)
        assert len(model.sites_) == 60
        assert_allclose(model.predict(X), y, atol=1e-6)
        y[60] += 0.01
        with pytest.raises(ValueError, match=r"Rows \[0, 60\].*too close"):
            model.fit(X, y)
        model.set_params(duplicates="mean").fit(X, y)
        assert np.abs(model.predict(inside(model))).max() < 2

    def test_rescale(self):
        X, y = scattered(200)
        model = ConstrainedInterpolator(rescale=True).fit(X, y)
        stretched = ConstrainedInterpolator(rescale=True).fit(X * [1e4, 1], y)
        points = np.random.default_rng(1).uniform(0.1, 0.9, (200, 2))
        assert_allclose(stretched.predict(points * [1e4, 1]), model.predict(points), atol=1e-7)
        assert_allclose(model.predict(points), waves(points), atol=0.03)

    def test_row_order_does_not_matter_on_a_grid(self):
        y, order = waves(GRID).clip(0), np.random.default_rng(0).permutation(36)
        model = ConstrainedInterpolator(bounds=(0, None)).fit(GRID, y)
        points = inside(model)
        assert_array_equal(model.predict(points), model.fit(GRID[order], y[order]).predict(points))

    @pytest.mark.parametrize(
        ("X", "y", "cause"),
        [
            (np.linspace([0, 0], [1, 3], 9), np.ones(9), "collinear"),
            (np.linspace([4e5, 6e6], [4e5 + 1, 6e6 + 0.3], 9), np.ones(9), "collinear"),
            (np.linspace([0, 2], [1, 2], 9), np.ones(9), "collinear"),
            ([[0, 0], [1, 1], [1, 1]], [1, 1, 1], "collinear"),
            (GRID[4:8], [1, np.nan, 1, 1], "y contains NaN"),
            (GRID[4:8], [1, None, 1, 1], "NaN"),
            (GRID[4:8], list("abcd"), "y must be an array of real numbers"),
            (GRID[4:8], [1, 1, -0.5, 1], "row 2 with -0.5"),
            (np.eye(3), np.ones(3), "exactly two columns"),
        ],
    )
    def test_bad_data_are_named(self, X, y, cause):
        with pytest.raises(ValueError, match=cause):
            ConstrainedInterpolator(bounds=(0, None)).fit(X, y)


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": 0},
        {"bounds": (1, 0)},
        {"bounds": (np.nan, 1)},
        {"constraints": "dx"},
        {"constraints": ("dx", "==", 0, (1, 1))},
        {"constraints": [("dz", "==", 0, (1, 1))]},
        {"constraints": [("dx", "=", 0, (1, 1))]},
        {"constraints": [("dx", "==", [0, 1], (1, 1))]},
        {"constraints": [("dx", "==", 0, (1, 1, 1))]},
        {"constraints": [("dx", "==", np.nan, (1, 1))]},
        {"outside": "zero"},
        {"duplicates": "first"},
        {"tol": 0},
        {"smoothing": -1},
        {"smoothing": "gcv"},
        {"smoothing": np.inf},
        {"max_gap": 0},
    ],
)
def test_bad_parameters_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ConstrainedInterpolator(**options).fit(GRID, np.zeros(36))


def test_pipeline_and_grid_search():
    X, y = scattered(300)
    pipeline = make_pipeline(StandardScaler(), ConstrainedInterpolator())
    grid = {"constrainedinterpolator__bounds": [None, (0, None)]}
    search = GridSearchCV(pipeline, grid, cv=3, error_score="raise").fit(X, y.clip(0))
    assert search.cv_results_["mean_test_score"].min() > 0.95


def test_pandas_tables():
    X, y = scattered()
    table = pd.DataFrame({"east": X[:, 0], "north": X[:, 1]}).astype(
        {"east": "Float64", "north": object}
    )
    model = ConstrainedInterpolator().fit(table, pd.Series(y, dtype="Float64"))
    assert_array_equal(model.predict(table), y)
    with pytest.raises(ValueError, match="feature names"):
        model.predict(table[["north", "east"]])
    with pytest.raises(ValueError, match="string"):
        model.fit(table.assign(place="here"), y)
    with pytest.raises(ValueError, match="NaN"):
        model.fit(table.astype("Float64").reindex(range(61)), np.append(y, 0))


def test_stored_model_serves_threads_from_read_only_memory(tmp_path):
    X, y = scattered()
    np.save(tmp_path / "points.npy", np.random.default_rng(1).random((2, 20_000)).T)
    points = np.load(tmp_path / "points.npy", mmap_mode="r")
    model = ConstrainedInterpolator(bounds=(-1, 1), n_jobs=1).fit(X, y)
    buffers = []
    stored = pickle.dumps(model, protocol=5, buffer_callback=buffers.append)
    assert b"skqp.solvers" not in stored
    loaded = pickle.loads(stored, buffers=[bytes(each) for each in buffers]).set_params(n_jobs=2)
    with ThreadPoolExecutor(3) as pool:
        for heights in pool.map(loaded.predict, [points] * 3):
            assert_array_equal(heights, model.predict(points))


def test_ctrl_c(interrupt):
    model = ConstrainedInterpolator().fit(*scattered())
    points = np.random.default_rng(0).random((10**6, 2))
    interrupt(lambda: [model.predict(points) for _ in range(1000)], after=0.2)


def test_merged_sites_are_reported_where_the_surface_takes_their_values():
    rng = np.random.default_rng(0)
    X, y = rng.random((1500, 2)) ** 6, rng.random(1500)
    surface = ConstrainedInterpolator(duplicates="mean").fit(X, y)
    assert len(surface.sites_) < len(X)
    np.testing.assert_allclose(surface.predict(surface.sites_), surface.values_, atol=1e-9)
