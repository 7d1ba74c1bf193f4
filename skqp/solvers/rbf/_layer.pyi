from skqp.solvers.common.result import FloatArray, IndexArray

BASES: dict[str, int]

def relax(
    targets: FloatArray, outputs: FloatArray, earlier: FloatArray, momentum: float
) -> FloatArray: ...
def weighted_misfit(
    roots: FloatArray, targets: FloatArray, outputs: FloatArray, hinge: bool
) -> float: ...

class Layer:
    def __init__(self, centers: FloatArray, basis: str, widths: float | FloatArray) -> None: ...
    def activations(self, rows: FloatArray, out: FloatArray, slopes: bool = ...) -> None: ...
    def nearest(self, rows: FloatArray) -> IndexArray: ...
    def outputs(
        self,
        rows: FloatArray,
        weights: FloatArray,
        out: FloatArray,
        distances: FloatArray | None = ...,
    ) -> None: ...
    def normal_equations(
        self,
        rows: FloatArray,
        roots: FloatArray,
        targets: FloatArray,
        distances: FloatArray | None,
        known: bool,
    ) -> tuple[FloatArray, FloatArray]: ...
    def moments(
        self, rows: FloatArray, roots: FloatArray, targets: FloatArray, distances: FloatArray | None
    ) -> FloatArray: ...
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
