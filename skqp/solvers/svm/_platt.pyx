# cython: boundscheck=False, wraparound=False, cdivision=True, auto_pickle=False
"""Platt's (1999) logistic curve for each pair of classes."""

import numpy as np

from libc.math cimport exp, fabs, fmax, log, sqrt
from libc.stdint cimport int64_t


cdef struct Side:
    # The rows of one class. Their decisions are `sign` times their margins.
    const double* margins
    const double* counts
    int64_t size
    double sign, total


cdef struct Curve:
    # The first class has the log odds slope * (decision - middle) + level.
    double slope, level, middle


cdef double newton_step(const Side* sides, Curve curve, Curve* step) noexcept nogil:
    """Set the step that lowers the log loss, and return that loss."""
    cdef double loss = 0, pull = 0, turn = 0, weight = 1e-12, moment = 0, inertia = 1e-300
    cdef double target, decision, odds, decay, chance, miss, spread, count
    cdef int64_t k, i
    for k in range(2):
        target = 0.5 + 0.5 * sides[k].sign * sides[k].total / (sides[k].total + 2)
        for i in range(sides[k].size):
            decision, count = sides[k].sign * sides[k].margins[i] - curve.middle, sides[k].counts[i]
            odds = curve.slope * decision + curve.level
            decay = exp(-fabs(odds))
            chance = 1 / (1 + decay)
            loss += count * (fmax(odds, 0) - target * odds - log(chance))
            miss = count * (target - (chance if odds > 0 else decay * chance))
            spread = count * (decay * chance * chance + 1e-12)
            pull += miss
            turn += miss * decision
            weight += spread
            moment += spread * decision
            inertia += spread * decision * decision
    step.slope = (turn - moment * pull / weight) / (inertia - moment * moment / weight)
    step.level = (pull - moment * step.slope) / weight
    step.middle = step.slope * turn + step.level * pull  # twice the gain that it promises
    return loss


cdef Curve fit_curve(const Side* sides) noexcept nogil:
    """Minimise the log loss by Newton's method, among curves that do not fall."""
    cdef double total = sides[0].total + sides[1].total, middle = 0, rise = 0, squares = 0
    cdef double targets[2]
    cdef double share = 0, decision, loss, trial_loss, length = 1
    cdef Curve curve, step, trial, next_step
    cdef int64_t k, i
    for k in range(2):
        targets[k] = 0.5 + 0.5 * sides[k].sign * sides[k].total / (sides[k].total + 2)
        share += targets[k] * sides[k].total / total
        for i in range(sides[k].size):
            middle += sides[k].counts[i] * sides[k].sign * sides[k].margins[i] / total
    for k in range(2):
        for i in range(sides[k].size):
            decision = sides[k].sign * sides[k].margins[i] - middle
            rise += sides[k].counts[i] * (targets[k] - share) * decision
            squares += sides[k].counts[i] * decision * decision
    curve.slope, curve.level, curve.middle = 0, log(share / (1 - share)), middle
    if not (rise > 0 and sqrt(squares / total) > 1e-9):  # the decisions tell nothing
        return curve
    loss = newton_step(sides, curve, &step)
    trial = curve
    for _ in range(100):
        trial.slope = curve.slope + length * step.slope
        trial.level = curve.level + length * step.level
        if step.middle < 1e-6 * loss:
            return trial
        trial_loss = newton_step(sides, trial, &next_step)
        if trial_loss < loss:
            curve, step, loss, length = trial, next_step, trial_loss, 1
        else:
            length /= 2
    return curve


def platt_curves(const double[:, ::1] margins, const double[::1] counts, const int64_t[::1] ends):
    """Return the slope and offset of the log odds of each pair's second class against its first.

    The rows are in order of class, up to `ends`, and each stands for `counts` rows. `margins` are
    laid out as LIBSVM's coefficients are.
    """
    cdef int64_t n = len(ends), pair = 0, first, second, k, own, start
    if not (margins.shape[0] == n - 1 and margins.shape[1] == len(counts) == ends[n - 1]):
        raise ValueError("The margins and their classes do not match.")
    curves = np.empty((2, n * (n - 1) // 2))
    cdef double[:, ::1] out = curves
    cdef double[::1] totals = np.add.reduceat(counts, np.append(0, ends[: n - 1]))
    cdef Side sides[2]
    cdef Curve curve
    with nogil:
        for first in range(n):
            for second in range(first + 1, n):
                for k in range(2):
                    own = second if k else first
                    start = ends[own - 1] if own else 0
                    sides[k].margins = &margins[first if k else second - 1, start]
                    sides[k].counts, sides[k].size = &counts[start], ends[own] - start
                    sides[k].sign, sides[k].total = 1 - 2 * k, totals[own]
                curve = fit_curve(sides)
                out[0, pair] = -curve.slope
                out[1, pair] = curve.slope * curve.middle - curve.level
                pair += 1
    return curves
