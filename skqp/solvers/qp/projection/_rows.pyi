from skqp.solvers.common.result import FloatArray
from skqp.solvers.qp._core import Polyhedron

class RowRelaxation:
    sweeps: int
    def __init__(
        self, region: Polyhedron, reach: FloatArray, squared_norms: FloatArray
    ) -> None: ...
    def run(
        self, multipliers: FloatArray, shifted: FloatArray, allowed: FloatArray, most_work: float
    ) -> tuple[bool, float]: ...
