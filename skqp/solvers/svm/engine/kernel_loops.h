/* The `Loops` of kernel.h. instruction_sets.h includes this once for each of its builds, with
 * VECTOR_BYTES, TARGET (the functions' attribute) and NAME (adds a suffix) defined.
 *
 * Kernel values come in tiles: a matrix product, then the kernel's function while it is in L1. */

typedef Real NAME(Vector) __attribute__((vector_size(VECTOR_BYTES), aligned(4), may_alias));
#define Vector NAME(Vector)
#define LANES ((int)(VECTOR_BYTES / sizeof(Real)))
#define PANEL ((int)(PANEL_BYTES / sizeof(Real)))

#include "product_loops.h"

TARGET static void NAME(pack)(Panel *panel, const Samples *samples, const int64_t *ids,
                              int64_t count)
{
    const Real *squared_norms = samples->squared_norms;
    (samples->starts ? NAME(pack_sparse) : NAME(pack_dense))(panel, samples, ids, count);
    for (int64_t c = 0; c < panel->width; c++)
        ((Real *)panel->squared_norms)[c] = squared_norms[ids[fewer(c, count - 1)]];
}

TARGET INLINE void NAME(raise_to_power)(const Kernel *kernel, Real *restrict values, int64_t count)
{
    Real gamma = kernel->gamma, coef0 = kernel->coef0, bases[TILE_HEIGHT * PANEL];
    int64_t degree = kernel->degree, bit = 1;
    while (bit <= degree / 2) bit *= 2;
    if (degree == 2 || degree == 3) {
        for (int64_t i = 0; i < count; i++) {
            Real base = gamma * values[i] + coef0;
            values[i] = base * base * (degree == 3 ? base : 1);
        }
        return;
    }
    for (int64_t i = 0; i < count; i++) {
        bases[i] = gamma * values[i] + coef0;
        values[i] = degree ? bases[i] : 1;
    }
    while (bit /= 2)
        for (int64_t i = 0; i < count; i++) values[i] *= values[i] * (degree & bit ? bases[i] : 1);
}

TARGET INLINE void NAME(decay_with_distance)(const Kernel *kernel, Panel *panel, const int64_t *ids,
                                             int64_t n_rows)
{
    const Real *squared_norms = kernel->samples.squared_norms;
    const Real *restrict others = panel->squared_norms;
    Real *restrict tile = panel->tile;
    double gamma = kernel->gamma;
    int64_t width = panel->width;
    if (kernel->differences) {
#pragma omp simd
        for (int64_t i = 0; i < n_rows * width; i++) tile[i] = DECAY(tile[i], gamma);
        return;
    }
    for (int64_t r = 0; r < n_rows; r++, tile += width) {
        Real own = squared_norms[ids[r]];
        for (int64_t first = 0; first < width; first += SLICE)
#pragma omp simd
            for (int64_t c = first; c < first + SLICE; c++)
                tile[c] = DECAY(own + others[c] - 2 * tile[c], gamma);
    }
}

TARGET static void NAME(tile)(const Kernel *kernel, Panel *panel, const int64_t *ids,
                              int64_t n_rows)
{
    Real *restrict tile = panel->tile, gamma = kernel->gamma, coef0 = kernel->coef0;
    int64_t count = n_rows * panel->width;
    if (kernel->samples.starts) NAME(multiply_sparse)(&kernel->samples, panel, ids, n_rows);
    else NAME(multiply_dense)(kernel, panel, ids, n_rows);

    if (kernel->kind == GAUSSIAN) {
        NAME(decay_with_distance)(kernel, panel, ids, n_rows);
    } else if (kernel->kind == POLYNOMIAL) {
        NAME(raise_to_power)(kernel, tile, count);
    } else if (kernel->kind == SIGMOID) {
#pragma omp simd
        for (int64_t i = 0; i < count; i++) {
            Real argument = gamma * tile[i] + coef0;
            Real decay = DECAY(argument < 0 ? -argument : argument, 2.0);
            tile[i] = (argument < 0 ? decay - 1 : 1 - decay) / (1 + decay);
        }
    }
}

TARGET INLINE void NAME(copy_tile)(const Panel *panel, int64_t height, int64_t count,
                                   void *const *out, int64_t at, int transpose)
{
    const Real *tile = panel->tile;
    int64_t width = panel->width;
    if (transpose && height % 4 == 0 && count % 4 == 0)
        for (int64_t c = 0; c < count; c += 4) {
            void *rows[] = {out[c], out[c + 1], out[c + 2], out[c + 3]};
            for (int64_t r = 0; r < height; r += 4) {
                const Real *in = tile + r * width;
                const Real *lines[] = {in, in + width, in + 2 * width, in + 3 * width};
                NAME(transpose_quads)(rows, at + r, lines, c);
            }
        }
    else if (transpose)
        for (int64_t c = 0; c < count; c++) {
            Real *restrict row = (Real *)out[c] + at;
            for (int64_t r = 0; r < height; r++) row[r] = tile[r * width + c];
        }
    else if (count == PANEL)
        for (int64_t r = 0; r < height; r++) {
            Vector *row = (Vector *)((Real *)out[r] + at);
#pragma GCC unroll 16
            for (int v = 0; v < PANEL / LANES; v++)
                row[v] = ((const Vector *)(tile + r * PANEL))[v];
        }
    else
        for (int64_t r = 0; r < height; r++)
            memcpy((Real *)out[r] + at, tile + r * width, count * sizeof(Real));
}

TARGET static void NAME(block)(const Kernel *kernel, Panel *panel, const int64_t *rows,
                               int64_t n_rows, const int64_t *columns, int64_t n_columns,
                               void *const *out)
{
    const Samples *samples = &kernel->samples;
    if (kernel->kind == PRECOMPUTED) {
        for (int64_t r = 0; r < n_rows; r++) {
            const Real *row = (const Real *)samples->values + rows[r] * samples->n_features;
            const Real *later = row + (rows[fewer(r + 2, n_rows - 1)] - rows[r]) * samples->n_features;
            Real *restrict own = out[r];
            for (int64_t c = 0; c < n_columns; c++) {
                __builtin_prefetch(later + columns[c], 0, 2);
                own[c] = row[columns[c]];
            }
        }
        return;
    }
    /* Packing the columns costs their features; packing the rows costs a transposition. */
    int by_rows = samples->starts || samples->n_features > 2 * n_rows + 16;
    const int64_t *packed = by_rows ? rows : columns, *streamed = by_rows ? columns : rows;
    int64_t n_packed = by_rows ? n_rows : n_columns, n_streamed = by_rows ? n_columns : n_rows;
    for (int64_t p = 0; p < n_packed && n_streamed; p += PANEL) {
        int64_t count = fewer(PANEL, n_packed - p);
        NAME(pack)(panel, samples, packed + p, count);
        for (int64_t s = 0; s < n_streamed; s += TILE_HEIGHT) {
            int64_t height = fewer(TILE_HEIGHT, n_streamed - s);
            NAME(tile)(kernel, panel, streamed + s, height);
            NAME(copy_tile)(panel, height, count, out + (by_rows ? p : s), by_rows ? s : p,
                            by_rows);
        }
    }
}

TARGET static void NAME(add_rows)(double *gradient, const void *const *rows, const double *weights,
                                  int64_t n_rows, int64_t length)
{
    _Alignas(LINE) Real sums[STRIP], rounded[BATCH];
    if (n_rows < 1) return;
    if (length <= PANEL) memset(sums, 0, PANEL_BYTES);
    else memset(sums, 0, sizeof sums);
    for (int64_t r = 0; r < n_rows; r++) rounded[r] = weights[r];
    NAME(combine)(sums, rows, rounded, n_rows, length);
    for (int64_t c = 0; c < length; c++) gradient[c] += sums[c];
}

/* Adds to totals[r] a vector whose lanes sum to the product of the tile's row r and `weights`. */
TARGET INLINE void NAME(add_across)(Vector *totals, const Panel *panel, const Real *weights,
                                    int64_t height)
{
    for (int64_t r = 0; r < height; r++) {
        const Real *row = (const Real *)panel->tile + r * panel->width;
        Vector sum = {0};
        if (panel->width == PANEL) {
            UNROLLED
            for (int c = 0; c < PANEL; c += LANES) sum += lanes(row + c) * lanes(weights + c);
        } else {
            for (int c = 0; c < panel->width; c += LANES)
                sum += lanes(row + c) * lanes(weights + c);
        }
        totals[r] += sum;
    }
}

TARGET static void NAME(add_block)(double *gradient, const Kernel *kernel, Panel *panel,
                                   const int64_t *rows, const double *weights, int64_t n_rows,
                                   const int64_t *columns, int64_t n_columns, const Mirror *mirror)
{
    Real rounded[BATCH];
    _Alignas(LINE) Real totals[BATCH * LANES];
    const void *tile_rows[TILE_HEIGHT];
    for (int64_t r = 0; r < n_rows; r++) rounded[r] = weights[r];
    if (mirror) memset(totals, 0, sizeof totals);
    for (int64_t first = 0; first < n_columns; first += PANEL) {
        _Alignas(LINE) Real sums[PANEL] = {0}, across[PANEL] = {0};
        int64_t count = fewer(PANEL, n_columns - first);
        NAME(pack)(panel, &kernel->samples, columns + first, count);
        for (int64_t c = 0; mirror && c < count; c++) across[c] = mirror->weights[first + c];
        for (int r = 0; r < TILE_HEIGHT; r++) tile_rows[r] = (Real *)panel->tile + r * panel->width;
        for (int64_t r = 0; r < n_rows; r += TILE_HEIGHT) {
            int64_t height = fewer(TILE_HEIGHT, n_rows - r);
            NAME(tile)(kernel, panel, rows + r, height);
            NAME(combine)(sums, tile_rows, rounded + r, height, count);
            if (mirror) NAME(add_across)((Vector *)totals + r, panel, across, height);
        }
        for (int64_t c = 0; c < count; c++) gradient[first + c] += sums[c];
    }
    for (int64_t r = 0; mirror && r < n_rows; r++) {
        mirror->sums[r] = 0;
        for (int lane = 0; lane < LANES; lane++) mirror->sums[r] += totals[r * LANES + lane];
    }
}

static const Loops NAME(loops) = {
    sizeof(Real),  NAME(pack),     NAME(tile),      NAME(block),
    NAME(combine), NAME(add_rows), NAME(add_block),
};

#undef Vector
#undef LANES
#undef PANEL
#undef SLICE
#undef VECTOR_BYTES
#undef TARGET
#undef NAME
