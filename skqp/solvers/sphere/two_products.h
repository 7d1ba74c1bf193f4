/* Two products with one symmetric matrix. Reading the matrix is what takes the time, so doing both
 * in one pass over its lower triangle costs little more than one. BLAS has no such routine. */
#ifndef SKQP_TWO_PRODUCTS_H
#define SKQP_TWO_PRODUCTS_H

#include "simd/simd.h"

/* Three rows at a time keep every sum in a register. */
enum { N_ROWS = 3 };

/* Adds A u to Au, and A v to Av. A is n x n, stored by rows. */
VECTORISED(void, add_two_products,
           (int64_t n, const double *A, const double *u, const double *v, double *Au, double *Av),
           (n, A, u, v, Au, Av))
{
    for (int64_t first = 0; first < n; first += N_ROWS) {
        int64_t n_rows = n - first < N_ROWS ? n - first : N_ROWS, done = 0;
        const double *rows = A + first * n;
        Vector with_u[N_ROWS] = {{0}}, with_v[N_ROWS] = {{0}};
        if (n_rows == N_ROWS) {
            const double own_u[N_ROWS] = {u[first], u[first + 1], u[first + 2]};
            const double own_v[N_ROWS] = {v[first], v[first + 1], v[first + 2]};
            for (; done + LANES <= first; done += LANES) {
                Vector some_u = lanes(u + done), sum_u = lanes(Au + done);
                Vector some_v = lanes(v + done), sum_v = lanes(Av + done);
                for (int k = 0; k < N_ROWS; k++) {
                    Vector entries = lanes(rows + k * n + done);
                    with_u[k] += entries * some_u;
                    with_v[k] += entries * some_v;
                    sum_u += entries * own_u[k];
                    sum_v += entries * own_v[k];
                }
                lanes(Au + done) = sum_u;
                lanes(Av + done) = sum_v;
            }
            for (int k = 0; k < N_ROWS; k++) {
                Au[first + k] += sum_of(with_u[k]);
                Av[first + k] += sum_of(with_v[k]);
            }
        }
        for (int64_t i = first; i < first + n_rows; i++) {
            for (int64_t j = done; j < i; j++) {
                Au[i] += A[i * n + j] * u[j];
                Av[i] += A[i * n + j] * v[j];
                Au[j] += A[i * n + j] * u[i];
                Av[j] += A[i * n + j] * v[i];
            }
            Au[i] += A[i * n + i] * u[i];
            Av[i] += A[i * n + i] * v[i];
        }
    }
}

#endif
