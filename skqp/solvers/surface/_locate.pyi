import numpy as np
from numpy.typing import NDArray

from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.surface.mesh import Mesh

class Locator:
    def __init__(self, mesh: Mesh) -> None: ...
    def locate(self, points: FloatArray) -> tuple[IndexArray, FloatArray, NDArray[np.bool_]]: ...
