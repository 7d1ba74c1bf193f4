from skqp.solvers.common.result import FloatArray, IndexArray

_Compressed = tuple[FloatArray, IndexArray, IndexArray]

def assemble_energy(
    sites: FloatArray, values: FloatArray, linked: IndexArray, starts: IndexArray
) -> tuple[_Compressed, FloatArray]: ...
def assemble_ordinates(
    sites: FloatArray, triangles: IndexArray, owners: IndexArray, steps: FloatArray
) -> tuple[_Compressed, FloatArray]: ...
