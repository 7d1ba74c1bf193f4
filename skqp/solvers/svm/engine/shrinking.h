/* The loop of rounds on one level, which opens a smaller level whenever most variables are at rest.
 */
#ifndef SKQP_SHRINKING_H
#define SKQP_SHRINKING_H

#include "round.h"

/* Flag and count the variables that are free, or that want to move the same way as one of the two
 * worst violators and lie in its two thirds of the range of slopes. */
VECTORISED(int64_t, flag_active, (const Slopes *slopes, int64_t size, char *restrict flags),
           (slopes, size, flags))
{
    double third = (slopes->highest_down - slopes->lowest_up) / 3;
    double high = slopes->highest_down - third, low = slopes->lowest_up + third;
    const double *up = slopes->up, *down = slopes->down;
    int64_t count = 0;
    for (int64_t i = 0; i < size; i++) count += flags[i] = (up[i] <= high) | (down[i] >= low);
    return count;
}

enum { PART = 1024 };

/* Flag and count the free variables, and up to PART of the worst violators. In a large level, these
 * settle among themselves first, and only their net changes cost whole rows. */
static int64_t flag_part(const Slopes *slopes, int64_t size, char *flags)
{
    Pool pool = {0};
    Ranked *best;
    int64_t count = 0;
    if (!ALLOCATE(&pool, best, 2 * PART + 8)) return size;
    for (int64_t i = 0; i < size; i++) flags[i] = is_free(slopes, i);
    for (int rising = 0; rising < 2; rising++)
        for (int64_t k = find_violators(slopes, size, rising, PART / 2, best); k--;)
            flags[best[k].index] = 1;
    for (int64_t i = 0; i < size; i++) count += flags[i];
    release(&pool);
    return count;
}

static Outcome solve_level(Solver *solver, Level *level, double target);
static Outcome solve_exactly(Solver *solver, Level *level, double target);

/* Optimise the flagged variables alone, then bring the others' gradients up to date. With a kernel
 * other than the level's, the flagged variables' gradients are computed afresh. */
static Outcome solve_flagged(Solver *solver, Level *level, const Kernel *kernel, int64_t n_active,
                             double target)
{
    Level active = {0}, rest = {0};
    Outcome outcome = OUT_OF_MEMORY;
    int64_t capacity = level->capacity;
    split_level(&active, level, kernel, solver->marks, 1, n_active);
    split_level(&rest, level, level->kernel, solver->marks, 0, level->size - n_active);
    memset(solver->marks, 0, level->size);
    open_child_cache(&active);
    if (!active.pool.failed && !rest.pool.failed) {
        outcome = (kernel == level->kernel ? solve_level : solve_exactly)(solver, &active, target);
        level->capacity = capacity;
        int64_t count = 0;
        for (int64_t k = 0; k < n_active; k++) {
            solver->changed[count] = active.in_parent[k];
            solver->changes[count] = active.x[k] - level->x[active.in_parent[k]];
            count += solver->changes[count] != 0;
        }
        /* Costly rows are computed whole if the cache has room, since they may be needed again. */
        int whole = is_costly(level->kernel) && kernel == level->kernel && !level->parent &&
                    target > solver->unit * solver->settings->tol &&
                    level->capacity - level->n_filled >= count;
        update_gradient(solver->worker, whole ? level : &rest, level, solver->changed,
                        solver->changes, count);
        if (!whole) merge_level(&rest);
        merge_level(&active);
    }
    release(&active.pool);
    release(&rest.pool);
    solver->set.sub.size = 0;
    return outcome;
}

/* Judges progress over windows of rounds, each long enough to visit every variable a few times. */
typedef struct {
    int64_t rounds, idleness;
    double least_gap, least_gap_before, objective_before;
} Watch;

/* Widens the working set when progress is slow. Returns STALLED after 1,000 windows without a
 * smaller gap, or after 10 if the objective has stopped falling too. */
static Outcome watch_progress(Watch *watch, Solver *solver, const Level *level, double gap)
{
    WorkingSet *set = &solver->set;
    double objective = solver->problem->objective;
    watch->least_gap = smaller(watch->least_gap, gap);
    if (++watch->rounds < 30 + 8 * level->size / set->capacity) return SOLVED;

    int is_slow = watch->least_gap > 0.5 * watch->least_gap_before;
    int is_falling = watch->objective_before - objective > 1e-12 * fabs(objective);
    int64_t wider = fewer(2 * set->capacity, solver->settings->greatest_working_set_size);
    if (watch->least_gap < 0.99 * watch->least_gap_before) watch->idleness = 0;
    else watch->idleness += is_falling ? 1 : 100;
    *watch = (Watch){0, watch->idleness, watch->least_gap, watch->least_gap, objective};
    if (is_slow && wider > set->capacity && level->size > set->capacity)
        return resize_working_set(set, wider) ? SOLVED : OUT_OF_MEMORY;
    return watch->idleness >= 1000 ? STALLED : SOLVED;
}

/* Whether the rounds, at their pace so far, would take longer than some 30 Newton steps. Both times
 * are rough counts of nanoseconds. */
static int is_crawling(Solver *solver, const Level *level, double gap)
{
    if (!level->parent) solver->root_gap = gap;
    if (!solver->may_use_newton || solver->work < 1e7) return 0;
    double n = solver->problem->size, n_free = count_free(&solver->slopes, level->size);
    double size = n_free + n / 10, cost = 1e7 + 30 * size * (size * size / 100 + 0.5 * size + 0.8 * n);
    double ahead = smaller(2, 0.4 * log(solver->root_gap / solver->settings->tol));
    return n_free > solver->settings->working_set_size && size < 0.7 * newton_room(solver) &&
           ahead * solver->work > cost;
}

/* A nu classifier's decisions are its slopes over the margin, which is minus epsilon. */
static int has_margin(const Solver *solver)
{
    return solver->slopes.has_norm && !solver->slopes.norm_is_limit;
}

/* Measure the gap in units of a small margin. The margin may be 0, which no gap could confirm; so
 * once both are within `tol`, the solve is given only a few times the work that it has had. */
static void follow_margin(Solver *solver, double gap)
{
    double size = larger(-solver->slopes.epsilon, gap);
    solver->unit = smaller(1, 0.9 * size);
    if (size <= solver->settings->tol)
        solver->max_iterations =
            fewer(solver->max_iterations, 3 * solver->worker->n_iterations + 20000);
}

/* Bring the level's gap down to `target`, or as near as rounding allows. */
static Outcome solve_level(Solver *solver, Level *level, double target)
{
    const Settings *settings = solver->settings;
    Worker *worker = solver->worker;
    Watch watch = {0, 0, INFINITY, INFINITY, solver->problem->objective};
    int shrinking = settings->shrinking;
    int is_top = !level->parent || level->parent->kernel != level->kernel;
    double target_in_units = target;
    solver->set.sub.size = 0;
    for (int64_t round = 0;; round++) {
        double gap = worker->gap = measure_slopes(&solver->slopes, level);
        if (is_top && has_margin(solver)) {
            follow_margin(solver, gap);
            target = solver->unit * target_in_units;
        }
        double rounding = rounding_error(solver, solver->mass);
        double goal = larger(target - 2 * rounding, 0.5 * rounding);
        if (is_cancelled(worker)) return CANCELLED;
        if (solver->has_infinite_bound && rounding > larger(settings->tol, 1e-3)) return UNBOUNDED;
        if (!(gap > goal)) return SOLVED;
        if (worker->n_iterations >= solver->max_iterations) return ITERATION_LIMIT;
        if (is_crawling(solver, level, gap)) return CRAWLING;
        Outcome outcome = watch_progress(&watch, solver, level, gap);
        if (outcome != SOLVED) return outcome;

        int64_t n_active = level->size;
        if (shrinking && level->size > 2 * solver->set.capacity) {
            if (round > 0) n_active = flag_active(&solver->slopes, level->size, solver->marks);
            if (level->size > 4 * PART && solver->set.capacity < PART &&
                level->kernel->kind != LINEAR &&
                n_active > 2 * (PART + count_free(&solver->slopes, level->size)))
                n_active = flag_part(&solver->slopes, level->size, solver->marks);
        }
        if (n_active <= 0.6 * level->size) {
            /* Come back early, since the variables set aside may have begun to violate. */
            double aim = 0.15 * gap < 10 * target ? target : 0.15 * gap;
            outcome = solve_flagged(solver, level, level->kernel, n_active, aim);
            if (outcome == STALLED) shrinking = 0, outcome = SOLVED;
        } else {
            memset(solver->marks, 0, level->size);
            outcome = run_round(solver, level, gap, goal);
        }
        if (outcome != SOLVED) return outcome;
    }
}

#endif
