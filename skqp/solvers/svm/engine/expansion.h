/* Kernel values that are computed once for all class pairs: the weighted sums of a prediction, the
 * columns of some landmarks, and the whole matrix of a small training set. */
#ifndef SKQP_EXPANSION_H
#define SKQP_EXPANSION_H

#include "kernel.h"

enum { WIDEST_PANEL = PANEL_BYTES / sizeof(float) };

/* Support vector s, of group g, adds coefficients[r][s] times its kernel value to the sum
 * destinations[g][r], for each r. Group g ends at group_ends[g]. */
typedef struct {
    const double *coefficients;
    const int64_t *group_ends, *destinations;
    int64_t n_groups, n_coefficients, n_sums;
} Expansion;

/* Add the panel's tile, which holds `count` support vectors of one group from `first` on. */
static void add_tile(const Kernel *kernel, const Expansion *expansion, const Panel *panel,
                     int64_t group, int64_t first, int64_t count, double *sums)
{
    int64_t n_vectors = kernel->samples.n_rows, row_bytes = panel->width * kernel->loops->item_size;
    for (int64_t r = 0; r < expansion->n_coefficients; r++) {
        const double *coefficients = expansion->coefficients + r * n_vectors + first;
        const void *rows[TILE_HEIGHT];
        double weights[TILE_HEIGHT];
        int64_t n_rows = 0, sum = expansion->destinations[group * expansion->n_coefficients + r];
        for (int64_t s = 0; s < count; s++) {
            rows[n_rows] = (char *)panel->tile + s * row_bytes;
            weights[n_rows] = coefficients[s];
            n_rows += coefficients[s] != 0;
        }
        kernel->loops->add_rows(sums + sum * panel->width, rows, weights, n_rows, panel->width);
    }
}

/* Copy the panel's tile out of a precomputed matrix. */
static void look_up_tile(const Kernel *kernel, Panel *panel, const int64_t *rows, int64_t n_rows,
                         const int64_t *columns, int64_t n_columns)
{
    void *out[TILE_HEIGHT];
    for (int64_t r = 0; r < n_rows; r++) out[r] = (double *)panel->tile + r * panel->width;
    if (n_columns < panel->width) memset(panel->tile, 0, n_rows * PANEL_BYTES);
    double_loops->block(kernel, panel, rows, n_rows, columns, n_columns, out);
}

/* out[i][j] = sum j for query i, over the kernel's samples. Returns 0 if memory ran out. */
static int expand(const Kernel *kernel, const Expansion *expansion, const Samples *queries,
                  double *out)
{
    Pool pool = {0};
    Panel panel;
    double *sums;
    int64_t ids[WIDEST_PANEL], n_sums = expansion->n_sums;
    int64_t most = PANEL_BYTES / kernel->loops->item_size;
    allocate_panel(&panel, &pool, queries);
    int has_memory = ALLOCATE(&pool, sums, n_sums * most) != NULL;
    for (int64_t query = 0; query < queries->n_rows && has_memory; query += most) {
        int64_t n_queries = fewer(most, queries->n_rows - query);
        for (int64_t c = 0; c < n_queries; c++) ids[c] = query + c;
        if (queries->places) panel.width = most;
        else kernel->loops->pack(&panel, queries, ids, n_queries);
        memset(sums, 0, n_sums * panel.width * sizeof(double));
        for (int64_t group = 0, first = 0; group < expansion->n_groups; group++)
            for (int64_t count; first < expansion->group_ends[group]; first += count) {
                count = fewer(TILE_HEIGHT, expansion->group_ends[group] - first);
                for (int64_t s = 0; s < count; s++) ids[s] = first + s;
                if (queries->places)
                    look_up_tile(kernel, &panel, kernel->samples.places + first, count,
                                 queries->places + query, n_queries);
                else kernel->loops->tile(kernel, &panel, ids, count);
                add_tile(kernel, expansion, &panel, group, first, count, sums);
            }
        for (int64_t some = 0; some < n_sums; some += 32)
            for (int64_t c = 0; c < n_queries; c++)
                for (int64_t j = some; j < fewer(some + 32, n_sums); j++)
                    out[(query + c) * n_sums + j] = sums[j * panel.width + c];
    }
    release(&pool);
    return has_memory;
}

/* out[i][j] = K(the kernel's sample i, column j), in its precision. Returns 0 if memory ran out. */
static int fill_columns(const Kernel *kernel, const Samples *columns, char *out)
{
    Pool pool = {0};
    Panel panel;
    int64_t ids[WIDEST_PANEL], size = kernel->loops->item_size, most = PANEL_BYTES / size;
    allocate_panel(&panel, &pool, columns);
    int has_memory = !pool.failed;
    for (int64_t column = 0; column < columns->n_rows && has_memory; column += most) {
        int64_t width = fewer(most, columns->n_rows - column);
        for (int64_t c = 0; c < width; c++) ids[c] = column + c;
        kernel->loops->pack(&panel, columns, ids, width);
        for (int64_t first = 0; first < kernel->samples.n_rows; first += TILE_HEIGHT) {
            int64_t height = fewer(TILE_HEIGHT, kernel->samples.n_rows - first);
            for (int64_t r = 0; r < height; r++) ids[r] = first + r;
            kernel->loops->tile(kernel, &panel, ids, height);
            for (int64_t r = 0; r < height; r++)
                memcpy(out + ((first + r) * columns->n_rows + column) * size,
                       (char *)panel.tile + r * panel.width * size, width * size);
        }
    }
    release(&pool);
    return has_memory;
}

/* Write rows `first` to `end` of the kernel matrix up to column `end`, and their mirror image.
 * Returns 0 if memory ran out. */
static int fill_matrix(const Kernel *kernel, double *matrix, int64_t first, int64_t end)
{
    Pool pool = {0};
    Panel panel;
    int64_t n = kernel->samples.n_rows, *ids;
    void **rows;
    allocate_panel(&panel, &pool, &kernel->samples);
    ALLOCATE(&pool, ids, end);
    int has_memory = ALLOCATE(&pool, rows, end) != NULL;
    if (has_memory) {
        for (int64_t i = 0; i < end; i++) ids[i] = i, rows[i] = matrix + i * n;
        double_loops->block(kernel, &panel, ids + first, end - first, ids, end, rows + first);
        for (int64_t j = 0; j < first; j++)
            for (int64_t i = first; i < end; i++) matrix[j * n + i] = matrix[i * n + j];
    }
    release(&pool);
    return has_memory;
}

/* The Gaussian kernel from squared distances. */
VECTORISED(void, decay_all, (int64_t n, const double *distances, double gamma, double *out),
           (n, distances, gamma, out))
{
#pragma omp simd
    for (int64_t i = 0; i < n; i++) out[i] = simd_exp(-gamma * clip(distances[i], 0, DBL_MAX));
}

#endif
