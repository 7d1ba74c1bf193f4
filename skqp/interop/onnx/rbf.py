"""The activations and outputs of an RBF network, as ONNX nodes."""

import numpy as np

from skqp.estimators.rbf.fitted import FittedNetwork
from skqp.interop.onnx.graph import Graph
from skqp.solvers.rbf.forward import horizon


def activations(graph: Graph, model: FittedNetwork, X: str, limit: float = np.inf) -> str:
    """Return the network's `transform`, of rows that are drawn in to a length of `limit`."""
    rows = graph("Div", graph("Sub", X, model.mean_), model.scale_)
    if limit < np.inf:
        reach = graph("Sqrt", graph.sum(graph("Mul", rows, rows), 1))
        rows = graph("Div", rows, graph("Max", graph("Div", reach, limit), 1.0))
    # Distances from products keep their digits only near the origin.
    middle = np.median(model._centers, axis=0)
    rows = graph("Sub", rows, middle)
    squares = graph.squared_distances(graph.lifted(rows), model._centers - middle, least=1e-300)
    widths = model.widths_**2
    if model._basis == "gaussian":
        return graph("Exp", graph("Div", squares, -2 * widths))
    if model._basis == "thin_plate":
        logarithms = graph("Sub", graph("Log", squares), np.log(widths))
        return graph("Mul", graph("Mul", squares, logarithms), 0.5)
    roots = graph("Sqrt", graph("Add", squares, widths))
    return roots if model._basis == "multiquadric" else graph("Div", 1.0, roots)


def outputs(graph: Graph, model: FittedNetwork, X: str) -> str:
    """Return a column for each of the network's outputs."""
    weights = model._weights()
    limit = horizon(model._centers, model._basis, model.widths_, weights)
    sums = graph("MatMul", activations(graph, model, X, limit), weights[:, :-1].T)
    return graph("Add", sums, weights[:, -1])
