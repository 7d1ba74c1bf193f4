"""solve_trust_region against the subproblem solvers behind SciPy's trust-exact and trust-krylov.

SciPy keeps both private, so this script alone reaches for them. trust-exact runs twice: with its
default tolerances, which allow an objective some per cent off, and with tight ones. trust-krylov
runs with the tolerances of inexact=False.
"""

import numpy as np
from common import peak_megabytes, print_header, print_machine, print_row, timed
from scipy import sparse
from scipy.optimize._trlib import get_trlib_quadratic_subproblem
from scipy.optimize._trustregion_exact import IterativeSubproblem
from scipy.sparse.linalg import LinearOperator

from skqp.solvers import solve_trust_region


def dense_problems(n):
    rng = np.random.default_rng(n)
    noise = rng.standard_normal((n, n)) / np.sqrt(2 * n)
    H = noise + noise.T
    values, vectors = np.linalg.eigh(H)
    g = rng.standard_normal(n) / np.sqrt(n)
    lowest = vectors[:, 0]
    flat = g - (g @ lowest) * lowest
    yield "indefinite", H, g, 1.0
    yield "hard", H, flat, 1000.0
    yield "nearly hard", H, flat + 1e-7 * lowest, 1000.0
    yield "definite, inside", H + (0.5 - values[0]) * np.eye(n), g, 10.0
    steep = vectors * np.logspace(-8, 0, n) @ vectors.T
    yield "condition 1e8", (steep + steep.T) / 2, g, 1e4


def sparse_problems(n=50_000):
    rng = np.random.default_rng(0)
    links = sparse.random_array(
        (n, n), density=3 / n, random_state=rng, data_sampler=rng.standard_normal
    )
    H = (links + links.T).tocsr()
    g = rng.standard_normal(n) / np.sqrt(n)
    yield "random", H, g, 0.1
    # One more variable, with the lowest eigenvalue and no link to the rest.
    H = sparse.block_diag([H, [[-10.0]]], format="csr")
    yield "hard", H, np.append(g, 0.0), 10.0
    yield "nearly hard", H, np.append(g, 1e-7), 10.0
    H = sparse.diags_array(np.linspace(-1, 1, n), format="csr")
    yield "hard, crowded spectrum", H, np.append(0.0, g[1:]), 1000.0


def trust_exact(H, g, radius, **tolerances):
    origin = np.zeros(len(g))
    problem = IterativeSubproblem(origin, lambda x: 0.0, lambda x: g, lambda x: H, **tolerances)
    return problem.solve(radius)[0]


def trust_krylov(H, g, radius):
    products = []

    def multiply(x, vector):
        products.append(None)
        return H @ vector

    build = get_trlib_quadratic_subproblem(tol_rel_i=1e-8, tol_rel_b=1e-6)
    problem = build(np.zeros(len(g)), lambda x: 0.0, lambda x: g, None, multiply)
    with np.errstate(all="ignore"):
        return problem.solve(radius)[0], len(products)


def excess(H, g, radius, x, best):
    """Return how far the objective lies above `best`, relatively, once x is inside the ball."""
    x = x * min(1, radius / np.linalg.norm(x))
    return f"{(x @ (H @ x / 2 + g) - best) / abs(best):.0e}"


def against_exact(problem, seconds, best, **tolerances):
    peer_seconds, x = timed(lambda: trust_exact(*problem, **tolerances), budget=0.5)
    return peer_seconds / seconds, excess(*problem, x, best)


def against_krylov(problem, seconds, best):
    peer_seconds, (x, n_products) = timed(lambda: trust_krylov(*problem), budget=0.5)
    return peer_seconds / seconds, n_products, excess(*problem, x, best)


def solve(problem):
    seconds, result = timed(lambda: solve_trust_region(*problem))
    assert result.success, result.message
    return seconds, result


def main():
    print_machine()
    print("A peer's time is given as a multiple of skqp's, and its objective as a relative excess.")
    krylov = "trust-krylov time", "products", "excess"
    exact = "trust-exact time", "excess", "tight trust-exact time", "excess"
    print_header("Dense", "Problem", "n", "skqp ms", "products", *exact, *krylov)
    for n in (100, 1000, 2000):
        for name, *problem in dense_problems(n):
            seconds, result = solve(problem)
            print_row(
                *(name, n, 1000 * seconds, result.n_products),
                *against_exact(problem, seconds, result.fun),
                *against_exact(problem, seconds, result.fun, k_easy=1e-6, k_hard=1e-8),
                *against_krylov(problem, seconds, result.fun),
            )

    print_header("Operators, n = 50,000", "Problem", "skqp ms", "products", "vectors held", *krylov)
    for name, matrix, g, radius in sparse_problems():
        problem = LinearOperator(matrix.shape, matvec=matrix.dot, dtype=float), g, radius
        seconds, result = solve(problem)
        megabytes = peak_megabytes(lambda problem=problem: solve_trust_region(*problem))
        print_row(
            *(name, 1000 * seconds, result.n_products, round(megabytes * 2**20 / g.nbytes)),
            *against_krylov(problem, seconds, result.fun),
        )


if __name__ == "__main__":
    main()
