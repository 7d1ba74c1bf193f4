"""Store a small result of each solver in the present format, with its fields as plain data.

A file that exists is never replaced: it stands for the results that users have stored.
"""

import dataclasses
import pickle
from pathlib import Path

import numpy as np

from skqp import solvers
from skqp.estimators.common.base import FORMAT_VERSION

P = np.array([[4.0, 1.0, 0.0], [1.0, 3.0, 1.0], [0.0, 1.0, 2.0]])
q = np.array([-1.0, 2.0, -3.0])
CASES = {
    "result": solvers.Result(x=q, fun=0.0, status=solvers.Status.STALLED, message="No.", nit=1),
    "qp": solvers.solve_qp(P, q, G=[[1, 0, 1]], h=[0.9], A=[[1, 1, 1]], b=[1], lb=0),
    "qp_unbounded": solvers.solve_qp(np.diag([1.0, 1.0, 0.0]), q),
    "lcp": solvers.solve_lcp(P, q),
    "sphere": solvers.solve_sphere_qp(P, q),
    "trust_region": solvers.solve_trust_region(P, q, 0.5),
    "rayleigh": solvers.minimize_rayleigh_quotient(P, q, 1),
    "orthogonal_pair": solvers.solve_orthogonal_pair(P, np.diag(q)),
    "blocks": solvers.minimize_blocks(
        lambda x: x @ P @ x / 2 + q @ x, np.zeros(3), lambda x: P @ x + q, blocks=[[0], [1, 2]]
    ),
}

if __name__ == "__main__":
    folder = Path(__file__).parent / f"format_{FORMAT_VERSION}"
    for name, result in CASES.items():
        if (path := folder / f"{name}.pickle").exists():
            continue
        fields = {**dataclasses.asdict(result), "status": str(result.status)}
        stored = {"result": result, "class": type(result).__name__, "fields": fields}
        path.write_bytes(pickle.dumps(stored))
        print(f"Wrote {path.name}")
