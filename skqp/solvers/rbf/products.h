/* Sums of products over a tile, laid out as in basis.h.
 *
 * A tile is small and already in the cache, where BLAS would spend as long on packing it as on
 * the products. */
#ifndef SKQP_PRODUCTS_H
#define SKQP_PRODUCTS_H

#include "basis.h"

/* out[i, :8 or :12] += sum over k of left[i * across + k * along] * right[k, :8 or :12]. */
INLINE void add_patch(int height, int n_vectors, int64_t depth, const double *left, int64_t across,
                      int64_t along, const double *right, int64_t stride, double *out)
{
    Four sums[ROW_GROUP][3] = {{{0}}};
    for (int64_t k = 0; k < depth; k++)
        for (int i = 0; i < height; i++)
            for (int j = 0; j < n_vectors; j++)
                sums[i][j] +=
                    left[i * across + k * along] * ((const Four *)(right + k * stride))[j];
    for (int i = 0; i < height; i++)
        for (int j = 0; j < n_vectors; j++) ((Four *)(out + i * stride))[j] += sums[i][j];
}

INLINE void add_strip(int height, int64_t width, int64_t depth, const double *left, int64_t across,
                      int64_t along, const double *right, int64_t stride, double *out)
{
    int64_t j = 0;
    for (; j + 12 <= width && j + 16 != width; j += 12)
        add_patch(height, 3, depth, left, across, along, right + j, stride, out + j);
    for (; j + 8 <= width; j += 8)
        add_patch(height, 2, depth, left, across, along, right + j, stride, out + j);
    if (j < width) add_patch(height, 1, depth, left, across, along, right + j, stride, out + j);
}

/* out += L right, where L[i, k] is left[i * across + k * along]. Both `right` and `out` have
 * `stride` columns. If `lower`, only the lower triangle of `out` is sure to be complete. */
VECTORISED void add_product(int64_t height, int64_t depth, const double *left, int64_t across,
                            int64_t along, const double *right, int64_t stride, double *out,
                            int lower)
{
    int64_t i = 0;
    for (; i + ROW_GROUP <= height; i += ROW_GROUP)
        add_strip(ROW_GROUP, lower ? i + ROW_GROUP : stride, depth, left + i * across, across,
                  along, right, stride, out + i * stride);
    for (; i < height; i++)
        add_strip(1, stride, depth, left + i * across, across, along, right, stride,
                  out + i * stride);
}

/* outputs[i, k] = the inner product of row i of the tile and row k of `weights`. */
VECTORISED void weighted_sums(int64_t n_rows, int64_t n_outputs, int64_t stride, const double *tile,
                              const double *weights, double *outputs)
{
    for (int64_t first = 0; first < n_rows; first += ROW_GROUP)
        for (int64_t k = 0; k < n_outputs; k++) {
            Four sums[ROW_GROUP][2] = {{{0}}};
            for (int64_t j = 0; j < stride; j += CENTER_GROUP)
                for (int i = 0; i < ROW_GROUP; i++)
                    for (int half = 0; half < 2; half++)
                        sums[i][half] += ((const Four *)(tile + (first + i) * stride + j))[half] *
                                         ((const Four *)(weights + k *stride + j))[half];
            for (int i = 0; i < ROW_GROUP && first + i < n_rows; i++) {
                Four sum = sums[i][0] + sums[i][1];
                outputs[(first + i) * n_outputs + k] = (sum[0] + sum[1]) + (sum[2] + sum[3]);
            }
        }
}

/* Multiplies each row of the tile by its factor. */
VECTORISED void scale_rows(int64_t n_rows, int64_t stride, const double *factors, double *tile)
{
    for (int64_t i = 0; i < n_rows; i++) {
        double factor = factors[i];
#pragma omp simd
        for (int64_t j = 0; j < stride; j++) tile[i * stride + j] *= factor;
    }
}

/* Turns outputs into errors and returns their sum of squares. With `hinge`, an output that is
 * farther from zero than its target, on the same side, has none. */
VECTORISED double subtract_targets(int64_t size, const double *targets, int hinge, double *outputs)
{
    double total = 0, most = hinge ? 0 : INFINITY;
#pragma omp simd reduction(+ : total)
    for (int64_t i = 0; i < size; i++) {
        double error = outputs[i] - targets[i];
        outputs[i] = error = error * targets[i] > most ? 0 : error;
        total += error * error;
    }
    return total;
}

/* The targets at which the extrapolated outputs have the errors that the hinge gives them. */
VECTORISED void relax_targets(int64_t size, const double *targets, const double *outputs,
                              const double *earlier, double momentum, double *relaxed)
{
#pragma omp simd
    for (int64_t i = 0; i < size; i++) {
        double ahead = outputs[i] + momentum * (outputs[i] - earlier[i]), target = targets[i];
        relaxed[i] = (ahead - target) * target > 0 ? ahead : target;
    }
}

/* Multiplies `tile` by `factors`, entry by entry, and adds its rows to `totals`. */
VECTORISED void multiply_and_total(int64_t n_rows, int64_t stride, const double *factors,
                                   double *tile, double *totals)
{
    for (int64_t i = 0; i < n_rows; i++)
#pragma omp simd
        for (int64_t j = 0; j < stride; j++) {
            tile[i * stride + j] *= factors[i * stride + j];
            totals[j] += tile[i * stride + j];
        }
}

#endif
