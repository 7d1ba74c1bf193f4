/* A whole gradient from x, with each kernel value of two nonzero variables computed only once. */
#ifndef SKQP_SYMMETRIC_H
#define SKQP_SYMMETRIC_H

#include "gradient.h"

/* The variables are put in order, the `n_zeros` that are zero first. A batch of the others meets
 * all columns up to its own end, and receives the mirror image of those before its beginning. */
typedef struct {
    const Kernel *kernel;
    int64_t *samples, n_zeros, first, end;
    double *x, *done; /* `done` is x before the batch, and zero from it on */
    double *sums, *mirrored;
} Triangle;

static void add_triangle_strip(const void *loop, int64_t index, Worker *worker)
{
    const Triangle *t = loop;
    int64_t at = index * STRIP;
    Mirror mirror = {t->done + at, t->mirrored + index * BATCH};
    t->kernel->loops->add_block(t->sums + at, t->kernel, &worker->panel, t->samples + t->first,
                                t->x + t->first, t->end - t->first, t->samples + at,
                                fewer(STRIP, t->end - at),
                                at + STRIP > t->n_zeros ? &mirror : NULL);
}

/* Add Kx to the level's gradient, where `n_nonzero` counts x's entries. Returns 0, having done
 * nothing, if memory ran out. */
static int add_symmetric_product(Worker *worker, Level *level, int64_t n_nonzero)
{
    int64_t n = level->size, *order;
    Pool pool = {0};
    Triangle t = {.kernel = level->kernel, .n_zeros = n - n_nonzero};
    ALLOCATE(&pool, order, n);
    ALLOCATE(&pool, t.samples, n);
    ALLOCATE(&pool, t.x, n);
    ALLOCATE(&pool, t.done, n);
    ALLOCATE(&pool, t.sums, n);
    int has_memory = ALLOCATE(&pool, t.mirrored, (n / STRIP + 1) * BATCH) != NULL;
    for (int64_t i = 0, zeros = 0, others = t.n_zeros; i < n && has_memory; i++) {
        int64_t k = level->x[i] == 0 ? zeros++ : others++;
        order[k] = i;
        t.samples[k] = level->samples[i];
        t.x[k] = level->x[i];
        t.done[k] = t.sums[k] = 0;
    }
    for (t.first = t.n_zeros; has_memory && t.first < n; t.first = t.end) {
        t.end = fewer(t.first + BATCH, n);
        int64_t n_strips = round_up(t.end, STRIP) / STRIP;
        run_loop(worker, add_triangle_strip, &t, n_strips);
        if (worker->crew->cancelled) break;
        for (int64_t strip = t.n_zeros / STRIP; strip < n_strips; strip++)
            for (int64_t k = t.first; k < t.end; k++)
                t.sums[k] += t.mirrored[strip * BATCH + k - t.first];
        for (int64_t k = t.first; k < t.end; k++) t.done[k] = t.x[k];
    }
    for (int64_t k = 0; k < n && has_memory; k++) level->gradient[order[k]] += t.sums[k];
    release(&pool);
    return has_memory;
}

#endif
