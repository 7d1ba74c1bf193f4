from skqp.solvers.common.result import FloatArray, IndexArray

def evaluate_patches(
    sites: FloatArray,
    values: FloatArray,
    gradients: FloatArray,
    corners: IndexArray,
    coordinates: FloatArray,
    order: int,
) -> FloatArray: ...
