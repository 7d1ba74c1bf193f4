from skqp.solvers.common.result import FloatArray, IndexArray

def sweep(
    indptr: IndexArray,
    indices: IndexArray,
    entries: FloatArray,
    offset: FloatArray,
    floor: FloatArray,
    gains: FloatArray,
    allowed: FloatArray,
    outside: FloatArray,
    z: FloatArray,
    first: int,
    end: int,
    backward: bool = ...,
) -> bool: ...
