/* Bringing the start of a nu problem to the 1-norm that it must have. */
#ifndef SKQP_NORM_H
#define SKQP_NORM_H

#include "round.h"

enum { FILL = 32 };

/* Move the `count` variables of a side that gain most from it, away from zero or towards it, until
 * the side has grown by `*missing`. Appends to the solver's changes, and returns their number. */
static int64_t fill_side(Solver *solver, Level *root, int side, double *missing, int64_t count,
                         int64_t n_changed)
{
    Ranked best[4 * FILL + 8];
    double outwards = side == POSITIVE ? 1 : -1, way = *missing > 0 ? outwards : -outwards;
    const double *bounds = side == POSITIVE ? root->upper : root->lower;
    double *keys = solver->slopes.keys, *x = root->x;
    for (int64_t i = 0; i < root->size; i++) {
        int can_move = (way == outwards ? x[i] != bounds[i] : x[i] != 0) & (outwards * x[i] >= 0);
        keys[i] = can_move ? way * root->gradient[i] : INFINITY;
    }
    int64_t found = find_smallest(keys, 1, root->size, INFINITY, count, best);
    for (int64_t k = 0; k < found && *missing != 0; k++) {
        int64_t i = best[k].index;
        double end = way == outwards ? bounds[i] : 0, room = fabs(end - x[i]), before = x[i];
        x[i] = room <= (1 + 1e-12) * fabs(*missing) ? end : before + way * fabs(*missing);
        *missing = room < fabs(*missing) ? *missing - outwards * way * room : 0;
        solver->path += root->kernel->magnitudes[root->samples[i]] * fabs(x[i] - before);
        solver->changed[n_changed] = i;
        solver->changes[n_changed++] = x[i] - before;
    }
    return n_changed;
}

/* Give each side half of the norm, a few variables at a time. Each choice sees the gradient that
 * the earlier ones have left, so most of the variables chosen are support vectors in the end.
 * Regression needs only that the norm is not exceeded, and its rounds use up the rest. */
static void reach_norm(Solver *solver, Level *root)
{
    double norm = solver->problem->norm, missing[2] = {0.5 * norm, 0.5 * norm};
    for (int64_t i = 0; i < root->size; i++) missing[root->x[i] < 0] -= fabs(root->x[i]);
    if (solver->slopes.norm_is_limit && smaller(missing[0], missing[1]) > 1e-12 * norm) {
        solver->slopes.spare_norm = missing[0] + missing[1];
        return;
    }
    int64_t count = more(1, fewer(FILL, root->size / 64));
    for (int64_t n_changed = 1; n_changed && !is_cancelled(solver->worker);) {
        n_changed = 0;
        for (int side = 0; side < 2; side++)
            if (fabs(missing[side]) > 1e-13 * norm)
                n_changed = fill_side(solver, root, side, missing + side, count, n_changed);
        update_gradient(solver->worker, root, root, solver->changed, solver->changes, n_changed);
    }
}

#endif
