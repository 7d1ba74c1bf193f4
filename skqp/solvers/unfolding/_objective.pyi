from skqp.solvers.common.result import FloatArray
from skqp.solvers.unfolding.table import Table
from skqp.solvers.unfolding.terms import Terms

class Objective:
    norm: float
    level: float
    hover: float
    offsets: memoryview
    def __init__(self, table: Table, p: int, squared: bool, terms: Terms = ...) -> None: ...
    def evaluate(self, points: FloatArray) -> tuple[float, FloatArray, float]: ...
