/* The exact dual step for a small cluster of rows:
 *
 *     minimise change' gram change / 2 - excess' change  subject to  change >= least,
 *
 * by an active-set method that starts from change = 0. Row relaxation needs it where a few rows
 * are nearly parallel, since it would zigzag between them for millions of steps. */
#ifndef SKQP_CLUSTER_H
#define SKQP_CLUSTER_H

#include "simd/simd.h"

enum { CLUSTER = 64 };

typedef struct {
    int size;
    double gram[CLUSTER][CLUSTER]; /* with a unit diagonal */
    double excess[CLUSTER], least[CLUSTER], allowed[CLUSTER], change[CLUSTER];
} Cluster;

/* Newton's step for the `n` rows in `moving`. Rows of `factor` before `valid` are still right.
 * The shift turns the step of dependent rows into a long one that ends at a bound. */
INLINE void cluster_step(const Cluster *c, const int *moving, int n, int valid,
                         double factor[CLUSTER][CLUSTER], double *step)
{
    const double shift = 1e-13;
    for (int i = valid; i < n; i++)
        for (int j = 0; j <= i; j++) {
            double value = c->gram[moving[i]][moving[j]];
            for (int k = 0; k < j; k++) value -= factor[i][k] * factor[j][k];
            factor[i][j] = j < i ? value * factor[j][j] : 1 / sqrt(larger(value, 0) + shift);
        }
    for (int i = 0; i < n; i++) {
        double value = c->excess[moving[i]];
        for (int k = 0; k < i; k++) value -= factor[i][k] * step[k];
        step[i] = value * factor[i][i];
    }
    for (int i = n - 1; i >= 0; i--) {
        step[i] *= factor[i][i];
        for (int k = 0; k < i; k++) step[k] -= factor[i][k] * step[i];
    }
}

/* Fills `change` and returns the work. If the rows contradict each other, it returns early. */
VECTORISED(double, solve_cluster, (Cluster * c), (c))
{
    double factor[CLUSTER][CLUSTER], step[CLUSTER], work = 0;
    int moving[CLUSTER], n = 0, valid = 0;
    for (int i = 0; i < c->size; i++) {
        c->change[i] = 0;
        if (c->least[i] < 0) moving[n++] = i;
    }
    for (int round = 0; round < 3 * c->size; round++) {
        cluster_step(c, moving, n, valid, factor, step);
        work += n * (c->size + (n - valid) * n / 3.0) / 4;
        valid = n;
        double length = 1, longest = 0, widest = 0;
        int blocking = -1, entering = -1;
        for (int i = 0; i < n; i++) {
            double room = c->least[moving[i]] - c->change[moving[i]];
            if (length * step[i] < room) length = room / step[i], blocking = i;
            longest = larger(longest, fabs(step[i]));
            widest = larger(widest, fabs(c->excess[moving[i]]));
        }
        if (length * longest > 1e11 * widest) break;
        for (int i = 0; i < n; i++) {
            c->change[moving[i]] += length * step[i];
            for (int j = 0; j < c->size; j++)
                c->excess[j] -= length * step[i] * c->gram[moving[i]][j];
        }
        if (blocking >= 0) {
            c->change[moving[blocking]] = c->least[moving[blocking]];
            memmove(moving + blocking, moving + blocking + 1, (--n - blocking) * sizeof *moving);
            valid = blocking;
            continue;
        }
        double worst = 0;
        for (int i = 0; i < c->size; i++) {
            int waits = c->change[i] <= c->least[i] && c->excess[i] > larger(worst, c->allowed[i]);
            for (int k = 0; waits && k < n; k++) waits = moving[k] != i;
            if (waits) worst = c->excess[i], entering = i;
        }
        if (entering < 0) break;
        moving[n++] = entering;
    }
    return work;
}

#endif
