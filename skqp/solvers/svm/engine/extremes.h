/* The extreme slopes of a set of variables, whose difference is its gap. */
#ifndef SKQP_EXTREMES_H
#define SKQP_EXTREMES_H

#include "memory.h"

/* The lowest slope upwards and the highest downwards, kept apart for each place in a group of
 * variables. Clang vectorises that, but not a reduction by min or max. */
enum { GROUP = 8 };
typedef struct {
    double lowest[GROUP], highest[GROUP];
} Extremes;

INLINE void start_extremes(Extremes *seen)
{
    for (int j = 0; j < GROUP; j++) seen->lowest[j] = INFINITY, seen->highest[j] = -INFINITY;
}

/* Returns the gap between the two extremes. */
INLINE double merge_extremes(Extremes *seen, double *lowest, double *highest)
{
    UNROLLED
    for (int half = GROUP / 2; half; half /= 2)
        for (int j = 0; j < half; j++) {
            seen->lowest[j] = smaller(seen->lowest[j], seen->lowest[j + half]);
            seen->highest[j] = larger(seen->highest[j], seen->highest[j + half]);
        }
    return (*highest = seen->highest[0]) - (*lowest = seen->lowest[0]);
}

/* Where the 1-norm of x is kept as well as its sum, the positive side and the negative side each
 * keep their own sum. So each has its own gap, among the moves that do not cross zero. */
enum { POSITIVE, NEGATIVE };
typedef struct {
    double lowest_up[2], highest_down[2];
} Sides;

INLINE void see_sides(Extremes *seen, const double *x, const double *gradient, const double *lower,
                      const double *upper, int64_t count)
{
#pragma omp simd
    for (int64_t j = 0; j < count; j++) {
        double slope = gradient[j];
        double up = x[j] < upper[j] ? slope : INFINITY, down = x[j] > lower[j] ? slope : -INFINITY;
        Extremes *plus = seen + POSITIVE, *minus = seen + NEGATIVE;
        plus->lowest[j] = smaller(plus->lowest[j], x[j] >= 0 ? up : INFINITY);
        plus->highest[j] = larger(plus->highest[j], x[j] > 0 ? down : -INFINITY);
        minus->lowest[j] = smaller(minus->lowest[j], x[j] < 0 ? up : INFINITY);
        minus->highest[j] = larger(minus->highest[j], x[j] <= 0 ? down : -INFINITY);
    }
}

/* Returns the larger of the two sides' gaps. */
VECTORISED(double, measure_sides,
           (Sides * sides, int64_t n, const double *x, const double *gradient, const double *lower,
            const double *upper),
           (sides, n, x, gradient, lower, upper))
{
    Extremes seen[2];
    start_extremes(seen);
    start_extremes(seen + 1);
    int64_t i = 0;
    for (; i + GROUP <= n; i += GROUP)
        see_sides(seen, x + i, gradient + i, lower + i, upper + i, GROUP);
    see_sides(seen, x + i, gradient + i, lower + i, upper + i, n - i);
    return larger(merge_extremes(seen, sides->lowest_up, sides->highest_down),
                  merge_extremes(seen + 1, sides->lowest_up + 1, sides->highest_down + 1));
}

/* The middle of two extremes, or the one that is finite. */
INLINE double middle_of(double lowest_up, double highest_down)
{
    if (isinf(highest_down)) return lowest_up;
    return isinf(lowest_up) ? highest_down : 0.5 * (lowest_up + highest_down);
}

#endif
