/* The working set: which variables it holds, and their block of the kernel matrix. */
#ifndef SKQP_WORKING_SET_H
#define SKQP_WORKING_SET_H

#include "face.h"
#include "gradient.h"
#include "ranking.h"

/* The objective's slope as each variable rises or falls, infinite where a bound forbids the move.
 */
typedef struct {
    double *up, *down;
    double lowest_up, highest_down;
} Slopes;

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

/* Returns the gap. `epsilon` is the weight of |x| in the objective. */
VECTORISED(double, measure_slopes, (Slopes * slopes, const Level *level, double epsilon),
           (slopes, level, epsilon))
{
    Extremes seen;
    start_extremes(&seen);
    int64_t first = 0;
    for (; first + GROUP <= level->size; first += GROUP)
        see_slopes(&seen, slopes, level, epsilon, first, GROUP);
    see_slopes(&seen, slopes, level, epsilon, first, level->size - first);
    return merge_extremes(&seen, &slopes->lowest_up, &slopes->highest_down);
}

typedef struct {
    Pool pool;
    int64_t capacity;
    Subproblem sub;
    Face face;
    int64_t *variables, *samples, *ages; /* of each place in the set */
    int64_t *entering, *fresh, n_fresh;  /* the variables that come in, and the places they take */
    int64_t *moved;
    Ranked *ranking;
} WorkingSet;

/* Returns 0 if memory ran out. The set starts empty. */
static int resize_working_set(WorkingSet *set, int64_t capacity)
{
    Pool *pool = &set->pool;
    release(pool);
    set->capacity = capacity;
    allocate_subproblem(&set->sub, pool, capacity);
    allocate_face(&set->face, pool, &set->sub, capacity);
    ALLOCATE(pool, set->variables, capacity);
    ALLOCATE(pool, set->samples, capacity);
    ALLOCATE(pool, set->ages, capacity);
    ALLOCATE(pool, set->entering, capacity);
    ALLOCATE(pool, set->fresh, capacity);
    ALLOCATE(pool, set->moved, capacity);
    ALLOCATE(pool, set->ranking, 4 * capacity + 8);
    return !pool->failed;
}

static void take_place(WorkingSet *set, const Level *level, int64_t place, int64_t variable)
{
    forget_variable(&set->face, &set->sub, place);
    set->variables[place] = variable;
    set->samples[place] = level->samples[variable];
    set->ages[place] = 0;
    set->fresh[set->n_fresh++] = place;
}

/* Bring in the worst violators of either direction, up to half the set. They replace variables at
 * a bound before free ones, and old ones before young. `marks` is all zero before and after. */
static void renew_working_set(WorkingSet *set, const Level *level, const Slopes *slopes,
                              char *marks)
{
    enum { MEMBER = 1, CHOSEN = 2 };
    int64_t *size = &set->sub.size, n_entering = 0;
    set->n_fresh = 0;
    set->face.is_current &= *size > 0;
    if (level->size <= set->capacity) {
        for (; *size < level->size; ++*size) take_place(set, level, *size, *size);
        return;
    }
    for (int64_t place = 0; place < *size; place++) marks[set->variables[place]] = MEMBER;
    int64_t each_way = *size ? set->capacity / 4 : set->capacity / 2;
    if (set->face.is_current) { /* spare the basis, which is costly to rebuild */
        int64_t room = (set->capacity - set->face.size) / 2 - 1;
        each_way = fewer(each_way, more(room, set->capacity / 16));
    }
    for (int rising = 0; rising < 2; rising++) {
        const double *keys = rising ? slopes->up : slopes->down;
        double limit = rising ? slopes->highest_down : -slopes->lowest_up;
        int64_t found = find_smallest(keys, rising ? 1 : -1, level->size, limit, more(1, each_way),
                                      set->ranking);
        for (int64_t k = 0; k < found; k++) {
            int64_t variable = set->ranking[k].index;
            if (!marks[variable]) set->entering[n_entering++] = variable;
            marks[variable] = CHOSEN;
        }
    }
    for (int64_t place = 0; place < *size; place++) {
        int64_t i = set->variables[place];
        double worth = (slopes->up[i] == slopes->down[i] ? 1e9 : 0) - ++set->ages[place];
        if (marks[i] == CHOSEN) worth = INFINITY;
        set->ranking[place] = (Ranked){worth, place};
        marks[i] = 0;
    }
    int64_t n_leaving = *size + n_entering - set->capacity;
    if (n_leaving > 0) select_smallest(set->ranking, *size, n_leaving);
    for (int64_t k = 0; k < n_entering; k++) {
        marks[set->entering[k]] = 0;
        take_place(set, level, k < n_leaving ? set->ranking[k].index : (*size)++, set->entering[k]);
    }
}

typedef struct {
    const Kernel *kernel;
    const WorkingSet *set;
    const int64_t *places;
    int64_t count, per_piece;
} BlockFill;

/* A row of the block is written in the kernel's precision, and then widened in place. */
VECTORISED(void, widen_row, (double *row, int64_t length, const Kernel *kernel),
           (row, length, kernel))
{
    float narrow[STRIP];
    for (int64_t end = length; end > 0 && kernel->loops == single_loops; end -= STRIP) {
        int64_t start = more(0, end - STRIP);
        memcpy(narrow, (float *)row + start, (end - start) * sizeof(float));
        for (int64_t c = start; c < end; c++) row[c] = narrow[c - start];
    }
}

static void fill_rows(const void *loop, int64_t index, Worker *worker)
{
    const BlockFill *fill = loop;
    const Subproblem *sub = &fill->set->sub;
    const int64_t *places = fill->places + index * fill->per_piece;
    int64_t count = fewer(fill->per_piece, fill->count - index * fill->per_piece);
    int64_t samples[BATCH] = {0};
    void *rows[BATCH] = {0};
    for (int64_t r = 0; r < count; r++) {
        samples[r] = fill->set->samples[places[r]];
        rows[r] = sub->matrix + places[r] * sub->stride;
    }
    fill->kernel->loops->block(fill->kernel, &worker->panel, samples, count, fill->set->samples,
                               sub->size, rows);
    for (int64_t r = 0; r < count; r++) widen_row(rows[r], sub->size, fill->kernel);
}

/* Fill in the rows and columns of the variables that have just come in. */
static void fill_block(WorkingSet *set, Worker *worker, Level *level)
{
    const Kernel *kernel = level->kernel;
    Subproblem *sub = &set->sub;
    int64_t n = sub->size, *missing = set->entering, n_missing = 0;
    if (!set->n_fresh) return;
    for (int64_t k = 0; k < set->n_fresh; k++) {
        int64_t place = set->fresh[k];
        const char *cached = is_costly(kernel) ? cached_row(level, set->variables[place]) : NULL;
        if (cached) {
            double *row = sub->matrix + place * sub->stride;
            gather(row, cached, set->variables, n, kernel->loops->item_size);
            widen_row(row, n, kernel);
        } else {
            missing[n_missing++] = place;
        }
    }
    int64_t per_piece = is_costly(kernel) ? 32 : BATCH;
    run_loop(worker, fill_rows, &(BlockFill){kernel, set, missing, n_missing, per_piece},
             round_up(n_missing, per_piece) / per_piece);
    for (int64_t j = 0; j < n; j++) {
        double *row = sub->matrix + j * sub->stride;
        for (int64_t c = n; c % 8; c++) row[c] = 0;
        for (int64_t k = 0; k < set->n_fresh && set->n_fresh < n; k++)
            row[set->fresh[k]] = sub->matrix[set->fresh[k] * sub->stride + j];
    }
}

#endif
