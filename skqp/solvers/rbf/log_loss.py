"""The log loss of a network's outputs, and the least-squares problem that stands in for it."""

import numpy as np
from scipy.special import entr

from skqp.solvers.common.result import FloatArray, IndexArray

# The least curvature that a row is given, as a share of the bound.
_LEAST_CURVATURE = 0.03


def log_probabilities(logits: FloatArray) -> FloatArray:
    """Return the logarithm of the softmax of each row. One column is the second of two classes."""
    if logits.shape[1] == 1:
        return -np.logaddexp(0, logits * [1, -1])
    shifted = logits - logits.max(axis=1, keepdims=True)
    shifted -= np.log(np.exp(shifted).sum(axis=1, keepdims=True))
    return shifted


def deviance(logits: FloatArray, roots: FloatArray, targets: FloatArray) -> float:
    """Return twice the weighted log loss. A row's class is where its target is positive."""
    own = log_probabilities(logits)[np.arange(len(logits)), _labels(targets)]
    return float(-2 * (roots * roots) @ own)


def null_deviance(roots: FloatArray, targets: FloatArray) -> float:
    """Return the deviance of the classes' shares of the weight."""
    totals = np.bincount(_labels(targets), roots * roots)
    return float(2 * entr(totals / totals.sum()).sum() * totals.sum())


def _labels(targets: FloatArray) -> IndexArray:
    return (targets[:, 0] > 0).astype(np.intp) if targets.shape[1] == 1 else targets.argmax(axis=1)


def touching_squares(
    logits: FloatArray, roots: FloatArray, targets: FloatArray, *, bound: bool
) -> tuple[FloatArray, FloatArray]:
    """Return the roots and targets of a sum of squares with the deviance's gradient at `logits`.

    With `bound` it has the largest curvature that the deviance can have, so whatever lowers it
    lowers the deviance. Otherwise a row's curvature follows its errors, so that
    rows whose class is clear hold the others back less.
    """
    errors = np.exp(log_probabilities(logits)[:, -logits.shape[1] :])
    errors -= targets > 0
    curvature = np.full(len(roots), 0.25 if logits.shape[1] == 1 else 0.5)
    if not bound:
        curvature *= np.clip(4 * np.abs(errors).max(axis=1), _LEAST_CURVATURE, 1)
    roots = roots * np.sqrt(curvature)
    return roots, roots[:, None] * (logits - errors / curvature[:, None])
