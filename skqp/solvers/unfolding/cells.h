/* One point's loss and gradient, summed cell by cell from the residuals. */
#ifndef SKQP_CELLS_H
#define SKQP_CELLS_H

#include "eigen.h"

/* Added to a squared distance before a division by it, in case two points coincide. */
#define LEAST_SQUARE 1e-100

/* The cells of one point. `others` holds the points that it faces, one coordinate after another.
 * `losses` and `pulls` receive each cell's loss, and that loss's slope in the squared distance.
 * Cells without weight pad `count` to whole vectors. */
typedef struct {
    int64_t p, count;
    double *dissimilarities, *weights, *others, *losses, *pulls;
} Cells;

/* The gradient's first two entries are summed in the main loop, and any others after it. */
INLINE double measure_cells_in(int64_t p, int squared, const Cells *cells, const double *x,
                               double lift, double *half_gradient, double *total_pull)
{
    const int64_t count = cells->count;
    const double *others = cells->others, *weights = cells->weights;
    const double *dissimilarities = cells->dissimilarities;
    const double x0 = x[0], x1 = p > 1 ? x[1] : 0;
    double *losses = cells->losses, *pulls = cells->pulls;
    Vector loss = {0}, total = {0}, sum0 = {0}, sum1 = {0};

    for (int64_t j = 0; j < count; j += LANES) {
        Vector gap0 = x0 - lanes(others + j), gap1 = {0};
        if (p > 1) gap1 = x1 - lanes(others + count + j);
        Vector square = lift + gap0 * gap0 + gap1 * gap1, delta = lanes(dissimilarities + j);
        for (int64_t k = 2; k < p; k++) {
            Vector gap = x[k] - lanes(others + k * count + j);
            square += gap * gap;
        }
        Vector residual = square - delta * delta, slope = 2 * residual;
        if (!squared) {
            Vector distance;
            for (int i = 0; i < LANES; i++) distance[i] = sqrt(square[i] + LEAST_SQUARE);
            residual = distance - delta;
            slope = residual / distance;
        }
        Vector pull = lanes(weights + j) * slope, own = lanes(weights + j) * residual * residual;
        lanes(pulls + j) = pull;
        lanes(losses + j) = own;
        loss += own;
        total += pull;
        sum0 += pull * gap0;
        sum1 += pull * gap1;
    }
    half_gradient[0] = sum_of(sum0);
    if (p > 1) half_gradient[1] = sum_of(sum1);
    for (int64_t k = 2; k < p; k++) {
        Vector sum = {0};
        for (int64_t j = 0; j < count; j += LANES)
            sum += lanes(pulls + j) * (x[k] - lanes(others + k * count + j));
        half_gradient[k] = sum_of(sum);
    }
    *total_pull = sum_of(total);
    return sum_of(loss);
}

/* Returns the s-stress (if `squared`) or the stress of the point x, with `lift` added to every
 * squared distance. */
VECTORISED(double, measure_cells,
           (int squared, const Cells *cells, const double *x, double lift, double *half_gradient,
            double *total_pull),
           (squared, cells, x, lift, half_gradient, total_pull))
{
    if (squared) return measure_cells_in(cells->p, 1, cells, x, lift, half_gradient, total_pull);
    if (cells->p == 2) return measure_cells_in(2, 0, cells, x, lift, half_gradient, total_pull);
    return measure_cells_in(cells->p, 0, cells, x, lift, half_gradient, total_pull);
}

/* After measure_cells: adds the cells to the other side's half gradients and losses. */
VECTORISED(void, credit_others,
           (const Cells *cells, const double *x, double *half_gradients, double *losses),
           (cells, x, half_gradients, losses))
{
    const int64_t count = cells->count;
    const double *others = cells->others, *pulls = cells->pulls, *own = cells->losses;
    for (int64_t k = 0; k < cells->p; k++) {
        double coordinate = x[k];
#pragma omp simd
        for (int64_t j = 0; j < count; j++)
            half_gradients[k * count + j] += pulls[j] * (others[k * count + j] - coordinate);
    }
#pragma omp simd
    for (int64_t j = 0; j < count; j++) losses[j] += own[j];
}

/* After measure_cells for the stress: writes half the Hessian, which is the total pull times I plus
 * w delta / d^3 (x - y)(x - y)' for each cell. It overwrites `losses`. */
VECTORISED(void, stress_curvature,
           (const Cells *cells, const double *x, double total_pull, double *matrix),
           (cells, x, total_pull, matrix))
{
    const int64_t p = cells->p, count = cells->count;
    const double *others = cells->others, *weights = cells->weights, *pulls = cells->pulls;
    double *factors = cells->losses;
    for (int64_t k = 0; k < p; k++)
#pragma omp simd
        for (int64_t j = 0; j < count; j++) {
            double gap = x[k] - others[k * count + j];
            factors[j] = (k ? factors[j] : LEAST_SQUARE) + gap * gap;
        }
#pragma omp simd
    for (int64_t j = 0; j < count; j++) factors[j] = (weights[j] - pulls[j]) / factors[j];
    for (int64_t k = 0; k < p; k++)
        for (int64_t l = 0; l <= k; l++) {
            double sum = k == l ? total_pull : 0;
#pragma omp simd reduction(+ : sum)
            for (int64_t j = 0; j < count; j++)
                sum += factors[j] * (x[k] - others[k * count + j]) * (x[l] - others[l * count + j]);
            matrix[k * p + l] = matrix[l * p + k] = sum;
        }
}

#endif
