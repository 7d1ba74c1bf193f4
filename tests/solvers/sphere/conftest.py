import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import aslinearoperator


@pytest.fixture(scope="session")
def rotation():
    """A random orthogonal matrix of the given order."""
    return lambda n, seed=0: np.linalg.qr(np.random.default_rng(seed).normal(size=(n, n)))[0]


@pytest.fixture(scope="session")
def dual_bound():
    """The Lagrangian dual's optimum for a diagonal H, which equals the minimum."""

    def bound(d, g, radius, ball=False):
        least = max(0.0, -d.min()) if ball else -d.min()

        def negative_dual(log_excess):
            excess = np.exp(log_excess)
            return ((g**2 / (d + least + excess)).sum() + (least + excess) * radius**2) / 2

        grid = np.arange(-60.0, 30.0)
        start = min(grid, key=negative_dual)
        best = minimize_scalar(
            negative_dual, bounds=(start - 1, start + 1), options={"xatol": 1e-9}
        )
        return -best.fun

    return bound


@pytest.fixture(params=["dense", "sparse", "operator"])
def form(request):
    """Turns a dense matrix into each of the accepted kinds."""
    kinds = {"dense": np.asarray, "sparse": sparse.csr_array, "operator": aslinearoperator}
    return kinds[request.param]
