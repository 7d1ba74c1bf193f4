/* The state of Osuna's decomposition, and one round of it, for the problem
 *
 *     minimise x'Kx / 2 + linear'x + epsilon |x|_1  subject to  lower <= x <= upper,
 *
 * with the sum of x kept at that of the start. A nu problem has no epsilon, the sum 0, and a `norm`
 * that |x|_1 must equal, or in regression must not exceed. */
#ifndef SKQP_ROUND_H
#define SKQP_ROUND_H

#include "working_set.h"

/* Below the top, SOLVED means that a step has done what was asked of it. */
typedef enum {
    SOLVED,
    UNBOUNDED,
    ITERATION_LIMIT,
    STALLED,
    NO_MARGIN,
    CRAWLING, /* Newton's method is expected to be quicker */
    CANCELLED,
    OUT_OF_MEMORY
} Outcome;

typedef struct {
    double tol;
    double finer_tol; /* aimed at where it is below `tol`, but not required */
    int64_t max_iterations, working_set_size, greatest_working_set_size;
    int shrinking, as_in_paper;
    StepRule rule;
    double constant_step;
} Settings;

typedef struct {
    int64_t size;
    const int64_t *samples;
    const double *linear, *lower, *upper;
    double epsilon;       /* a nu problem returns its norm's multiplier here */
    double norm;          /* 0, unless this is a nu problem */
    double *x;            /* the start on entry, the solution on return */
    const int64_t *folds; /* NULL, or the fold of each row of the data: see folds.h */

    double gap, rounding, multiplier, objective;
    double excess;   /* of the primal objective over the dual's */
    double floor;    /* no variable that can rise has a lower slope, however that is rounded */
    double *history; /* each round appends its objective; the caller frees it */
    int64_t n_history;
} Problem;

typedef struct {
    const Settings *settings;
    Problem *problem;
    Worker *worker;
    Pool pool;
    WorkingSet set;
    Slopes slopes;
    char *marks;     /* all zero between uses */
    char *confirmed; /* the variables whose gradients are known in double precision */
    double *changes;
    int64_t *changed;
    /* After VPM has stalled, rounds go without it for a streak that doubles with each stall. */
    int64_t direct_streak, direct_rounds;
    int has_infinite_bound;
    /* Whether Newton's method may take over; the time spent, and the root's last gap. */
    int may_use_newton;
    double work, root_gap;
    int64_t max_iterations;
    double unit; /* of the targets for the gap: 1, or a nu classifier's margin if that is smaller */
    /* The gradient's rounding error follows from x's weighted size, its drift from x's path. */
    double roundoff, greatest_magnitude, greatest_linear, mass, path;
} Solver;

static double rounding_error(const Solver *solver, double mass)
{
    return solver->roundoff * solver->greatest_magnitude * mass +
           2 * DBL_EPSILON * solver->greatest_linear;
}

/* The objective at the root's x. */
static double objective_of(const Solver *solver, const Level *root)
{
    double total = 0, epsilon = solver->slopes.has_norm ? 0 : solver->slopes.epsilon;
    for (int64_t i = 0; i < root->size; i++) {
        double x = root->x[i];
        total += 0.5 * x * (root->gradient[i] + solver->problem->linear[i]) + epsilon * fabs(x);
    }
    return total;
}

/* The most variables in a Newton step. Their factor takes the memory of the widest working set. */
static int64_t newton_room(const Solver *solver)
{
    return 2 * solver->settings->greatest_working_set_size;
}

/* Returns 0 if memory ran out. */
static int record_objective(Problem *problem)
{
    int64_t n = problem->n_history;
    if (n == 0 || (n >= 64 && !(n & (n - 1)))) {
        double *longer = PyMem_RawRealloc(problem->history, more(64, 2 * n) * sizeof(double));
        if (!longer) return 0;
        problem->history = longer;
    }
    problem->history[problem->n_history++] = problem->objective;
    return 1;
}

/* Hold each variable of the subproblem to one side of zero, where |x| is linear. A variable at zero
 * that could go either way gets the side that its gradient favours. */
static void hold_to_sides(WorkingSet *set, double epsilon, double middle, int has_sides)
{
    Subproblem *sub = &set->sub;
    set->face.is_current &= has_sides == sub->has_sides;
    sub->has_sides = has_sides;
    for (int64_t place = 0; place < sub->size; place++) {
        double x = sub->x[place];
        int positive = x > 0 || (x == 0 && sub->gradient[place] < middle);
        if (has_sides && (sub->lower[place] == 0 || sub->upper[place] == 0))
            positive = sub->lower[place] == 0;
        sub->gradient[place] += positive ? epsilon : -epsilon;
        if (has_sides || epsilon > 0) (positive ? sub->lower : sub->upper)[place] = 0;
        int side = has_sides && !positive ? NEGATIVE : POSITIVE;
        if (side != sub->side[place]) forget_variable(&set->face, sub, place);
        sub->side[place] = side;
    }
}

/* Copy the working set's variables into its subproblem. */
static void load_subproblem(Solver *solver, const Level *level)
{
    Subproblem *sub = &solver->set.sub;
    const Slopes *slopes = &solver->slopes;
    for (int64_t place = 0; place < sub->size; place++) {
        int64_t i = solver->set.variables[place];
        sub->x[place] = level->x[i];
        sub->gradient[place] = level->gradient[i];
        sub->lower[place] = level->lower[i];
        sub->upper[place] = level->upper[i];
    }
    double middle = 0.5 * (slopes->lowest_up + slopes->highest_down);
    hold_to_sides(&solver->set, slopes->epsilon, middle, slopes->has_sides);
    sub->decrease = 0;
    choose_metric(sub);
}

/* Charge the subproblem's move to the spare norm. If that is too little, go back along the move to
 * where it is used up, and return 1. */
static int use_spare_norm(Solver *solver, const Level *level)
{
    Subproblem *sub = &solver->set.sub;
    const int64_t *variables = solver->set.variables;
    double *spare = &solver->slopes.spare_norm, share = 1;
    for (;;) { /* Newton's method, on a convex and piecewise linear function */
        double growth = 0, rate = 0;
        for (int64_t place = 0; place < sub->size; place++) {
            double before = level->x[variables[place]], move = sub->x[place] - before;
            growth += fabs(before + share * move) - fabs(before);
            rate += before + share * move > 0 ? move : -move;
        }
        if (share == 1 && growth <= *spare) {
            *spare -= growth;
            return 0;
        }
        double next = larger(0, share - (growth - *spare) / rate);
        if (!(growth > *spare && next < share)) break;
        share = next;
    }
    *spare = sub->decrease = 0;
    for (int64_t place = 0; place < sub->size; place++) {
        double before = level->x[variables[place]], slope = level->gradient[variables[place]];
        double x = before + share * (sub->x[place] - before);
        sub->x[place] = clip(x, sub->lower[place], sub->upper[place]);
        sub->gradient[place] = slope + share * (sub->gradient[place] - slope);
        sub->decrease -= 0.5 * (slope + sub->gradient[place]) * (x - before);
    }
    return 1;
}

/* Copy the subproblem's solution back, and update the gradient. Returns how many variables moved.
 */
static int64_t store_subproblem(Solver *solver, Level *level)
{
    WorkingSet *set = &solver->set;
    Subproblem *sub = &set->sub;
    const double *magnitudes = level->kernel->magnitudes;
    int64_t n_moved = 0;
    double greatest = 0, weightiest = 0;
    for (int64_t place = 0; place < sub->size; place++) {
        double size = fabs(sub->x[place]);
        greatest = larger(greatest, size);
        weightiest = larger(weightiest, size * magnitudes[level->samples[set->variables[place]]]);
    }
    for (int64_t place = 0; place < sub->size; place++) {
        int64_t i = set->variables[place];
        double x = sub->x[place], before = level->x[i];
        if (x == before) continue;
        /* A variable that rounding has left next to a bound would count as free. The rounding is
         * its own, or the others' if that is lost in its box, the sum and the gradient alike. */
        double magnitude = magnitudes[level->samples[i]];
        double others =
            smaller(1e3 * (sub->upper[place] - sub->lower[place]),
                    weightiest < greatest * magnitude ? weightiest / magnitude : greatest);
        double blur = 4096 * DBL_EPSILON * larger(larger(fabs(x), fabs(before)), others);
        if (x - sub->lower[place] < blur) x = sub->lower[place];
        if (sub->upper[place] - x < blur) x = sub->upper[place];
        if (x == before) continue;
        solver->mass += magnitude * (fabs(x) - fabs(before));
        solver->path += magnitude * fabs(x - before);
        level->x[i] = x;
        set->moved[n_moved] = i;
        sub->moved_rows[n_moved] = sub->matrix + place * sub->stride;
        sub->moves[n_moved++] = x - before;
    }
    solver->problem->objective -= sub->decrease;
    if (sub->size == level->size && level->size <= set->capacity)
        double_loops->combine(level->gradient, sub->moved_rows, sub->moves, n_moved, level->size);
    else update_gradient(solver->worker, level, level, set->moved, sub->moves, n_moved);
    return n_moved;
}

static FaceOutcome solve_subproblem(Solver *solver, double tol, int is_whole)
{
    WorkingSet *set = &solver->set;
    Subproblem *sub = &set->sub;
    Worker *worker = solver->worker;
    /* VPM has stalled once it has cost as much as a direct solve; the plain method gets far more.
     */
    int64_t budget = sub->as_in_paper ? 200000 : 30 + (is_whole ? 2 * sub->size : sub->size / 2);
    if (solver->direct_rounds > 0) {
        solver->direct_rounds--;
    } else {
        budget = fewer(budget, solver->max_iterations - worker->n_iterations);
        set->face.is_current = 0;
        int solved = variable_projection(sub, worker, tol, budget, 2000);
        solver->direct_rounds = solver->direct_streak = solved ? 0 : 2 * solver->direct_streak + 1;
    }
    if (!solver->direct_streak) return FACE_DONE;
    int64_t left = solver->max_iterations - worker->n_iterations;
    return finish_directly(&set->face, sub, worker, tol, fewer(left, 10 * sub->size + 100));
}

/* One round of the decomposition: renew the working set, and solve its subproblem. */
static Outcome run_round(Solver *solver, Level *level, double gap, double target)
{
    WorkingSet *set = &solver->set;
    Worker *worker = solver->worker;
    renew_working_set(set, worker, level, &solver->slopes, solver->marks, solver->changes);
    fill_block(set, worker, level);
    if (worker->crew->cancelled) return CANCELLED;
    load_subproblem(solver, level);

    /* The rest of the variables will undo much of a precise solution, unless there are none. */
    int is_whole = level->size <= set->capacity;
    double tol = is_whole ? target : larger(0.5 * target, 0.15 * gap);
    if (is_whole && solver->slopes.epsilon > 0) tol = larger(tol, 0.03 * gap);
    int64_t n_before = worker->n_iterations;
    FaceOutcome outcome = solve_subproblem(solver, tol, is_whole);
    if (solver->slopes.has_norm && !set->sub.has_sides && use_spare_norm(solver, level)) {
        /* The limit binds at the subproblem's solution, which may be close to this point. */
        measure_gap(&set->sub);
        hold_to_sides(set, 0, middle_of(set->sub.lowest_up, set->sub.highest_down), 1);
        outcome = solve_subproblem(solver, 0.2 * tol, is_whole);
    }
    int64_t n_moved = store_subproblem(solver, level);
    solver->work += (worker->n_iterations - n_before) * (1000 + 0.12 * pow(set->sub.size, 2)) +
                    (5 + 0.4 * n_moved) * level->size + 20000;
    if (!record_objective(solver->problem)) return OUT_OF_MEMORY;
    if (outcome == FACE_UNBOUNDED) return UNBOUNDED;
    return n_moved || worker->n_iterations >= solver->max_iterations ? SOLVED : STALLED;
}

#endif
