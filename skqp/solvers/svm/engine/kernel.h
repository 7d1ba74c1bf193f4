/* Kernels, the samples that they are evaluated on, and the table of loops that evaluate them. */
#ifndef SKQP_KERNEL_H
#define SKQP_KERNEL_H

#include "memory.h"

enum {
    LINE = 64, /* bytes in a cache line; rows of kernel values are padded to whole lines */
    PANEL_BYTES = 4 * LINE, /* of one feature in a panel */
    TILE_ROWS = 6,          /* rows whose products stay in registers */
    TILE_HEIGHT = 48,       /* rows whose products stay in the first-level cache */
    BATCH = 144,            /* rows in one pass over the gradient */
    STRIP = 384,            /* columns of that pass that a thread takes at a time */
};

typedef enum { LINEAR, POLYNOMIAL, GAUSSIAN, SIGMOID, PRECOMPUTED } KernelKind;

/* A dense matrix, or a CSR matrix if it has `starts`, in single or double precision. */
typedef struct {
    int64_t n_rows, n_features;
    int64_t typical_length, greatest_length; /* stored entries in a row */
    const void *values, *squared_norms;
    const int64_t *starts, *features;
    const int64_t *places; /* in a prediction from a precomputed matrix, the rows that are meant */
} Samples;

/* out = (row - origin) * scale in single precision. Returns its squared length. */
VECTORISED(double, narrow_row,
           (int64_t n, const double *row, const double *origin, double scale, float *out),
           (n, row, origin, scale, out))
{
    double total = 0;
#pragma omp simd reduction(+ : total)
    for (int64_t k = 0; k < n; k++) {
        double value = out[k] = (row[k] - origin[k]) * scale;
        total += value * value;
    }
    return total;
}

typedef struct {
    KernelKind kind;
    double gamma, coef0;
    int64_t degree;
    int differences; /* take distances from differences, not from norms and a dot product */
    int is_local;    /* a greater value means a closer row, as with the Gaussian */
    Samples samples;
    const struct Loops *loops;
    /* A value's rounding error is about the unit roundoff times its two samples' magnitudes. */
    const double *magnitudes;
} Kernel;

/* A few samples, laid out so that a vector holds one feature of several samples. */
typedef struct {
    int64_t width; /* the samples and some padding; also the stride of `tile` */
    void *values, *squared_norms, *tile;
    /* A sparse panel has a line of values only for the features that occur; line 0 is zero. */
    int64_t *line_of, *feature_of, n_lines;
} Panel;

static void allocate_panel(Panel *panel, Pool *pool, const Samples *samples)
{
    int64_t n_features = samples->n_features;
    panel->squared_norms = allocate(pool, 1, PANEL_BYTES);
    panel->tile = allocate(pool, TILE_HEIGHT, PANEL_BYTES);
    if (!samples->starts) {
        int64_t bytes = fewer(PANEL_BYTES, round_up(samples->n_rows, 16) * sizeof(double));
        panel->values = allocate(pool, n_features, bytes);
        return;
    }
    int64_t most_lines = 1 + fewer(n_features, PANEL_BYTES / 4 * samples->greatest_length);
    panel->values = allocate(pool, most_lines, PANEL_BYTES);
    ALLOCATE(pool, panel->feature_of, most_lines);
    ALLOCATE(pool, panel->line_of, n_features);
    if (pool->failed) return;
    memset(panel->values, 0, PANEL_BYTES);
    memset(panel->line_of, 0, n_features * sizeof(int64_t));
    panel->n_lines = 1;
}

typedef struct {
    const double *weights;
    double *sums;
} Mirror;

/* The loops for one precision and instruction set. `void *` points to numbers of that precision.
 *
 * Each result is one chain of multiply-adds in a fixed order. Its bits therefore do not depend on
 * how the work was cut up, and so not on the cache's contents or the number of threads. */
typedef struct Loops {
    int64_t item_size;
    /* Lay out up to PANEL_BYTES / item_size samples as the panel's columns. */
    void (*pack)(Panel *, const Samples *, const int64_t *columns, int64_t n_columns);
    /* The panel's tile[r][c] = K(rows[r], column c), for up to TILE_HEIGHT rows. */
    void (*tile)(const Kernel *, Panel *, const int64_t *rows, int64_t n_rows);
    /* out[r][c] = K(rows[r], columns[c]). */
    void (*block)(const Kernel *, Panel *, const int64_t *rows, int64_t n_rows,
                  const int64_t *columns, int64_t n_columns, void *const *out);
    /* sums[c] += the sum of weights[r] * rows[r][c]. All are padded to whole lines. */
    void (*combine)(void *sums, const void *const *rows, const void *weights, int64_t n_rows,
                    int64_t length);
    /* The same into a gradient, for up to BATCH rows and STRIP columns. */
    void (*add_rows)(double *gradient, const void *const *rows, const double *weights,
                     int64_t n_rows, int64_t length);
    /* The same with the rows K(rows[r], columns), which are never stored. Unless `mirror` is NULL,
     * its sums[r] is set to the sum of its weights[c] * K(rows[r], columns[c]). */
    void (*add_block)(double *gradient, const Kernel *, Panel *, const int64_t *rows,
                      const double *weights, int64_t n_rows, const int64_t *columns,
                      int64_t n_columns, const Mirror *mirror);
} Loops;

#define Real double
#define DECAY(x, rate) simd_exp(-(rate) * clip(x, 0, DBL_MAX)) /* even at a rate of 0 */
#define PRECISION(name) name##_double
#include "instruction_sets.h"

#define Real float
#define DECAY(x, rate) simd_exp2f((float)(-1.4426950408889634 * (rate)) * (x))
#define PRECISION(name) name##_float
#include "instruction_sets.h"

static const Loops *double_loops, *single_loops;

/* Call this once, before any kernel is made. */
static void choose_instruction_set(void)
{
    double_loops = WIDEST(loops_double);
    single_loops = WIDEST(loops_float);
}

#endif
