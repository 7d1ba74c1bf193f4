# cython: boundscheck=False, wraparound=False, cdivision=True, auto_pickle=False
"""The vote among classes, from the decisions of all their pairs."""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int64_t


cdef int64_t count_classes(int64_t n_pairs) except -1:
    cdef int64_t n_classes = 2
    while n_classes * (n_classes - 1) < 2 * n_pairs:
        n_classes += 1
    if n_classes * (n_classes - 1) != 2 * n_pairs:
        raise ValueError("The decisions are not those of all pairs of classes.")
    return n_classes


def class_scores(const double[:, ::1] decisions):
    """Return each class's votes plus its summed decisions, squeezed so that they only break ties.

    A pair's first class has the vote if the decision is positive.
    """
    cdef int64_t n = count_classes(decisions.shape[1]), row, first, second
    cdef double won, total
    cdef const double* own
    scores = np.zeros((len(decisions), n))
    cdef double[:, ::1] votes = scores
    cdef double[::1] confidence = np.empty(n)
    with nogil:
        for row in range(decisions.shape[0]):
            own = &decisions[row, 0]
            confidence[:] = 0
            for first in range(n):
                won, total = votes[row, first], confidence[first]
                for second in range(first + 1, n):
                    won += own[0] > 0
                    total += own[0]
                    votes[row, second] += own[0] <= 0
                    confidence[second] -= own[0]
                    own += 1
                votes[row, first] = won + total / (3 * (fabs(total) + 1))
    return scores


def winners(const double[:, ::1] decisions, const double[::1] pair_errors=None,
            const double[::1] row_errors=None):
    """Return the first class with the most votes.

    If each decision may be off by the product of its pair's and its row's error, return instead the
    class that is sure to have more votes than any other, or -1.
    """
    cdef int64_t n = count_classes(decisions.shape[1]), row, first, second, pair, best
    cdef bint is_rough = pair_errors is not None
    cdef double error = 0, value
    cdef int won, lost
    if is_rough and (len(row_errors), len(pair_errors)) != (len(decisions), decisions.shape[1]):
        raise ValueError("The decisions and their errors do not match.")
    classes = np.empty(len(decisions), np.int64)
    cdef int64_t[::1] out = classes
    cdef int[::1] wins = np.empty(n, np.intc), losses = np.empty(n, np.intc)
    with nogil:
        for row in range(decisions.shape[0]):
            wins[:] = 0
            losses[:] = 0
            pair = best = 0
            for first in range(n):
                won = lost = 0
                for second in range(first + 1, n):
                    value = decisions[row, pair]
                    if is_rough:
                        error = pair_errors[pair] * row_errors[row]
                    won += value > error
                    losses[second] += value > error
                    lost += value <= -error
                    wins[second] += value <= -error
                    pair += 1
                wins[first] += won
                losses[first] += lost
                if wins[first] > wins[best]:
                    best = first
            out[row] = best
            for first in range(n if is_rough else 0):
                if first != best and n - 1 - losses[first] >= wins[best]:
                    out[row] = -1
    return classes
