"""The problems of the QP benchmark."""

import csv

import numpy as np
from scipy import sparse
from scipy.io import loadmat
from scipy.linalg import expm

# The published optimum of LISWET8 is ten times the value of a feasible point.
CORRECTED = {"LISWET8": 714.47006}


def read_optima(folder):
    """Return the published optimum of each Maros-Meszaros problem in `folder`."""
    with open(folder / "optima.csv", newline="") as file:
        optima = {row["name"]: float(row["objective"]) for row in csv.DictReader(file)} | CORRECTED
    return {name: value for name, value in optima.items() if (folder / f"{name}.mat").exists()}


class Reference:
    """A Maros-Meszaros problem. Its file has l <= Ax <= u, with the bounds as the last rows."""

    def __init__(self, folder, name, optimum):
        self.name, self._optimum = name, optimum
        data = loadmat(folder / f"{name}.mat")
        P, self._rows = (sparse.csr_array(data[key]).astype(float) for key in "PA")
        q, (self._constant,), low, high = (data[key].ravel().astype(float) for key in "qrlu")
        low[low < -9e19], high[high > 9e19] = -np.inf, np.inf
        self._low, self._high = low, high
        (low, lb), (high, ub) = (np.split(side, [side.size - q.size]) for side in (low, high))
        rows, equal = self._rows[: low.size], low == high
        below, above = ~equal & np.isfinite(low), ~equal & np.isfinite(high)
        self.problem = {
            "P": P,
            "q": q,
            "G": sparse.vstack([rows[above], -rows[below]], format="csr"),
            "h": np.concatenate([high[above], -low[below]]),
            "A": rows[equal],
            "b": high[equal],
            "lb": lb,
            "ub": ub,
        }

    def errors(self, x):
        """Return the objective's error and the worst violation.

        The first is relative to the optimum, and the second to the largest term of its own row.
        Both are absolute where those are below 1.
        """
        objective = x @ (self.problem["P"] @ x / 2 + self.problem["q"]) + self._constant
        values, terms = self._rows @ x, abs(self._rows * x).max(axis=1).toarray().ravel()
        violations = np.abs(values - np.clip(values, self._low, self._high)) / np.maximum(terms, 1)
        return abs(objective - self._optimum) / max(abs(self._optimum), 1), violations.max()


def banded_problem(size):
    """Return a well-conditioned problem with three short rows a variable, a tenth active."""
    rng = np.random.default_rng(0)
    P = sparse.diags_array([0.3, 0.5, 2, 0.5, 0.3], offsets=[-9, -1, 0, 1, 9], shape=(size, size))
    columns = (np.arange(3 * size)[:, None] // 3 + rng.integers(0, 20, (3 * size, 4))) % size
    G = sparse.csr_array(
        (rng.standard_normal(columns.size), columns.ravel(), np.arange(0, columns.size + 1, 4))
    )
    return {"P": P.tocsr(), "q": rng.standard_normal(size), "G": G, "h": 3 * rng.random(3 * size)}


def portfolio_problem(n_assets, seed=0):
    """Return Markowitz's long-only problem, with the sample covariance of a five-factor market."""
    rng = np.random.default_rng(seed)
    exposures = rng.normal([1, 0, 0, 0, 0], 0.4, (n_assets, 5))
    returns = 0.15 * rng.standard_normal((2 * n_assets, 5)) @ exposures.T
    returns += rng.uniform(0.1, 0.4, n_assets) * rng.standard_normal(returns.shape)
    return {
        "P": np.cov(returns.T),
        "q": -0.2 * rng.normal(0.08, 0.04, n_assets),
        "A": np.ones((1, n_assets)),
        "b": np.ones(1),
        "lb": np.zeros(n_assets),
        "ub": np.full(n_assets, 0.1),
    }


def control_problem(n_steps, n_masses=3, seed=0):
    """Return the problem of bringing a chain of masses on springs to rest with limited forces.

    The variables are the states after each step, and then the forces.
    """
    rng, n_states = np.random.default_rng(seed), 2 * n_masses
    springs = np.eye(n_masses, k=1) + np.eye(n_masses, k=-1) - 2 * np.eye(n_masses)
    flow = np.eye(3 * n_masses, k=n_masses)
    flow[n_masses:n_states, :n_masses] = springs
    motion, response = np.split(expm(0.25 * flow)[:n_states], [n_states], axis=1)
    states = sparse.eye_array(n_steps * n_states) - sparse.kron(np.eye(n_steps, k=-1), motion)
    sizes = [n_steps * n_states, n_steps * n_masses]
    limits, b = np.repeat([4.0, 0.5], sizes), np.zeros(sizes[0])
    b[:n_states] = motion @ rng.uniform(-1.5, 1.5, n_states)
    return {
        "P": sparse.diags_array(np.repeat([1.0, 0.1], sizes), format="csc"),
        "q": np.zeros(limits.size),
        "A": sparse.hstack([states, -sparse.kron(np.eye(n_steps), response)], format="csc"),
        "b": b,
        "lb": -limits,
        "ub": limits,
    }
