# cython: boundscheck=False, wraparound=False, cdivision=True, auto_pickle=False
"""The rows' side of Newton's method: a loss whose corner is rounded, and the variables it gives."""

import numpy as np

from libc.math cimport INFINITY, fabs, floor
from libc.stdint cimport int64_t


cdef inline double least(double a, double b) noexcept nogil:
    return a if a < b else b


cdef inline double most(double a, double b) noexcept nogil:
    return a if a > b else b


cdef class Corner:
    """The variables x of one dual problem, as functions of their residuals, f(row) + linear.

    Each minimises residual x + epsilon |x| + (x - centre)² / (2 rate) over its box, where the rate
    is the box's length over `width`. That is the slope of a loss whose corner is rounded over this
    width. Only the `active` variables follow a step.
    """

    cdef readonly object x, active
    cdef const double[::1] lower, upper
    cdef double[::1] values, centres, errors, steps
    cdef int64_t[::1] chosen
    cdef float[::1] travel  # how far each residual has moved of late
    cdef double epsilon, sharpness

    def __init__(self, const double[::1] lower, const double[::1] upper, double epsilon):
        self.lower, self.upper, self.epsilon = lower, upper, epsilon
        self.values = self.x = np.zeros(len(lower))
        self.errors, self.travel = np.zeros(len(lower)), np.zeros(len(lower), np.float32)
        self.centres = np.zeros(len(lower))
        self.chosen = self.active = np.arange(len(lower), dtype=np.int64)

    cdef inline double rate(self, int64_t i) noexcept nogil:
        return (self.upper[i] - self.lower[i]) * self.sharpness

    cdef inline double value_at(self, int64_t i, double residual) noexcept nogil:
        cdef double rate = self.rate(i), target = self.centres[i] - rate * residual
        target -= least(most(target, -rate * self.epsilon), rate * self.epsilon)
        return least(most(target, self.lower[i]), self.upper[i])

    cdef inline bint is_free(self, int64_t i, double x) noexcept nogil:
        return (self.lower[i] < x) & (x < self.upper[i]) & ((x != 0) | (self.epsilon == 0))

    cdef inline double slope_up(self, int64_t i, double x) noexcept nogil:
        cdef double slope = self.errors[i] + (self.epsilon if x >= 0 else -self.epsilon)
        return slope if x < self.upper[i] else INFINITY

    cdef inline double slope_down(self, int64_t i, double x) noexcept nogil:
        cdef double slope = self.errors[i] + (self.epsilon if x > 0 else -self.epsilon)
        return slope if x > self.lower[i] else -INFINITY

    def round_over(self, double width):
        """Set the width, and centre the rounding on x."""
        cdef int64_t i
        self.sharpness = 1 / width
        self.centres[:] = self.values
        for i in self.chosen:
            self.travel[i] *= 0.3

    def restrict(self, double band, double reach):
        """Keep active the variables within `band` of moving, plus `reach` times their travel."""
        cdef int64_t k, i, count = 0
        cdef double x, near
        with nogil:
            for k in range(self.chosen.shape[0]):
                i = self.chosen[count] = self.chosen[k]
                x, near = self.values[i], band + reach * self.travel[i]
                count += (self.slope_up(i, x) < near) | (self.slope_down(i, x) > -near)
        self.chosen = self.active = self.active[:count].copy()
        return count

    def wake(self):
        """Make all variables active. They then need `refresh`."""
        self.steps = None
        if len(self.active) < len(self.x):
            self.chosen = self.active = np.arange(len(self.x), dtype=np.int64)

    def refresh(self, double[::1] residuals):
        """Take the true residuals of all variables."""
        cdef int64_t i
        if len(residuals) != len(self.x):
            raise ValueError("The residuals and the variables do not match.")
        for i in range(len(residuals) if self.sharpness else 0):
            self.travel[i] += fabs(residuals[i] - self.errors[i])
        self.errors = residuals

    def aim(self, double[::1] steps):
        """Set the change in each active residual over a step of length 1."""
        if len(steps) != len(self.active):
            raise ValueError("The steps and the active variables do not match.")
        self.steps = steps

    def along(self, double length):
        """Return how much the loss's slope rises over a step of this length, and its curvature."""
        cdef int64_t k, i
        cdef double rise = 0, curvature = 0, x, step
        with nogil:
            for k in range(self.chosen.shape[0]):
                i, step = self.chosen[k], self.steps[k]
                x = self.value_at(i, self.errors[i] + length * step)
                rise += (self.values[i] - x) * step
                curvature += self.is_free(i, x) * self.rate(i) * step * step
        return np.array([rise, curvature])

    def move(self, double length, bint keep_free=False):
        """Take a step. Return the variables that changed, their changes, and how many are free.

        With `keep_free`, only the free variables change, as if they had no bounds.
        """
        cdef int64_t k, i, count = 0, n_free = 0
        cdef double x
        moved, changes = np.empty(len(self.active), np.int64), np.empty(len(self.active))
        cdef int64_t[::1] which = moved
        cdef double[::1] change = changes
        with nogil:
            for k in range(self.chosen.shape[0]):
                i = self.chosen[k]
                if length:
                    self.errors[i] += length * self.steps[k]
                    self.travel[i] += fabs(most(length, 0.5) * self.steps[k])
                x = self.values[i]
                if not keep_free:
                    x = self.value_at(i, self.errors[i])
                elif self.is_free(i, x):
                    x = self.centres[i] - self.rate(i) * self.slope_up(i, x)
                which[count], change[count] = i, x - self.values[i]
                count += x != self.values[i]
                n_free += self.is_free(i, x)
                self.values[i] = x
        return moved[:count], changes[:count], n_free

    def sketch(self, double share):
        """Draw about a share of the free variables. Return them, and the weights that make up for it.

        Half the draws favour rows that the last direction moved far, for want of their curvature.
        """
        cdef int64_t i, count = 0
        cdef double mean = 0, chance, turn
        members, weights = np.empty(len(self.active), np.int64), np.empty(len(self.active))
        cdef int64_t[::1] member = members
        cdef double[::1] weight = weights
        with nogil:
            for i in self.chosen:
                if self.is_free(i, self.values[i]):
                    mean, count = mean + self.travel[i] * self.travel[i], count + 1
            mean, count = mean / most(1, count), 0
            for i in self.chosen:
                chance = share
                if share < 1 and mean > 0:
                    chance = least(1, share * (0.5 + 0.5 * self.travel[i] * self.travel[i] / mean))
                turn = 0.6180339887498949 * i
                member[count], weight[count] = i, (self.upper[i] - self.lower[i]) / chance
                count += self.is_free(i, self.values[i]) & (turn - floor(turn) < chance)
        return members[:count].copy(), weights[:count].copy()

    def measure(self, double blur):
        """Return what certifies the active variables: two extreme slopes, and three sums.

        These are the steepest slope down and minus the flattest up; then the count of the free
        variables, the loss, and the part of it that x does not account for. A
        variable that a change of `blur` in its residual would bring to a bound counts as there.
        """
        cdef int64_t k, i
        cdef double down = -INFINITY, up = INFINITY, n_free = 0, loss = 0, excess = 0
        cdef double own, x, residual, rising, falling
        with nogil:
            for k in range(self.chosen.shape[0]):
                i = self.chosen[k]
                x, residual = self.values[i], self.errors[i]
                rising = self.slope_up(i, x + blur * self.rate(i))
                falling = self.slope_down(i, x - blur * self.rate(i))
                down, up = most(down, falling), least(up, rising)
                n_free += rising == falling
                own = most(0, most(-self.upper[i] * (residual + self.epsilon),
                                   -self.lower[i] * (residual - self.epsilon)))
                loss += own
                excess += own + x * residual + self.epsilon * fabs(x)
        return np.array([down, -up]), np.array([n_free, loss, excess])
