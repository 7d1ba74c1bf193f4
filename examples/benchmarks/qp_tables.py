"""Tables 2, 8 and 11 of Ruggiero, Galligani and Zanni (2000), on problems of the same features."""

import numpy as np
from common import print_header, print_row, timed

from skqp.datasets import make_qp
from skqp.solvers import solve_qp


def solved(problem, **options):
    result = solve_qp(**problem, tol=1e-6, **options)
    assert result.success, result.message
    return result


def table_2():
    columns = ("Eigenvalues", "K(P)", "PM", "SM", "MPM", "VPM (4.31)", "VPM (7.6)")
    print_header("Table 2: iterations, 1,000 variables and 600 equalities", *columns)
    shape = {"sparsity": 0.98, "constraint_sparsity": 0.99, "constraint_condition": 100}
    for spacing, exponents in (("linear", (2, 3, 4, 5)), ("geometric", (2, 3, 4))):
        for exponent in exponents:
            problem, _ = make_qp(
                1000, 600, condition=10**exponent, spacing=spacing, **shape, random_state=0
            )
            dominant = 1.01 * np.maximum(problem.P.diagonal(), abs(problem.P).sum(axis=1) / 2)
            methods = (
                {"method": "pm", "metric": "identity"},
                {"method": "sm", "metric": dominant},
                {"method": "mpm", "metric": "identity"},
                {"step_rule": "short", "metric": "identity"},
                {"step_rule": "alternating", "metric": "identity"},
            )
            counts = (solved(problem, inner="direct", **options).nit for options in methods)
            print_row(spacing, f"1e{exponent}", *counts)


def table_8():
    columns = ("Equalities, inequalities, active", "AVPM (4.31)", "AVPM (4.32)")
    title = "Table 8: iterations (SOR sweeps) corrections, 5,000 variables"
    print_header(title, *columns, "VPM (4.31)", "VPM (4.32)")
    for *rows, n_active in ((1000, 1000, 500), (2000, 2000, 1000), (3500, 1000, 500)):
        problem, _ = make_qp(5000, *rows, n_active=n_active, random_state=0)
        results = (
            solved(problem, method=method, step_rule=step, metric="identity", inner="sor")
            for method in ("avpm", "vpm")
            for step in ("short", "long")
        )
        cells = (f"{each.nit} ({each.n_inner}) {each.n_corrections}" for each in results)
        print_row(f"{rows[0]}, {rows[1]}, {n_active}", *cells)


def table_11():
    columns = ("Inner solver", "Blocks", "Iterations", "Sweeps", "1 thread s", "All threads s")
    print_header("Table 11: ASM, 4,000 variables, 1,000 equalities, 2,500 inequalities", *columns)
    shape = {"condition": 5, "sparsity": 0.9965, "constraint_condition": 3}
    problem, _ = make_qp(4000, 1000, 2500, **shape, constraint_sparsity=0.995, random_state=0)
    parallel = [(inner, count) for inner in ("psor", "pgpsor", "opsor") for count in (2, 8)]
    for inner, n_blocks in [("sor", 1), *parallel]:
        options = {"method": "asm", "metric": 2, "inner": inner, "n_blocks": n_blocks}
        (alone, result), (together, _) = (
            timed(lambda n=n_jobs, options=options: solved(problem, n_jobs=n, **options), 0.5)
            for n_jobs in (1, -1)
        )
        print_row(inner, n_blocks, result.nit, result.n_inner, alone, together)
