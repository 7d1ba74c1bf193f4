# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Repeats the sweeps of an objective, with safeguarded extrapolation, until they converge."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from skqp.solvers.unfolding._objective cimport Objective

from skqp.solvers.common.result import Status


cdef extern from "anderson.h" nogil:
    enum: ANDERSON_DEPTH
    ctypedef struct Anderson:
        int64_t size, seen
        const double *metric
        double *images
        double *residuals
    bint extrapolate(Anderson*, double*, const double*)


# Rounding hides smaller changes of a normalised loss.
cdef double ROUNDING = 2e-14
# A descent has stalled when neither its loss nor its gradient has a new low in so many sweeps.
cdef int64_t PATIENCE = 100


def descend(Objective objective, double[:, ::1] points, double tol, int64_t max_iter,
            bint accelerate, list history, progress):
    """Sweep `points` in place, extend `history` to at most `max_iter`, and return the status.

    It is solved once a sweep gains less than tol^2 of the loss, and the gradient is below tol.
    A sweep from an extrapolated point always counts, but is undone if it raises the loss.
    """
    objective.check_shape(points)
    cdef Descent descent = Descent(objective, points, tol, accelerate)
    cdef double[::1] losses = np.empty(1 if progress else 64)
    cdef int64_t count, allowed
    while len(history) < max_iter and not descent.ended():
        count, allowed = 0, min(max_iter - len(history), losses.shape[0])
        with nogil:
            while count < allowed and not descent.ended():
                descent.iterate()
                losses[count] = max(descent.loss, 0.0)
                count += 1
        history.extend(np.asarray(losses[:count]).tolist())
        if progress:
            progress.report(len(history), objective.evaluate(points)[2])
    if descent.solved:
        return Status.SOLVED
    return Status.STALLED if descent.ended() else Status.ITERATION_LIMIT


cdef class Descent:
    """`points` is the result of the last accepted sweep, and the next sweep begins at `start`."""

    cdef Objective objective
    cdef double[:, ::1] points, start, image
    cdef double[::1] metric
    cdef double[:, :, ::1] past
    cdef Anderson memory
    cdef double tol, loss, least_loss, least_gradient
    cdef bint accelerate, speculative, solved
    cdef int64_t idle

    def __init__(self, Objective objective, double[:, ::1] points, double tol, bint accelerate):
        self.objective, self.points, self.tol, self.accelerate = objective, points, tol, accelerate
        self.start, self.image = np.array([points, points])
        self.loss = self.least_loss = self.least_gradient = INFINITY
        self.memory.size = points.size
        if accelerate:
            self.metric = np.repeat(np.sqrt(objective.point_weights), objective.p)
            self.past = np.zeros((2, ANDERSON_DEPTH + 1, points.size))
            self.memory.metric = &self.metric[0]
            self.memory.images, self.memory.residuals = &self.past[0, 0, 0], &self.past[1, 0, 0]

    cdef bint ended(self) noexcept nogil:
        return self.solved or self.idle >= PATIENCE

    cdef int iterate(self) except -1 nogil:
        cdef double* start = &self.start[0, 0]
        cdef double* image = &self.image[0, 0]
        cdef size_t length = self.memory.size * sizeof(double)
        memcpy(image, start, length)
        cdef double reached = self.objective.sweep(image)
        self.idle += 1
        if self.speculative and not reached < self.loss + ROUNDING:
            memcpy(start, &self.points[0, 0], length)
            self.memory.seen, self.speculative = 0, False
            return 0
        memcpy(&self.points[0, 0], image, length)
        self.record(reached)
        if self.accelerate:
            self.speculative = extrapolate(&self.memory, start, image)
        else:
            memcpy(start, image, length)
        return 0

    cdef int record(self, double reached) except -1 nogil:
        cdef double gain = self.loss - reached, gradient, loss
        if not -ROUNDING < gain < 0:
            self.loss = reached
        if reached < self.least_loss - ROUNDING:
            self.least_loss, self.idle = reached, 0
        if gain <= max(self.tol * self.tol * reached, ROUNDING):
            gradient = self.objective.gradient_norm(&self.points[0, 0], &loss)
            self.solved = gradient <= self.tol
            if gradient < self.least_gradient:
                self.least_gradient, self.idle = gradient, 0
        return 0
