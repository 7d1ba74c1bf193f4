/* Register-blocked matrix products on rows that lie anywhere in memory; part of kernel_loops.h.
 *
 * BLAS would need the rows gathered first and would then copy them again. For the thin products of
 * a decomposition method that costs as much as the arithmetic, so these loops read them in place.
 */

#include "simd/tile.h"

/* A dense panel is cut into slices as wide as a tile, each stored feature by feature. */
#define SLICE (TILE_VECTORS * LANES)

/* Compilers turn these into shuffles. */
#define ZIP(a, b, i)                                                                               \
    (Quad) { a[i], b[i], a[i + 1], b[i + 1] }
#define JOIN(a, b, i)                                                                              \
    (Quad) { a[i], a[i + 1], b[i], b[i + 1] }

/* out[i][at + j] = in[j][from + i], for i and j below 4. */
TARGET INLINE void NAME(transpose_quads)(void *const *out, int64_t at, const Real *const *in,
                                         int64_t from)
{
    typedef Real Quad __attribute__((vector_size(4 * sizeof(Real)), aligned(4), may_alias));
    Quad p = *(Quad *)(in[0] + from), q = *(Quad *)(in[1] + from);
    Quad r = *(Quad *)(in[2] + from), s = *(Quad *)(in[3] + from);
    Quad low = ZIP(p, q, 0), high = ZIP(p, q, 2);
    Quad next_low = ZIP(r, s, 0), next_high = ZIP(r, s, 2);
    *(Quad *)((Real *)out[0] + at) = JOIN(low, next_low, 0);
    *(Quad *)((Real *)out[1] + at) = JOIN(low, next_low, 2);
    *(Quad *)((Real *)out[2] + at) = JOIN(high, next_high, 0);
    *(Quad *)((Real *)out[3] + at) = JOIN(high, next_high, 2);
}

#undef ZIP
#undef JOIN

TARGET static void NAME(pack_dense)(Panel *panel, const Samples *samples, const int64_t *ids,
                                    int64_t count)
{
    int64_t depth = samples->n_features;
    panel->width = round_up(count, more(LINE / sizeof(Real), SLICE));
    for (int64_t c = 0; c < panel->width; c += 4) {
        const Real *rows[4];
        for (int j = 0; j < 4; j++)
            rows[j] = (const Real *)samples->values + ids[fewer(c + j, count - 1)] * depth;
        Real *out = (Real *)panel->values + (c - c % SLICE) * depth + c % SLICE;
        void *lines[] = {out, out + SLICE, out + 2 * SLICE, out + 3 * SLICE};
        int64_t k = 0;
        for (; k + 4 <= depth; k += 4) NAME(transpose_quads)(lines, k * SLICE, rows, k);
        for (; k < depth; k++)
            for (int j = 0; j < 4; j++) out[k * SLICE + j] = rows[j][k];
    }
}

TARGET static void NAME(pack_sparse)(Panel *panel, const Samples *samples, const int64_t *ids,
                                     int64_t count)
{
    Real *lines = panel->values;
    while (panel->n_lines > 1) panel->line_of[panel->feature_of[--panel->n_lines]] = 0;
    for (int64_t c = 0; c < count; c++)
        for (int64_t k = samples->starts[ids[c]]; k < samples->starts[ids[c] + 1]; k++) {
            int64_t *line = panel->line_of + samples->features[k];
            if (!*line) {
                *line = panel->n_lines++;
                panel->feature_of[*line] = samples->features[k];
                UNROLLED
                for (int v = 0; v < PANEL / LANES; v++)
                    ((Vector *)(lines + *line * PANEL))[v] = (Vector){0};
            }
            lines[*line * PANEL + c] = ((const Real *)samples->values)[k];
        }
    panel->width = PANEL;
}

TARGET static void NAME(multiply_dense)(const Kernel *kernel, Panel *panel, const int64_t *ids,
                                        int64_t n_rows)
{
    int64_t depth = kernel->samples.n_features, width = panel->width;
    for (int64_t first = 0; first < n_rows; first += TILE_ROWS) {
        const Real *rows[TILE_ROWS];
        for (int r = 0; r < TILE_ROWS; r++)
            rows[r] =
                (const Real *)kernel->samples.values + ids[fewer(first + r, n_rows - 1)] * depth;
        for (int64_t c = 0; c < width; c += SLICE) {
            const Real *slice = (const Real *)panel->values + c * depth;
            Real *corner = (Real *)panel->tile + first * width + c;
            if (kernel->differences)
                NAME(multiply_tile)(SET_DISTANCES, TILE_ROWS, TILE_VECTORS, depth, rows, 1, slice,
                                    SLICE, corner, width);
            else
                NAME(multiply_tile)(SET_PRODUCTS, TILE_ROWS, TILE_VECTORS, depth, rows, 1, slice,
                                    SLICE, corner, width);
        }
    }
}

TARGET static void NAME(multiply_sparse)(const Samples *samples, Panel *panel, const int64_t *ids,
                                         int64_t n_rows)
{
    const Real *values = samples->values, *lines = panel->values;
    for (int64_t r = 0; r < n_rows; r++) {
        Vector sums[PANEL / LANES] = {{0}}, *out = (Vector *)((Real *)panel->tile + r * PANEL);
        for (int64_t k = samples->starts[ids[r]]; k < samples->starts[ids[r] + 1]; k++) {
            const Vector *line =
                (const Vector *)(lines + panel->line_of[samples->features[k]] * PANEL);
            UNROLLED
            for (int v = 0; v < PANEL / LANES; v++) sums[v] += line[v] * values[k];
        }
        UNROLLED
        for (int v = 0; v < PANEL / LANES; v++) out[v] = sums[v];
    }
}

TARGET INLINE void NAME(combine_piece)(Real *out, const void *const *rows, const Real *weights,
                                       int64_t n_rows, int64_t at, int n_vectors)
{
    Vector sums[8];
    UNROLLED
    for (int v = 0; v < n_vectors; v++) sums[v] = ((Vector *)(out + at))[v];
    for (int64_t r = 0; r < n_rows; r++) {
        const Vector *row = (const Vector *)((const Real *)rows[r] + at);
        UNROLLED
        for (int v = 0; v < n_vectors; v++) sums[v] += row[v] * weights[r];
    }
    UNROLLED
    for (int v = 0; v < n_vectors; v++) ((Vector *)(out + at))[v] = sums[v];
}

TARGET static void NAME(combine)(void *sums, const void *const *rows, const void *weights,
                                 int64_t n_rows, int64_t length)
{
    /* Long rows go eight at a time, which is as many streams as the prefetcher follows well. */
    int64_t group = length > PANEL ? 8 : n_rows, padded = round_up(length, LINE / sizeof(Real));
    for (int64_t r = 0; r < n_rows; r += group) {
        const Real *own = (const Real *)weights + r;
        int64_t count = fewer(group, n_rows - r), at = 0;
        for (; at + 8 * LANES <= padded; at += 8 * LANES)
            NAME(combine_piece)(sums, rows + r, own, count, at, 8);
        for (; at + 4 * LANES <= padded; at += 4 * LANES)
            NAME(combine_piece)(sums, rows + r, own, count, at, 4);
        for (; at < padded; at += LINE / sizeof(Real))
            NAME(combine_piece)(sums, rows + r, own, count, at, LINE / VECTOR_BYTES);
    }
}
