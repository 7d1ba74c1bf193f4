from skqp.solvers.common.progress import Progress
from skqp.solvers.common.result import FloatArray, Status
from skqp.solvers.unfolding._objective import Objective

def descend(
    objective: Objective,
    points: FloatArray,
    tol: float,
    max_iter: int,
    accelerate: bool,
    history: list[float],
    progress: Progress | None,
) -> Status: ...
