/* The sums over the other side's points y that fix one point's share of the s-stress.
 *
 * They are a matrix product: the weights w times the monomials y, |y|^2 y and yy' (one triangle),
 * and then the targets w delta^2 times y. Each of the two parts is padded to whole vectors. */
#ifndef SKQP_MOMENTS_H
#define SKQP_MOMENTS_H

#include "eigen.h"
#include "lanes.h"

/* The points whose sums are kept in registers together. */
#define TILE 8

INLINE int64_t monomial_count(int64_t p) { return padded(2 * p + p * (p + 1) / 2); }
INLINE int64_t moment_count(int64_t p) { return monomial_count(p) + padded(p); }

INLINE void write_monomials(int64_t p, int64_t count, const double *points, double *monomials)
{
    for (int64_t j = 0; j < count; j++) {
        const double *y = points + j * p;
        double *out = monomials + j * monomial_count(p), square = dot(p, y, y);
        for (int64_t k = 0; k < p; k++) *out++ = y[k];
        for (int64_t k = 0; k < p; k++) *out++ = square * y[k];
        for (int64_t k = 0; k < p; k++)
            for (int64_t l = 0; l <= k; l++) *out++ = y[k] * y[l];
    }
}

/* A part of the table, seen from the side of `count` points that face `others` points. */
typedef struct {
    const double *weights, *targets;
    int64_t count, others;
    int64_t point_stride, other_stride;
    int uniform; /* all weights are equal */
} Block;

/* Adds `cells` times the first `width` monomials to the first `count` rows of `moments`. BLAS would
 * spend longer on copying the cells than on so thin a product, and would round a point's sums
 * differently in different batches. */
INLINE void add_product(int64_t p, const Block *block, const double *cells, int64_t count,
                        const double *monomials, int64_t width, double *moments)
{
    for (int64_t first = 0; first < count; first += TILE) {
        const double *lines[TILE];
        for (int64_t i = 0; i < TILE; i++)
            lines[i] = cells + (first + i < count ? first + i : first) * block->point_stride;
        for (int64_t lane = 0; lane < width; lane += LANES) {
            Lanes sums[TILE] = {{0}};
            for (int64_t j = 0; j < block->others; j++) {
                Lanes factor = lanes(monomials + j * monomial_count(p) + lane);
                for (int i = 0; i < TILE; i++)
                    sums[i] += lines[i][j * block->other_stride] * factor;
            }
            for (int i = 0; i < TILE; i++)
                if (first + i < count)
                    lanes(moments + (first + i) * moment_count(p) + lane) += sums[i];
        }
    }
}

/* With uniform weights, the first part is the same for all points, and only the first gets it. */
VECTORISED void add_moments(int64_t p, const Block *block, const double *monomials, double *moments)
{
    int64_t width = monomial_count(p);
    add_product(p, block, block->weights, block->uniform ? 1 : block->count, monomials, width,
                moments);
    add_product(p, block, block->targets, block->count, monomials, padded(p), moments + width);
}

#endif
