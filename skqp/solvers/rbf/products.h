/* Sums of products over a tile, laid out as in basis.h.
 *
 * A tile is small and already in the cache, where BLAS would spend as long on packing it as on
 * the products. */
#ifndef SKQP_PRODUCTS_H
#define SKQP_PRODUCTS_H

#include "basis.h"

INLINE void add_strip(int height, int64_t width, int64_t depth, const double *left, int64_t across,
                      int64_t along, const double *right, int64_t stride, double *out)
{
    enum { WIDE = LANES == 4 ? 3 : 4 }; /* the most vectors in a row that the registers hold */
    const double *rows[ROW_GROUP];
    for (int i = 0; i < height; i++) rows[i] = left + i * across;
    int64_t j = 0;
    for (; j + WIDE * LANES <= width && j + (WIDE + 1) * LANES != width; j += WIDE * LANES)
        multiply_tile(ADD_PRODUCTS, height, WIDE, depth, rows, along, right + j, stride, out + j,
                      stride);
    for (; j + 2 * LANES <= width; j += 2 * LANES)
        multiply_tile(ADD_PRODUCTS, height, 2, depth, rows, along, right + j, stride, out + j,
                      stride);
    if (j < width)
        multiply_tile(ADD_PRODUCTS, height, 1, depth, rows, along, right + j, stride, out + j,
                      stride);
}

/* out += L right, where L[i, k] is left[i * across + k * along]. Both `right` and `out` have
 * `stride` columns. If `lower`, only the lower triangle of `out` is sure to be complete. */
VECTORISED(void, add_product,
           (int64_t height, int64_t depth, const double *left, int64_t across, int64_t along,
            const double *right, int64_t stride, double *out, int lower),
           (height, depth, left, across, along, right, stride, out, lower))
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
VECTORISED(void, weighted_sums,
           (int64_t n_rows, int64_t n_outputs, int64_t stride, const double *tile,
            const double *weights, double *outputs),
           (n_rows, n_outputs, stride, tile, weights, outputs))
{
    for (int64_t first = 0; first < n_rows; first += ROW_GROUP)
        for (int64_t k = 0; k < n_outputs; k++) {
            Vector sums[ROW_GROUP][2] = {{{0}}};
            for (int64_t j = 0; j < stride; j += 2 * LANES)
                for (int i = 0; i < ROW_GROUP; i++)
                    for (int half = 0; half < 2; half++)
                        sums[i][half] += lanes(tile + (first + i) * stride + j + half * LANES) *
                                         lanes(weights + k * stride + j + half * LANES);
            UNROLLED
            for (int i = 0; i < ROW_GROUP; i++) {
                Vector sum = sums[i][0] + sums[i][1];
                if (first + i < n_rows) outputs[(first + i) * n_outputs + k] = sum_of(sum);
            }
        }
}

/* Multiplies each row of the tile by its factor. */
VECTORISED(void, scale_rows, (int64_t n_rows, int64_t stride, const double *factors, double *tile),
           (n_rows, stride, factors, tile))
{
    for (int64_t i = 0; i < n_rows; i++) {
        double factor = factors[i];
#pragma omp simd
        for (int64_t j = 0; j < stride; j++) tile[i * stride + j] *= factor;
    }
}

/* Turns outputs into errors and returns their sum of squares. With `hinge`, an output that is
 * farther from zero than its target, on the same side, has none. */
VECTORISED(double, subtract_targets,
           (int64_t size, const double *targets, int hinge, double *outputs),
           (size, targets, hinge, outputs))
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
VECTORISED(void, relax_targets,
           (int64_t size, const double *targets, const double *outputs, const double *earlier,
            double momentum, double *relaxed),
           (size, targets, outputs, earlier, momentum, relaxed))
{
#pragma omp simd
    for (int64_t i = 0; i < size; i++) {
        double ahead = outputs[i] + momentum * (outputs[i] - earlier[i]), target = targets[i];
        relaxed[i] = (ahead - target) * target > 0 ? ahead : target;
    }
}

/* Multiplies `tile` by `factors`, entry by entry, and adds its rows to `totals`. */
VECTORISED(void, multiply_and_total,
           (int64_t n_rows, int64_t stride, const double *factors, double *tile, double *totals),
           (n_rows, stride, factors, tile, totals))
{
    for (int64_t i = 0; i < n_rows; i++)
#pragma omp simd
        for (int64_t j = 0; j < stride; j++) {
            tile[i * stride + j] *= factors[i * stride + j];
            totals[j] += tile[i * stride + j];
        }
}

#endif
