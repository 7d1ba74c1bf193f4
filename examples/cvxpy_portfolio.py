"""Trace a portfolio's efficient frontier in CVXPY. Each solve starts from the one before."""

import cvxpy as cp
import numpy as np

from skqp.interop.cvxpy import SKQP

rng = np.random.default_rng(0)
market = 0.15 * rng.standard_normal((600, 1)) * rng.uniform(0.5, 1.5, 200)
returns = rng.normal(0.08, 0.03, 200) + market + 0.25 * rng.standard_normal((600, 200))

weights, appetite = cp.Variable(200), cp.Parameter(nonneg=True)
mean = returns.mean(axis=0) @ weights
variance = cp.quad_form(weights, np.cov(returns.T), assume_PSD=True)
limits = [cp.sum(weights) == 1, weights >= 0, weights <= 0.1]
problem = cp.Problem(cp.Minimize(variance - appetite * mean), limits)

print("return   risk  assets  iterations     ms")
for appetite.value in np.linspace(0, 0.3, 11):
    problem.solve(solver=SKQP())
    statistics, held = problem.solver_stats, np.count_nonzero(weights.value)
    print(
        f"{mean.value:6.3f} {variance.value**0.5:6.3f} {held:7} "
        f"{statistics.num_iters:11} {1e3 * statistics.solve_time:6.1f}"
    )
