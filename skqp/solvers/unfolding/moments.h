/* The sums over the other side's points y that fix one point's share of the s-stress.
 *
 * They are a matrix product: the weights w times the monomials y, |y|^2 y and yy' (one triangle),
 * and then the targets w delta^2 times y. Each of the two parts is padded to whole vectors. */
#ifndef SKQP_MOMENTS_H
#define SKQP_MOMENTS_H

#include "eigen.h"

/* The points whose sums are kept in registers together. */
#define TILE 4

INLINE int64_t monomial_count(int64_t p)
{
    return p == 1 ? 2 * LANES : padded(2 * p + p * (p + 1) / 2);
}

INLINE int64_t moment_count(int64_t p) { return monomial_count(p) + padded(p); }

INLINE void write_monomials_in(int64_t p, int64_t count, const double *points, double *monomials)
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

INLINE void write_monomials(int64_t p, int64_t count, const double *points, double *monomials)
{
    if (p == 2) write_monomials_in(2, count, points, monomials);
    else write_monomials_in(p, count, points, monomials);
}

/* A part of the table, seen from the side of `count` points that face `others` points. */
typedef struct {
    const double *weights, *targets;
    int64_t count, others;
    int64_t point_stride, other_stride;
    int64_t ahead; /* the cells this far on will be needed next, and are fetched meanwhile */
    int uniform;   /* all weights are equal */
} Block;

/* For the tile of points that begins at `first`, adds 0 to 2 vectors of the weights' product from
 * `lane` on and, if `targeted`, the vector of the targets' product at lane / 2.
 *
 * Two calls of multiply_tile took 1.2 times as long, and 2.6 times down the columns of a table of
 * 20,000 x 100: they keep fewer sums in flight, and fetch nothing ahead. */
INLINE void add_tile(int64_t p, const Block *block, int64_t first, int64_t lane, int weighted,
                     int targeted, const double *monomials, double *moments)
{
    const double *weights = block->weights, *targets = block->targets;
    Vector sums[TILE][3] = {{{0}}};
    int64_t at[TILE];
    for (int i = 0; i < TILE; i++)
        at[i] = (first + i < block->count ? first + i : first) * block->point_stride;
    /* Two tiles share a cache line, so they take turns to fetch the weights and the targets. */
    const double *next = (first / TILE % 2 && weighted ? weights : targets) + at[0] + block->ahead;

    for (int64_t j = 0; j < block->others; j++) {
        const double *factors = monomials + j * monomial_count(p);
        __builtin_prefetch(next, 0, 2);
        for (int i = 0; i < TILE; i++) {
            for (int k = 0; k < weighted; k++)
                sums[i][k] += weights[at[i]] * lanes(factors + lane + k * LANES);
            if (targeted) sums[i][2] += targets[at[i]] * lanes(factors + lane / 2);
        }
        weights += block->other_stride;
        targets += block->other_stride;
        next += block->other_stride;
    }
    for (int i = 0; i < TILE; i++) {
        if (first + i >= block->count) continue;
        double *own = moments + (first + i) * moment_count(p);
        for (int k = 0; k < weighted; k++) lanes(own + lane + k * LANES) += sums[i][k];
        if (targeted) lanes(own + monomial_count(p) + lane / 2) += sums[i][2];
    }
}

/* Adds the block's part to its points' moments. With uniform weights, the weights' product is the
 * same for all points, and only the first tile gets it. BLAS would spend long on copying the cells
 * for so thin a product, and would round a point's sums differently in different batches. */
VECTORISED(void, add_moments,
           (int64_t p, const Block *block, const double *monomials, double *moments),
           (p, block, monomials, moments))
{
    for (int64_t first = 0; first < block->count; first += TILE) {
        int64_t lane = 0, width = block->uniform && first ? 0 : monomial_count(p);
        for (; lane < 2 * padded(p); lane += 2 * LANES)
            if (width) add_tile(p, block, first, lane, 2, 1, monomials, moments);
            else add_tile(p, block, first, lane, 0, 1, monomials, moments);
        for (; lane + LANES < width; lane += 2 * LANES)
            add_tile(p, block, first, lane, 2, 0, monomials, moments);
        if (lane < width) add_tile(p, block, first, lane, 1, 0, monomials, moments);
    }
}

/* `count` rows of a sparse table: the cells of row i are those from starts[i] to starts[i + 1].
 * `weights` is NULL if they are all 1. */
typedef struct {
    const double *weights, *targets;
    const int64_t *starts, *indices;
    int64_t count;
} SparseRows;

INLINE void add_cell(int64_t p, double weight, double target, const double *monomials,
                     double *moments)
{
    for (int64_t lane = 0; lane < monomial_count(p); lane += LANES)
        lanes(moments + lane) += weight * lanes(monomials + lane);
    for (int64_t lane = 0; lane < padded(p); lane += LANES)
        lanes(moments + monomial_count(p) + lane) += target * lanes(monomials + lane);
}

/* The row's side of each cell is kept in `own`, which is in registers if its size is known. */
INLINE void add_sparse_moments_in(int64_t p, SparseRows rows, int to_rows, const double *monomials,
                                  double *moments, double *own)
{
    const int64_t width = monomial_count(p), size = moment_count(p);
    for (int64_t i = 0; i < rows.count; i++) {
        const int64_t first = rows.starts[i], last = rows.starts[i + 1];
        if (to_rows) {
            for (int64_t k = 0; k < size; k += LANES) lanes(own + k) = (Vector){0};
            for (int64_t c = first; c < last; c++)
                add_cell(p, rows.weights ? rows.weights[c] : 1, rows.targets[c],
                         monomials + rows.indices[c] * width, own);
            for (int64_t k = 0; k < size; k += LANES)
                lanes(moments + i * size + k) += lanes(own + k);
        } else {
            for (int64_t k = 0; k < width; k += LANES)
                lanes(own + k) = lanes(monomials + i * width + k);
            for (int64_t c = first; c < last; c++)
                add_cell(p, rows.weights ? rows.weights[c] : 1, rows.targets[c], own,
                         moments + rows.indices[c] * size);
        }
    }
}

/* Adds the cells to their rows' moments, given the columns' monomials, or else the reverse. */
VECTORISED(void, add_sparse_moments,
           (int64_t p, const SparseRows *rows, int to_rows, const double *monomials,
            double *moments),
           (p, rows, to_rows, monomials, moments))
{
    double plane[12], own[moment_count(p)];
    if (p == 2) add_sparse_moments_in(2, *rows, to_rows, monomials, moments, plane);
    else add_sparse_moments_in(p, *rows, to_rows, monomials, moments, own);
}

#endif
