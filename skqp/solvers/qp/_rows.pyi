from skqp.solvers.qp.problem import Polyhedron
from skqp.solvers.result import FloatArray

class RowRelaxation:
    sweeps: int
    def __init__(
        self, region: Polyhedron, reach: FloatArray, squared_norms: FloatArray
    ) -> None: ...
    def run(
        self, multipliers: FloatArray, shifted: FloatArray, allowed: FloatArray, most_work: float
    ) -> tuple[bool, float]: ...
