/* The secular equation (De Leeuw, 2004, appendix) in the eigenbasis of H = diag(d):
 *
 *     (d[i] + multiplier) x[i] = -g[i],    multiplier >= -min(d),
 *     x'x = radius^2 + growth * multiplier.
 *
 * With growth = 0, x is a global minimiser of x'Hx/2 + g'x on the sphere |x| = radius.
 * With radius = 0 and growth = 1 / (4c), it is a global minimiser of c (x'x)^2 + x'Hx/2 + g'x.
 *
 * The eigenvalues may be in any order, repeated and of any sign. Nothing is allocated. */
#ifndef SKQP_SECULAR_H
#define SKQP_SECULAR_H

#include "simd/simd.h"

/* The unknown is the multiplier's excess over its lowest possible value, so that the nearly hard
 * case, where the excess is tiny, loses no digits. An excess below this share of |g| / |x| is 0. */
#define SECULAR_LEAST_EXCESS 1e-100

/* How far the excess can rise without passing the root, given x'x, its `target`, and `decay`, the
 * rate at which log |x| falls. 1 / |x| is concave and nearly linear, and the square root of the
 * target is concave, so their tangents meet before they do. With a fixed radius this is Newton's
 * method on 1 / |x|. Newton's method on x'x is as safe, and is the faster where the target is 0. */
INLINE double secular_step(double squares, double decay, double target, double growth)
{
    double surplus = sqrt(squares / target) - 1;
    if (growth == 0) return surplus / decay;
    double rise = growth / (2 * target), both = decay + rise;
    double tangents = 2 * surplus / (both + sqrt(both * both + 4 * decay * rise * surplus));
    return larger(tangents, (squares - target) / (2 * decay * squares + growth));
}

/* Writes x and the multiplier, and returns 1 in the hard case: there the multiplier is -min(d), and
 * the entry of x at the first lowest eigenvalue could have either sign. Needs n >= 1, finite input,
 * radius >= 0 and growth >= 0, not both 0. x must not overlap d or g. */
INLINE int solve_secular(int64_t n, const double *d, const double *g, double radius, double growth,
                         double *x, double *multiplier)
{
    int64_t lowest = 0;
    double pull = DBL_MIN; /* at least |g| */
    for (int64_t i = 0; i < n; i++) {
        if (d[i] < d[lowest]) lowest = i;
        pull += fabs(g[i]);
    }

    /* The lowest multiplier, the radius that goes with it, and a bound on |x| as unit of length. */
    double origin = -d[lowest], least_radius = radius, swell = 0;
    if (growth > 0) {
        double square = radius * radius + growth * origin, cube = growth * pull;
        if (square < 0) origin = -radius * radius / growth;
        least_radius = sqrt(larger(square, 0));
        swell = isnormal(cube) ? cbrt(cube) : cbrt(growth) * cbrt(pull);
    }
    double length = least_radius + swell;
    pull = larger(pull, length * DBL_MIN);

    /* From here on x is in units of `length`, g of `pull`, and d of their ratio. */
    double per_pull = 1 / pull, per_curvature = length / pull, base = 1, excess = 0;
    if (growth > 0) {
        double share = swell / length;
        growth = share * share * share;
        base = (least_radius / length) * (least_radius / length);
    }
    for (int64_t i = 0; i < n; i++) /* no entry of x is above 1 */
        excess = larger(excess, fabs(g[i]) * per_pull - (d[i] + origin) * per_curvature);
    excess = larger(excess, SECULAR_LEAST_EXCESS);

    /* The excess rises to the root: in about 4 steps, and in 50 on the brink of the hard case. */
    double squares = 0;
    for (int step = 0; step < 200; step++) {
        double moment = 0, target = base + growth * excess;
        squares = 0;
        for (int64_t i = 0; i < n; i++) {
            double inverse = 1 / ((d[i] + origin) * per_curvature + excess);
            x[i] = -g[i] * per_pull * inverse;
            squares += x[i] * x[i];
            moment += x[i] * x[i] * inverse;
        }
        if (!(squares > target * (1 + 8 * DBL_EPSILON))) break;
        excess += secular_step(squares, moment / squares, target, growth);
    }

    int at_origin = excess == SECULAR_LEAST_EXCESS, hard = at_origin && d[lowest] + origin == 0;
    if (hard)
        x[lowest] = copysign(sqrt(larger(base - squares, 0) + x[lowest] * x[lowest]), x[lowest]);
    for (int64_t i = 0; i < n; i++) x[i] *= length;
    *multiplier = at_origin ? origin : origin + excess * (pull / length);
    return hard;
}

#endif
