/* Vector operations on a factor's columns and on dense rows. */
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

#endif
