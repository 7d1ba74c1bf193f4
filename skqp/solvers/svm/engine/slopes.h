/* The slopes of a level's variables, and which of them violate optimality most. */
#ifndef SKQP_SLOPES_H
#define SKQP_SLOPES_H

#include "level.h"
#include "ranking.h"
#include "subproblem.h"

/* The objective's slope as each variable rises or falls, infinite where a bound forbids the move.
 */
typedef struct {
    double *up, *down;
    double lowest_up, highest_down;
} Slopes;

INLINE void see_slopes(Extremes *seen, Slopes *slopes, const Level *level, double epsilon,
                       int64_t first, int64_t count)
{
    const double *x = level->x + first, *gradient = level->gradient + first;
    const double *lower = level->lower + first, *upper = level->upper + first;
    double *up = slopes->up + first, *down = slopes->down + first;
#pragma omp simd
    for (int64_t j = 0; j < count; j++) {
        double rising = gradient[j] + (x[j] >= 0 ? epsilon : -epsilon);
        double falling = gradient[j] + (x[j] > 0 ? epsilon : -epsilon);
        rising = x[j] < upper[j] ? rising : INFINITY;
        falling = x[j] > lower[j] ? falling : -INFINITY;
        up[j] = rising;
        down[j] = falling;
        seen->lowest[j] = smaller(seen->lowest[j], rising);
        seen->highest[j] = larger(seen->highest[j], falling);
    }
}

/* Returns the gap. `epsilon` is the weight of |x| in the objective. */
VECTORISED(double, measure_slopes, (Slopes * slopes, const Level *level, double epsilon),
           (slopes, level, epsilon))
{
    Extremes seen;
    start_extremes(&seen);
    int64_t first = 0;
    for (; first + GROUP <= level->size; first += GROUP)
        see_slopes(&seen, slopes, level, epsilon, first, GROUP);
    see_slopes(&seen, slopes, level, epsilon, first, level->size - first);
    return merge_extremes(&seen, &slopes->lowest_up, &slopes->highest_down);
}

INLINE int is_free(const Slopes *slopes, int64_t i) { return slopes->up[i] == slopes->down[i]; }

VECTORISED(int64_t, count_free, (const Slopes *slopes, int64_t size), (slopes, size))
{
    int64_t count = 0;
    for (int64_t i = 0; i < size; i++) count += is_free(slopes, i);
    return count;
}

/* As in LIBSVM, the equality's multiplier is the mean slope of the free variables, or else the
 * middle of the range that is optimal. */
static double find_multiplier(const Slopes *slopes, int64_t size)
{
    double total = 0, n_free = 0, low = slopes->highest_down, high = slopes->lowest_up;
    for (int64_t i = 0; i < size; i++)
        if (is_free(slopes, i)) total += slopes->up[i], n_free++;
    return n_free ? total / n_free : isinf(low) ? high : isinf(high) ? low : 0.5 * (low + high);
}

/* Find up to `count` of the worst violators that want to rise, or to fall, as find_smallest does.
 */
static int64_t find_violators(const Slopes *slopes, int64_t size, int rising, int64_t count,
                              Ranked *best)
{
    if (rising) return find_smallest(slopes->up, 1, size, slopes->highest_down, count, best);
    return find_smallest(slopes->down, -1, size, -slopes->lowest_up, count, best);
}

#endif
