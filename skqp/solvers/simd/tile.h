/* The tile of a matrix product that stays in registers. lanes.h builds it for its Vector, and
 * the support vector engine for each precision and width. */
#ifndef SKQP_TILE_H
#define SKQP_TILE_H
typedef enum { SET_PRODUCTS, ADD_PRODUCTS, SET_DISTANCES } TileJob;
enum { MOST_TILE_ROWS = 6, MOST_TILE_VECTORS = 4 };
#endif

/* For r < height and c < n_vectors * LANES, out[r * out_stride + c] receives the sum over k < depth
 * of rows[r][k * along] times right[k * stride + c], or of their squared difference. The first
 * three arguments must be constants. Each sum is taken in the order of k, whatever the tile's
 * shape. */
INLINE void NAME(multiply_tile)(TileJob job, int height, int n_vectors, int64_t depth,
                                const Real *const *rows, int64_t along, const Real *right,
                                int64_t stride, Real *out, int64_t out_stride)
{
    Vector sums[MOST_TILE_ROWS][MOST_TILE_VECTORS];
    UNROLLED
    for (int r = 0; r < height; r++) {
        UNROLLED
        for (int v = 0; v < n_vectors; v++) sums[r][v] = (Vector){0};
    }
    for (int64_t k = 0; k < depth; k++, right += stride) {
        UNROLLED
        for (int r = 0; r < height; r++) {
            Real value = rows[r][k * along];
            UNROLLED
            for (int v = 0; v < n_vectors; v++) {
                Vector column = lanes(right + v * LANES), gap = column - value;
                if (job == SET_DISTANCES) sums[r][v] += gap * gap;
                else sums[r][v] += column * value;
            }
        }
    }
    UNROLLED
    for (int r = 0; r < height; r++) {
        UNROLLED
        for (int v = 0; v < n_vectors; v++) {
            Real *place = out + r * out_stride + v * LANES;
            if (job == ADD_PRODUCTS) lanes(place) += sums[r][v];
            else lanes(place) = sums[r][v];
        }
    }
}
