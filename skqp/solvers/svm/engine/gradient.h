/* The gradient's update after some variables have moved, which is most of the work of a fit. */
#ifndef SKQP_GRADIENT_H
#define SKQP_GRADIENT_H

#include "crew.h"
#include "level.h"

typedef struct {
    const Level *level;
    int64_t strip_width, n_rows;
    const double *changes;
    int64_t samples[BATCH];
    char *homes[BATCH];        /* the row's place in the level's cache, if it has one */
    const char *copies[BATCH]; /* the row in the cache of the level `distances` above, if any */
    int distances[BATCH], greatest_distance;
    int has_rows; /* whether the rows are written out, or only summed as they are computed */
} RowUpdate;

/* out[c] = row[positions[c]], for numbers of either precision. */
static void gather(void *out, const void *row, const int64_t *positions, int64_t count,
                   int64_t item_size)
{
    if (item_size == sizeof(float))
        for (int64_t c = 0; c < count; c++) ((float *)out)[c] = ((const float *)row)[positions[c]];
    else
        for (int64_t c = 0; c < count; c++)
            ((double *)out)[c] = ((const double *)row)[positions[c]];
}

static void update_strip(const void *loop, int64_t index, Worker *worker)
{
    const RowUpdate *update = loop;
    const Level *level = update->level;
    const Loops *loops = level->kernel->loops;
    int64_t first = index * update->strip_width;
    int64_t length = fewer(update->strip_width, level->size - first);
    if (!update->has_rows) {
        loops->add_block(level->gradient + first, level->kernel, &worker->panel, update->samples,
                         update->changes, update->n_rows, level->samples + first, length, NULL);
        return;
    }
    int64_t missing[BATCH], n_missing = 0, positions[STRIP], bytes = length * loops->item_size;
    void *rows[BATCH], *missing_rows[BATCH];
    for (int64_t r = 0; r < update->n_rows; r++) {
        rows[r] = update->homes[r] ? update->homes[r] + first * loops->item_size
                                   : worker->spare_rows + r * (STRIP * loops->item_size + LINE);
        if (update->copies[r] && !update->distances[r]) continue;
        if (bytes % LINE) memset((char *)rows[r] + bytes - bytes % LINE, 0, LINE);
        if (update->copies[r]) continue;
        missing[n_missing] = update->samples[r];
        missing_rows[n_missing++] = rows[r];
    }
    loops->block(level->kernel, &worker->panel, missing, n_missing, level->samples + first, length,
                 missing_rows);

    const Level *below = level;
    for (int distance = 1; distance <= update->greatest_distance; distance++) {
        for (int64_t c = 0; c < length; c++)
            positions[c] = below->in_parent[distance == 1 ? first + c : positions[c]];
        below = below->parent;
        for (int64_t r = 0; r < update->n_rows; r++)
            if (update->copies[r] && update->distances[r] == distance)
                gather(rows[r], update->copies[r], positions, length, loops->item_size);
    }
    loops->add_rows(level->gradient + first, (const void *const *)rows, update->changes,
                    update->n_rows, length);
}

/* Look for each row in the caches of `owner` and the levels above it, and make room for it. */
static void locate_rows(RowUpdate *update, Level *level, Level *owner, const int64_t *variables)
{
    const Kernel *kernel = level->kernel;
    int costly = is_costly(kernel);
    level->now++;
    update->has_rows = costly || kernel->kind == PRECOMPUTED;
    for (int64_t r = 0; r < update->n_rows; r++) {
        int64_t variable = variables[r];
        int distance = owner != level;
        char *copy = NULL;
        update->samples[r] = owner->samples[variable];
        for (Level *at = owner; at->kernel == kernel && (costly || !distance); distance++) {
            if ((copy = cached_row(at, variable)) || !at->parent) break;
            variable = at->in_parent[variable];
            at = at->parent;
        }
        update->copies[r] = copy;
        update->distances[r] = distance;
        update->homes[r] = distance ? NULL : copy;
        if (copy && distance > update->greatest_distance) update->greatest_distance = distance;
    }
    for (int64_t r = 0; r < update->n_rows; r++) {
        if (owner == level && !update->homes[r]) update->homes[r] = new_row(level, variables[r]);
        update->has_rows |= update->homes[r] || update->copies[r];
    }
}

typedef struct {
    const Level *level;
    const double *weights;
} LinearUpdate;

VECTORISED(void, update_linear_strip, (const void *loop, int64_t index, Worker *worker),
           (loop, index, worker))
{
    const LinearUpdate *update = loop;
    const Level *level = update->level;
    const Samples *samples = &level->kernel->samples;
    const double *weights = update->weights, *values = samples->values;
    for (int64_t i = index * STRIP; i < fewer((index + 1) * STRIP, level->size); i++) {
        int64_t sample = level->samples[i];
        double sum = 0;
        if (samples->starts) {
#pragma omp simd reduction(+ : sum)
            for (int64_t k = samples->starts[sample]; k < samples->starts[sample + 1]; k++)
                sum += values[k] * weights[samples->features[k]];
        } else {
            const double *row = values + sample * samples->n_features;
#pragma omp simd reduction(+ : sum)
            for (int64_t k = 0; k < samples->n_features; k++) sum += row[k] * weights[k];
        }
        level->gradient[i] += sum;
    }
}

/* weights += factor * the sample. A linear kernel is always in double precision. */
VECTORISED(void, add_sample,
           (double *restrict weights, const Samples *samples, int64_t sample, double factor),
           (weights, samples, sample, factor))
{
    const double *values = samples->values;
    if (samples->starts)
        for (int64_t k = samples->starts[sample]; k < samples->starts[sample + 1]; k++)
            weights[samples->features[k]] += factor * values[k];
    else
        for (int64_t k = 0; k < samples->n_features; k++)
            weights[k] += factor * values[sample * samples->n_features + k];
}

enum { SPAN = 16, LONG_STRIP = 4 * STRIP }; /* columns of a precomputed matrix */

typedef struct {
    const Level *owner;
    const int64_t *variables;
    const double *changes;
    int64_t count;
    double *sums;
    const char *is_needed; /* each span */
} MatrixUpdate;

/* Sum some rows of a precomputed matrix, in `length` columns from `first` on. */
static void sum_matrix_run(const MatrixUpdate *update, int64_t first, int64_t length)
{
    const Samples *matrix = &update->owner->kernel->samples;
    int64_t in_lines = length - length % 8; /* these rows have no padding */
    double *sums = memset(update->sums + first, 0, length * sizeof(double));
    for (int64_t start = 0; start < update->count; start += BATCH) {
        const void *rows[BATCH];
        int64_t n_rows = fewer(BATCH, update->count - start);
        for (int64_t r = 0; r < n_rows; r++) {
            int64_t sample = update->owner->samples[update->variables[start + r]];
            const double *row =
                (const double *)matrix->values + sample * matrix->n_features + first;
            for (int64_t c = in_lines; c < length; c++)
                sums[c] += update->changes[start + r] * row[c];
            rows[r] = row;
        }
        double_loops->combine(sums, rows, update->changes + start, n_rows, in_lines);
    }
}

static void sum_matrix_strip(const void *loop, int64_t index, Worker *worker)
{
    const MatrixUpdate *update = loop;
    int64_t end = fewer((index + 1) * LONG_STRIP, update->owner->kernel->samples.n_features);
    for (int64_t first = index * LONG_STRIP, last; first < end; first = last + SPAN) {
        for (last = first; last < end && update->is_needed[last / SPAN];) last += SPAN;
        if (last > first) sum_matrix_run(update, first, fewer(last, end) - first);
    }
}

/* Update a gradient from the spans of a precomputed matrix in which the level has columns. Returns
 * 0, having done nothing, if it is faster to pick those columns out. */
static int update_from_spans(Worker *worker, Level *level, MatrixUpdate update)
{
    int64_t n_columns = level->kernel->samples.n_features, n_read = 0;
    char *is_needed = memset(update.sums + n_columns, 0, n_columns / SPAN + 1);
    for (int64_t i = 0; i < level->size; i++) is_needed[level->samples[i] / SPAN] = 1;
    for (int64_t span = 0; span <= n_columns / SPAN; span++) n_read += SPAN * is_needed[span];
    int is_cached = level == update.owner && level->capacity > 0;
    if (n_read > (is_cached ? 4 : 6) * level->size) return 0;
    update.is_needed = is_needed;
    run_loop(worker, sum_matrix_strip, &update, round_up(n_columns, LONG_STRIP) / LONG_STRIP);
    for (int64_t i = 0; i < level->size; i++) level->gradient[i] += update.sums[level->samples[i]];
    return 1;
}

/* Add to the gradient of `level` the effect of `changes` in `variables` of `owner`, which is that
 * level or its parent. */
static void update_gradient(Worker *worker, Level *level, Level *owner, const int64_t *variables,
                            const double *changes, int64_t count)
{
    const Samples *samples = &level->kernel->samples;
    int64_t n_strips = round_up(level->size, STRIP) / STRIP;
    if (!count || !n_strips) return;
    if (level->kernel->kind == LINEAR && level->size > 2 * samples->typical_length) {
        /* The change of the hyperplane's normal stands for all the rows. */
        memset(worker->per_feature, 0, samples->n_features * sizeof(double));
        for (int64_t r = 0; r < count; r++)
            add_sample(worker->per_feature, samples, owner->samples[variables[r]], changes[r]);
        run_loop(worker, update_linear_strip, &(LinearUpdate){level, worker->per_feature},
                 n_strips);
        return;
    }
    MatrixUpdate from_matrix = {owner, variables, changes, count, worker->per_feature};
    if (level->kernel->kind == PRECOMPUTED && update_from_spans(worker, level, from_matrix)) return;
    /* Strips of one width, in a number that the threads can share evenly. */
    int64_t n_shares = round_up(n_strips, worker->crew->n_workers);
    int64_t width = more(STRIP / 3, round_up(round_up(level->size, n_shares) / n_shares, 64));
    for (int64_t first = 0; first < count && !worker->crew->cancelled; first += BATCH) {
        RowUpdate update = {level, width, fewer(BATCH, count - first), changes + first};
        locate_rows(&update, level, owner, variables + first);
        run_loop(worker, update_strip, &update, round_up(level->size, width) / width);
    }
}

#endif
