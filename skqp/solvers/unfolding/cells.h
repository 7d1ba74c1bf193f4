/* One point's loss and gradient, summed cell by cell from the residuals. */
#ifndef SKQP_CELLS_H
#define SKQP_CELLS_H

#include "eigen.h"

/* Added to a squared distance before a division by it, in case two points coincide. */
#define LEAST_SQUARE 1e-100

/* The cells of one point. `others` holds the points that it faces, one coordinate after another.
 * `losses` and `pulls` receive each cell's loss, and that loss's slope in the squared distance.
 * Cells without weight pad `size` to `count`, a number of whole vectors. */
typedef struct {
    int64_t p, size, count;
    double *dissimilarities, *weights, *others, *losses, *pulls;
    double *distances;      /* NULL, unless the row has an offset */
    const int64_t *indices; /* the cells' columns, or NULL if the row has them all */
    double offset;
} Cells;

INLINE void gather_cells_in(int64_t p, const Cells *cells, const double *dissimilarities,
                            const double *weights, const double *columns)
{
    const Cells to = *cells;
    const int64_t last = to.count - LANES;
    lanes(to.weights + last) = lanes(to.dissimilarities + last) = (Vector){0};
    for (int64_t k = 0; k < p; k++) lanes(to.others + k * to.count + last) = (Vector){0};
    for (int64_t j = 0; j < to.size; j++) {
        to.dissimilarities[j] = dissimilarities[j];
        to.weights[j] = weights[j];
        for (int64_t k = 0; k < p; k++)
            to.others[k * to.count + j] = columns[to.indices[j] * p + k];
    }
}

/* Fetches a sparse row's `size` cells, at least one, and the points of their columns. */
INLINE void gather_cells(Cells *cells, int64_t size, const int64_t *indices,
                         const double *dissimilarities, const double *weights,
                         const double *columns)
{
    cells->size = size, cells->count = padded(size), cells->indices = indices;
    if (cells->p == 2) gather_cells_in(2, cells, dissimilarities, weights, columns);
    else gather_cells_in(cells->p, cells, dissimilarities, weights, columns);
}

typedef enum { LOSS_STRESS, LOSS_SSTRESS, LOSS_OFFSET_STRESS } Loss;

/* The gradient's first two entries are summed in the main loop, and any others after it. */
INLINE double measure_cells_in(int64_t p, Loss kind, const Cells *cells, const double *x,
                               double lift, double *half_gradient, double *total_pull)
{
    const int64_t count = cells->count;
    const double *others = cells->others, *weights = cells->weights;
    const double *dissimilarities = cells->dissimilarities;
    const double x0 = x[0], x1 = p > 1 ? x[1] : 0, offset = cells->offset;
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
        if (kind == LOSS_OFFSET_STRESS) {
            Vector distance = lanes(cells->distances + j);
            residual = distance + (offset - delta);
            slope = residual / distance;
        } else if (kind == LOSS_STRESS) {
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
 * squared distance. A row with an offset has its distances already. */
VECTORISED(double, measure_cells,
           (int squared, const Cells *cells, const double *x, double lift, double *half_gradient,
            double *total_pull),
           (squared, cells, x, lift, half_gradient, total_pull))
{
#define MEASURE_IN(p, kind) measure_cells_in(p, kind, cells, x, lift, half_gradient, total_pull)
    const int64_t p = cells->p;
    if (squared) return MEASURE_IN(p, LOSS_SSTRESS);
    if (cells->distances)
        return p == 2 ? MEASURE_IN(2, LOSS_OFFSET_STRESS) : MEASURE_IN(p, LOSS_OFFSET_STRESS);
    return p == 2 ? MEASURE_IN(2, LOSS_STRESS) : MEASURE_IN(p, LOSS_STRESS);
#undef MEASURE_IN
}

INLINE void scatter_cells(int64_t p, const Cells *cells, const double *x, double *restrict sums)
{
    for (int64_t j = 0; j < cells->size; j++) {
        double *own = sums + cells->indices[j] * (p + 1);
        for (int64_t k = 0; k < p; k++)
            own[k] += cells->pulls[j] * (cells->others[k * cells->count + j] - x[k]);
        own[p] += cells->losses[j];
    }
}

/* After measure_cells: adds the cells to the other side's `sums`, which are p rows of half
 * gradients and one of losses. For sparse rows they are transposed, so that a cell touches one
 * place. */
VECTORISED(void, credit_others, (const Cells *cells, const double *x, double *sums),
           (cells, x, sums))
{
    if (cells->indices) {
        if (cells->p == 2) scatter_cells(2, cells, x, sums);
        else scatter_cells(cells->p, cells, x, sums);
        return;
    }
    const int64_t count = cells->count;
    const double *others = cells->others, *pulls = cells->pulls, *own = cells->losses;
    double *losses = sums + cells->p * count;
    for (int64_t k = 0; k < cells->p; k++) {
        double coordinate = x[k];
#pragma omp simd
        for (int64_t j = 0; j < count; j++)
            sums[k * count + j] += pulls[j] * (others[k * count + j] - coordinate);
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
    if (cells->distances)
        for (int64_t j = 0; j < count; j += LANES)
            lanes(factors + j) = lanes(cells->distances + j) * lanes(cells->distances + j);
    else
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
