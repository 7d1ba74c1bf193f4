"""MetricUnfolding: its minima, speed and growth, hidden ratings, and a large sparse table.

Give "plain" or "ratings" to run only the first or the second half.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import peak_megabytes, print_header, print_machine, print_row, reference_data, timed
from scipy import sparse
from scipy.optimize import minimize
from scipy.spatial import procrustes
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from skqp import MetricUnfolding
from skqp.solvers.unfolding._descent import descend
from skqp.solvers.unfolding._sstress import SStress
from skqp.solvers.unfolding._stress import Stress
from skqp.solvers.unfolding.layout import entries, like
from skqp.solvers.unfolding.shrinkage import offset_terms
from skqp.solvers.unfolding.table import Table

# The rating at distance 0, the best known s-stress, and the stress-1 that smacof publishes.
TABLES = {
    "breakfast": (None, 0.1865327, "0.308625"),
    "indvalues": (None, 0.0759236, "0.171"),
    "privacy": (101, 0.2630092, "0.461778"),
    "RockHard": (11, 0.0685887, None),
}
SEEDS = range(10)
IDEAL_RATINGS = {name: ideal for name, (ideal, _, _) in TABLES.items()}
IDEAL_RATINGS |= {"PVQ40": 7, "PVQ40agg": 7, "Jester5k": 10.01}
OFFSETS = {"loss": "stress", "row_offsets": True}


def load(folder, name, ideal_rating):
    values = pd.read_csv(folder / f"{name}.csv", index_col=0).to_numpy(float)
    return np.ascontiguousarray(values if ideal_rating is None else ideal_rating - values)


def timed_fit(table, budget=1e-9, **options):
    return timed(lambda: MetricUnfolding(**options).fit(table), budget)


def normal_start(table, seed):
    """Return rows and columns whose mean squared distance is that of the table."""
    rng, spread = np.random.default_rng(seed), np.sqrt(np.nanmean(table**2)) / 2
    return tuple(spread * rng.standard_normal((count, 2)) for count in table.shape)


def minima(tables):
    print_header(
        f"Minima with default settings, over {len(SEEDS)} seeds",
        *("Table", "Loss", "Reference", "Median", "Worst", "Seeds that reach it", "Seconds"),
    )
    for name, (_, best, published) in TABLES.items():
        times, models = zip(*(timed_fit(tables[name], random_state=s) for s in SEEDS), strict=True)
        values = np.array([model.loss_ for model in models])
        figures = (f"{value:.7f}" for value in (best, np.median(values), values.max()))
        print_row(name, "s-stress", *figures, np.sum(values <= 1.001 * best), np.median(times))
        if published:
            fits = (timed_fit(tables[name], loss="stress", random_state=s) for s in SEEDS)
            times, models = zip(*fits, strict=True)
            values = np.array([model.stress_ for model in models])
            hits = np.sum(values.round(len(published) - 2) <= float(published))
            figures = (f"{value:.6f}" for value in (np.median(values), values.max()))
            print_row(name, "stress-1", published, *figures, hits, np.median(times))


def lbfgs(table, start, scaled):
    """Minimise the normalised s-stress with SciPy's defaults, at three products an evaluation.

    If `scaled`, each point's variables are scaled by the root of its number of cells.
    """
    n_rows, n_columns = table.shape
    weights, squares = 1.0 * ~np.isnan(table), np.nan_to_num(table) ** 2
    counts = np.concatenate([weights.sum(axis=1), weights.sum(axis=0)])
    scales = np.sqrt(counts)[:, None] if scaled else 1.0
    residuals, pulls = np.empty((2, n_rows, n_columns))

    def loss_and_gradient(variables):
        rows, columns = np.split(variables.reshape(-1, 2) / scales, [n_rows])
        left = np.column_stack([rows, np.ones(n_rows), np.sum(rows**2, axis=1)])
        right = np.column_stack([columns, np.ones(n_columns), np.sum(columns**2, axis=1)])
        np.matmul(left, (right[:, [0, 1, 3, 2]] * [-2, -2, 1, 1]).T, out=residuals)
        np.subtract(residuals, squares, out=residuals)
        np.multiply(residuals, weights, out=pulls)
        sums = np.vstack([pulls @ right[:, :3], pulls.T @ left[:, :3]])
        gradient = 4 * (sums[:, 2:] * np.vstack([rows, columns]) - sums[:, :2])
        return np.vdot(pulls, residuals), (gradient / scales).ravel()

    variables = (np.vstack(start) * scales).ravel()
    with threadpool_limits(1):  # its fastest setting on products this thin
        result = minimize(loss_and_gradient, variables, jac=True, method="L-BFGS-B")
    return result.fun / np.vdot(squares, squares), result.nit


def against_lbfgs(jester):
    print_header(
        "One start on Jester5k, on one thread",
        *("Start", "Method", "s-stress", "Iterations", "Seconds", "Times skqp's"),
    )
    seconds, model = timed_fit(jester, budget=1, n_init=1)
    print_row("algebraic", "skqp", f"{model.loss_:.6f}", model.n_iter_, seconds, "")
    for seed in range(2):
        start, label = normal_start(jester, seed), f"random {seed}"
        seconds, model = timed_fit(jester, budget=1, init=start)
        print_row(label, "skqp", f"{model.loss_:.6f}", model.n_iter_, seconds, "")
        for method, scaled in {"L-BFGS": False, "L-BFGS, scaled": True}.items():
            peer, (loss, count) = timed(lambda s=start, by=scaled: lbfgs(jester, s, by), most=1)
            print_row(label, method, f"{loss:.6f}", count, peer, peer / seconds)


def growth(jester):
    print_header("Growth with the rows", "Rows", "ms an iteration", "Ratio", "Peak MB", "Ratio")
    rng = np.random.default_rng(0)
    tables = [jester[rng.integers(len(jester), size=count)] for count in (500, 5_000, 50_000)]

    def seconds(table, max_iter):
        start = normal_start(table, 0)
        return timed_fit(table, init=start, polish=False, tol=0, max_iter=max_iter)[0]

    # Two lengths of run cancel the fixed cost, and the sizes take turns in case the clock drifts.
    rounds = [[[seconds(table, count) for count in (5, 35)] for table in tables] for _ in range(5)]
    milliseconds = 1000 * np.diff(np.min(rounds, axis=0))[:, 0] / 30
    memory = [peak_megabytes(lambda t=t: timed_fit(t, n_init=1, max_iter=5)) for t in tables]
    for at, table in enumerate(tables):
        ratios = [figures[at] / figures[at - 1] if at else "" for figures in (milliseconds, memory)]
        print_row(len(table), milliseconds[at], ratios[0], memory[at], ratios[1])


def algorithms(tables):
    print_header(
        "The three algorithms from the same 20 random starts, without polishing",
        *("Table", "Algorithm", "Iterations", "ms", "Lowest", "Median", "At the best"),
        *("Iterations, extrapolated", "ms, extrapolated"),
    )
    for name, (_, best, _) in TABLES.items():
        starts = [normal_start(tables[name], seed) for seed in range(20)]
        for algorithm in ("four_block", "point", "coordinate"):
            costs, losses = {}, {}
            for extrapolate in (False, True):
                options = {"algorithm": algorithm, "extrapolate": extrapolate, "polish": False}
                fits = [timed_fit(tables[name], init=start, **options) for start in starts]
                count, seconds = np.median([(fit.n_iter_, time) for time, fit in fits], axis=0)
                costs[extrapolate] = round(count), 1000 * seconds
                losses[extrapolate] = np.array([fit.loss_ for _, fit in fits])
            plain = losses[False]
            figures = f"{plain.min():.7f}", f"{np.median(plain):.7f}", np.sum(plain <= 1.001 * best)
            print_row(name, algorithm, *costs[False], *figures, *costs[True])


def hidden_cells(tables):
    print_header(
        "Hidden ratings: the error over that of row and column means",
        *("Table", "s-stress", "Stress", "Offsets", "alpha", "Seconds", "Times the stress's"),
    )
    errors = []
    for name, table in tables.items():
        splits = []
        for seed in range(3 if table.size < 100_000 else 1):
            hidden = np.random.default_rng(seed).random(table.shape) < 0.15
            seen = np.where(hidden, np.nan, table)
            means = np.nanmean(seen, axis=1)[:, None] + np.nanmean(seen, axis=0) - np.nanmean(seen)
            fits = [timed_fit(seen, random_state=0, **o) for o in ({}, {"loss": "stress"}, OFFSETS)]
            guesses = np.array([means, *(model.predict(seen) for _, model in fits)])
            rms = np.sqrt(np.nanmean((guesses - table)[:, hidden] ** 2, axis=1))
            splits.append([*rms[1:] / rms[0], fits[2][1].alpha_, fits[2][0], fits[1][0]])
        *figures, plain_seconds = np.mean(splits, axis=0)
        errors.append(figures[:3])
        print_row(name, *figures, figures[-1] / plain_seconds)
    print_row("Mean", *np.mean(errors, axis=0), "", "", "")


def planted(n_rows, n_columns, share=1.0, noise=0.3):
    """Return distances between normal points plus offsets and noise, and the points."""
    rng = np.random.default_rng(0)
    rows, columns = rng.normal(size=(n_rows, 2)), rng.normal(size=(n_columns, 2))
    offsets = rng.uniform(1, 4, n_rows)
    if share == 1:
        table = cdist(rows, columns) + offsets[:, None]
    else:
        table = sparse.random_array((n_rows, n_columns), density=share, random_state=rng).tocsr()
        i, j = table.tocoo().coords
        table.data = np.linalg.norm(rows[i] - columns[j], axis=1) + offsets[i]
    values = entries(table)
    values[:] = np.abs(values + noise * rng.normal(size=values.shape))
    return table, np.vstack([rows, columns])


def disparity(model, points):
    return procrustes(points, np.vstack([model.embedding_, model.column_embedding_]))[2]


def planted_maps():
    print_header("A planted map: the Procrustes disparity", "Noise", "Stress", "Offsets", "alpha")
    for noise in 0, 0.1, 0.3:
        table, points = planted(200, 20, noise=noise)
        models = [timed_fit(table, random_state=0, **o)[1] for o in ({"loss": "stress"}, OFFSETS)]
        print_row(noise, *(disparity(model, points) for model in models), models[1].alpha_)


def iteration_timers(values, points):
    """Time the sweeps themselves, since a fit's first and last steps would drown them."""
    table = Table.build(values.copy(), like(values, np.ones_like(entries(values))))

    def milliseconds(sweeps):
        return (
            100
            * timed(lambda: descend(sweeps, points / table.unit, 0, 10, True, [], None), most=1)[0]
        )

    sweeps = [SStress(table, 2, "four_block"), Stress(table, 2)]
    return [partial(milliseconds, s) for s in [*sweeps, Stress(table, 2, offset_terms(table, 1.0))]]


def sparse_iterations(table, points):
    print_header("An iteration on 2 million cells, in ms", "Table", "s-stress", "Stress", "Offsets")
    shapes = [(100_000, 20), (20_000, 100), (1_000, 2_000)]
    timers = [iteration_timers(table, points), *(iteration_timers(*planted(*s)) for s in shapes)]
    # The tables take turns, in case the clock drifts.
    own, *others = np.min([[[run() for run in row] for row in timers] for _ in range(5)], axis=0)
    print_row("Sparse, 100,000 × 2,000", *own)
    for (n_rows, n_columns), dense in zip(shapes, others, strict=True):
        cells = (f"{ms:.1f} ({ratio:.1f})" for ms, ratio in zip(dense, own / dense, strict=True))
        print_row(f"Dense, {n_rows:,} × {n_columns:,}", *cells)


def sparse_fits(table, points):
    print_header("One start on the sparse table", "Model", "Seconds", "Peak MB", "Disparity")
    for name, options in {"s-stress": {}, "Offsets": OFFSETS}.items():
        model = MetricUnfolding(n_init=1, **options)
        seconds, peak = timed(lambda m=model: peak_megabytes(lambda: m.fit(table)), most=1)
        print_row(name, seconds, peak, disparity(model, points))


def main():
    print_machine()
    halves = sys.argv[1:] or ["plain", "ratings"]
    folder, tables = reference_data("unfolding"), {}
    if folder is not None:
        tables = {name: load(folder, name, ideal) for name, ideal in IDEAL_RATINGS.items()}
    if "plain" in halves and tables:
        minima(tables)
        against_lbfgs(tables["Jester5k"])
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            growth(tables["Jester5k"])
        algorithms(tables)
    if "ratings" in halves:
        if tables:
            hidden_cells(tables)
        planted_maps()
        table, points = planted(100_000, 2_000, share=0.01)
        sparse_iterations(table, points)
        sparse_fits(table, points)


if __name__ == "__main__":
    main()
