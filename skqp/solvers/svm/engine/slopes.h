/* The slopes of a level's variables, and which of them violate optimality most. */
#ifndef SKQP_SLOPES_H
#define SKQP_SLOPES_H

#include "level.h"
#include "ranking.h"
#include "subproblem.h"

/* The objective's slope as each variable rises or falls, infinite where a bound forbids the move.
 */
typedef struct {
    const double *x;
    double *up, *down;
    double lowest_up, highest_down;
    double epsilon; /* the weight of |x| in the slopes */

    /* In a nu problem epsilon is the norm's multiplier, and each measurement estimates it. */
    int has_norm, norm_is_limit;
    double spare_norm; /* by which a limit is not reached */
    int has_sides;     /* whether the norm binds */
    Sides sides;
    double *keys; /* work space */
} Slopes;

/* Choose the epsilon that puts the middles of both sides' slopes together. The gap of all slopes is
 * then the larger of the sides' gaps. A limit that does not bind has the multiplier 0. */
static void estimate_epsilon(Slopes *slopes, const Level *level)
{
    Sides *sides = &slopes->sides;
    if (slopes->spare_norm == 0) {
        measure_sides(sides, level->size, level->x, level->gradient, level->lower, level->upper);
        double apart = middle_of(sides->lowest_up[NEGATIVE], sides->highest_down[NEGATIVE]) -
                       middle_of(sides->lowest_up[POSITIVE], sides->highest_down[POSITIVE]);
        if (isfinite(apart)) slopes->epsilon = 0.5 * apart;
    }
    slopes->has_sides = !slopes->norm_is_limit || (slopes->spare_norm == 0 && slopes->epsilon > 0);
    if (!slopes->has_sides) slopes->epsilon = 0;
}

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

/* Returns the gap. */
VECTORISED(double, measure_slopes, (Slopes * slopes, const Level *level), (slopes, level))
{
    slopes->x = level->x;
    if (slopes->has_norm) estimate_epsilon(slopes, level);
    double epsilon = slopes->epsilon;
    Extremes seen;
    start_extremes(&seen);
    int64_t first = 0;
    for (; first + GROUP <= level->size; first += GROUP)
        see_slopes(&seen, slopes, level, epsilon, first, GROUP);
    see_slopes(&seen, slopes, level, epsilon, first, level->size - first);
    return merge_extremes(&seen, &slopes->lowest_up, &slopes->highest_down);
}

/* A variable at zero is at rest even where epsilon is 0, since it has not begun to move. */
INLINE int is_free(const Slopes *slopes, int64_t i)
{
    return (slopes->up[i] == slopes->down[i]) & (slopes->x[i] != 0);
}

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
    double total = 0, n_free = 0;
    for (int64_t i = 0; i < size; i++)
        if (is_free(slopes, i)) total += slopes->up[i], n_free++;
    return n_free ? total / n_free : middle_of(slopes->lowest_up, slopes->highest_down);
}

/* Set the keys to one side's slopes upwards, or to the negatives of its slopes downwards. */
VECTORISED(void, key_side, (const Slopes *slopes, int64_t size, int rising, int side),
           (slopes, size, rising, side))
{
    const double *own = rising ? slopes->up : slopes->down, *x = slopes->x;
    double sign = rising ? 1 : -1, *keys = slopes->keys;
    int64_t is_outwards = rising == (side == POSITIVE);
#pragma omp simd
    for (int64_t i = 0; i < size; i++) {
        double key = sign * own[i];
        keys[i] = (sign * x[i] >= 0) == is_outwards ? key : INFINITY;
    }
}

/* Find up to `count` of the worst violators that want to rise, or to fall, as find_smallest does.
 * Sides get equal shares, and the worse one goes first. */
static int64_t find_violators(const Slopes *slopes, int64_t size, int rising, int64_t count,
                              Ranked *best)
{
    if (slopes->has_sides) {
        const double *low = slopes->sides.lowest_up, *high = slopes->sides.highest_down;
        int side = high[NEGATIVE] - low[NEGATIVE] > high[POSITIVE] - low[POSITIVE];
        int64_t found = 0;
        for (int64_t share = (count + 1) / 2, k = 0; k < 2 && share; k++, side = !side) {
            double shift = side == POSITIVE ? slopes->epsilon : -slopes->epsilon;
            double limit = rising ? high[side] + shift : -(low[side] + shift);
            key_side(slopes, size, rising, side);
            found += find_smallest(slopes->keys, 1, size, limit, share, best + found);
            share = count / 2;
        }
        return found;
    }
    if (rising) return find_smallest(slopes->up, 1, size, slopes->highest_down, count, best);
    return find_smallest(slopes->down, -1, size, -slopes->lowest_up, count, best);
}

#endif
