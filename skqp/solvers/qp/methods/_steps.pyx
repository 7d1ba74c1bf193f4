# cython: boundscheck=False, wraparound=False, cdivision=True
"""The step rules and the one-constraint projection, which the SVM's compiled loop also uses."""

import numpy as np

from libc.stdint cimport int64_t


cdef extern from "step_rules.h" nogil:
    ctypedef enum StepRule:
        RULE_CONSTANT, RULE_SHORT, RULE_LONG, RULE_ALTERNATING
    double c_next_projection_step "next_projection_step" (
        StepRule, int64_t, double, double, double, double)
    double c_exact_step "exact_step" (double, double)

cdef extern from "qp/projection/one_constraint.h" nogil:
    int project_weighted(int64_t, const double*, const double*, const double*, const double*,
                         const double*, double, double*, double*)


STEP_RULES = {"alternating": RULE_ALTERNATING, "short": RULE_SHORT, "long": RULE_LONG}
CONSTANT_STEP = RULE_CONSTANT


def next_projection_step(int rule, int64_t k, double previous, double d_D_d, double d_G_d,
                         double Gd_invD_Gd):
    """Return the projection parameter of iteration k by (7.6), (4.31) or (4.32)."""
    return c_next_projection_step(<StepRule>rule, k, previous, d_D_d, d_G_d, Gd_invD_Gd)


def exact_step(double slope, double curvature):
    """Return the exact step (4.9)."""
    return c_exact_step(slope, curvature)


def project_one_constraint(const double[::1] target, const double[::1] diagonal,
                           const double[::1] a, double b, const double[::1] lower,
                           const double[::1] upper, double multiplier=0.0):
    """Project `target` onto a'x = b and a box, in the metric of a positive `diagonal`.

    Returns the point ``clip(target + multiplier * a / diagonal)``, its multiplier, and whether
    the equality meets the box.
    """
    cdef int64_t n = target.shape[0]
    if not 0 < n == diagonal.shape[0] == a.shape[0] == lower.shape[0] == upper.shape[0]:
        raise ValueError("The vectors of a projection must have one length, above zero.")
    point = np.empty(n)
    cdef double[::1] x = point
    cdef const double[::1] reach = np.divide(a, diagonal)
    cdef bint feasible
    with nogil:
        feasible = project_weighted(
            n, &target[0], &a[0], &reach[0], &lower[0], &upper[0], b, &multiplier, &x[0])
    return point, multiplier, feasible
