/* The working set: which variables it holds, and their block of the kernel matrix. */
#ifndef SKQP_WORKING_SET_H
#define SKQP_WORKING_SET_H

#include "face.h"
#include "gradient.h"
#include "slopes.h"

typedef struct {
    Pool pool;
    int64_t capacity, n_seeds;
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

enum { MEMBER = 1, CHOSEN = 2 };

/* Choose the first `count` variables of the ranking. Returns how many are now entering. */
static int64_t choose_ranked(WorkingSet *set, int64_t count, char *marks, int64_t n_entering)
{
    for (int64_t k = 0; k < count; k++) {
        int64_t variable = set->ranking[k].index;
        if (!marks[variable]) set->entering[n_entering++] = variable;
        marks[variable] = CHOSEN;
    }
    return n_entering;
}

/* Rank up to `count` variables that can move and are nearest to one of the two worst violators.
 * Returns how many. `keys` is work space for each variable. */
static int64_t find_neighbours(WorkingSet *set, Worker *worker, Level *level, const Slopes *slopes,
                               const char *marks, int64_t count, double *keys)
{
    const Kernel *kernel = level->kernel;
    int rising = set->n_seeds++ % 2;
    const double *own = rising ? slopes->up : slopes->down;
    double middle = 0.5 * (slopes->lowest_up + slopes->highest_down);
    double extreme = rising ? slopes->lowest_up : slopes->highest_down;
    int64_t seed = 0;
    while (seed < level->size - 1 && own[seed] != extreme) seed++;
    void *row = cached_row(level, seed);
    if (!row) {
        row = keys;
        kernel->loops->block(kernel, &worker->panel, level->samples + seed, 1, level->samples,
                             level->size, &row);
    }
    for (int64_t i = level->size - 1; i >= 0; i--) { /* backwards, since `row` may be `keys` */
        float narrow;
        memcpy(&narrow, (float *)row + i, sizeof narrow);
        double value = kernel->loops == single_loops ? narrow : ((double *)row)[i];
        int can_move = (slopes->up[i] <= middle) | (slopes->down[i] >= middle);
        keys[i] = can_move & (marks[i] != CHOSEN) ? -value : INFINITY;
    }
    return find_smallest(keys, 1, level->size, INFINITY, count, set->ranking);
}

/* Bring in the worst violators of either direction, up to half the set. They replace variables at
 * a bound before free ones, and old ones before young. `marks` is all zero before and after.
 *
 * With far more free variables than places, the slow errors are ripples among close rows. Then
 * three quarters of the set go to one neighbourhood, which takes a fraction of the rounds. With
 * costly rows, finding the neighbours would take longer than that saves. */
static void renew_working_set(WorkingSet *set, Worker *worker, Level *level, const Slopes *slopes,
                              char *marks, double *work)
{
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
    int is_local = level->kernel->is_local && !is_costly(level->kernel) &&
                   !set->face.is_current && set->capacity >= 32 &&
                   count_free(slopes, level->size) > more(3 * set->capacity, 0.3 * level->size);
    if (is_local) each_way = set->capacity / 8;
    for (int rising = 0; rising < 2; rising++) {
        int64_t found =
            find_violators(slopes, level->size, rising, more(1, each_way), set->ranking);
        n_entering = choose_ranked(set, found, marks, n_entering);
    }
    if (is_local) {
        int64_t found =
            find_neighbours(set, worker, level, slopes, marks, set->capacity - 2 * each_way, work);
        n_entering = choose_ranked(set, found, marks, n_entering);
    }
    for (int64_t place = 0; place < *size; place++) {
        int64_t i = set->variables[place];
        double worth = (is_free(slopes, i) ? 1e9 : 0) - ++set->ages[place];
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
