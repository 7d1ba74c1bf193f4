"""Small problems, solved once and again, beside the faster of PIQP's two solvers."""

from functools import partial

import numpy as np
import piqp
from common import print_header, print_row, timed
from qp_problems import control_problem, portfolio_problem
from scipy import sparse

from skqp.solvers import solve_qp

CASES = {
    **{f"Portfolio, {n} assets": partial(portfolio_problem, n) for n in (50, 100, 200, 500)},
    "Control, 20 steps, 3 masses": partial(control_problem, 20),
    "Control, 20 steps, 6 masses": partial(control_problem, 20, 6),
}
SEEDS = range(5)


def milliseconds(call):
    seconds, output = timed(call, budget=0.15, most=30)
    return 1e3 * seconds, output


def piqp_milliseconds(problem):
    """Return PIQP's time and objective. The matrices are converted before the clock starts."""
    runs = []
    for kind, form in (piqp.DenseSolver, np.asfortranarray), (piqp.SparseSolver, sparse.csc_matrix):
        P, A = (problem[name] for name in "PA")
        if kind is piqp.DenseSolver and sparse.issparse(P):
            continue
        P, A = form(P), form(A)

        def solve(kind=kind, P=P, A=A):
            solver = kind()
            solver.setup(P, problem["q"], A, problem["b"], x_l=problem["lb"], x_u=problem["ub"])
            assert solver.solve() == piqp.PIQP_SOLVED
            return solver.result.info.primal_obj

        runs.append(milliseconds(solve))
    return min(runs)


def changed(problem, seed):
    """Return the problem with each entry of q and b off by about 1%."""
    rng = np.random.default_rng(seed)
    return problem | {
        name: problem[name] * (1 + 0.01 * rng.standard_normal(problem[name].size)) for name in "qb"
    }


def measure(build, seed):
    first = build(seed=seed)
    problem, earlier = changed(first, seed), solve_qp(**first)
    cold_time, cold = milliseconds(lambda: solve_qp(**problem))
    warm_time, warm = milliseconds(lambda: solve_qp(**problem, warm_start=earlier))
    peer_time, peer_objective = piqp_milliseconds(problem)
    assert cold.success
    assert warm.success
    difference = max(abs(result.fun / peer_objective - 1) for result in (cold, warm))
    return peer_time, cold_time, cold_time / peer_time, warm_time, cold_time / warm_time, difference


def small():
    """Print medians over the seeds, and the largest relative difference of the objectives."""
    columns = "PIQP ms", "Cold ms", "Cold / PIQP", "Warm ms", "Cold / warm", "Difference"
    print_header("Small problems", "Problem", *columns)
    for name, build in CASES.items():
        figures = np.array([measure(build, seed) for seed in SEEDS])
        print_row(name, *np.median(figures[:, :-1], axis=0), f"{figures[:, -1].max():.0e}")
