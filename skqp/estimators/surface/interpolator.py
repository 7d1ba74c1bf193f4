"""A smooth surface through scattered data that keeps bounds and other constraints."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from skqp.estimators.common.base import Estimator, all_or_nothing, report_failure
from skqp.estimators.common.tables import exceeds, read_table
from skqp.estimators.common.targets import numeric_targets
from skqp.solvers.common.parameters import (
    check_flag,
    check_integer,
    check_n_jobs,
    check_number,
    check_option,
    check_verbose,
    refuse,
)
from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.common.threads import thread_count
from skqp.solvers.surface.conditions import read_conditions
from skqp.solvers.surface.evaluate import evaluate_surface
from skqp.solvers.surface.fit import SurfaceProgram
from skqp.solvers.surface.mesh import build_mesh, to_mesh_coordinates

# Two values at one site agree if they differ by less than this share of their size.
_SAME_VALUE = 1e-14
# Where merged rows lie apart, they may also differ by this slope, in ranges of y per mesh unit.
_STEEPEST = 50


class ConstrainedInterpolator(RegressorMixin, Estimator):
    """Interpolate scattered data in the plane with a C¹ surface that respects what you know.

    The sites are triangulated, the gradients at the sites minimise the bending of the triangles'
    edges under the constraints, and each triangle gets a Clough-Tocher patch.

    Parameters
    ----------
    bounds : (low, high), default=None
        Limits that hold everywhere on the surface. Either may be None.
    constraints : list of (quantity, relation, target, points), default=None
        For instance ``("dx", ">=", 0, (0.5, 0.5))``. The quantity is "value", "dx", "dy", "dxx",
        "dxy" or "dyy", and the relation is "==", "<=" or ">=". `points` is one (x, y) or an array
        of them, within the hull of the sites, and `target` is a number or one for each point.
    outside : {"nearest", "nan"}, default="nearest"
        The answer beyond the convex hull of the sites: the value at its nearest point, or NaN.
    rescale : bool, default=False
        Give both columns the same range before triangulating. Use it if their units differ.
        Constraints and gradients stay in the original units.
    duplicates : {"error", "mean"}, default="error"
        What to do with a repeated site whose values differ. Equal values are always merged.
    tol : float, default=1e-8
        The relative accuracy of the quadratic program.
    max_iter : int, default=10000
        Its most iterations.
    n_jobs : int, default=None
        The number of threads. None uses the cores that BLAS would.
    verbose : int, default=0
        Print the program's error, its target and the time spent.

    Attributes
    ----------
    sites_ : ndarray of shape (n_sites, 2)
        The distinct rows of X, in order of first appearance.
    values_ : ndarray of shape (n_sites,)
        The surface's value at each site.
    gradients_ : ndarray of shape (n_sites, 2)
        Its gradient there.
    triangles_ : ndarray of shape (n_triangles, 3)
        The corners of each triangle as rows of `sites_`, anticlockwise.
    loss_curve_ : ndarray
        The program's objective at each iteration, in units in which the data span about 1.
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
        bounds: tuple[float | None, float | None] | None = None,
        constraints: list[tuple[str, str, Any, Any]] | None = None,
        outside: str = "nearest",
        rescale: bool = False,
        duplicates: str = "error",
        tol: float = 1e-8,
        max_iter: int = 10_000,
        n_jobs: int | None = None,
        verbose: int = 0,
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

    @all_or_nothing
    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the surface.

        Parameters
        ----------
        X : array-like of shape (n_samples, 2)
            The sites.
        y : array-like of shape (n_samples,)
            The value at each, within `bounds`.

        Returns
        -------
        self
        """
        self._check_parameters()
        bounds, conditions = _read_bounds(self.bounds), read_conditions(self.constraints)
        points = read_table(self, X, reset=True, ensure_min_samples=3)
        if points.shape[1] != 2:
            raise ValueError(
                f"ConstrainedInterpolator takes exactly two columns. X has {points.shape[1]} "
                "feature(s)."
            )
        heights = _within(numeric_targets(self, y, len(points)), bounds)
        mesh, owners = build_mesh(points, self.rescale)
        first_rows = np.full(len(mesh["sites"]), len(heights))
        np.minimum.at(first_rows, owners, np.arange(len(heights)))
        moves = np.abs(to_mesh_coordinates(mesh, points) - mesh["sites"][owners]).max(axis=1)
        values = _merge(heights, owners, first_rows, moves, self.duplicates == "mean")

        result = SurfaceProgram(mesh, values, bounds, conditions).solve(
            tol=self.tol, max_iter=self.max_iter, n_jobs=self.n_jobs, verbose=self.verbose
        )
        report_failure(self, result)
        self._mesh, self._values, self._gradients, self._bounds = mesh, values, result.x, bounds
        order = np.argsort(first_rows)
        # Of rows too close to tell apart, the surface passes through the one that the mesh kept.
        kept = moves == 0
        self.sites_ = points[kept][np.unique(owners[kept], return_index=True)[1][order]]
        self.values_ = values[order]
        self.gradients_ = result.x[order] / mesh["units"]
        self.triangles_ = np.argsort(order)[mesh["triangles"][: mesh["n_solid"]]]
        self.loss_curve_ = result.history if len(result.history) else np.array([result.fun])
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
        ndarray of shape (n_samples,)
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
        ndarray of shape (n_samples, 2)
        """
        return self._evaluate(X, derivative=True)

    def _evaluate(self, X: ArrayLike, derivative: bool) -> FloatArray:
        check_is_fitted(self)
        self._check_parameters()
        return evaluate_surface(
            self._mesh,
            self._values,
            self._gradients,
            read_table(self, X, reset=False),
            derivative=derivative,
            extend=self.outside == "nearest",
            n_threads=thread_count(self.n_jobs),
        )

    def _check_parameters(self) -> None:
        check_option("outside", self.outside, ["nearest", "nan"])
        check_flag("rescale", self.rescale)
        check_option("duplicates", self.duplicates, ["error", "mean"])
        check_number("tol", self.tol, above=0, below=1)
        check_integer("max_iter", self.max_iter, at_least=1)
        check_n_jobs(self.n_jobs)
        check_verbose(self.verbose)


def _read_bounds(bounds: Any) -> tuple[float, float]:
    pair = bounds.tolist() if isinstance(bounds, np.ndarray) else bounds
    if pair is None:
        return -math.inf, math.inf
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise refuse("bounds", bounds, "None or a pair (low, high)")
    check_number("bounds[0]", pair[0], allow_inf=True, also=[None])
    check_number("bounds[1]", pair[1], at_least=pair[0], allow_inf=True, also=[None])
    return (
        -math.inf if pair[0] is None else float(pair[0]),
        math.inf if pair[1] is None else float(pair[1]),
    )


def _within(heights: FloatArray, bounds: tuple[float, float]) -> FloatArray:
    rows = np.flatnonzero(exceeds(-heights, -bounds[0]) | exceeds(heights, bounds[1]))
    if len(rows):
        raise ValueError(
            f"The surface passes through the data, so bounds={bounds} cannot hold: {len(rows)} "
            f"value(s) lie outside, the first in row {rows[0]} with {heights[rows[0]]}. "
            "Widen the bounds, or clip y."
        )
    return heights.clip(*bounds)


def _merge(
    heights: FloatArray,
    owners: IndexArray,
    first_rows: IndexArray,
    moves: FloatArray,
    average: bool,
) -> FloatArray:
    """Return one value for each site, given each row's site and its distance from it."""
    least, most = heights[first_rows], heights[first_rows]
    np.minimum.at(least, owners, heights)
    np.maximum.at(most, owners, heights)
    if average:
        return (np.bincount(owners, heights) / np.bincount(owners)).clip(least, most)
    spreads = np.zeros(len(first_rows))
    np.maximum.at(spreads, owners, moves)
    rise = 2 * _STEEPEST * spreads * (most.max() / 2 - least.min() / 2)
    disputed = most - least > _SAME_VALUE * np.maximum(most, -least) + rise
    if disputed.any():
        rows = np.flatnonzero(owners == owners[first_rows[disputed].min()])
        rows = np.union1d(rows[:4], rows[[heights[rows].argmin(), heights[rows].argmax()]])
        raise ValueError(
            f"Rows {rows.tolist()} of X are one site, or too close to tell apart, but have the "
            f"values {heights[rows].tolist()}. There are {disputed.sum()} such site(s). Remove the "
            "extra rows, or set duplicates='mean'."
        )
    return least
