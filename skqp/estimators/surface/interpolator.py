"""A smooth surface through scattered data that keeps bounds and other constraints."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils import Tags, column_or_1d
from sklearn.utils.validation import check_is_fitted

from skqp.estimators.common.base import Estimator, all_or_nothing, report_failure
from skqp.estimators.common.tables import read_table
from skqp.estimators.common.targets import numeric_targets
from skqp.estimators.common.weights import check_sample_weight
from skqp.estimators.surface.advice import warn_if_wild, warn_of_needles
from skqp.estimators.surface.measurements import Merger, check_within, read_bounds
from skqp.solvers.common.parameters import (
    check_flag,
    check_integer,
    check_n_jobs,
    check_number,
    check_option,
    check_verbose,
)
from skqp.solvers.common.result import FloatArray, Result
from skqp.solvers.common.threads import thread_count
from skqp.solvers.surface.conditions import read_conditions
from skqp.solvers.surface.evaluate import evaluate_surface
from skqp.solvers.surface.fit import fit_surfaces
from skqp.solvers.surface.mesh import build_mesh, solid_triangles

# A row whose weight is below this share of the largest is left out.
_WEIGHTLESS = 1e-100


class ConstrainedInterpolator(RegressorMixin, Estimator):
    """Interpolate or smooth data in the plane with a C¹ surface that respects what you know.

    The sites are triangulated, the gradients at the sites minimise the bending of the triangles'
    edges under the constraints, and each triangle gets a Clough-Tocher patch. With `smoothing`, the
    values at the sites move too, and trade their misfit against that bending.

    Parameters
    ----------
    bounds : (low, high) or list of them, default=None
        Limits that hold everywhere on the surface. Either may be None. A list has a pair, or None,
        for each column of y.
    constraints : list of (quantity, relation, target, points), default=None
        For instance ``("dx", ">=", 0, (0.5, 0.5))``. The quantity is "value", "dx", "dy", "dxx",
        "dxy" or "dyy", and the relation is "==", "<=" or ">=". `points` is one (x, y) or an array
        of them, within the hull of the sites, and `target` is a number or one for each point.
        They apply to every column of y.
    outside : {"nearest", "nan"}, default="nearest"
        The answer beyond the convex hull of the sites, and in gaps: the value at the surface's
        nearest point, or NaN.
    rescale : bool, default=False
        Give both columns the same range before triangulating. Use it if their units differ.
        Constraints and gradients stay in the original units.
    duplicates : {"error", "mean"}, default="error"
        What to do with a repeated site whose values differ. Equal values are always merged,
        and with smoothing all of them count.
    tol : float, default=1e-8
        The relative accuracy of the quadratic program.
    max_iter : int, default=10000
        Its most iterations.
    n_jobs : int, default=None
        The number of threads. None uses the cores that BLAS would.
    verbose : int, default=0
        Print the program's error, its target and the time spent.
    smoothing : float or "auto", default=0
        0 passes through every value. A larger number gives a calmer surface, and in the end a
        plane. It has no unit: 1 averages over a site's neighbours. "auto" chooses it for
        each column of y, by leaving out patches of sites.
    max_gap : float, default=None
        A triangle with a longer edge, in the units of X, counts as outside.

    Attributes
    ----------
    sites_ : ndarray of shape (n_sites, 2)
        The distinct rows of X, in order of first appearance, but for those of zero weight.
    values_ : ndarray of shape (n_sites,) or (n_sites, n_targets)
        The surface's value at each site.
    gradients_ : ndarray of shape (n_sites, 2) or (n_sites, n_targets, 2)
        Its gradient there.
    triangles_ : ndarray of shape (n_triangles, 3)
        The corners of each triangle as rows of `sites_`, anticlockwise. Gaps are left out.
        They show where the surface lies; a smoothed one has finer patches.
    smoothing_ : float or ndarray of shape (n_targets,)
        The smoothing that was used.
    loss_curve_ : ndarray
        The program's objective at each iteration, in units in which the data span about 1. The
        columns of y add up.
    n_iter_ : int
        The number of iterations.
    n_features_in_ : int
        Always 2.
    feature_names_in_ : ndarray of shape (2,)
        The column names, if X had any.

    References
    ----------
    Ruggiero, Galligani and Zanni (2000), Projection-type methods for large convex quadratic
    programs, section 7.1.

    Examples
    --------
    >>> import numpy as np
    >>> from skqp import ConstrainedInterpolator
    >>> X = np.mgrid[:6, :6].reshape(2, -1).T
    >>> step = X[:, 0] >= 3
    >>> surface = ConstrainedInterpolator(bounds=(0, 1)).fit(X, step)
    >>> surface.predict([[1.6, 2.0], [2.5, 2.0], [3.4, 2.0]]).round(3)
    array([0. , 0.5, 1. ])
    """

    __module__ = "skqp"

    def __init__(
        self,
        *,
        bounds: Any = None,
        constraints: list[tuple[str, str, Any, Any]] | None = None,
        outside: str = "nearest",
        rescale: bool = False,
        duplicates: str = "error",
        tol: float = 1e-8,
        max_iter: int = 10_000,
        n_jobs: int | None = None,
        verbose: int = 0,
        smoothing: float | str = 0,
        max_gap: float | None = None,
    ) -> None:
        self.bounds = bounds
        self.constraints = constraints
        self.outside = outside
        self.rescale = rescale
        self.duplicates = duplicates
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.smoothing = smoothing
        self.max_gap = max_gap

    @all_or_nothing
    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the surface.

        Parameters
        ----------
        X : array-like of shape (n_samples, 2)
            The sites.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The values at each. Without smoothing they must lie within `bounds`.
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each row's squared misfit, and in the mean of a repeated site. Only their
            ratios matter, and a row of weight 0 is left out.

        Returns
        -------
        self
        """
        self._check_parameters()
        conditions = read_conditions(self.constraints)
        points = read_table(self, X, reset=True, ensure_min_samples=3)
        if points.shape[1] != 2:
            raise ValueError(
                f"ConstrainedInterpolator takes exactly two columns. X has {points.shape[1]} "
                "feature(s)."
            )
        targets = numeric_targets(self, y, len(points), several=True)
        if targets.shape[1:] == (1,):
            targets = column_or_1d(targets, warn=True)
        weights = check_sample_weight(sample_weight, len(points))
        rows = np.flatnonzero(weights > _WEIGHTLESS * weights.max())
        if len(rows) < 3:
            raise ValueError(f"A surface needs three rows of positive weight. Got {len(rows)}.")
        points, weights, columns = points[rows], weights[rows], np.atleast_2d(targets[rows].T)
        several = targets.ndim == 2
        names = [f"column {k} of y" for k in range(len(columns))] if several else ["y"]
        bounds = read_bounds(self.bounds, len(columns))
        if not self.smoothing:
            columns = np.array(
                [check_within(*each, rows) for each in zip(columns, bounds, names, strict=True)]
            )

        mesh, owners = build_mesh(points, self.rescale, self.max_gap)
        warn_of_needles(mesh)
        merger = Merger(mesh, owners, points, weights, rows)
        average = bool(self.smoothing) or self.duplicates == "mean"
        values = np.array(
            [merger.merge(*each, average) for each in zip(columns, names, strict=True)]
        )
        options = {name: getattr(self, name) for name in ("tol", "max_iter", "n_jobs", "verbose")}
        triangles = np.argsort(merger.order)[solid_triangles(mesh)]
        mesh, places, results, amounts = fit_surfaces(
            mesh,
            values,
            merger.weights,
            self.smoothing,
            bounds,
            conditions,
            self.max_gap,
            **options,
        )
        for k, result in enumerate(results):
            report_failure(
                self,
                replace(result, message=f"In {names[k]}: {result.message}") if several else result,
            )
            given = np.append(columns[k], conditions.heights)
            warn_if_wild(mesh, result.x, given, bounds[k], amounts[k], names[k])

        # The stored arrays have a leading axis for the columns of y only if there are several.
        shown = slice(None) if several else 0
        tables, order = np.array([result.x for result in results])[shown], places[merger.order]
        self._mesh, self._bounds = mesh, np.transpose(bounds)[:, shown]
        self._values, self._gradients = tables[..., 2].copy(), tables[..., :2].copy()
        self.sites_, self.values_ = merger.places, self._values.T[order]
        self.gradients_ = np.moveaxis(self._gradients, -2, 0)[order] / mesh["units"]
        self.triangles_ = triangles
        self.smoothing_ = amounts if several else float(amounts[0])
        self.loss_curve_ = _total_history(results)
        self.n_iter_ = len(self.loss_curve_)
        return self

    def predict(self, X: ArrayLike) -> FloatArray:
        """Return the surface's value at each row of X.

        Parameters
        ----------
        X : array-like of shape (n_samples, 2)
            The points.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
        """
        # The program keeps the bounds to within its tolerance. This removes what is left.
        return self._evaluate(X, derivative=False).clip(*self._bounds)

    def gradient(self, X: ArrayLike) -> FloatArray:
        """Return the exact gradient of `predict` at each row of X.

        Parameters
        ----------
        X : array-like of shape (n_samples, 2)
            The points.

        Returns
        -------
        ndarray of shape (n_samples, 2) or (n_samples, n_targets, 2)
        """
        return self._evaluate(X, derivative=True)

    def _evaluate(self, X: ArrayLike, derivative: bool) -> FloatArray:
        check_is_fitted(self)
        self._check_parameters()
        output = evaluate_surface(
            self._mesh,
            np.atleast_2d(self._values),
            self._gradients.reshape(-1, self._values.shape[-1], 2),
            read_table(self, X, reset=False),
            derivative=derivative,
            extend=self.outside == "nearest",
            n_threads=thread_count(self.n_jobs),
        )
        return output if self._values.ndim == 2 else output[:, 0]

    def _check_parameters(self) -> None:
        check_option("outside", self.outside, ["nearest", "nan"])
        check_flag("rescale", self.rescale)
        check_option("duplicates", self.duplicates, ["error", "mean"])
        check_number("tol", self.tol, above=0, below=1)
        check_integer("max_iter", self.max_iter, at_least=1)
        check_n_jobs(self.n_jobs)
        check_verbose(self.verbose)
        check_number("smoothing", self.smoothing, at_least=0, also=["auto"])
        check_number("max_gap", self.max_gap, above=0, allow_inf=True, also=[None])

    def _upgrade(self, version: int) -> None:
        self.smoothing_ = 0.0

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


def _total_history(results: list[Result]) -> FloatArray:
    """Add up the objectives, each of which stays at its last value once its program has ended."""
    curves = [result.history if len(result.history) else [result.fun] for result in results]
    length = max(map(len, curves))
    return np.sum([np.pad(curve, (0, length - len(curve)), "edge") for curve in curves], axis=0)
