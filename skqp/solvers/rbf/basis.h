/* The radial basis functions, over a tile of rows and all centres.
 *
 * A tile is row-major with `stride` columns, a multiple of CENTER_GROUP, and has room for a
 * multiple of ROW_GROUP rows. The centres are stored by feature, with the same stride. */
#ifndef SKQP_BASIS_H
#define SKQP_BASIS_H

#include "simd/simd.h"

typedef enum { MULTIQUADRIC, INVERSE_MULTIQUADRIC, GAUSSIAN, THIN_PLATE } Basis;
enum { ROW_GROUP = 4, CENTER_GROUP = TILE_VECTORS * LANES };

/* Sums of squared differences. Expanding the square would be no faster, and would lose the
 * distances between points that lie far from the origin. */
VECTORISED(void, squared_distances,
           (int64_t n_rows, int64_t n_features, int64_t stride, const double *rows,
            const double *centers, double *tile),
           (n_rows, n_features, stride, rows, centers, tile))
{
    for (int64_t first = 0; first < n_rows; first += ROW_GROUP) {
        const double *row[ROW_GROUP];
        for (int i = 0; i < ROW_GROUP; i++)
            row[i] = rows + (first + i < n_rows ? first + i : first) * n_features;
        for (int64_t j = 0; j < stride; j += CENTER_GROUP)
            multiply_tile(SET_DISTANCES, ROW_GROUP, TILE_VECTORS, n_features, row, 1, centers + j,
                          stride, tile + first * stride + j, stride);
    }
}

/* G at the squared distance r2. `slope` receives G'(r) / r, which times (c - x) is the gradient
 * in the centre c. `width` is sigma^2 for the multiquadrics, and its reciprocal for the others. */
INLINE double basis_value(Basis basis, double r2, double width, double *slope)
{
    double value;
    switch (basis) {
    case MULTIQUADRIC:
        value = sqrt(r2 + width);
        *slope = 1 / value;
        return value;
    case INVERSE_MULTIQUADRIC:
        value = 1 / sqrt(r2 + width);
        *slope = -value * value * value;
        return value;
    case GAUSSIAN:
        /* Tails are cut where they vanish beside any sum, before their products go subnormal. */
        value = r2 * (-0.5 * width);
        value = value < -230 ? 0 : simd_exp(value);
        *slope = value * -width;
        return value;
    default:
        value = simd_log(r2 * width);
        *slope = value + 1;
        return 0.5 * r2 * value;
    }
}

INLINE void apply_one_basis(Basis basis, int64_t n_rows, int64_t stride, const double *widths,
                            double *tile, double *slopes)
{
    for (int64_t first = 0; first < n_rows * stride; first += stride) {
        double *row = tile + first;
        if (slopes) {
#pragma omp simd
            for (int64_t j = 0; j < stride; j++)
                row[j] = basis_value(basis, row[j], widths[j], slopes + first + j);
        } else {
            for (int64_t j = 0; j < stride; j++) {
                double unused;
                row[j] = basis_value(basis, row[j], widths[j], &unused);
            }
        }
    }
}

/* Turns squared distances into activations, and fills `slopes` unless it is NULL. `widths` has an
 * entry for each column, as basis_value takes it. */
VECTORISED(void, apply_basis,
           (Basis basis, int64_t n_rows, int64_t stride, const double *widths, double *tile,
            double *slopes),
           (basis, n_rows, stride, widths, tile, slopes))
{
    /* A constant first argument gives each basis a loop of its own. */
    if (basis == MULTIQUADRIC) apply_one_basis(MULTIQUADRIC, n_rows, stride, widths, tile, slopes);
    else if (basis == INVERSE_MULTIQUADRIC)
        apply_one_basis(INVERSE_MULTIQUADRIC, n_rows, stride, widths, tile, slopes);
    else if (basis == GAUSSIAN) apply_one_basis(GAUSSIAN, n_rows, stride, widths, tile, slopes);
    else apply_one_basis(THIN_PLATE, n_rows, stride, widths, tile, slopes);
}

#endif
