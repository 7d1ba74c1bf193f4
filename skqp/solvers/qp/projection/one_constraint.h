/* The projection onto one equality and a box, in a diagonal metric D:
 *
 *     minimise (x - target)' D (x - target)  subject to  a'x = b,  lower <= x <= upper.
 *
 * Its solution is clip(target + multiplier * a / D), at the root of the increasing, piecewise
 * linear function a'x - b. Newton's method, kept inside a bracket, finds the root's piece in a few
 * passes and is exact on it. */
#ifndef SKQP_ONE_CONSTRAINT_H
#define SKQP_ONE_CONSTRAINT_H

#include "simd/simd.h"

/* Where to look when a'x is flat at `multiplier` and must move by -residual: the last breakpoint
 * on that side, or the root of the piece beyond it. NaN if a'x can move no further. */
static double beyond_flat_piece(int64_t n, const double *target, const double *a,
                                const double *reach, const double *lower, const double *upper,
                                double multiplier, double residual)
{
    double side = residual < 0 ? 1 : -1, last = -DBL_MAX, final_slope = 0;
    for (int64_t i = 0; i < n; i++) {
        double speed = side * (reach ? reach[i] : 1);
        if (speed == 0) continue;
        double end = speed > 0 ? upper[i] : lower[i];
        if (isinf(end)) {
            final_slope += fabs(speed * (a ? a[i] : 1));
            end = speed > 0 ? lower[i] : upper[i];
        }
        if (!isinf(end)) last = larger(last, (end - target[i]) / speed);
    }
    last += 8 * DBL_EPSILON * fabs(last); /* past it, despite rounding */
    if (last > side * multiplier && last > -0.5 * DBL_MAX) return side * last;
    return final_slope > 0 ? multiplier - residual / final_slope : NAN;
}

/* When the multiplier has run out of digits, let the variables that it leaves undecided take up
 * the residual. Returns whether the equality then holds to rounding. */
static int absorb_residual(int64_t n, const double *target, const double *a, const double *reach,
                           const double *lower, const double *upper, double b, double multiplier,
                           double *x)
{
    for (int attempt = 0;; attempt++) {
        double residual = -b, size = fabs(b);
        for (int64_t i = 0; i < n; i++) {
            double term = (a ? a[i] : 1) * x[i];
            residual += term;
            size += fabs(term);
        }
        if (fabs(residual) <= 2 * DBL_EPSILON * size * (attempt ? n : 1)) return 1;
        if (attempt == 3) return 0;
        for (int64_t i = 0; i < n && residual != 0; i++) {
            double weight = a ? a[i] : 1, move = multiplier * (reach ? reach[i] : 1);
            double blur = 8 * DBL_EPSILON * (fabs(target[i]) + fabs(move));
            if (weight == 0 || fabs(target[i] + move - x[i]) > blur) continue;
            double wanted = x[i] - residual / weight, value = clip(wanted, lower[i], upper[i]);
            residual = value == wanted ? 0 : residual + weight * (value - x[i]);
            x[i] = value;
        }
    }
}

/* `reach` is a / D. NULL for `a` or `reach` means ones. `multiplier` holds a guess on entry.
 * Returns 0 if the equality misses the box, and x is then the box's point nearest to it. */
INLINE int project_one_constraint(int64_t n, const double *target, const double *a,
                                  const double *reach, const double *lower, const double *upper,
                                  double b, double *multiplier, double *x)
{
    double t = *multiplier, left = -INFINITY, right = INFINITY, at_left = 0, at_right = 0;
    for (int pass = 0;; pass++) {
        double total = 0, size = 0, slope = 0;
#pragma omp simd reduction(+ : total, size, slope)
        for (int64_t i = 0; i < n; i++) {
            double weight = a ? a[i] : 1, speed = reach ? reach[i] : 1;
            double wanted = target[i] + t * speed, value = clip(wanted, lower[i], upper[i]);
            x[i] = value;
            total += weight * value;
            size += fabs(weight * value);
            slope += value == wanted ? weight * speed : 0;
        }
        double residual = total - b, rounding = 2 * DBL_EPSILON * (size + fabs(b));
        *multiplier = t;
        if (!(fabs(residual) > rounding)) return 1;

        if (residual < 0) left = t, at_left = residual;
        else right = t, at_right = residual;
        int bracketed = !isinf(left) && !isinf(right);
        double digit = 2 * DBL_EPSILON * fabs(t), middle = 0.5 * left + 0.5 * right;
        int is_last = (bracketed && !(left < middle && middle < right)) || pass == 5000;
        if (is_last || fabs(residual) <= digit * slope) {
            if (absorb_residual(n, target, a, reach, lower, upper, b, t, x)) return 1;
            if (is_last) return 0;
        }

        t = slope > 0 ? t - copysign(larger(fabs(residual) / slope, digit), residual) : NAN;
        if (bracketed) {
            if (!(left < t && t < right))
                t = left - at_left * (right - left) / (at_right - at_left);
            if (!(left < t && t < right) || (pass > 6 && pass % 2)) t = middle;
        } else if (!isfinite(t)) {
            t = beyond_flat_piece(n, target, a, reach, lower, upper, *multiplier, residual);
            if (!isfinite(t)) return fabs(residual) <= n * rounding;
        }
    }
}

VECTORISED(int, project_weighted,
           (int64_t n, const double *target, const double *a, const double *reach,
            const double *lower, const double *upper, double b, double *multiplier, double *x),
           (n, target, a, reach, lower, upper, b, multiplier, x))
{
    if (!a || !reach) return 0; /* also tells the compiler that the loops need not ask */
    return project_one_constraint(n, target, a, reach, lower, upper, b, multiplier, x);
}

#endif
