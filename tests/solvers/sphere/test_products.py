import numpy as np
from numpy.testing import assert_allclose

from skqp.solvers.sphere._products import two_products


def test_both_products_at_every_remainder_of_rows_and_lanes():
    rng = np.random.default_rng(0)
    for order in range(1, 30):
        matrix, vectors = rng.normal(size=(order, order)), rng.normal(size=(2, order))
        matrix = matrix + matrix.T
        assert_allclose(two_products(matrix, *vectors), vectors @ matrix, atol=1e-13)
