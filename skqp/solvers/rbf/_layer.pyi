from skqp.solvers.common.result import FloatArray, IndexArray

BASES: dict[str, int]

def relax(
    targets: FloatArray, outputs: FloatArray, earlier: FloatArray, momentum: float
) -> FloatArray: ...

class Layer:
    def __init__(self, centers: FloatArray, basis: str, widths: float | FloatArray) -> None: ...
    def activations(self, rows: FloatArray, out: FloatArray, slopes: bool = ...) -> None: ...
    def nearest(self, rows: FloatArray) -> IndexArray: ...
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
    def sums(
        self,
        rows: FloatArray,
        roots: FloatArray,
        targets: FloatArray,
        distances: FloatArray | None,
        weights: FloatArray,
    ) -> tuple[float, FloatArray, FloatArray]: ...
    def gradients(
        self, by_unit: FloatArray, by_feature: FloatArray, weights: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]: ...
