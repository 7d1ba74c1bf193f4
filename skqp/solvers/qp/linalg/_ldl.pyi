from collections.abc import Callable

from skqp.solvers.common.result import FloatArray, IndexArray

class Factor:
    def __init__(
        self,
        indptr: IndexArray,
        indices: IndexArray,
        entries: FloatArray,
        parent: IndexArray,
        counts: IndexArray,
    ) -> None: ...
    def with_storage(self) -> Factor: ...
    def factorise(
        self, diagonal: FloatArray, least: FloatArray, spend: Callable[[float], None]
    ) -> None: ...
    def solve(self, rhs: FloatArray) -> None: ...
