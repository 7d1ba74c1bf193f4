"""Metric unfolding: the rows and the columns of a table as points of one map."""

from dataclasses import asdict
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from skqp.estimators.common.base import Estimator, all_or_nothing, report_failure
from skqp.estimators.common.tables import is_frame
from skqp.estimators.unfolding.cells import (
    Cells,
    Mask,
    check_one_map,
    turn_into_dissimilarities,
    warn_of_empty,
    with_gaps,
)
from skqp.estimators.unfolding.input import read_cells, read_start
from skqp.solvers.common import parameters
from skqp.solvers.common.labels import check_label_order
from skqp.solvers.common.result import FloatArray
from skqp.solvers.unfolding._sstress import ALGORITHMS
from skqp.solvers.unfolding.layout import entries, fitted_entries
from skqp.solvers.unfolding.placement import ColumnMap, held_out_error, place_rows
from skqp.solvers.unfolding.stages import Settings
from skqp.solvers.unfolding.table import Table
from skqp.solvers.unfolding.terms import Terms
from skqp.solvers.unfolding.unfold import unfold

# The most that a new cell may exceed the table's unit by: its sixth power must not overflow.
_FARTHEST = 1e40


class MetricUnfolding(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    """Place the rows (people) and the columns (items) of a table on one map.

    The distance d between a row's point and a column's point approximates their dissimilarity
    delta. NaN is a missing cell, and 0 is a value. In a SciPy sparse table, the cells that are not
    stored are missing. An empty row or column gets NaN, with a warning.

    Parameters
    ----------
    n_components : int, default=2
        The dimension of the map, at most 100.
    loss : {"sstress", "stress"}, default="sstress"
        Minimise the sum of w (delta^2 - d^2)^2, or go on from there to that of w (delta - d)^2.
    ideal_rating : float, "max" or None, default=None
        None means that X holds dissimilarities. Otherwise it holds ratings, where higher is better,
        and delta is ``ideal_rating - X``. "max" takes the highest rating that `fit` sees, and
        counts any higher rating in new rows as that one.
    algorithm : {"four_block", "point", "coordinate"}, default="four_block"
        The exact steps on the s-stress: De Leeuw's radii and directions, Greenacre and Browne's
        whole points, or ALSCAL's single coordinates.
    extrapolate : bool, default=True
        Whether to speed up the iteration by safeguarded Anderson extrapolation.
    polish : bool, default=True
        Whether each start ends with moves of whole points to their global minima, which leave some
        local minima. With this and `extrapolate` off, the iteration is the published one.
    init : {"algebraic", "random"} or pair of array-like, default="algebraic"
        "algebraic" makes the first start the one that is exact for exact distances, and the others
        random. A pair holds the coordinates of the rows and of the columns, and is the only start.
    n_init : int, default=20
        The number of starts. The one with the lowest loss is kept.
    max_iter : int, default=10000
        The most iterations of one start on one loss.
    tol : float, default=1e-5
        A start has converged when the scaled norm of the gradient is below `tol`, and an iteration
        lowers the loss by less than ``tol**2`` of itself.
    n_jobs : int or None, default=None
        The number of threads, or of the workers of a joblib backend, that share the starts. None
        uses as many threads as BLAS would. The result does not depend on it.
    verbose : int, default=0
        Print each start's progress: twice a second at 1, and at every iteration above that.
    random_state : int, RandomState instance or None, default=None
        The seed of the random starts.
    row_offsets : bool, default=False
        Whether delta is d plus an offset for each row, so that it does not matter who rates high
        or low throughout. Use it for ratings. It needs ``loss="stress"``.
    alpha : float or "auto", default="auto"
        How strongly the rows are drawn to the centre: a row at x adds ``alpha * |x|^2`` to the
        stress, so it counts as `alpha` cells that ask for the centre. It also draws the offsets
        together. "auto" is 0 without offsets, and is chosen from the table with them.
    rating_range : pair of float or None, default=None
        The lowest and the highest value that `predict` returns and `score` counts.

    Attributes
    ----------
    embedding_ : ndarray of shape (n_samples, n_components)
        The rows' points, in the unit of the table. Together with the columns' points they are
        centred and turned to principal axes, and each axis's farthest column is positive. With
        shrinkage, the centre is the point that the rows are drawn to.
    column_embedding_ : ndarray of shape (n_features_in_, n_components)
        The columns' points.
    row_offsets_ : ndarray of shape (n_samples,)
        What each row adds to its distances, so a generous rater has a low one. 0 without offsets.
    alpha_ : float
        The `alpha` that was used.
    loss_ : float
        The loss with any penalties, divided by the sum of w delta^4 for the s-stress or of
        w delta^2 for the stress.
    stress_ : float
        Kruskal's stress-1 after the best uniform rescaling of the fit, as smacof reports it.
    loss_curve_ : ndarray of shape (n_iter_,)
        The normalised loss after each iteration of the best start. It ends at `loss_`.
    row_loss_share_, column_loss_share_ : ndarray
        Each row's and each column's share of the misfit. Each array sums to 1.
    n_iter_ : int
        The iterations of the best start on `loss`; with offsets, those that finish it.
    ideal_rating_ : float or None
        The rating at distance 0, or None for dissimilarities.
    row_labels_, column_labels_ : ndarray or None
        The index and the columns of X, if it was a pandas data frame.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the columns, if they are all strings.

    References
    ----------
    J. de Leeuw (2004), Algorithm Construction by Decomposition, section 3.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.spatial.distance import cdist
    >>> from skqp import MetricUnfolding
    >>> rng = np.random.default_rng(0)
    >>> table = cdist(rng.normal(size=(30, 2)), rng.normal(size=(8, 2)))
    >>> hidden, table[0, 0] = table[0, 0], np.nan
    >>> model = MetricUnfolding(random_state=0).fit(table)
    >>> model.embedding_.shape, model.column_embedding_.shape
    ((30, 2), (8, 2))
    >>> print(f"{hidden:.3f} {model.predict(table)[0, 0]:.3f}")
    1.180 1.180
    """

    __module__ = "skqp"

    def __init__(
        self,
        n_components: int = 2,
        *,
        loss: str = "sstress",
        ideal_rating: float | str | None = None,
        algorithm: str = "four_block",
        extrapolate: bool = True,
        polish: bool = True,
        init: str | tuple[ArrayLike, ArrayLike] = "algebraic",
        n_init: int = 20,
        max_iter: int = 10_000,
        tol: float = 1e-5,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: int | np.random.RandomState | None = None,
        row_offsets: bool = False,
        alpha: float | str = "auto",
        rating_range: tuple[float, float] | None = None,
    ) -> None:
        self.n_components = n_components
        self.loss = loss
        self.ideal_rating = ideal_rating
        self.algorithm = algorithm
        self.extrapolate = extrapolate
        self.polish = polish
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state
        self.row_offsets = row_offsets
        self.alpha = alpha
        self.rating_range = rating_range

    @all_or_nothing
    def fit(self, X: ArrayLike, y: None = None, *, weights: ArrayLike | None = None) -> Self:
        """Find the map.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Dissimilarities or ratings, with NaN in missing cells.
        y : None
            Ignored.
        weights : array-like or sparse matrix, default=None
            The weight of each cell: an array of the shape of X, or one column or row of it.
            A cell with weight 0 is missing.

        Returns
        -------
        self : MetricUnfolding
            The fitted estimator.
        """
        self._check_parameters()
        cells = read_cells(self, X, weights, reset=True)
        self.row_labels_, self.column_labels_ = cells.row_labels, cells.column_labels
        rows, columns = cells.filled(), cells.weights.sum(axis=0) > 0
        empty = cells.name(~rows, ~columns)
        if min(rows.sum(), columns.sum()) < 2:
            raise ValueError(f"Nothing is observed in {empty}. A map needs 2 rows and 2 columns.")
        cells = cells.select(rows, columns)
        ideal = self.ideal_rating
        if ideal == "max":
            ideal = entries(cells.values).max(where=cells.observed, initial=-np.inf)
        self.ideal_rating_ = None if ideal is None else float(ideal)
        turn_into_dissimilarities(cells, self.ideal_rating_, clip=False)
        check_one_map(cells)
        table = Table.build(cells.values, cells.weights, within_rows=self.row_offsets)
        init: Any = self.init
        n_init = self.n_init
        if not isinstance(init, str):
            check_label_order(rows={"X": X, "init[0]": init[0]})
            check_label_order(columns={"X": X}, rows={"init[1]": init[1]})
            init, n_init = read_start(init, (rows, columns), table, self.n_components), 1
        settings = Settings(
            n_components=int(self.n_components),
            loss=str(self.loss),
            algorithm=str(self.algorithm),
            extrapolate=bool(self.extrapolate),
            polish=bool(self.polish),
            init=init,
            seed=int(check_random_state(self.random_state).randint(2**31 - 1)),
            max_iter=int(self.max_iter),
            tol=float(self.tol),
            verbose=self.verbose,
            row_offsets=bool(self.row_offsets),
            alpha=None if isinstance(self.alpha, str) else float(self.alpha),
        )
        warn_of_empty(empty, stacklevel=3)
        result = unfold(table, settings, n_init, self.n_jobs)

        n_rows = table.shape[0]
        self.embedding_ = with_gaps(result.x[:n_rows], rows)
        self.column_embedding_ = with_gaps(result.x[n_rows:], columns)
        self.row_offsets_ = with_gaps(result.offsets, rows)
        self.alpha_ = result.terms.alpha
        self.loss_ = result.fun
        self.stress_ = result.stress_one
        self.loss_curve_ = result.history
        self.row_loss_share_ = with_gaps(_shares(result.point_losses[:n_rows]), rows)
        self.column_loss_share_ = with_gaps(_shares(result.point_losses[n_rows:]), columns)
        self.n_iter_ = result.nit
        self._unit, self._fitted_loss = table.unit, settings.loss
        self._terms = asdict(result.terms)
        self._clips_ratings = isinstance(self.ideal_rating, str)
        self._limits = _read_range(self.rating_range)
        report_failure(self, result)
        return self

    def fit_transform(
        self, X: ArrayLike, y: None = None, *, weights: ArrayLike | None = None
    ) -> FloatArray:
        """Find the map as `fit` does, and return a copy of `embedding_`."""
        return self.fit(X, weights=weights).embedding_.copy()

    def transform(self, X: ArrayLike, *, weights: ArrayLike | None = None) -> FloatArray:
        """Place each row, on its own, at its global minimum against the fitted columns.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features_in_)
            Rows like those of `fit`.
        weights : array-like or sparse matrix, default=None
            The weight of each cell, as in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            The rows' points, with NaN for a row that has no observed cell.
        """
        return self._place(X, weights, stacklevel=3)[0] * self._unit

    def predict(self, X: ArrayLike, *, weights: ArrayLike | None = None) -> Any:
        """Place the rows as `transform` does, and return the fitted value of every cell.

        Returns
        -------
        ndarray or DataFrame of shape (n_samples, n_features_in_)
            Distances plus offsets, or `ideal_rating_` less those, within `rating_range`. A data
            frame keeps its labels. The result is dense, so give a large sparse table in slices.
        """
        points, offsets = self._place(X, weights, stacklevel=2)
        fitted = cdist(points, self.column_embedding_ / self._unit)
        fitted += offsets[:, None]
        self._put_on_scale(fitted)
        frame: Any = X
        if is_frame(frame):
            return type(frame)(fitted, index=frame.index, columns=frame.columns)
        return fitted

    def score(self, X: ArrayLike, y: None = None, *, weights: ArrayLike | None = None) -> float:
        """Score the prediction of cells that are hidden while their row is placed.

        Every fifth observed cell of each row is hidden, in five turns, so the same X always gets
        the same score. A row with fewer than two observed cells is left out.

        Returns
        -------
        float
            Minus the weighted sum of squared errors over that of w delta^2, for every model. 0 is
            perfect.
        """
        cells = self._read_new_rows(X, weights)[0]
        limits = np.array(self._limits)
        if self.ideal_rating_ is not None:
            limits = self.ideal_rating_ - limits[::-1]
        limits /= self._unit
        return -held_out_error(cells.values, cells.weights, self._column_map(), limits, self.n_jobs)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = True
        tags.input_tags.positive_only = self.ideal_rating is None
        return tags

    @property
    def _n_features_out(self) -> int:
        return int(self.column_embedding_.shape[1])

    def _check_parameters(self) -> None:
        parameters.check_integer("n_components", self.n_components, at_least=1, at_most=100)
        parameters.check_option("loss", self.loss, ["sstress", "stress"])
        parameters.check_number("ideal_rating", self.ideal_rating, also=["max", None])
        parameters.check_option("algorithm", self.algorithm, list(ALGORITHMS))
        parameters.check_flag("extrapolate", self.extrapolate)
        parameters.check_flag("polish", self.polish)
        is_pair = isinstance(self.init, tuple | list) and len(self.init) == 2
        if not (is_pair or (isinstance(self.init, str) and self.init in ("algebraic", "random"))):
            allowed = "'algebraic', 'random' or a pair of arrays (rows, columns)"
            raise parameters.refuse("init", self.init, allowed)
        parameters.check_integer("n_init", self.n_init, at_least=1)
        parameters.check_integer("max_iter", self.max_iter, at_least=1)
        parameters.check_number("tol", self.tol, at_least=0)
        parameters.check_n_jobs(self.n_jobs)
        parameters.check_verbose(self.verbose)
        parameters.check_flag("row_offsets", self.row_offsets)
        if self.row_offsets and self.loss != "stress":
            raise ValueError('row_offsets=True needs loss="stress": the s-stress has no offsets.')
        parameters.check_number("alpha", self.alpha, at_least=0, at_most=10**9, also=["auto"])
        _read_range(self.rating_range)

    def _upgrade(self, version: int) -> None:
        self.row_offsets_, self.alpha_ = np.zeros(len(self.embedding_)), 0.0
        self._terms, self._limits = asdict(Terms()), _read_range(None)

    def _read_new_rows(self, X: ArrayLike, weights: ArrayLike | None) -> tuple[Cells, Mask, str]:
        """Return the rows that can be placed as dissimilarities in the fitted unit.

        Which rows of X those are comes next, and then the names of the others.
        """
        check_is_fitted(self)
        parameters.check_n_jobs(self.n_jobs)
        cells = read_cells(self, X, weights, reset=False)
        # scikit-learn compares only labels that are strings.
        fitted, given = self.column_labels_, cells.column_labels
        if (
            fitted is not None
            and given is not None
            and list(map(str, fitted)) != list(map(str, given))
        ):
            raise ValueError("X must have the column labels that fit saw, in the same order.")
        columns = self._mapped_columns()
        rows = cells.filled(columns)
        cells, empty = cells.select(rows, columns), cells.name(~rows)
        turn_into_dissimilarities(cells, self.ideal_rating_, clip=self._clips_ratings)
        values = entries(cells.values)
        if values.max(initial=0) / _FARTHEST > self._unit:
            raise ValueError("X is far larger than the fitted table: give it in the same unit.")
        values /= self._unit
        return cells, rows, empty

    def _mapped_columns(self) -> Mask:
        return ~np.isnan(self.column_embedding_[:, 0])

    def _column_map(self) -> ColumnMap:
        columns = self.column_embedding_[self._mapped_columns()] / self._unit
        return ColumnMap(columns, self._fitted_loss, Terms(**self._terms))

    def _place(
        self, X: ArrayLike, weights: ArrayLike | None, *, stacklevel: int
    ) -> tuple[FloatArray, FloatArray]:
        """Return the rows' points and offsets, in the fitted unit."""
        cells, rows, empty = self._read_new_rows(X, weights)
        warn_of_empty(empty, stacklevel=stacklevel + 1)
        points, offsets = place_rows(cells.values, cells.weights, self._column_map(), self.n_jobs)
        return with_gaps(points, rows), with_gaps(offsets, rows)

    def _put_on_scale(self, fitted: FloatArray) -> None:
        """Turn fitted dissimilarities, in the fitted unit, into values like those of X."""
        fitted *= self._unit
        if self.ideal_rating_ is not None:
            np.subtract(self.ideal_rating_, fitted, out=fitted)
        fitted.clip(*self._limits, out=fitted)

    def _observed_and_fitted(
        self, X: ArrayLike, weights: ArrayLike | None
    ) -> tuple[FloatArray, FloatArray]:
        """Return the observed cells of X and their predictions, without forming a dense table."""
        points, offsets = self._place(X, weights, stacklevel=3)
        cells = read_cells(self, X, weights, reset=False)
        fitted = fitted_entries(cells.values, points, self.column_embedding_ / self._unit, offsets)
        self._put_on_scale(fitted)
        shown = cells.observed & ~np.isnan(fitted)
        return entries(cells.values)[shown], fitted[shown]


def _read_range(pair: Any) -> tuple[float, float]:
    if pair is None:
        return -np.inf, np.inf
    ends = list(pair) if isinstance(pair, tuple | list) or np.ndim(pair) == 1 else []
    if len(ends) != 2 or not all(isinstance(end, Real) for end in ends) or not ends[0] < ends[1]:
        raise parameters.refuse("rating_range", pair, "None or a pair of numbers, low < high")
    return float(ends[0]), float(ends[1])


def _shares(losses: FloatArray) -> FloatArray:
    """Return each part's share of the sum. The parts of a perfect fit have equal shares."""
    return losses / losses.sum() if losses.any() else np.full(len(losses), 1 / len(losses))
