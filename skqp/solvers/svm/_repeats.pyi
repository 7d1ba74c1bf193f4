from skqp.solvers.common.result import FloatArray, IndexArray

def first_occurrences(
    values: FloatArray,
    starts: IndexArray | None,
    columns: IndexArray | None,
    targets: FloatArray,
    costs: FloatArray,
) -> IndexArray: ...
def share_out(
    x: FloatArray, support: IndexArray, firsts: IndexArray, bounds: FloatArray, totals: FloatArray
) -> tuple[FloatArray, IndexArray, IndexArray]: ...
