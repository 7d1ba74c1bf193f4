from skqp.solvers.common.result import FloatArray
from skqp.solvers.unfolding._objective import Objective
from skqp.solvers.unfolding.table import Table

class Stress(Objective):
    def __init__(self, table: Table, p: int) -> None: ...
    def place_rows(self, points: FloatArray, accuracy: float, most_boxes: int) -> int: ...
