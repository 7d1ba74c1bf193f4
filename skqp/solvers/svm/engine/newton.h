/* The finish for problems on which the decomposition crawls: a few hundred free variables whose
 * kernel block is nearly singular, as at a large C.
 *
 * This is the proximal point method with semismooth Newton steps (Niu, Wang, Tang, Wang and Song,
 * 2019). Each proximal problem adds (x - centre)^2 * width / (2 * range) for each variable. Given a
 * gradient, its solution is a clipped step from the centre, and Newton's method seeks the gradient
 * that this solution has itself. Each step factorises the block of the unclipped variables. */
#ifndef SKQP_NEWTON_H
#define SKQP_NEWTON_H

#include "cholesky.h"
#include "round.h"

enum { MOST_NEWTON_STEPS = 120 };

typedef struct {
    Solver *solver;
    Level *level; /* its x and gradient are the end of the last Newton step */
    Factor factor;
    double width, total, multiplier;
    double *centre, *point, *gradient; /* `gradient` is that of `point`, which may be infeasible */
    double *clipped;                   /* the proximal solution for that gradient */
} Newton;

/* Clip the step for the gradient at the share `along` of the way to the level's, and the multiplier
 * plus `shift`. Returns the slope of the dual function there, if `shift` moves by `pace`. */
VECTORISED(double, clip_step, (Newton * newton, double along, double shift, double pace),
           (newton, along, shift, pace))
{
    const Level *level = newton->level;
    const double *lower = level->lower, *upper = level->upper, *x = level->x, *end = level->gradient;
    const double *centre = newton->centre, *point = newton->point, *gradient = newton->gradient;
    double *clipped = newton->clipped, multiplier = newton->multiplier + shift, slope = 0;
    double epsilon = newton->solver->slopes.epsilon, inverse = 1 / newton->width;
#pragma omp simd reduction(+ : slope)
    for (int64_t i = 0; i < level->size; i++) {
        double step = larger(upper[i], -lower[i]) * inverse, change = end[i] - gradient[i];
        double wanted = centre[i] - step * (gradient[i] + along * change - multiplier);
        wanted -= clip(wanted, -step * epsilon, step * epsilon);
        clipped[i] = clip(wanted, lower[i], upper[i]);
        slope += (point[i] + along * (x[i] - point[i]) - clipped[i]) * (change - pace);
    }
    return slope;
}

INLINE int is_unclipped(const Newton *newton, int64_t i)
{
    double x = newton->clipped[i];
    return (x != 0) & (newton->level->lower[i] < x) & (x < newton->level->upper[i]);
}

/* Choose the multiplier that gives the clipped step the right sum. Returns 0 if none is found. */
static int balance(Newton *newton)
{
    const Level *level = newton->level;
    double low = -INFINITY, high = INFINITY, leap = newton->width;
    for (int pass = 0; pass < 100; pass++) {
        double missing = newton->total, rate = 0, size = 0;
        int64_t roomiest = -1;
        clip_step(newton, 0, 0, 0);
        for (int64_t i = 0; i < level->size; i++) {
            double x = newton->clipped[i], wanted;
            missing -= x, size += fabs(x);
            if (!is_unclipped(newton, i)) continue;
            rate += larger(level->upper[i], -level->lower[i]) / newton->width;
            wanted = larger(level->upper[i], -level->lower[i]);
            if (0.01 * wanted < fabs(x) && fabs(x) < 0.99 * wanted) roomiest = i;
            else if (roomiest < 0) roomiest = i;
        }
        if (fabs(missing) <= 1e-15 * size) return 1;
        if (roomiest >= 0 && fabs(missing) < 1e-12 * (size + rate)) {
            double x = newton->clipped[roomiest] += missing;
            if (level->lower[roomiest] <= x && x <= level->upper[roomiest]) return 1;
        }
        *(missing > 0 ? &low : &high) = newton->multiplier;
        double next = newton->multiplier + (rate ? missing / rate : copysign(leap *= 2, missing));
        newton->multiplier = low < next && next < high ? next : 0.5 * (low + high);
    }
    return 0;
}

/* Move the level to `x`: all its variables, or only those that are clipped. */
static void move_level(Newton *newton, const double *x, int all)
{
    Solver *solver = newton->solver;
    Level *level = newton->level;
    int64_t count = 0;
    for (int64_t i = 0; i < level->size; i++) {
        if (x[i] == level->x[i] || (!all && is_unclipped(newton, i))) continue;
        solver->changed[count] = i;
        solver->changes[count++] = x[i] - level->x[i];
        level->x[i] = x[i];
    }
    update_gradient(solver->worker, level, level, solver->changed, solver->changes, count);
}

/* Move the level to the proximal solution that has the present clipped variables, and set `shift`
 * to the multiplier's change. Returns 0 if that cannot be done with `room` unclipped ones. */
static int take_newton_step(Newton *newton, int64_t room, double *shift)
{
    Solver *solver = newton->solver;
    Level *level = newton->level;
    Factor *factor = &newton->factor;
    double missing = newton->total, response = 0;
    move_level(newton, newton->clipped, 0);
    factor->size = 0;
    for (int64_t i = 0; i < level->size; i++) {
        missing -= level->x[i];
        if (!is_unclipped(newton, i)) continue;
        if (factor->size == room) return 0;
        factor->variables[factor->size] = i;
        factor->samples[factor->size] = level->samples[i];
        factor->ridge[factor->size++] = newton->width / larger(level->upper[i], -level->lower[i]);
    }
    double *sides = sides_of(factor);
    memset(sides, 0, round_up(factor->size, BAND) * BAND * sizeof(double));
    for (int64_t k = 0; k < factor->size; k++) {
        int64_t i = factor->variables[k];
        sides[k * BAND] = factor->ridge[k] * (newton->centre[i] - level->x[i]) + newton->multiplier -
                          level->gradient[i] - copysign(solver->slopes.epsilon, newton->clipped[i]);
        sides[k * BAND + 1] = 1;
    }
    if (!factor->size || !solve_by_cholesky(factor, solver->worker)) return 0;
    for (int64_t k = 0; k < factor->size; k++)
        missing -= sides[k * BAND], response += sides[k * BAND + 1];
    *shift = missing / response;
    for (int64_t k = 0; k < factor->size; k++)
        level->x[factor->variables[k]] += solver->changes[k] =
            sides[k * BAND] + *shift * sides[k * BAND + 1];
    update_gradient(solver->worker, level, level, factor->variables, solver->changes, factor->size);
    return 1;
}

/* Return the share of the Newton step that minimises the dual function, by false position. */
static double search_line(Newton *newton, double shift)
{
    double low = 0, high = 1, at_high = clip_step(newton, 1, shift, shift), along = 1;
    double at_low = clip_step(newton, 0, 0, shift), enough = -1e-3 * at_low;
    for (int pass = 0; pass < 30 && at_low < 0 && at_high > (pass ? 0 : enough); pass++) {
        along = low - at_low * (high - low) / (at_high - at_low);
        double slope = clip_step(newton, along, along * shift, shift);
        if (fabs(slope) <= enough) break;
        if (slope < 0) low = along, at_low = slope, at_high /= 2;
        else high = along, at_high = slope, at_low /= 2;
    }
    return along;
}

/* Advance the point, and return whether the proximal problem is solved well enough. */
static int advance(Newton *newton, double along, double shift)
{
    const Level *level = newton->level;
    double error = 0, progress = 0;
    clip_step(newton, along, along * shift, shift);
    newton->multiplier += along * shift;
    for (int64_t i = 0; i < level->size; i++) {
        newton->point[i] += along * (level->x[i] - newton->point[i]);
        newton->gradient[i] += along * (level->gradient[i] - newton->gradient[i]);
        error += pow(newton->clipped[i] - newton->point[i], 2);
        progress += pow(newton->clipped[i] - newton->centre[i], 2);
    }
    return error <= 0.1 * progress;
}

static void iterate(Newton *newton, double *best, int64_t room, double target)
{
    Solver *solver = newton->solver;
    Level *level = newton->level;
    Worker *worker = solver->worker;
    int64_t n = level->size, last = fewer(solver->max_iterations, worker->n_iterations + MOST_NEWTON_STEPS);
    double shift;
    if (!balance(newton)) return;
    for (int is_new = 0; worker->n_iterations < last && !is_cancelled(worker);) {
        if (!take_newton_step(newton, room, &shift)) return;
        worker->n_iterations++;
        /* After a change of centre, the whole step on the last face predicts the next one. */
        is_new = advance(newton, is_new ? 1 : search_line(newton, shift), shift);
        if (!is_new) continue;
        if (!balance(newton)) return;
        move_level(newton, memcpy(newton->centre, newton->clipped, n * sizeof(double)), 1);
        double objective = objective_of(solver, level);
        double gap = worker->gap = measure_slopes(&solver->slopes, level);
        if (objective < solver->problem->objective || gap <= target) {
            solver->problem->objective = objective;
            memcpy(best, level->x, n * sizeof(double));
        }
        if (gap <= target) return;
        newton->width = larger(newton->width / 3, 0.1 * target);
    }
}

/* Bring the root, in double precision, to a gap of `target` or else to the best point found. Its
 * gradient must then be computed afresh. Without the memory for it, nothing is done. */
static void finish_by_newton(Solver *solver, Level *root, double target)
{
    Pool pool = {0};
    Newton newton = {.solver = solver, .level = root, .factor.level = root};
    int64_t n = root->size, room = fewer(n, newton_room(solver));
    double *best, spread = 0, mean = 0;
    double **vectors[] = {&best, &newton.centre, &newton.point, &newton.gradient, &newton.clipped};
    for (int v = 0; v < 5; v++)
        if (ALLOCATE(&pool, *vectors[v], n))
            memcpy(*vectors[v], v == 3 ? root->gradient : root->x, n * sizeof(double));
    ALLOCATE(&pool, newton.factor.variables, room);
    ALLOCATE(&pool, newton.factor.samples, room);
    ALLOCATE(&pool, newton.factor.ridge, room);
    if (ALLOCATE(&pool, newton.factor.bands, band_start(count_bands(room) + 1))) {
        const double *linear = solver->problem->linear;
        for (int64_t i = 0; i < n; i++) newton.total += root->x[i], mean += linear[i] / n;
        for (int64_t i = 0; i < n; i++) spread += pow(linear[i] - mean, 2) / n;
        double gap = measure_slopes(&solver->slopes, root);
        /* The rows within this width of their margins are unclipped, and should not be many. */
        newton.width = (spread > 0 ? smaller(sqrt(spread), 3 * gap) : gap) * smaller(1, 1600.0 / n);
        newton.multiplier = find_multiplier(&solver->slopes, n);
        solver->problem->objective = objective_of(solver, root);
        if (gap > target) iterate(&newton, best, room, target);
        memcpy(root->x, best, n * sizeof(double));
    }
    release(&pool);
}

#endif
