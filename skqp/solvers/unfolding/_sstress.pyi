from skqp.solvers.common.result import FloatArray
from skqp.solvers.unfolding._objective import Objective
from skqp.solvers.unfolding.table import Table

ALGORITHMS: dict[str, int]

class SStress(Objective):
    def __init__(self, table: Table, p: int, algorithm: str = ...) -> None: ...
    def place_rows(self, points: FloatArray) -> None: ...
