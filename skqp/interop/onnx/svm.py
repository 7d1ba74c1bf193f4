"""The decisions, votes and probabilities of the support vector estimators, as ONNX nodes."""

from functools import reduce
from itertools import pairwise

import numpy as np

from skqp.estimators.svm.kernel_machine import KernelMachine
from skqp.estimators.svm.voting import PairClassifier
from skqp.interop.onnx.graph import Graph, dense
from skqp.solvers.svm.expansion import pair_numbers

# Kernel values are computed for this many support vectors at a time, which bounds their memory.
_BLOCK = 1024


def decisions(graph: Graph, model: KernelMachine, X: str) -> str:
    """Return a column for each of the model's decisions."""
    if model._kernel_name == "linear":
        sums = graph("MatMul", X, dense(model.coef_).T)
    else:
        sums = _kernel_sums(graph, model, X)
    return graph("Add", sums, model.intercept_)


def _kernel_sums(graph: Graph, model: KernelMachine, X: str) -> str:
    kernel, coefficients = model._kernel(), model._dense_dual_coef()
    rows, vectors, group_sizes = model._terms()
    vectors = dense(vectors)
    if kernel.name == "rbf" and len(rows):
        # Distances from products keep their digits only near the origin.
        middle, scale = np.median(vectors[:: 1 + len(rows) // 256], axis=0), np.sqrt(kernel.gamma)
        X = graph.lifted(graph("Mul", graph("Sub", X, middle), np.full(len(middle), scale)))

    def values(block: slice) -> str:
        if kernel.name == "precomputed":
            return graph("Gather", X, rows[block], axis=1)
        if kernel.name == "rbf":
            distances = graph.squared_distances(X, (vectors[block] - middle) * scale)
            return graph("Exp", graph("Neg", distances))
        products = graph("Add", graph("MatMul", X, kernel.gamma * vectors[block].T), kernel.coef0)
        if kernel.name == "sigmoid":
            return graph("Tanh", products)
        return graph("Pow", products, float(kernel.degree))

    def group_sums(start: int, end: int) -> str:
        blocks = (slice(first, min(first + _BLOCK, end)) for first in range(start, end, _BLOCK))
        parts = [graph("MatMul", values(block), coefficients[:, block].T) for block in blocks]
        if not parts:
            return graph("Mul", graph("Gather", X, [0], axis=1), np.zeros(len(coefficients)))
        return reduce(lambda total, part: graph("Add", total, part), parts)

    groups = [group_sums(*ends) for ends in pairwise([0, *np.cumsum(group_sizes)])]
    if len(groups) == 1:
        return groups[0]
    halves = pair_numbers(len(groups)).ravel().argsort(kind="stable").reshape(-1, 2).T
    sums = graph("Concat", *groups, axis=1)
    return graph("Add", *(graph("Gather", sums, half, axis=1) for half in halves))


def vote(graph: Graph, model: PairClassifier, pairs: str) -> tuple[str, str]:
    """Return each row's winner as a column, and a score for each class, from the decisions."""
    n_classes = len(model.classes_)
    if n_classes == 2:
        scores = graph.both_signs(pairs)
        return graph.argmax(scores), scores
    own = graph("Gather", pairs, pair_numbers(n_classes), axis=1)
    is_first = np.arange(n_classes - 1) >= np.arange(n_classes)[:, None]
    wins = graph("Equal", graph("Greater", own, 0.0), is_first)
    votes = graph.sum(graph.double(wins), 2, keepdims=False)
    total = graph.sum(graph("Mul", own, 2.0 * is_first - 1), 2, keepdims=False)
    limit = graph("Mul", graph("Add", graph("Abs", total), 1.0), 3.0)
    scores = graph("Add", votes, graph("Div", total, limit))
    return graph.argmax(scores if model.break_ties else votes), scores


def probabilities(graph: Graph, model: PairClassifier, pairs: str, winner: str) -> str:
    """Return `predict_proba`, by the steps in its notes."""
    n = len(model.classes_)
    slopes, identity = -model.probA_ if n == 2 else model.probA_, np.eye(n)
    odds = graph("Clip", graph("Add", graph("Mul", pairs, slopes), model.probB_), -16.0, 16.0)
    numbers, above = np.zeros((n, n), np.int64), 1 - np.tri(n)
    numbers[np.triu_indices(n, 1)] = np.arange(len(slopes))
    against = graph("Mul", graph("Gather", odds, numbers + numbers.T, axis=1), above.T - above)
    losses = graph("Div", 1 - identity, graph("Add", graph("Exp", against), 1.0))
    mutual = graph("Mul", losses, graph("Transpose", losses, perm=[0, 2, 1]))
    diagonal = graph("Mul", graph.sum(graph("Mul", losses, losses), 2), identity)
    system = graph("Add", graph("Sub", 1.0, mutual), diagonal)
    shares = graph("Max", _solve_for_ones(graph, system, n), 1e-12)

    is_winner = graph("Equal", winner, np.arange(n))
    others = graph("Mul", shares, graph.double(graph("Not", is_winner)))
    rival = graph("GatherElements", others, graph.argmax(others), axis=1)
    least = graph("Add", graph("Mul", rival, 1.0001), graph("Mul", shares, 0.001))
    shares = graph("Max", shares, graph("Mul", least, graph.double(is_winner)))
    return graph("Div", shares, graph.sum(shares, 1))


def _solve_for_ones(graph: Graph, systems: str, n: int) -> str:
    """Solve positive definite systems by Gauss-Jordan elimination, since ONNX has no solver."""
    table = graph("Pad", systems, [0, 0, 0, 0, 0, 1], 1.0)
    for step, unit in enumerate(np.eye(n)):
        column = graph("Gather", table, [0], axis=2)
        rest = graph("Slice", table, [1], [n + 1], [2])
        row = graph("Div", *(graph("Gather", part, [step], axis=1) for part in (rest, column)))
        table = graph("Sub", rest, graph("Mul", graph("Sub", column, unit[:, None]), row))
    return graph("Flatten", table)
