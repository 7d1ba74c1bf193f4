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
 * in the centre c. */
INLINE double basis_value(Basis basis, double r2, double sigma2, double *slope)
{
    double value;
    switch (basis) {
    case MULTIQUADRIC:
        value = sqrt(r2 + sigma2);
        *slope = 1 / value;
        return value;
    case INVERSE_MULTIQUADRIC:
        value = 1 / sqrt(r2 + sigma2);
        *slope = -value * value * value;
        return value;
    case GAUSSIAN:
        /* Tails are cut where they vanish beside any sum, before their products go subnormal. */
        value = r2 * (-0.5 / sigma2);
        value = value < -230 ? 0 : simd_exp(value);
        *slope = value * (-1 / sigma2);
        return value;
    default:
        value = simd_log(r2 * (1 / sigma2));
        *slope = value + 1;
        return 0.5 * r2 * value;
    }
}

INLINE void apply_one_basis(Basis basis, int64_t size, double sigma2, double *tile, double *slopes)
{
    if (slopes) {
#pragma omp simd
        for (int64_t j = 0; j < size; j++)
            tile[j] = basis_value(basis, tile[j], sigma2, slopes + j);
    } else {
        for (int64_t j = 0; j < size; j++) {
            double unused;
            tile[j] = basis_value(basis, tile[j], sigma2, &unused);
        }
    }
}

/* Turns squared distances into activations, and fills `slopes` unless it is NULL. */
VECTORISED(void, apply_basis,
           (Basis basis, int64_t size, double sigma, double *tile, double *slopes),
           (basis, size, sigma, tile, slopes))
{
    /* A constant first argument gives each basis a loop of its own. */
    if (basis == MULTIQUADRIC) apply_one_basis(MULTIQUADRIC, size, sigma * sigma, tile, slopes);
    else if (basis == INVERSE_MULTIQUADRIC)
        apply_one_basis(INVERSE_MULTIQUADRIC, size, sigma * sigma, tile, slopes);
    else if (basis == GAUSSIAN) apply_one_basis(GAUSSIAN, size, sigma * sigma, tile, slopes);
    else apply_one_basis(THIN_PLATE, size, sigma * sigma, tile, slopes);
}

#endif
