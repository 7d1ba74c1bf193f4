"""A smoothed surface against SciPy's thin-plate spline and linear interpolation."""

import warnings

import numpy as np
from common import peak_megabytes, print_header, print_machine, print_row, timed
from matplotlib.cbook import get_sample_data
from scipy.interpolate import LinearNDInterpolator, RBFInterpolator
from scipy.ndimage import map_coordinates
from scipy.spatial import Delaunay

from skqp import ConstrainedInterpolator

N_DRAWS = 3
TERRAINS = {
    "Jacksboro fault": get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(float),
    "coast and sea floor": get_sample_data("topobathy.npz")["topo"].astype(float),
}


def scattered(n, rng):
    return rng.random((n, 2))


def lines(n, rng, n_lines=12):
    across = np.arange(n) % n_lines / (n_lines - 1)
    return np.column_stack([rng.random(n), across + rng.normal(0, 0.002, n)])


def circle(n, rng):
    angles = rng.uniform(0, 2 * np.pi, n)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def waves(points):
    return np.sin(5 * points[:, 0]) * np.cos(4 * points[:, 1])


def plains(points):
    return waves(points).clip(0)


def hills(points):
    summits = np.array([[0.25, 0.3], [0.7, 0.35], [0.5, 0.8]])
    return np.exp(-25 * ((points[:, np.newaxis] - summits) ** 2).sum(axis=2)) @ [1, 0.6, -0.8]


def terrain(name):
    grid = TERRAINS[name]
    return lambda points: map_coordinates(
        grid, (points * np.subtract(grid.shape, 1)).T, order=1, mode="nearest"
    )


def survey(function, layout, n, noise, seed=0):
    """Return sites, noisy values, and as many points within the sites' hull."""
    rng = np.random.default_rng(seed)
    X, queries = layout(n, rng), rng.random((2 * n, 2))
    return (
        X,
        function(X) + rng.normal(0, noise, n),
        queries[Delaunay(X).find_simplex(queries) >= 0][:n],
    )


def ours(X, y, queries, **options):
    return ConstrainedInterpolator(**options).fit(X, y).predict(queries)


def thin_plate(X, y, queries, smoothing):
    return RBFInterpolator(X, y, smoothing=smoothing)(queries)


def best_thin_plate(X, y, queries, truth):
    """Return the prediction nearest to the truth, with three smoothings to a decade."""
    fits = (thin_plate(X, y, queries, amount) for amount in np.logspace(-5, 0, 16))
    return min(fits, key=lambda heights: np.linalg.norm(heights - truth))


def linear(X, y, queries, truth):
    return LinearNDInterpolator(X, y)(queries)


def error_ratios(function, layout, n, noise, peer):
    """Return the errors over the peer's: the mean and the worst, and the mean without smoothing."""
    ratios = []
    for seed in range(N_DRAWS):
        problem = survey(function, layout, n, noise, seed)
        truth = function(problem[2])
        fits = ours(*problem, smoothing="auto"), ours(*problem), peer(*problem, truth)
        errors = np.linalg.norm(fits - truth, axis=1)
        ratios.append(errors[:2] / errors[2])
    smooth, rough = np.transpose(ratios)
    return smooth.mean(), smooth.max(), rough.mean()


def accuracy():
    columns = "mean", "worst", "without smoothing"
    print_header("Error / the best thin-plate spline's", "Function", "sites", "noise", *columns)
    for function in waves, hills:
        for layout in scattered, lines:
            for noise in 0.01, 0.1:
                ratios = error_ratios(function, layout, 600, noise, best_thin_plate)
                print_row(function.__name__, layout.__name__, noise, *ratios)
    print_header("Error / linear interpolation's", "Terrain", "sites", *columns)
    for name in TERRAINS:
        for layout in scattered, lines:
            print_row(name, layout.__name__, *error_ratios(terrain(name), layout, 3000, 0, linear))


def choice(layout, bounds):
    problem = survey(plains, layout, 5000, 0.1)
    own = timed(lambda: ours(*problem, smoothing="auto", bounds=bounds))[0]
    peer = timed(lambda: thin_plate(*problem, 0.01))[0]
    print_row(layout.__name__, bounds, own, own / peer)


def growth(n, bounds):
    X, y, _ = survey(plains, scattered, n, 0.1)
    within = y.clip(*bounds) if bounds else y
    plain = timed(lambda: ConstrainedInterpolator(bounds=bounds).fit(X, within))[0]
    model = ConstrainedInterpolator(bounds=bounds, smoothing=100)
    own = timed(lambda: model.fit(X, y))[0]
    print_row(n, bounds, own, own / plain, peak_megabytes(lambda: model.fit(X, y)))


def thin_triangles(n):
    def seconds(layout):
        rng = np.random.default_rng(0)
        X, y = layout(n, rng), rng.random(n)
        return timed(lambda: ConstrainedInterpolator(bounds=(0, 1)).fit(X, y))[0]

    spread = seconds(scattered)
    for layout in circle, lines:
        own = seconds(layout)
        print_row(layout.__name__, n, own, own / spread)


def speed():
    print_header("5,000 sites, auto", "Sites", "bounds", "s", "time / one thin-plate fit's")
    for layout in scattered, lines:
        for bounds in None, (0, None):
            choice(layout, bounds)
    print_header("smoothing=100", "Sites", "bounds", "s", "time / interpolation's", "peak MB")
    for n, bounds in (20_000, None), (200_000, None), (20_000, (0, None)):
        growth(n, bounds)
    print_header("Bounds on thin triangles", "Layout", "sites", "s", "time / scattered sites'")
    for n in 1500, 5000:
        thin_triangles(n)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The surface swings")
    print_machine()
    accuracy()
    speed()
