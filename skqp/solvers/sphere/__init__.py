"""Quadratics on spheres, solved globally."""

from skqp.solvers.sphere.pair import OrthogonalPairResult, solve_orthogonal_pair
from skqp.solvers.sphere.rayleigh import RayleighResult, minimize_rayleigh_quotient
from skqp.solvers.sphere.solve import solve_sphere_qp, solve_trust_region
from skqp.solvers.sphere.task import SphereResult

__all__ = [
    "OrthogonalPairResult",
    "RayleighResult",
    "SphereResult",
    "minimize_rayleigh_quotient",
    "solve_orthogonal_pair",
    "solve_sphere_qp",
    "solve_trust_region",
]
