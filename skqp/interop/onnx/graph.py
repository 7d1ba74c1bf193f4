"""Nodes of an ONNX graph, written as calls on the names of tensors."""

from typing import Any

import numpy as np
from onnx import TensorProto, numpy_helper
from scipy import sparse

from skqp.solvers.common.result import FloatArray

_OLDEST_OPSET = 12


class Graph:
    """Adds nodes to skl2onnx's container. All real tensors are in double precision."""

    def __init__(self, scope: Any, container: Any) -> None:
        if container.target_opset < _OLDEST_OPSET:
            raise ValueError(
                f"skqp's estimators need a target_opset of at least {_OLDEST_OPSET}. "
                f"Got {container.target_opset}."
            )
        self._scope, self._container = scope, container

    def __call__(self, operator: str, *inputs: Any, into: str = "", **attributes: Any) -> str:
        """Add a node, and return its output. An input that is not a name becomes a constant."""
        names = [value if isinstance(value, str) else self._constant(value) for value in inputs]
        output = into or self._scope.get_unique_variable_name(operator.lower())
        node = self._scope.get_unique_operator_name(operator)
        self._container.add_node(operator, names, output, name=node, **attributes)
        return output

    def _constant(self, value: Any) -> str:
        array, name = np.asarray(value), self._scope.get_unique_variable_name("constant")
        if array.dtype.kind in "OU":
            texts = [text.encode() for text in array]
            self._container.add_initializer(name, TensorProto.STRING, array.shape, texts)
        else:
            tensor = numpy_helper.from_array(array)
            self._container.add_initializer(name, tensor.data_type, array.shape, tensor)
        return name

    def double(self, x: str) -> str:
        """Return a tensor of any numbers, or of truth values, in double precision."""
        return self("Cast", x, to=TensorProto.DOUBLE)

    def sum(self, x: str, axis: int, keepdims: bool = True) -> str:
        """Return the sums along an axis."""
        if self._container.target_opset < 13:
            return self("ReduceSum", x, axes=[axis], keepdims=int(keepdims))
        return self("ReduceSum", x, [axis], keepdims=int(keepdims))

    def argmax(self, x: str) -> str:
        """Return the position of each row's first greatest entry, as a column."""
        return self("ArgMax", x, axis=1, keepdims=1)

    def both_signs(self, column: str) -> str:
        """Return minus a column beside the column: the scores of two classes."""
        return self("Mul", column, [-1.0, 1.0])

    def lifted(self, rows: str) -> str:
        """Return the rows with their squared lengths and a one, for `squared_distances`."""
        lengths = self.sum(self("Mul", rows, rows), 1)
        return self("Pad", self("Concat", rows, lengths, axis=1), [0, 0, 0, 1], 1.0)

    def squared_distances(self, lifted: str, points: FloatArray, least: float = 0.0) -> str:
        """Return the squared distance of each row to each point, but no less than `least`."""
        factors = np.vstack([-2 * points.T, np.ones(len(points)), (points * points).sum(axis=1)])
        return self("Max", self("MatMul", lifted, factors), least)


def dense(matrix: Any) -> FloatArray:
    """Return a matrix as an array, unless it would then be too large for an ONNX file."""
    if (size := 8 * matrix.shape[0] * matrix.shape[1]) > 2e9:
        raise ValueError(
            f"The model needs a dense matrix of {size / 1e9:.1f} GB, and an ONNX file holds 2 GB. "
            "Use fewer features, or a linear kernel."
        )
    return matrix.toarray() if sparse.issparse(matrix) else matrix
