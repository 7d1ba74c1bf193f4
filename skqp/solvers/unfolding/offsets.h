/* The cells of a row whose offset is always the best one for its point. */
#ifndef SKQP_OFFSETS_H
#define SKQP_OFFSETS_H

#include "cells.h"

INLINE double set_distances_in(int64_t p, const Cells *cells, const double *x, double lift)
{
    const int64_t count = cells->count;
    const double *others = cells->others, *weights = cells->weights;
    const double *dissimilarities = cells->dissimilarities;
    double *distances = cells->distances;
    Vector sum = {0};
    for (int64_t j = 0; j < count; j += LANES) {
        Vector square = {0}, distance;
        for (int64_t k = 0; k < p; k++) {
            Vector gap = x[k] - lanes(others + k * count + j);
            square += gap * gap;
        }
        for (int i = 0; i < LANES; i++) distance[i] = sqrt(square[i] + (lift + LEAST_SQUARE));
        lanes(distances + j) = distance;
        sum += lanes(weights + j) * (lanes(dissimilarities + j) - distance);
    }
    return sum_of(sum);
}

/* Before measure_cells: writes the distances from x, and returns the sum of w (delta - d). */
VECTORISED(double, set_distances, (const Cells *cells, const double *x, double lift),
           (cells, x, lift))
{
    return cells->p == 2 ? set_distances_in(2, cells, x, lift)
                         : set_distances_in(cells->p, cells, x, lift);
}

/* After measure_cells: writes to `losses` the curvature of a quadratic that majorises each cell,
 * and returns the sum. It exceeds the weight where delta is below the offset (Heiser, 1991). */
VECTORISED(double, set_stiffness, (const Cells *cells), (cells))
{
    const int64_t count = cells->count;
    const double *weights = cells->weights, *pulls = cells->pulls;
    double *losses = cells->losses;
    Vector sum = {0};
    for (int64_t j = 0; j < count; j += LANES) {
        Vector weight = lanes(weights + j), pull = lanes(pulls + j), stiffness;
        for (int i = 0; i < LANES; i++) stiffness[i] = larger(weight[i], pull[i]);
        lanes(losses + j) = stiffness;
        sum += stiffness;
    }
    return sum_of(sum);
}

/* After measure_cells: returns the sum of the positive pulls. */
VECTORISED(double, attraction, (const Cells *cells), (cells))
{
    Vector sum = {0};
    for (int64_t j = 0; j < cells->count; j += LANES) {
        Vector pull = lanes(cells->pulls + j);
        for (int i = 0; i < LANES; i++) pull[i] = larger(pull[i], 0);
        sum += pull;
    }
    return sum_of(sum);
}

/* After stress_curvature: takes away what the offset undoes, which is vv' / `offset_weight` for
 * the weighted sum v of the directions from the others to x. `v` is space for p entries. */
VECTORISED(void, relax_curvature,
           (const Cells *cells, const double *x, double offset_weight, double *v, double *matrix),
           (cells, x, offset_weight, v, matrix))
{
    const int64_t p = cells->p, count = cells->count;
    for (int64_t k = 0; k < p; k++) {
        Vector sum = {0};
        for (int64_t j = 0; j < count; j += LANES)
            sum += lanes(cells->weights + j) * (x[k] - lanes(cells->others + k * count + j)) /
                   lanes(cells->distances + j);
        v[k] = sum_of(sum);
    }
    for (int64_t k = 0; k < p; k++)
        for (int64_t l = 0; l < p; l++) matrix[k * p + l] -= v[k] * v[l] / offset_weight;
}

#endif
