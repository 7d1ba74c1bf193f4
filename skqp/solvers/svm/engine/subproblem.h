/* The subproblem on a working set, and its solution by the variable projection method (VPM) of
 * Ruggiero, Galligani and Zanni (2000), section 4.1. */
#ifndef SKQP_SUBPROBLEM_H
#define SKQP_SUBPROBLEM_H

#include "qp/projection/one_constraint.h"
#include "qp/methods/step_rules.h"
#include "crew.h"
#include "extremes.h"

/* Minimise a quadratic with the Hessian `matrix` over a box, keeping the sum of x. If it
 * `has_sides`, it keeps the sum of each side. */
typedef struct {
    int64_t size, stride;
    double *matrix, *x, *gradient, *lower, *upper;
    double lowest_up, highest_down; /* extreme gradients of the variables that can rise, fall */
    double decrease;                /* of the objective since the subproblem was set up */
    int has_sides;
    int64_t *side;        /* of each variable; without sides, all count as POSITIVE */
    double *mask, *reach; /* the constraint and the metric of one side's projection */

    StepRule rule;
    int as_in_paper; /* D = I, and the step rule sees every variable */
    double step;     /* the projection parameter */
    double *metric, *inverse_metric, *target, *room_below, *room_above, *direction, *image;
    const void **moved_rows;
    double *moves;
} Subproblem;

static void allocate_subproblem(Subproblem *sub, Pool *pool, int64_t capacity)
{
    double **vectors[] = {&sub->x,          &sub->gradient,       &sub->lower,  &sub->upper,
                          &sub->metric,     &sub->inverse_metric, &sub->target, &sub->room_below,
                          &sub->room_above, &sub->direction,      &sub->image,  &sub->moves,
                          &sub->mask,       &sub->reach};
    sub->size = 0;
    sub->stride = round_up(capacity, 8) | 8;
    for (size_t v = 0; v < sizeof vectors / sizeof *vectors; v++)
        ALLOCATE(pool, *vectors[v], sub->stride);
    ALLOCATE(pool, sub->moved_rows, sub->stride);
    if (ALLOCATE(pool, sub->side, sub->stride)) memset(sub->side, 0, sub->stride * sizeof(int64_t));
    ALLOCATE(pool, sub->matrix, capacity * sub->stride);
}

INLINE void see_gradients(Extremes *seen, const Subproblem *sub, int64_t first, int64_t count)
{
    const double *x = sub->x + first, *gradient = sub->gradient + first;
    const double *lower = sub->lower + first, *upper = sub->upper + first;
#pragma omp simd
    for (int64_t j = 0; j < count; j++) {
        double slope = gradient[j];
        seen->lowest[j] = smaller(seen->lowest[j], x[j] < upper[j] ? slope : INFINITY);
        seen->highest[j] = larger(seen->highest[j], x[j] > lower[j] ? slope : -INFINITY);
    }
}

/* The largest violation of the optimality conditions by a pair of variables. */
INLINE double measure_gap(Subproblem *sub)
{
    if (sub->has_sides) {
        Sides sides;
        double gap =
            measure_sides(&sides, sub->size, sub->x, sub->gradient, sub->lower, sub->upper);
        int worse = sides.highest_down[POSITIVE] - sides.lowest_up[POSITIVE] < gap;
        sub->lowest_up = sides.lowest_up[worse];
        sub->highest_down = sides.highest_down[worse];
        return gap;
    }
    Extremes seen;
    start_extremes(&seen);
    int64_t first = 0;
    for (; first + GROUP <= sub->size; first += GROUP) see_gradients(&seen, sub, first, GROUP);
    see_gradients(&seen, sub, first, sub->size - first);
    return merge_extremes(&seen, &sub->lowest_up, &sub->highest_down);
}

/* image = the sum of moves[k] * moved_rows[k]. */
INLINE void multiply_moves(Subproblem *sub, int64_t n_moved)
{
    memset(sub->image, 0, round_up(sub->size, 8) * sizeof(double));
    double_loops->combine(sub->image, sub->moved_rows, sub->moves, n_moved, sub->size);
}

/* Set D, and the first projection parameter if there is none yet: 1 / |G|, as the paper advises. */
static void choose_metric(Subproblem *sub)
{
    int64_t n = sub->size;
    double mean = 0, squares = 0;
    for (int64_t i = 0; i < n; i++) mean += fabs(sub->matrix[i * sub->stride + i]) / n;
    int identity = sub->as_in_paper || sub->rule == RULE_CONSTANT || !(mean > 1e-290);
    for (int64_t i = 0; i < n; i++) {
        sub->metric[i] = identity ? 1 : larger(sub->matrix[i * sub->stride + i], 0.01 * mean);
        sub->inverse_metric[i] = 1 / sub->metric[i];
    }
    if (sub->step > 0) return;
    if (!identity) {
        sub->step = 1;
        return;
    }
    for (int64_t i = 0; i < n; i++)
        for (int64_t j = 0; j < n; j++) squares += pow(sub->matrix[i * sub->stride + j], 2);
    sub->step = squares > 0 ? 1 / sqrt(squares) : 1;
}

/* Project each side's target on its own, and take that side's multiplier off its gradient. */
INLINE int project_sides(Subproblem *sub)
{
    for (int64_t side = 0; side < 2; side++) {
        double shift = 0, *restrict mask = sub->mask, *restrict reach = sub->reach;
#pragma omp simd
        for (int64_t i = 0; i < sub->size; i++) {
            mask[i] = sub->side[i] == side;
            reach[i] = mask[i] * sub->inverse_metric[i];
        }
        if (!project_weighted(sub->size, sub->target, mask, reach, sub->room_below, sub->room_above,
                              0, &shift, sub->direction))
            return 0;
        shift /= sub->step;
#pragma omp simd
        for (int64_t i = 0; i < sub->size; i++) {
            double projected = sub->direction[i], target = sub->target[i];
            sub->target[i] = mask[i] != 0 ? projected : target;
            sub->gradient[i] -= shift * mask[i];
        }
    }
    return 1;
}

/* The part of the image's squares that is constant on each side's moving variables. `sum` and
 * `weight` are those of both sides together. */
INLINE double squares_of_means(const Subproblem *sub, double sum, double weight)
{
    if (!sub->has_sides) return sum * sum / weight;
    double own_sum = 0, own_weight = 0;
#pragma omp simd reduction(+ : own_sum, own_weight)
    for (int64_t i = 0; i < sub->size; i++) {
        double counted = sub->reach[i] * (sub->direction[i] != 0 ? 1 : 0);
        own_sum += counted * sub->image[i];
        own_weight += counted;
    }
    if (!(own_weight > 0 && weight - own_weight > 1e-12 * weight)) return sum * sum / weight;
    return own_sum * own_sum / own_weight +
           (sum - own_sum) * (sum - own_sum) / (weight - own_weight);
}

/* Iterate until the gap is at most `tol` (then return 1), or for `most` iterations, or until the
 * last `patience` of them have brought no smaller gap. */
VECTORISED(int, variable_projection,
           (Subproblem * sub, Worker *worker, double tol, int64_t most, int64_t patience),
           (sub, worker, tol, most, patience))
{
    int64_t n = sub->size, last_record = 0;
    double *x = sub->x, *gradient = sub->gradient, *d = sub->direction;
    double *below = sub->room_below, *above = sub->room_above, *target = sub->target;
    const double *lower = sub->lower, *upper = sub->upper, *image = sub->image;
    const double *metric = sub->metric, *inverse = sub->inverse_metric;
    double gap = measure_gap(sub), least_gap = gap;
    /* The equality's multiplier is taken off the gradient, so that small steps keep their digits.
     */
    double multiplier = 0.5 * (sub->lowest_up + sub->highest_down);

    for (int64_t k = 0; gap > tol; k++) {
        if (k == most || k - last_record > patience) return 0;
        if ((n > 256 || k % 64 == 63) && is_cancelled(worker)) return 0;
        double step = sub->step, shift = 0;
#pragma omp simd
        for (int64_t i = 0; i < n; i++) {
            target[i] = step * inverse[i] * (multiplier - gradient[i]);
            below[i] = lower[i] - x[i];
            above[i] = upper[i] - x[i];
        }
        if (sub->has_sides
                ? !project_sides(sub)
                : !project_one_constraint(n, target, NULL, inverse, below, above, 0, &shift, d))
            return 0;
        multiplier += shift / step;

        int64_t n_moved = 0;
        for (int64_t i = 0; i < n; i++) {
            sub->moved_rows[n_moved] = sub->matrix + i * sub->stride;
            sub->moves[n_moved] = d[i];
            n_moved += d[i] != 0;
        }
        multiply_moves(sub, n_moved);

        /* Outside the paper's iteration, rule (4.31) sees only the face on which x moves. */
        double slope = 0, curvature = 0, length = 0, squares = 0, sum = 0, weight = 0;
        double elsewhere = sub->as_in_paper;
#pragma omp simd reduction(+ : slope, curvature, length, squares, sum, weight)
        for (int64_t i = 0; i < n; i++) {
            double counted = inverse[i] * (d[i] != 0 ? 1 : elsewhere);
            slope += (gradient[i] - multiplier) * d[i];
            curvature += d[i] * image[i];
            length += metric[i] * d[i] * d[i];
            squares += counted * image[i] * image[i];
            sum += counted * image[i];
            weight += counted;
        }
        if (!(slope < 0) || !isfinite(curvature)) return 0;
        if (!sub->as_in_paper) squares -= squares_of_means(sub, sum, weight);

        double theta = exact_step(slope, curvature);
#pragma omp simd
        for (int64_t i = 0; i < n; i++) {
            double move = theta * d[i], moved = clip(x[i] + move, lower[i], upper[i]);
            moved = move == below[i] ? lower[i] : moved;
            x[i] = move == above[i] ? upper[i] : moved;
            gradient[i] += theta * image[i];
        }
        sub->decrease -= theta * (slope + 0.5 * theta * curvature);
        worker->n_iterations++;
        sub->step = next_projection_step(sub->rule, worker->n_iterations + 1, step, length,
                                         curvature, squares);
        gap = measure_gap(sub);
        if (sub->as_in_paper) worker->gap = gap;
        if (gap < least_gap) least_gap = gap, last_record = k;
    }
    return 1;
}

#endif
