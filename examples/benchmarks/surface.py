"""ConstrainedInterpolator against SciPy's CloughTocher2DInterpolator, which keeps no bounds."""

import numpy as np
from common import peak_megabytes, print_header, print_machine, print_row, reference_data, timed
from matplotlib.cbook import get_sample_data
from scipy.interpolate import CloughTocher2DInterpolator
from scipy.ndimage import map_coordinates
from threadpoolctl import ThreadpoolController

from skqp import ConstrainedInterpolator

ELEVATION = get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(float)
THREAD_POOLS = ThreadpoolController()


def above_lower_quartile(elevation):
    return np.maximum(elevation - np.quantile(ELEVATION, 0.25), 0)


def terrain_cells(n, rng):
    cells = np.indices(ELEVATION.shape).reshape(2, -1).T
    cells = cells[rng.choice(len(cells), n, replace=False)]
    return cells.astype(float), above_lower_quartile(ELEVATION[tuple(cells.T)])


def terrain_anywhere(n, rng):
    points = rng.random((n, 2)) * (np.array(ELEVATION.shape) - 1)
    return points, above_lower_quartile(map_coordinates(ELEVATION, points.T))


def plumes(n, rng):
    points = rng.random((n, 2))
    return points, np.maximum(np.sin(40 * points[:, 0]) * np.cos(30 * points[:, 1]), 0) ** 0.5


def ours(X, y, queries):
    return ConstrainedInterpolator(bounds=(0, None)).fit(X, y).predict(queries)


def scipy_s(X, y, queries):
    with THREAD_POOLS.limit(limits=1):  # BLAS threads only slow its many 2 x 2 solves
        return CloughTocher2DInterpolator(X, y)(queries)


def error_ratio(heights, peer, truth):
    """Return the ratio of the RMS errors, where SciPy has an answer."""
    known = np.isfinite(peer)
    return np.linalg.norm((heights - truth)[known]) / np.linalg.norm((peer - truth)[known])


def compare(name, sample, n):
    points, values = sample(2 * n, np.random.default_rng(0))
    problem = points[:n], values[:n], points[n:]
    seconds, heights = timed(lambda: ours(*problem), budget=3)
    peer_seconds, peer = timed(lambda: scipy_s(*problem), budget=3)
    print_row(
        *(name, n, heights.min(), np.nanmin(peer), error_ratio(heights, peer, values[n:])),
        *(seconds, peer_seconds, seconds / peer_seconds, peak_megabytes(lambda: ours(*problem))),
    )


def leave_one_out(name, path):
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    X, y = table[:, :2], table[:, 2]
    heights, peer = (
        np.concatenate(
            [method(np.delete(X, k, axis=0), np.delete(y, k), X[[k]]) for k in range(len(y))]
        )
        for method in (ours, scipy_s)
    )
    print_row(name, len(y), error_ratio(heights, peer, y))


def main():
    print_machine()
    print_header(
        "Fit, and predict as many held-out points, with bounds=(0, None)",
        *("Data", "sites", "lowest", "SciPy's lowest", "error / SciPy's"),
        *("skqp s", "SciPy s", "time / SciPy's", "peak MB"),
    )
    compare("terrain, grid cells", terrain_cells, 20_000)
    compare("plumes", plumes, 20_000)
    for n in (2_000, 20_000, 200_000):
        compare("terrain, anywhere", terrain_anywhere, n)

    print_header("Leave one out, with bounds=(0, None)", "Data", "sites", "error / SciPy's")
    for name in ("akima", "franke100", "topo", "meuse_zinc"):
        if path := reference_data(f"scattered/{name}.csv"):
            leave_one_out(name, path)


if __name__ == "__main__":
    main()
