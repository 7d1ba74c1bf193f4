/* Cross-validation of a solved problem. Every fold starts from its solution and its gradient, and
 * all share one cache. A held-out variable stays in the problem with both bounds at zero, so its
 * gradient is kept up to date, and that holds its decision. */
#ifndef SKQP_FOLDS_H
#define SKQP_FOLDS_H

#include "shrinking.h"

/* Put the root at the problem's x without the variables of one fold, and with the same sum. */
static void hold_out(Solver *solver, Level *root, int64_t fold)
{
    const Problem *problem = solver->problem;
    double excess = 0;
    for (int64_t i = 0; i < root->size; i++) {
        int is_held = problem->folds[root->samples[i]] == fold;
        root->lower[i] = is_held ? 0 : problem->lower[i];
        root->upper[i] = is_held ? 0 : problem->upper[i];
        root->x[i] = is_held ? 0 : problem->x[i];
        excess += root->x[i] - problem->x[i];
    }
    /* Free variables give way first, since they will move anyway. */
    for (int any = 0; any < 2; any++)
        for (int64_t i = 0; i < root->size; i++) {
            double x = root->x[i], move = fabs(x) < fabs(excess) ? x : excess;
            if (x * excess > 0 && (any || (root->lower[i] < x && x < root->upper[i])))
                root->x[i] -= move, excess -= move;
        }
    int64_t count = 0;
    for (int64_t i = 0; i < root->size; i++) {
        solver->changed[count] = i;
        solver->changes[count] = root->x[i] - problem->x[i];
        count += solver->changes[count] != 0;
    }
    update_gradient(solver->worker, root, root, solver->changed, solver->changes, count);
}

/* Replace each entry of the problem's x by its row's decision when its fold is held out, or by zero
 * if its fold is negative. The root has the gradient at x. */
static Outcome solve_folds(Solver *solver, Level *root)
{
    Problem *problem = solver->problem;
    const Settings *settings = solver->settings;
    int64_t n = root->size, n_folds = 0;
    double *gradient, *decisions;
    ALLOCATE(&solver->pool, gradient, n);
    if (!ALLOCATE(&solver->pool, decisions, n)) return OUT_OF_MEMORY;
    for (int64_t i = 0; i < n; i++) {
        gradient[i] = root->gradient[i];
        decisions[i] = 0;
        n_folds = more(n_folds, problem->folds[root->samples[i]] + 1);
    }
    for (int64_t fold = 0; fold < n_folds; fold++) {
        memcpy(root->gradient, gradient, n * sizeof(double));
        hold_out(solver, root, fold);
        solver->worker->n_iterations = 0;
        /* A curve through many decisions needs none of them to more than a digit or two. */
        double gap = measure_slopes(&solver->slopes, root);
        double target = larger(settings->tol, smaller(0.1, 0.1 * gap));
        if (settings->finer_tol < settings->tol) target = settings->finer_tol;
        Outcome outcome = solve_level(solver, root, target);
        if (outcome == CANCELLED || outcome == OUT_OF_MEMORY) return outcome;
        measure_slopes(&solver->slopes, root);
        double multiplier = find_multiplier(&solver->slopes, n);
        for (int64_t i = 0; i < n; i++)
            if (problem->folds[root->samples[i]] == fold)
                decisions[i] = root->gradient[i] - problem->linear[i] - multiplier;
    }
    memcpy(problem->x, decisions, n * sizeof(double));
    return SOLVED;
}

#endif
