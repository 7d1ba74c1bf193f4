import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from skqp.solvers.unfolding.starts import algebraic_start
from skqp.solvers.unfolding.table import Table


def exact_table(rows, columns):
    return Table.build(cdist(rows, columns), np.ones((len(rows), len(columns))))


@given(
    seed=st.integers(0, 999),
    dimension=st.integers(1, 4),
    spare=st.integers(0, 2),
    sizes=st.tuples(st.integers(16, 60), st.integers(6, 30)),
    wide=st.booleans(),
)
def test_the_algebraic_start_recovers_exact_distances(
    plain_loss, seed, dimension, spare, sizes, wide
):
    rng = np.random.default_rng(seed)
    sides = [rng.normal(size=(size, dimension)) + rng.normal(size=dimension) for size in sizes]
    table = exact_table(*(sides[::-1] if wide else sides))
    assert plain_loss(table, algebraic_start(table, dimension + spare), 2) < 1e-18


@pytest.mark.parametrize("wide", [False, True])
def test_one_side_may_lie_on_a_circle(plain_loss, wide):
    rng = np.random.default_rng(0)
    angles = rng.uniform(0, 2 * np.pi, 40)
    sides = [np.column_stack([np.cos(angles), np.sin(angles)]), rng.normal(size=(10, 2))]
    table = exact_table(*(sides[::-1] if wide else sides))
    assert plain_loss(table, algebraic_start(table, 2), 2) < 1e-18
