from skqp.solvers.common.result import FloatArray
from skqp.solvers.unfolding._objective import Objective
from skqp.solvers.unfolding.table import Table
from skqp.solvers.unfolding.terms import Terms

ALGORITHMS: dict[str, int]

class SStress(Objective):
    def __init__(self, table: Table, p: int, algorithm: str = ..., terms: Terms = ...) -> None: ...
    def place_rows(self, points: FloatArray) -> None: ...
