from skqp.solvers.common.result import FloatArray

BASES: dict[str, int]

def relax(
    targets: FloatArray, outputs: FloatArray, earlier: FloatArray, momentum: float
) -> FloatArray: ...

class Layer:
    def __init__(self, centers: FloatArray, basis: str, sigma: float) -> None: ...
    def activations(self, rows: FloatArray, out: FloatArray) -> None: ...
    def outputs(self, rows: FloatArray, weights: FloatArray, out: FloatArray) -> None: ...
    def normal_equations(
        self, rows: FloatArray, roots: FloatArray, targets: FloatArray, distances: FloatArray | None
    ) -> tuple[FloatArray, FloatArray]: ...
    def misfit(
        self,
        rows: FloatArray,
        roots: FloatArray,
        targets: FloatArray,
        outputs: FloatArray,
        weights: FloatArray,
        hinge: bool,
    ) -> float: ...
    def gradients(
        self,
        rows: FloatArray,
        roots: FloatArray,
        targets: FloatArray,
        distances: FloatArray | None,
        weights: FloatArray,
        hinge: bool,
    ) -> tuple[float, FloatArray, FloatArray]: ...
