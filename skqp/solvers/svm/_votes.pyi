from skqp.solvers.common.result import FloatArray, IndexArray

def class_scores(decisions: FloatArray) -> FloatArray: ...
def winners(
    decisions: FloatArray,
    pair_errors: FloatArray | None = None,
    row_errors: FloatArray | None = None,
) -> IndexArray: ...
