/* The sums over a tile from which the gradients in the features' gains and units' widths follow. */
#ifndef SKQP_SHAPE_H
#define SKQP_SHAPE_H

#include "simd/simd.h"

/* Adds up pulls[i, j] * rows[i, k]^2: over i and j into by_feature[k], over i and k into
 * by_unit[j]. */
VECTORISED(void, add_pulled_squares,
           (int64_t n_rows, int64_t n_features, int64_t n_units, int64_t stride, const double *rows,
            const double *pulls, double *by_feature, double *by_unit),
           (n_rows, n_features, n_units, stride, rows, pulls, by_feature, by_unit))
{
    for (int64_t i = 0; i < n_rows; i++, rows += n_features, pulls += stride) {
        double pull = 0, square = 0;
#pragma omp simd reduction(+ : pull)
        for (int64_t j = 0; j < n_units; j++) pull += pulls[j];
#pragma omp simd reduction(+ : square)
        for (int64_t k = 0; k < n_features; k++) {
            square += rows[k] * rows[k];
            by_feature[k] += pull * rows[k] * rows[k];
        }
#pragma omp simd
        for (int64_t j = 0; j < n_units; j++) by_unit[j] += pulls[j] * square;
    }
}

#endif
