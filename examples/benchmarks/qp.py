"""solve_qp beside PIQP and OSQP, on Maros-Meszaros and small problems, and on the paper's tables.

python qp.py                                     every part
python qp.py cvxqp memory                        some parts
python qp.py maros-meszaros --problems "CONT.*"  some problems
python qp.py maros-meszaros --peers              PIQP and OSQP as well, which takes much longer
"""

import argparse
import re
import time
from functools import partial

import cvxpy as cp
import numpy as np
import osqp
import piqp
from common import (
    geometric_mean,
    peak_megabytes,
    print_header,
    print_machine,
    print_row,
    reference_data,
    timed,
)
from qp_problems import Reference, banded_problem, read_optima
from qp_small import small
from qp_tables import table_2, table_8, table_11
from scipy import sparse

from skqp.interop.cvxpy import SKQP
from skqp.solvers import solve_qp


def by_skqp(problem, time_limit):
    result = solve_qp(**problem, time_limit=time_limit)
    return result.x, str(result.status), result


def through_cvxpy(problem):
    """State a problem with equalities and finite bounds anew, so that its compilation is timed."""
    P, q, _, _, A, b, lb, ub = problem.values()
    x = cp.Variable(q.size)
    objective = cp.quad_form(x, P, assume_PSD=True) / 2 + q @ x
    cp.Problem(cp.Minimize(objective), [A @ x == b, x >= lb, x <= ub]).solve(solver=SKQP())
    return x.value


def by_piqp(problem, time_limit):
    """PIQP has no time limit, so a late answer is discarded afterwards."""
    P, q, G, h, A, b, lb, ub = problem.values()
    P, G, A = map(sparse.csc_matrix, (P, G, A))
    solver = piqp.SparseSolver()
    solver.setup(P, q, A, b, G, np.full(h.size, -np.inf), h, lb, ub)
    status = solver.solve()
    return solver.result.x, status.name.removeprefix("PIQP_").lower(), None


def by_osqp(problem, time_limit):
    P, q, G, h, A, b, lb, ub = problem.values()
    rows = sparse.csc_matrix(sparse.vstack([A, G, sparse.eye_array(q.size)]))
    lower, upper = np.concatenate([b, np.full(h.size, -np.inf), lb]), np.concatenate([b, h, ub])
    settings = {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iter": 10**8, "time_limit": time_limit}
    solver = osqp.OSQP()
    solver.setup(sparse.csc_matrix(P), q, rows, lower, upper, verbose=False, **settings)
    result = solver.solve(raise_error=False)
    return result.x, result.info.status, None


def references(pattern):
    folder = reference_data("maros_meszaros")
    for name, optimum in (read_optima(folder) if folder else {}).items():
        if re.fullmatch(pattern, name):
            yield Reference(folder, name, optimum)


def maros_meszaros(arguments):
    """List the problems that are slow or missed, then the totals."""
    solvers = {"skqp": by_skqp} | ({"PIQP": by_piqp, "OSQP": by_osqp} if arguments.peers else {})
    outcomes = {name: [] for name in solvers}
    columns = ("Problem", "Solver", "Status", "Seconds", "Objective error", "Violation")
    print_header("Maros-Meszaros: missed, or slower than a second", *columns)
    for reference in references(arguments.problems):
        for name, solve in solvers.items():
            started = time.perf_counter()
            x, status, result = solve(reference.problem, arguments.time_limit)
            seconds = time.perf_counter() - started
            error, violation = reference.errors(x)
            accurate = error <= 1e-5 and violation <= 1e-6
            passed = accurate and status == "solved" and seconds <= arguments.time_limit
            wrong = not accurate if status == "solved" else bool(re.search("infeas|unbou", status))
            outcomes[name].append(
                (passed, wrong, passed and bool(result and result.polished), seconds)
            )
            if seconds > 1 or not passed:
                print_row(reference.name, name, status, seconds, error, violation)
    columns = ("Solver", "Passed", "Wrong status", "Polished", "Median s", "Longest s", "Total s")
    print_header(f"Maros-Meszaros within {arguments.time_limit:g} s", *columns)
    for name, rows in outcomes.items():
        if rows:
            passed, wrong, polished, seconds = zip(*rows, strict=True)
            times = np.median(seconds), max(seconds), sum(seconds)
            print_row(name, f"{sum(passed)} of {len(rows)}", sum(wrong), sum(polished), *times)


def cvxqp(arguments):
    """Time the family of the paper's Table 10, where factorising P is the bottleneck."""
    solvers = {
        "skqp": lambda problem: by_skqp(problem, None)[0],
        "skqp in CVXPY": through_cvxpy,
        "PIQP": lambda problem: by_piqp(problem, None)[0],
    } | ({"OSQP": lambda problem: by_osqp(problem, 120)[0]} if arguments.peers else {})
    print_header("CVXQP, 10,000 variables", "Problem", "Solver", "s", "Error", "PIQP's time / own")
    ratios = {name: [] for name in solvers}
    for reference in references(f"(?=CVXQP._L)(?:{arguments.problems})"):
        runs = {name: timed(partial(solve, reference.problem)) for name, solve in solvers.items()}
        for name, (seconds, x) in runs.items():
            ratios[name].append(runs["PIQP"][0] / seconds)
            print_row(reference.name, name, seconds, max(reference.errors(x)), ratios[name][-1])
    for name, values in ratios.items():
        if values:
            print_row("Geometric mean", name, "", "", geometric_mean(values))


def memory(_):
    """Show that time and memory follow the non-zeros."""
    print_header("Growth with size", "Variables", "Rows", "Data MB", "Peak MB", "Iterations", "s")
    for size in (2_000, 20_000, 200_000):
        problem = banded_problem(size)
        seconds, result = timed(lambda problem=problem: solve_qp(**problem))
        assert result.success
        data = (
            sum(problem[name].data.nbytes + problem[name].indices.nbytes for name in "PG") / 2**20
        )
        peak = peak_megabytes(lambda problem=problem: solve_qp(**problem))
        print_row(size, problem["h"].size, data, peak, result.nit, seconds)


PARTS = {
    "maros-meszaros": maros_meszaros,
    "cvxqp": cvxqp,
    "small": lambda _: small(),
    "memory": memory,
    "table-2": lambda _: table_2(),
    "table-8": lambda _: table_8(),
    "table-11": lambda _: table_11(),
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--problems", default=".*", help="a regular expression for their names")
    parser.add_argument("--time-limit", type=float, default=20.0)
    parser.add_argument("--peers", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    print_machine("piqp", "osqp", "cvxpy")
    for part in arguments.parts or PARTS:
        PARTS[part](arguments)


if __name__ == "__main__":
    main()
