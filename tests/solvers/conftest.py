import numpy as np
import pytest


@pytest.fixture
def check_gradient():
    """Compare a gradient with central differences of its function."""

    def check(fun, gradient, x, step=1e-6):
        differences = [
            (fun(x + move) - fun(x - move)) / (2 * step) for move in step * np.eye(len(x))
        ]
        np.testing.assert_allclose(gradient, differences, atol=1e-6 * np.abs(differences).max())

    return check
