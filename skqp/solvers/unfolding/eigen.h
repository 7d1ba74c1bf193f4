/* Eigenvectors of the tiny symmetric matrices that belong to one point. In two or three dimensions
 * a call to LAPACK costs several times as much as the rest of the point's step. */
#ifndef SKQP_EIGEN_H
#define SKQP_EIGEN_H

#include "simd/simd.h"

INLINE double dot(int64_t p, const double *a, const double *b)
{
    double sum = 0;
    for (int64_t k = 0; k < p; k++) sum += a[k] * b[k];
    return sum;
}

INLINE void rotate(double *a, double *b, double cosine, double sine)
{
    double first = *a;
    *a = cosine * first - sine * *b;
    *b = sine * first + cosine * *b;
}

/* Jacobi's method. It destroys `matrix`, and writes one eigenvector to each row of `vectors`. */
INLINE void diagonalise(int64_t p, double *matrix, double *values, double *vectors)
{
    double negligible = DBL_MIN;
    for (int64_t k = 0; k < p; k++) {
        for (int64_t l = 0; l < p; l++) vectors[k * p + l] = k == l;
        values[k] = matrix[k * p + k];
        negligible += 0.25 * DBL_EPSILON * fabs(values[k]);
    }
    for (int sweep = 0, turned = 1; turned && sweep < 50; sweep++) {
        turned = 0;
        for (int64_t k = 0; k < p; k++)
            for (int64_t l = k + 1; l < p; l++) {
                double entry = matrix[k * p + l], gap = (values[l] - values[k]) / 2;
                if (!(fabs(entry) > negligible)) continue;
                double cotangent = gap / entry;
                double tangent =
                    1 / (cotangent + copysign(sqrt(1 + cotangent * cotangent), cotangent));
                double cosine = 1 / sqrt(1 + tangent * tangent), sine = tangent * cosine;
                values[k] -= tangent * entry;
                values[l] += tangent * entry;
                matrix[k * p + l] = matrix[l * p + k] = 0;
                for (int64_t other = 0; other < p; other++) {
                    rotate(&vectors[k * p + other], &vectors[l * p + other], cosine, sine);
                    if (other == k || other == l) continue;
                    rotate(&matrix[k * p + other], &matrix[l * p + other], cosine, sine);
                    matrix[other * p + k] = matrix[k * p + other];
                    matrix[other * p + l] = matrix[l * p + other];
                }
                turned = 1;
            }
    }
}

/* out = the sum of the rows of `vectors`, each times its coefficient. */
INLINE void combine(int64_t p, const double *vectors, const double *coefficients, double *out)
{
    for (int64_t k = 0; k < p; k++) {
        double sum = 0;
        for (int64_t l = 0; l < p; l++) sum += coefficients[l] * vectors[l * p + k];
        out[k] = sum;
    }
}

#endif
