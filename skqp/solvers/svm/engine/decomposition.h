/* A whole solve: its start, its two precisions, and the gap that certifies it. */
#ifndef SKQP_DECOMPOSITION_H
#define SKQP_DECOMPOSITION_H

#include "folds.h"
#include "newton.h"
#include "norm.h"
#include "symmetric.h"

/* Measure rounding errors in the precision of `kernel` from now on. */
static void adopt_precision(Solver *solver, const Level *root, const Kernel *kernel)
{
    /* In single precision this is the usual error, not a bound: it only says when to stop. */
    solver->roundoff = kernel->loops == single_loops ? FLT_EPSILON / 200 : 2 * DBL_EPSILON;
    solver->mass = solver->path = solver->greatest_magnitude = 0;
    for (int64_t i = 0; i < root->size; i++) {
        double magnitude = kernel->magnitudes[root->samples[i]];
        solver->mass += magnitude * fabs(root->x[i]);
        solver->greatest_magnitude = larger(solver->greatest_magnitude, magnitude);
    }
}

/* Compute the gradient of the root, or of a child of it, from x alone. */
static void start_afresh(Solver *solver, Level *level)
{
    Level *root = level->parent ? level->parent : level;
    int64_t count = 0;
    if (level != root) merge_level(level);
    adopt_precision(solver, root, level->kernel);
    for (int64_t k = 0; k < level->size; k++)
        level->gradient[k] = solver->problem->linear[level == root ? k : level->in_parent[k]];
    for (int64_t i = 0; i < root->size; i++) {
        solver->changed[count] = i;
        solver->changes[count] = root->x[i];
        count += root->x[i] != 0;
    }
    /* A few costly rows are better computed whole, and cached for the rounds that follow. */
    KernelKind kind = level->kernel->kind;
    int is_long = count > (is_costly(level->kernel) ? 4000 : 2 * BATCH);
    if (level == root && kind != LINEAR && kind != PRECOMPUTED && is_long &&
        add_symmetric_product(solver->worker, root, count))
        return;
    update_gradient(solver->worker, level, root, solver->changed, solver->changes, count);
}

/* Set the problem's gap, objective and multiplier from the root. */
static void summarise(Solver *solver, const Level *root)
{
    Problem *problem = solver->problem;
    const Slopes *slopes = &solver->slopes;
    problem->gap = larger(0, measure_slopes(&solver->slopes, root));
    problem->rounding = rounding_error(solver, solver->mass);
    problem->objective = objective_of(solver, root);
    problem->epsilon = slopes->epsilon;
    memcpy(problem->x, root->x, root->size * sizeof(double));
    problem->multiplier = find_multiplier(&solver->slopes, root->size);
    problem->floor = slopes->lowest_up - 500 * rounding_error(solver, solver->mass);
    problem->excess = 0;
    for (int64_t i = 0; i < root->size; i++) {
        double x = root->x[i], residual = root->gradient[i] - problem->multiplier;
        double loss = larger(-root->upper[i] * (residual + problem->epsilon),
                             -root->lower[i] * (residual - problem->epsilon));
        problem->excess += larger(0, loss) + x * residual + problem->epsilon * fabs(x);
    }
}

/* Solve a level in double precision, until its gap is true: the gradient is a running sum, so it is
 * computed again whenever its drift could matter. */
static Outcome solve_exactly(Solver *solver, Level *level, double target)
{
    if (level->parent) start_afresh(solver, level);
    for (int attempt = 0;; attempt++) {
        Outcome outcome = solve_level(solver, level, target);
        if (outcome == CANCELLED || outcome == OUT_OF_MEMORY || solver->path == 0) return outcome;
        if (outcome == CRAWLING) return outcome;
        double gap = measure_slopes(&solver->slopes, level);
        double drift = rounding_error(solver, solver->mass + 0.5 * solver->path);
        if (gap + drift <= solver->unit * solver->settings->tol) return outcome;
        start_afresh(solver, level);
        if (outcome != SOLVED || attempt == 2) return outcome;
    }
}

/* Flag the variables whose slope could be among the extremes if it were off by `error` times the
 * variable's magnitude, plus `slack`. Returns how many of them were not flagged already. */
static int64_t flag_doubtful(const Slopes *slopes, const Level *root, double error, double slack,
                             char *flags)
{
    double high = larger(slopes->highest_down, slopes->lowest_up) + slack;
    double low = smaller(slopes->highest_down, slopes->lowest_up) - slack;
    int64_t count = 0;
    for (int64_t i = 0; i < root->size; i++) {
        double margin = error * root->kernel->magnitudes[root->samples[i]];
        int is_doubtful = !(slopes->up[i] - margin > high && slopes->down[i] + margin < low);
        count += is_doubtful && !flags[i];
        flags[i] |= is_doubtful;
    }
    return count;
}

/* Find the solution in single precision. Then confirm or finish it in double precision, on the
 * variables whose optimality single precision leaves in doubt. */
static Outcome solve_in_two_precisions(Solver *solver, Level *root, const Kernel *exact,
                                       double target)
{
    Problem *problem = solver->problem;
    Outcome outcome = solve_level(solver, root, 0.9 * target);
    if (outcome == CRAWLING) return outcome;
    solver->may_use_newton = 0;
    /* The gradient's error is bounded as if the errors of all kernel values had one sign. */
    double roundoff = FLT_EPSILON * (2 + 0.5 * sqrt(root->kernel->samples.greatest_length));
    double mass = solver->mass + solver->path / 8;
    memset(solver->confirmed, 0, root->size);
    for (int pass = 0; outcome != CANCELLED && outcome != OUT_OF_MEMORY; pass++) {
        double gap = measure_slopes(&solver->slopes, root);
        if (pass && !flag_doubtful(&solver->slopes, root, roundoff * mass, 0, solver->confirmed))
            break;
        /* Flag with room to spare, so that one pass is usually enough. The third takes all. */
        flag_doubtful(&solver->slopes, root, pass < 2 ? 1.2 * roundoff * mass : INFINITY,
                      3 * fabs(gap), solver->confirmed);
        int64_t n_flagged = 0;
        for (int64_t i = 0; i < root->size; i++)
            n_flagged += solver->marks[i] = solver->confirmed[i];
        memcpy(problem->x, root->x, root->size * sizeof(double));
        outcome = solve_flagged(solver, root, exact, n_flagged, target);
        for (int64_t i = 0; i < root->size; i++)
            mass += root->kernel->magnitudes[root->samples[i]] * fabs(root->x[i] - problem->x[i]);
    }
    return outcome;
}

/* Put a nu classifier's gap in the units of its decisions. A margin that the gap leaves in doubt is
 * replaced by the most that it could be. */
static Outcome divide_by_margin(Solver *solver, Outcome outcome)
{
    Problem *problem = solver->problem;
    double doubt = problem->gap + problem->rounding, margin = larger(-problem->epsilon, doubt);
    int is_out_of_work = solver->worker->n_iterations >= solver->settings->max_iterations;
    if (margin <= solver->settings->tol && !is_out_of_work) outcome = NO_MARGIN;
    if (!(margin > 1e-200)) margin = problem->rounding = 1;
    problem->epsilon = -margin;
    problem->gap /= margin;
    problem->rounding /= margin;
    return outcome;
}

/* Go on in double precision by Newton's method, and leave what remains to the rounds. */
static Outcome solve_by_newton(Solver *solver, Level *root, const Kernel *exact, double target)
{
    solver->may_use_newton = 0;
    if (root->kernel != exact) {
        adopt_kernel(root, exact);
        root->keeps_rows = 1;
        open_cache(root, root->cache, root->cache_end);
        if (root->pool.failed) return OUT_OF_MEMORY;
        start_afresh(solver, root);
    }
    finish_by_newton(solver, root, 0.9 * target);
    if (!record_objective(solver->problem)) return OUT_OF_MEMORY;
    start_afresh(solver, root);
    return solve_exactly(solver, root, target);
}

/* Where a start is the solution for smaller bounds, enlarge it with them, provided that the
 * objective would go on falling up to at least twice the start. */
static void stretch_start(Solver *solver, Level *root)
{
    const double *linear = solver->problem->linear;
    double *x = root->x, factor = INFINITY, curvature = 0, slope = 0;
    for (int64_t i = 0; i < root->size; i++) {
        if (x[i] == 0) continue;
        factor = smaller(factor, (x[i] > 0 ? root->upper[i] : root->lower[i]) / x[i]);
        curvature += x[i] * (root->gradient[i] - linear[i]);
        slope += x[i] * linear[i] + solver->slopes.epsilon * fabs(x[i]);
    }
    if (!(1 < factor && factor < 100 && -slope > 2 * curvature)) return;
    for (int64_t i = 0; i < root->size; i++) {
        double bound = x[i] > 0 ? root->upper[i] : root->lower[i];
        x[i] = x[i] != 0 && factor * x[i] / bound > 1 - 1e-14 ? bound : factor * x[i];
        root->gradient[i] = linear[i] + factor * (root->gradient[i] - linear[i]);
    }
    adopt_precision(solver, root, root->kernel);
}

static Outcome solve_root(Solver *solver, Level *root, const Kernel *exact)
{
    Problem *problem = solver->problem;
    double tol = solver->settings->tol, target = smaller(tol, solver->settings->finer_tol);
    double excess = 0, size = 0;
    for (int64_t i = 0; i < root->size; i++) excess -= root->x[i], size += fabs(root->x[i]);
    start_afresh(solver, root);
    if (problem->norm > 0) {
        reach_norm(solver, root);
        double path = solver->path;
        adopt_precision(solver, root, root->kernel);
        solver->path = path;
        excess = size = 0;
    } else if (!problem->folds && size > 0 && fabs(excess) <= 1e-13 * size) {
        stretch_start(solver, root);
    }
    summarise(solver, root);
    if (problem->folds) return solve_folds(solver, root);
    const Settings *settings = solver->settings;
    solver->may_use_newton = !problem->norm && !solver->has_infinite_bound &&
                             settings->greatest_working_set_size > settings->working_set_size &&
                             root->size > settings->working_set_size;
    Outcome outcome = root->kernel == exact ? solve_exactly(solver, root, target)
                                            : solve_in_two_precisions(solver, root, exact, target);
    if (outcome == CRAWLING) outcome = solve_by_newton(solver, root, exact, target);
    if (outcome == OUT_OF_MEMORY) return outcome;
    if (solver->worker->crew->cancelled) return CANCELLED;
    summarise(solver, root);
    for (int64_t i = 0; i < root->size; i++) excess += root->x[i], size += fabs(root->x[i]);
    int is_feasible = isfinite(problem->objective) && fabs(excess) <= 1e-9 * size;
    if (problem->norm > 0) {
        double missing = problem->norm - size;
        is_feasible &= fabs(missing - solver->slopes.spare_norm) <= 1e-9 * problem->norm;
        problem->objective += problem->epsilon * size; /* that of the equivalent plain problem */
    }
    if (has_margin(solver)) outcome = divide_by_margin(solver, outcome);
    if (is_feasible && problem->gap + problem->rounding <= tol) return SOLVED;
    return outcome == SOLVED ? STALLED : outcome;
}

/* `rough` is the kernel in single precision, or NULL. */
static Outcome solve_problem(const Kernel *exact, const Kernel *rough, const Settings *settings,
                             Problem *problem, Worker *worker, char *cache, int64_t cache_bytes)
{
    int64_t n = problem->size;
    Solver solver = {.settings = settings,
                     .problem = problem,
                     .worker = worker,
                     .max_iterations = settings->max_iterations,
                     .unit = 1};
    solver.slopes.epsilon = problem->epsilon;
    solver.slopes.has_norm = problem->norm > 0;
    Level root = {0};
    allocate_level(&root, rough && n > settings->working_set_size ? rough : exact, n);
    open_cache(&root, cache, cache + cache_bytes);
    ALLOCATE(&solver.pool, solver.slopes.up, n);
    ALLOCATE(&solver.pool, solver.slopes.down, n);
    if (solver.slopes.has_norm) ALLOCATE(&solver.pool, solver.slopes.keys, n);
    ALLOCATE(&solver.pool, solver.marks, n);
    ALLOCATE(&solver.pool, solver.confirmed, n);
    ALLOCATE(&solver.pool, solver.changes, n);
    ALLOCATE(&solver.pool, solver.changed, n);
    int64_t capacity = fewer(n, settings->working_set_size);
    Outcome outcome = OUT_OF_MEMORY;
    if (resize_working_set(&solver.set, capacity) && !root.pool.failed && !solver.pool.failed) {
        for (int64_t i = 0; i < n; i++) {
            root.samples[i] = problem->samples[i];
            root.x[i] = problem->x[i];
            root.lower[i] = problem->lower[i];
            root.upper[i] = problem->upper[i];
            solver.marks[i] = 0;
            solver.slopes.norm_is_limit |= (root.lower[i] < 0) & (root.upper[i] > 0);
            solver.has_infinite_bound |= isinf(root.upper[i] - root.lower[i]) != 0;
            solver.greatest_linear = larger(solver.greatest_linear, fabs(problem->linear[i]));
        }
        solver.set.sub.rule = settings->rule;
        solver.set.sub.step = settings->constant_step;
        solver.set.sub.as_in_paper = settings->as_in_paper;
        worker->n_iterations = 0;
        outcome = solve_root(&solver, &root, exact);
    }
    release(&root.pool);
    release(&solver.pool);
    release(&solver.set.pool);
    return outcome;
}

#endif
