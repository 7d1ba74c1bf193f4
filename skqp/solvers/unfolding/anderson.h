/* Anderson's extrapolation of a fixed-point iteration z -> G(z): the combination of recent images
 * G(z) whose residuals G(z) - z combine to the shortest vector. */
#ifndef SKQP_ANDERSON_H
#define SKQP_ANDERSON_H

#include "simd/simd.h"

#define ANDERSON_DEPTH 6

/* `images` and `residuals` each have ANDERSON_DEPTH + 1 rows of `size` entries: the differences
 * between successive ones in a ring, and then the latest. `metric` scales the residuals. */
typedef struct {
    int64_t size, seen;
    const double *metric;
    double *images, *residuals;
    double gram[ANDERSON_DEPTH][ANDERSON_DEPTH];
} Anderson;

INLINE double long_dot(int64_t size, const double *a, const double *b)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int64_t i = 0; i < size; i++) sum += a[i] * b[i];
    return sum;
}

/* Solves the normal equations in place by elimination, leaving out dependent differences. */
INLINE void solve_gram(const Anderson *memory, int count, double *right)
{
    double upper[ANDERSON_DEPTH][ANDERSON_DEPTH];
    memcpy(upper, memory->gram, sizeof upper);
    for (int k = 0; k < count; k++) {
        if (!(upper[k][k] > 1e-10 * memory->gram[k][k] + DBL_MIN)) upper[k][k] = INFINITY;
        for (int l = k + 1; l < count; l++) {
            double factor = upper[k][l] / upper[k][k];
            for (int c = l; c < count; c++) upper[l][c] -= factor * upper[k][c];
            right[l] -= factor * right[k];
        }
    }
    for (int k = count - 1; k >= 0; k--) {
        for (int l = k + 1; l < count; l++) right[k] -= upper[k][l] * right[l];
        right[k] /= upper[k][k];
    }
}

/* Records that `z` has the given image, and overwrites `z` with the point to try next. Returns
 * whether that is an extrapolation, and not the image itself. Set `seen` to 0 to start afresh. */
VECTORISED(int, extrapolate, (Anderson * memory, double *z, const double *image),
           (memory, z, image))
{
    const int64_t size = memory->size;
    const int count = memory->seen < ANDERSON_DEPTH ? (int)memory->seen : ANDERSON_DEPTH;
    const int slot = (int)((memory->seen + ANDERSON_DEPTH - 1) % ANDERSON_DEPTH);
    double *images = memory->images, *last_image = images + ANDERSON_DEPTH * size;
    double *residuals = memory->residuals, *last_residual = residuals + ANDERSON_DEPTH * size;
    double coefficients[ANDERSON_DEPTH];

#pragma omp simd
    for (int64_t i = 0; i < size; i++) {
        double residual = memory->metric[i] * (image[i] - z[i]);
        residuals[slot * size + i] = residual - last_residual[i];
        images[slot * size + i] = image[i] - last_image[i];
        last_residual[i] = residual;
        z[i] = last_image[i] = image[i];
    }
    memory->seen++;
    for (int k = 0; k < count; k++) {
        memory->gram[k][slot] = memory->gram[slot][k] =
            long_dot(size, residuals + k * size, residuals + slot * size);
        coefficients[k] = long_dot(size, residuals + k * size, last_residual);
    }
    solve_gram(memory, count, coefficients);
    for (int k = 0; k < count; k++)
#pragma omp simd
        for (int64_t i = 0; i < size; i++) z[i] -= coefficients[k] * images[k * size + i];

    /* A jump against the iteration's own motion heads for a saddle: go the other way. */
    double agreement = 0;
#pragma omp simd reduction(+ : agreement)
    for (int64_t i = 0; i < size; i++)
        agreement += memory->metric[i] * (z[i] - image[i]) * last_residual[i];
    if (agreement < 0)
        for (int64_t i = 0; i < size; i++) z[i] = 2 * image[i] - z[i];
    return count > 0;
}

#endif
