"""Noisy values, survey lines, several columns and gaps."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RBFInterpolator
from scipy.ndimage import map_coordinates
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from skqp import ConstrainedInterpolator

pytestmark = pytest.mark.filterwarnings("error")

QUERIES = np.random.default_rng(9).uniform(0.05, 0.95, (1000, 2))


def waves(X):
    return np.sin(5 * X[:, 0]) * np.cos(4 * X[:, 1])


def survey(layout="scattered", n=200, noise=0.1, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((n, 2))
    if layout == "lines":
        X[:, 1] = np.arange(n) % 8 / 7 + rng.normal(0, 0.001, n)
    if layout == "circle":
        X = 0.5 + 0.5 * np.column_stack([np.cos(7 * X[:, 0]), np.sin(7 * X[:, 0])])
    if layout == "grid":
        X = np.column_stack(np.divmod(np.arange(n), int(n**0.5) + 1)) / n**0.5
    return X, waves(X) + rng.normal(0, noise, n)


def unclipped_heights(model):
    rng = np.random.default_rng(0)
    corners = model.sites_[rng.choice(model.triangles_, 4000)]
    points = np.einsum("ij,ijk->ik", rng.dirichlet([0.7] * 3, 4000), corners)
    return model._evaluate(points, derivative=False)


def error(heights, truth):
    return np.linalg.norm(heights - truth)


class TestSmoothing:
    @pytest.mark.parametrize("layout", ["scattered", "lines"])
    def test_auto_is_near_the_best_thin_plate_spline(self, layout):
        X, y = survey(layout, 500)
        peers = (RBFInterpolator(X, y, smoothing=s)(QUERIES) for s in np.logspace(-3, 0, 7))
        best = min(error(heights, waves(QUERIES)) for heights in peers)
        model = ConstrainedInterpolator(smoothing="auto").fit(X, y)
        assert error(model.predict(QUERIES), waves(QUERIES)) < 1.3 * best
        again = ConstrainedInterpolator(smoothing=model.smoothing_).fit(X, y)
        assert_array_equal(again.predict(QUERIES), model.predict(QUERIES))

    @pytest.mark.parametrize("layout", ["scattered", "lines"])
    def test_auto_beats_linear_interpolation_on_real_terrain(self, layout):
        cbook, tri = (pytest.importorskip(f"matplotlib.{name}") for name in ("cbook", "tri"))
        grid = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(float)
        X = survey(layout, 2000)[0]
        y, truth = (map_coordinates(grid, 10 + 300 * each.T) for each in (X, QUERIES))
        heights = ConstrainedInterpolator(smoothing="auto").fit(X, y).predict(QUERIES)
        linear = tri.LinearTriInterpolator(tri.Triangulation(*X.T), y)(*QUERIES.T)
        assert error(heights, truth) < error(linear.filled(np.nan), truth)

    def test_threads_do_not_change_the_choice(self):
        one, two = (
            ConstrainedInterpolator(smoothing="auto", n_jobs=k).fit(*survey()) for k in (1, 2)
        )
        assert one.smoothing_ == two.smoothing_

    def test_auto_leaves_exact_values_nearly_alone(self):
        X, y = survey(noise=0)
        assert_allclose(ConstrainedInterpolator(smoothing="auto").fit(X, y).values_, y, atol=1e-3)

    def test_the_limits_are_interpolation_and_the_best_plane(self):
        X, y = survey(n=60, noise=0.01)
        slight = ConstrainedInterpolator(smoothing=1e-14).fit(X, y)
        assert_allclose(
            slight.gradients_, ConstrainedInterpolator().fit(X, y).gradients_, atol=1e-5
        )
        design = np.column_stack([X, np.ones(60)])
        plane = design @ np.linalg.lstsq(design, y, rcond=None)[0]
        for amount in 1e12, 1e300:
            assert_allclose(
                ConstrainedInterpolator(smoothing=amount).fit(X, y).values_, plane, 0, 1e-5
            )

    @pytest.mark.parametrize("smoothing", [0.5, "auto"])
    @pytest.mark.parametrize(("length", "height"), [(3e-50, 7e40), (1234.5, 1e-3)])
    def test_units_do_not_matter(self, smoothing, length, height):
        X, y = survey("lines")
        model = ConstrainedInterpolator(smoothing=smoothing, bounds=(0, None)).fit(X, y)
        scaled = ConstrainedInterpolator(smoothing=smoothing, bounds=(height, None))
        scaled.fit(length * (X + 5), height * (y + 1), sample_weight=np.full(len(y), 1e9))
        assert_allclose(scaled.smoothing_, model.smoothing_, 1e-4)
        heights = scaled.predict(length * (QUERIES + 5)) / height - 1
        assert_allclose(heights, model.predict(QUERIES), atol=1e-5)

    @pytest.mark.parametrize("smoothing", [0.5, "auto"])
    def test_weights_count_as_repeats(self, smoothing):
        X, y = survey()
        counts = np.random.default_rng(0).integers(4, size=len(y))
        model = ConstrainedInterpolator(smoothing=smoothing)
        weighted = clone(model).fit(X, y, sample_weight=counts)
        model.fit(X.repeat(counts, axis=0), y.repeat(counts))
        assert_allclose(weighted.predict(QUERIES), model.predict(QUERIES), atol=1e-9)
        assert_array_equal(weighted.sites_, X[counts > 0])

    def test_a_heavy_row_is_met_and_a_light_one_ignored(self):
        X, y = survey()
        y[:2], weights = 2, np.append([1e8, 1e-8], np.ones(198))
        model = ConstrainedInterpolator(smoothing=1).fit(X, y, sample_weight=weights)
        assert_allclose(model.values_[0], 2, atol=1e-5)
        y[1] = -2
        assert_allclose(clone(model).fit(X, y, weights).values_, model.values_, atol=1e-6)

    @pytest.mark.parametrize("share", [0.3, 0.7])
    def test_auto_sees_through_many_wrong_rows_of_little_weight(self, share):
        X, y = survey(n=600)
        wrong = np.arange(600) < 600 * share
        model = ConstrainedInterpolator(smoothing="auto")
        clean = error(clone(model).fit(X[~wrong], y[~wrong]).predict(QUERIES), waves(QUERIES))
        model.fit(X, y + 5 * wrong, sample_weight=np.where(wrong, 1e-12, 1))
        assert error(model.predict(QUERIES), waves(QUERIES)) < 1.1 * clean

    def test_repeated_sites_may_disagree(self):
        X, y = survey()
        model = ConstrainedInterpolator(smoothing=1)
        twice = clone(model).fit(np.vstack([X, X]), np.append(y - 1, y + 1))
        assert_allclose(twice.values_, model.fit(X, y).values_, atol=1e-9)

    @given(
        seed=st.integers(0, 10**6),
        n=st.sampled_from([3, 10, 80]),
        layout=st.sampled_from(["scattered", "lines", "circle", "grid"]),
        smoothing=st.sampled_from([1e-6, 1, 1e4, "auto"]),
        bounds=st.sampled_from([(0, np.inf), (-0.2, 0.3), (5, 6), (0.1, 0.1)]),
    )
    def test_bounds_hold_everywhere_whatever_the_data(self, seed, n, layout, smoothing, bounds):
        warnings.filterwarnings("ignore", "The surface swings")
        model = ConstrainedInterpolator(smoothing=smoothing, bounds=bounds)
        heights = unclipped_heights(model.fit(*survey(layout, n, 0.5, seed)))
        assert bounds[0] - 1e-7 <= heights.min() <= heights.max() <= bounds[1] + 1e-7

    def test_bounds_hold_after_an_early_stop(self):
        with pytest.warns(ConvergenceWarning, match="max_iter"):
            model = ConstrainedInterpolator(smoothing=1, bounds=(0, None), max_iter=2).fit(
                *survey()
            )
        assert unclipped_heights(model).min() > -1e-6

    @pytest.mark.parametrize("bounds", [None, (0, 1)])
    def test_constraints_hold_even_at_a_site(self, bounds):
        X, y = survey()
        constraints = [("value", "==", 0.5, X[:2]), ("dx", "<=", 1, (0.15, 0.1))]
        model = ConstrainedInterpolator(smoothing="auto", bounds=bounds, constraints=constraints)
        assert_allclose(model.fit(X, y).predict(X[:2]), 0.5, atol=1e-7)
        assert_allclose(model.gradient([[0.15, 0.1]])[0, 0], 1, atol=1e-6)

    def test_a_constraint_beyond_the_bounds_is_named(self):
        constraints = [("dx", ">=", 0, (0.2, 0.2)), ("value", ">=", 2, (0.5, 0.5))]
        model = ConstrainedInterpolator(smoothing=1, bounds=(0, 1), constraints=constraints)
        with pytest.raises(ValueError, match=r"and the bounds: constraints\[1\][^[]*$"):
            model.fit(*survey())


class TestWarnings:
    def test_noise_along_lines(self):
        X, y = survey("lines", 1200, noise=1)
        with pytest.warns(UserWarning, match="swings to.*smoothing='auto'.*bounds") as caught:
            ConstrainedInterpolator().fit(X, y)
        assert [each.filename for each in caught] == [__file__]
        calm = ConstrainedInterpolator(smoothing="auto").fit(X, y)
        assert np.abs(unclipped_heights(calm)).max() < 2
        ConstrainedInterpolator(bounds=(y.min(), y.max())).fit(X, y)

    @pytest.mark.parametrize("seed", range(8))
    def test_it_comes_when_the_range_is_left_by_more_than_the_range(self, seed):
        X, y = survey(n=100, noise=0.4, seed=seed)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            heights = unclipped_heights(ConstrainedInterpolator().fit(X, y))
        excess = max(heights.max() - y.max(), y.min() - heights.min()) / np.ptp(y)
        assert excess > 0.8 if caught else excess < 1

    def test_unequal_axes(self):
        X, y = survey(n=100, noise=0)
        with pytest.warns(UserWarning, match="rescale=True"):
            ConstrainedInterpolator().fit(X * [1e4, 1], y)
        ConstrainedInterpolator(rescale=True).fit(X * [1e4, 1], y)

    def test_a_long_corridor_of_plump_triangles_is_fine(self):
        X = np.random.default_rng(0).random((1000, 2)) * [30, 1]
        assert ConstrainedInterpolator().fit(X, X[:, 0]).score(X, X[:, 0]) == 1


class TestColumns:
    @pytest.mark.parametrize("smoothing", [0, 2, "auto"])
    def test_each_is_fitted_as_if_alone(self, smoothing):
        X, y = survey(noise=0.02)
        table = pd.DataFrame({"ore": y.clip(0), "depth": 1e6 * waves(1 - X), "level": 3})
        bounds = [(0, None), None, (3, 4)]
        model = ConstrainedInterpolator(bounds=bounds, smoothing=smoothing).fit(X, table)
        for k, name in enumerate(table):
            alone = clone(model).set_params(bounds=bounds[k]).fit(X, table[name])
            assert_array_equal(model.predict(QUERIES)[:, k], alone.predict(QUERIES))
            assert_array_equal(model.gradient(QUERIES)[:, k], alone.gradient(QUERIES))
            assert_array_equal(model.values_[:, k], alone.values_)
            assert_array_equal(model.gradients_[:, k], alone.gradients_)
            assert model.smoothing_[k] == alone.smoothing_

    def test_one_pair_serves_all(self):
        X, y = survey()
        model = ConstrainedInterpolator(bounds=(0, 0.5), smoothing=1).fit(X, np.c_[y, -y])
        assert_allclose(
            np.percentile(model.predict(QUERIES), [0, 100], axis=0).T, [[0, 0.5]] * 2, 0, 1e-3
        )

    def test_errors_name_the_column(self):
        X, y = survey()
        with pytest.raises(ValueError, match="column 1 of y lie outside"):
            ConstrainedInterpolator(bounds=(0, None)).fit(X, np.c_[abs(y), y])
        with pytest.raises(ValueError, match="one for each of y's 2 column"):
            ConstrainedInterpolator(bounds=[(0, 1)] * 3).fit(X, np.c_[y, y])


class TestGaps:
    GRID = np.indices((9, 9)).reshape(2, -1).T.astype(float)
    BAY = GRID[(GRID[:, 0] < 3) | (abs(GRID[:, 1] - 4) > 1)]

    @pytest.mark.parametrize("smoothing", [0, "auto"])
    def test_a_bay_is_outside(self, smoothing):
        model = ConstrainedInterpolator(max_gap=1.5, smoothing=smoothing, outside="nan")
        model.fit(self.BAY, self.BAY @ [1, 2])
        points = [[6.5, 2.5], [6.5, 5.2], [1.5, 4.5]]
        assert_allclose(model.predict(points), [np.nan, np.nan, 10.5])
        assert_allclose(model.set_params(outside="nearest").predict(points), [10.5, 18.5, 10.5])
        corners = model.sites_[model.triangles_]
        assert np.linalg.norm(corners - corners[:, [1, 2, 0]], axis=2).max() < 1.5

    @given(
        seed=st.integers(0, 10**6),
        gap=st.floats(0.15, 0.6),
        rescale=st.booleans(),
        smoothing=st.sampled_from([0, 1]),
    )
    def test_just_the_triangles_with_a_longer_edge_are_empty(self, seed, gap, rescale, smoothing):
        X = survey(n=100, seed=seed)[0] * [1, 2]
        model = ConstrainedInterpolator(rescale=rescale, outside="nan", bounds=(0, 1))
        corners = X[model.fit(X, X[:, 0] ** 2).triangles_]
        longest = np.linalg.norm(corners - corners[:, [1, 2, 0]], axis=2).max(axis=1)
        model.set_params(max_gap=gap, smoothing=smoothing).fit(X, X[:, 0] ** 2)
        assert_array_equal(np.isnan(model.predict(corners.mean(axis=1))), longest > gap)

    @pytest.mark.parametrize("smoothing", [0, 1, "auto"])
    def test_islands_do_not_feel_each_other(self, smoothing):
        X = np.vstack([self.GRID, self.GRID + 20, [[40, 0]]])
        y = np.concatenate([self.GRID[:, 0], -self.GRID[:, 1], [5]])
        model = ConstrainedInterpolator(max_gap=2, smoothing=smoothing).fit(X, y)
        assert_allclose(model.predict([[7.5, 7.5], [20.5, 20.5]]), [7.5, -0.5], atol=1e-6)

    def test_errors(self):
        y = self.BAY[:, 0]
        with pytest.raises(ValueError, match=r"max_gap=0\.5 leaves no surface.*1\.414"):
            ConstrainedInterpolator(max_gap=0.5).fit(self.BAY, y)
        with pytest.raises(ValueError, match=r"max_gap.*constraints\[0\]"):
            ConstrainedInterpolator(max_gap=2, constraints=[("dx", "==", 0, (6, 4))]).fit(
                self.BAY, y
            )


@pytest.mark.parametrize("shape", [(-1,), (-1, 2)])
def test_editing_attributes_or_the_input_harms_neither_model_nor_pickle(shape):
    X, y = survey()
    y = np.tile(y, len(shape)).reshape(shape, order="F")
    model = ConstrainedInterpolator(smoothing=1, bounds=(0, None)).fit(X, y)
    expected = model.predict(QUERIES), model.gradient(QUERIES)
    public = [value for name, value in vars(model).items() if name.endswith("_")]
    for array in X, y, *(each for each in public if isinstance(each, np.ndarray)):
        array *= 0
    for each in model, pickle.loads(pickle.dumps(model)):
        assert_array_equal(each.predict(QUERIES), expected[0])
        assert_array_equal(each.gradient(QUERIES), expected[1])
