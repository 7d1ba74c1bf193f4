/* The secular equation in the plane, for a batch of points at once.
 *
 * One point's equation is a chain of divisions that leaves the processor idle. Here the points are
 * the lanes of vectors. All take the same few steps, and any that needs more is left unsolved. */
#ifndef SKQP_PLANE_H
#define SKQP_PLANE_H

#include "sphere/secular.h"

enum { PLANE_BATCH = 32, PLANE_STEPS = 4 };

/* As in secular.h, but H = [[xx, xy], [xy, yy]] is not diagonal. `square` is x'x: the given one on
 * a sphere, and else a guess. */
typedef struct {
    double xx[PLANE_BATCH], xy[PLANE_BATCH], yy[PLANE_BATCH], g[2][PLANE_BATCH];
    double square[PLANE_BATCH], x[2][PLANE_BATCH], solved[PLANE_BATCH];
} PlaneBatch;

INLINE void solve_plane_batch(PlaneBatch *b, int64_t count, double growth)
{
    double low[PLANE_BATCH], high[PLANE_BATCH], gap[PLANE_BATCH], base[PLANE_BATCH];
    double excess[PLANE_BATCH];

    /* x holds the part of g along the lower eigenvector, and g keeps the rest. */
#pragma omp simd
    for (int64_t i = 0; i < count; i++) {
        double lean = (b->xx[i] - b->yy[i]) / 2, g0 = b->g[0][i], g1 = b->g[1][i];
        double half_gap = sqrt(lean * lean + b->xy[i] * b->xy[i]), per_gap = 0.5 / half_gap;
        double x0 = g0 / 2 - (lean * g0 + b->xy[i] * g1) * per_gap;
        double x1 = g1 / 2 - (b->xy[i] * g0 - lean * g1) * per_gap;
        b->x[0][i] = x0, b->x[1][i] = x1, b->g[0][i] = g0 -= x0, b->g[1][i] = g1 -= x1;
        low[i] = x0 * x0 + x1 * x1, high[i] = g0 * g0 + g1 * g1, gap[i] = 2 * half_gap;
        base[i] = growth ? growth * (half_gap - (b->xx[i] + b->yy[i]) / 2) : b->square[i];

        /* The solution is no longer than the guess, or else it is. Both bound the excess below. */
        double per_square = 1 / b->square[i];
        double least =
            larger(sqrt(low[i] * per_square), sqrt((low[i] + high[i]) * per_square) - gap[i]);
        if (growth) least = clip(least, -base[i] / growth, (b->square[i] - base[i]) / growth);
        excess[i] = least;
    }
    for (int step = 0; step < PLANE_STEPS; step++)
#pragma omp simd
        for (int64_t i = 0; i < count; i++) {
            double near = 1 / excess[i], far = 1 / (excess[i] + gap[i]);
            double first = low[i] * near * near, second = high[i] * far * far;
            double squares = first + second, decay = (first * near + second * far) / squares;
            excess[i] += secular_step(squares, decay, base[i] + growth * excess[i], growth);
        }

    /* A root with a positive excess is the global minimum. A tiny one would magnify rounding. */
#pragma omp simd
    for (int64_t i = 0; i < count; i++) {
        double near = 1 / excess[i], far = 1 / (excess[i] + gap[i]);
        double x0 = -b->x[0][i] * near - b->g[0][i] * far,
               x1 = -b->x[1][i] * near - b->g[1][i] * far;
        double error = x0 * x0 + x1 * x1 - base[i] - growth * excess[i];
        b->x[0][i] = x0, b->x[1][i] = x1;
        double allowed = 1e-14 * (fabs(base[i]) + growth * excess[i]);
        b->solved[i] = ((excess[i] > 1e-3 * gap[i]) & (fabs(error) < allowed)) ? 1 : 0;
    }
}

#endif
