"""Random quadratic programs with chosen spectra and a known solution."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import Bunch, check_random_state

from skqp.solvers.common.parameters import check_integer, check_number, check_option


def make_qp(
    n_variables: int = 100,
    n_equalities: int = 0,
    n_inequalities: int = 0,
    *,
    n_active: int | None = None,
    rank: int | None = None,
    condition: float = 100.0,
    spacing: str = "linear",
    sparsity: float | None = None,
    constraint_condition: float = 10.0,
    constraint_sparsity: float | None = None,
    random_state: Any = None,
) -> tuple[Bunch, Bunch]:
    """Generate a convex quadratic program and its solution.

    This is the generator of Ruggiero, Galligani and Zanni (2000), chapter 6. P and the stacked
    rows of A and G begin as diagonal matrices, with values from 1 downwards. Random
    Givens rotations, which keep those values, fill them to the given sparsity.

    Parameters
    ----------
    n_variables : int, default=100
        The order of P.
    n_equalities : int, default=0
        The rows of A, at most `n_variables`.
    n_inequalities : int, default=0
        The rows of G.
    n_active : int, default=None
        The inequalities that hold with equality at the solution, each with a positive multiplier.
        The default is half of them, or as many as the equalities leave room for.
    rank : int, default=None
        The rank of P, which is full by default. Below that, the solution need not be unique.
    condition : float, default=100
        The ratio of the largest to the smallest non-zero eigenvalue of P.
    spacing : {"linear", "geometric"}, default="linear"
        Whether those eigenvalues or their logarithms are evenly spaced. The second is harder.
    sparsity : float in [0, 1], default=None
        The share of zeros in P, at most. The default gives about ten entries a row.
    constraint_condition : float, default=10
        The same ratio for the evenly spaced singular values of the stacked rows.
    constraint_sparsity : float in [0, 1], default=None
        The share of zeros in those rows, at most. The default gives about five entries a row.
    random_state : int or RandomState, default=None
        The seed.

    Returns
    -------
    problem : Bunch
        ``P``, ``q``, ``G``, ``h``, ``A`` and ``b``, with the matrices as CSR arrays.
    solution : Bunch
        The point ``x``, the objective ``fun``, and the multipliers ``y`` and ``z``.

    Examples
    --------
    >>> import numpy as np
    >>> from skqp.datasets import make_qp
    >>> from skqp.solvers import solve_qp
    >>> problem, solution = make_qp(200, 50, 80, n_active=30, random_state=0)
    >>> np.allclose(solve_qp(**problem).x, solution.x, atol=1e-5)
    True
    """
    check_integer("n_variables", n_variables, at_least=1)
    check_integer("n_equalities", n_equalities, at_least=0, at_most=n_variables)
    check_integer("n_inequalities", n_inequalities, at_least=0)
    check_integer("n_active", n_active, at_least=0, at_most=n_inequalities, also=[None])
    check_integer("rank", rank, at_least=0, at_most=n_variables, also=[None])
    check_number("condition", condition, at_least=1)
    check_option("spacing", spacing, ["linear", "geometric"])
    check_number("sparsity", sparsity, at_least=0, at_most=1, also=[None])
    check_number("constraint_condition", constraint_condition, at_least=1)
    check_number("constraint_sparsity", constraint_sparsity, at_least=0, at_most=1, also=[None])
    rng = check_random_state(random_state)
    if n_active is None:
        n_active = min(n_inequalities // 2, n_variables - n_equalities)

    spread = np.linspace if spacing == "linear" else np.geomspace
    eigenvalues = spread(1, 1 / condition, n_variables if rank is None else rank)
    P = _hessian(eigenvalues, n_variables, _row_length(sparsity, n_variables, 10), rng)
    rows = _constraints(
        (n_equalities + n_inequalities, n_variables),
        constraint_condition,
        _row_length(constraint_sparsity, n_variables, 5),
        rng,
    )
    order = rng.permutation(n_inequalities)
    A, G, active = rows[:n_equalities], rows[n_equalities + order], order < n_active

    x, y = rng.uniform(-1, 1, n_variables), rng.uniform(-1, 1, n_equalities)
    z, slack = rng.uniform(0.1, 1, (2, n_inequalities)) * [active, ~active]
    q = -(P @ x + A.T @ y + G.T @ z)
    problem = Bunch(P=P, q=q, G=G, h=G @ x + slack, A=A, b=A @ x)
    return problem, Bunch(x=x, fun=float(x @ (0.5 * (P @ x) + q)), y=y, z=z)


def _row_length(sparsity: float | None, size: int, default: int) -> float:
    return min(default, size) if sparsity is None else (1 - sparsity) * size


def _hessian(eigenvalues: Any, size: int, row_length: float, rng: Any) -> Any:
    diagonal = rng.permutation(np.pad(eigenvalues, (0, size - eigenvalues.size)))
    P = sparse.diags_array(diagonal, format="csr")
    for _ in range(200):
        share = _share_to_rotate(P, row_length) / 3
        if share <= 0:
            break
        rotation = _random_rotation(size, share, rng)
        P = rotation @ P @ rotation.T
    return (0.5 * (P + P.T)).tocsr()


def _constraints(shape: tuple[int, int], condition: float, row_length: float, rng: Any) -> Any:
    n_rows, size = shape
    filled = min(shape)
    values = rng.permutation(np.linspace(1, 1 / condition, filled))
    rows = sparse.csr_array((values, (np.arange(filled), rng.permutation(size)[:filled])), shape)
    while filled < n_rows:  # a row beyond the rank is rotated with one that has entries
        empty = np.arange(filled, min(2 * filled, n_rows))
        rows = _rotation(n_rows, rng.permutation(filled)[: empty.size], empty, rng) @ rows
        filled += empty.size
    for turn in range(200):
        share = _share_to_rotate(rows, row_length)
        if share <= 0:
            break
        if turn % 2:
            rows = _random_rotation(n_rows, share, rng) @ rows
        else:
            rows = rows @ _random_rotation(size, share, rng)
    return rows.sorted_indices()


def _share_to_rotate(matrix: Any, row_length: float) -> float:
    """Return by what share the entries must still grow: about the share of rows to rotate."""
    return row_length * matrix.shape[0] / matrix.nnz - 1 if matrix.nnz else 0.0


def _random_rotation(size: int, share: float, rng: Any) -> Any:
    n_pairs = min(int(np.ceil(share * size / 2)), size // 2)
    first, second = rng.permutation(size)[: 2 * n_pairs].reshape(2, n_pairs)
    return _rotation(size, first, second, rng)


def _rotation(size: int, first: Any, second: Any, rng: Any) -> Any:
    """Return the product of Givens rotations by random angles in the given disjoint planes."""
    angles = rng.uniform(0, 2 * np.pi, first.size)
    diagonal = np.ones(size)
    diagonal[first] = diagonal[second] = np.cos(angles)
    sines = sparse.csr_array((np.sin(angles), (first, second)), (size, size))
    return sparse.diags_array(diagonal, format="csr") + sines - sines.T
