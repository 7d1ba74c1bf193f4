/* Vector operations on iterates, on a factor's columns and on dense rows. */
#ifndef SKQP_VECTORS_H
#define SKQP_VECTORS_H

#include "simd/simd.h"

enum { SHORT_VECTOR = 12 }; /* up to this length, a vectorised loop is not worth its call */

VECTORISED(void, subtract_long, (int64_t n, double factor, const double *x, double *y),
           (n, factor, x, y))
{
#pragma omp simd
    for (int64_t i = 0; i < n; i++) y[i] -= factor * x[i];
}

VECTORISED(double, product_long, (int64_t n, const double *x, const double *y), (n, x, y))
{
    double total = 0;
#pragma omp simd reduction(+ : total) simdlen(8)
    for (int64_t i = 0; i < n; i++) total += x[i] * y[i];
    return total;
}

INLINE void subtract_multiple(int64_t n, double factor, const double *x, double *y)
{
    if (factor == 0) return;
    if (n > SHORT_VECTOR) subtract_long(n, factor, x, y);
    else
        for (int64_t i = 0; i < n; i++) y[i] -= factor * x[i];
}

INLINE double inner_product(int64_t n, const double *x, const double *y)
{
    if (n > SHORT_VECTOR) return product_long(n, x, y);
    double total = 0;
    for (int64_t i = 0; i < n; i++) total += x[i] * y[i];
    return total;
}

VECTORISED(double, clipped_product,
           (int64_t n, const double *row, const double *x, const double *lower,
            const double *upper),
           (n, row, x, lower, upper))
{
    double total = 0;
#pragma omp simd reduction(+ : total) simdlen(8)
    for (int64_t i = 0; i < n; i++) total += row[i] * clip(x[i], lower[i], upper[i]);
    return total;
}

VECTORISED(void, subtract_weighted,
           (int64_t n, double factor, const double *row, const double *weights, double *x),
           (n, factor, row, weights, x))
{
#pragma omp simd
    for (int64_t i = 0; i < n; i++) x[i] -= factor * row[i] * weights[i];
}

/* The largest magnitude, or NaN if there is one: without its sign, NaN is the largest integer. */
VECTORISED(double, peak, (int64_t n, const double *x), (n, x))
{
    int64_t most = 0;
    for (int64_t i = 0; i < n; i++) {
        int64_t bits;
        memcpy(&bits, x + i, sizeof bits);
        bits &= INT64_MAX;
        most = bits > most ? bits : most;
    }
    double value;
    memcpy(&value, &most, sizeof value);
    return value;
}

/* The sum of `n` rows of length `width`, which lie `stride` apart, with the given weights. A row
 * without weight is not read, and most have none once few variables are off their bounds. */
VECTORISED(void, combine_rows,
           (int64_t n, int64_t width, int64_t stride, const double *rows, const double *weights,
            double *sum),
           (n, width, stride, rows, weights, sum))
{
    memset(sum, 0, width * sizeof *sum);
    for (int64_t next = 0; next < n;) {
        const double *row[4] = {rows, rows, rows, rows};
        double w[4] = {0};
        for (int found = 0; found < 4 && next < n; next++)
            if (weights[next] != 0) row[found] = rows + next * stride, w[found++] = weights[next];
#pragma omp simd
        for (int64_t i = 0; i < width; i++)
            sum[i] += w[0] * row[0][i] + w[1] * row[1][i] + w[2] * row[2][i] + w[3] * row[3][i];
    }
}

#endif
