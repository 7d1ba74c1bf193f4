/* The Cholesky factor U of the kernel block of some variables, plus a diagonal.
 *
 * U is stored in bands of BAND columns, each row by row and down to the diagonal. One more band
 * holds right-hand sides, so that the factorisation also does the forward solve. */
#ifndef SKQP_CHOLESKY_H
#define SKQP_CHOLESKY_H

#include "gradient.h"

enum { BAND = TILE_VECTORS * LANES, BANDS_A_PIECE = 8 };

typedef struct {
    Level *level;
    int64_t size, *variables, *samples;
    double *ridge, *bands;
    int64_t row; /* the band of rows that is being computed */
} Factor;

static int64_t count_bands(int64_t size) { return round_up(size, BAND) / BAND; }
static int64_t band_start(int64_t band) { return band * (band + 1) / 2 * BAND * BAND; }

/* The right-hand sides: entry [k * BAND + j] is row k of side j. */
static double *sides_of(const Factor *factor)
{
    return factor->bands + band_start(count_bands(factor->size));
}

/* Fill one band with the matrix, which is padded with the identity. */
static void fill_band(const void *loop, int64_t band, Worker *worker)
{
    const Factor *factor = loop;
    Level *level = factor->level;
    int64_t first = band * BAND, end = fewer(first + BAND, factor->size), n_missing = 0;
    int64_t missing[BAND];
    double *out = factor->bands + band_start(band), *spare = (double *)worker->spare_rows;
    void *missing_rows[BAND];
    for (int64_t j = first; j < end; j++) {
        const char *cached = cached_row(level, factor->variables[j]);
        missing[n_missing] = factor->samples[j];
        missing_rows[n_missing] = spare + (j - first) * end;
        if (cached) gather(missing_rows[n_missing], cached, factor->variables, end, sizeof(double));
        else n_missing++;
    }
    double_loops->block(level->kernel, &worker->panel, missing, n_missing, factor->samples, end,
                        missing_rows);
    if (end < first + BAND) memset(out, 0, (first + BAND) * BAND * sizeof(double));
    for (int64_t k = 0; k < end; k++)
        for (int64_t c = 0; c < end - first; c++) out[k * BAND + c] = spare[c * end + k];
    for (int64_t j = first; j < first + BAND; j++)
        out[j * BAND + j - first] += j < end ? factor->ridge[j] : 1;
}

/* Take from a square of `band` the products of the rows above it, and return the square. */
INLINE double *reduce_square(const Factor *factor, int64_t band)
{
    int64_t depth = factor->row * BAND;
    const double *left = factor->bands + band_start(factor->row), *columns[BAND];
    double *right = factor->bands + band_start(band), products[BAND * BAND];
    for (int r = 0; r < BAND; r++) columns[r] = left + r;
    for (int r = 0; r < BAND; r += 4)
        multiply_tile(SET_PRODUCTS, 4, TILE_VECTORS, depth, columns + r, BAND, right, BAND,
                      products + r * BAND, BAND);
    for (int k = 0; k < BAND * BAND; k++) right[depth * BAND + k] -= products[k];
    return right + depth * BAND;
}

/* Factorise the square on the diagonal, and keep the reciprocals of its pivots in their place.
 * Returns 0 if it is not positive definite. */
VECTORISED(int, factorise_corner, (const Factor *factor), (factor))
{
    double *corner = reduce_square(factor, factor->row);
    for (int r = 0; r < BAND; r++) {
        double *own = corner + r * BAND;
        for (int k = 0; k < r; k++)
            for (int c = r; c < BAND; c++) own[c] -= corner[k * BAND + r] * corner[k * BAND + c];
        if (!(own[r] > 0)) return 0;
        own[r] = 1 / sqrt(own[r]);
        for (int c = r + 1; c < BAND; c++) own[c] *= own[r];
    }
    return 1;
}

VECTORISED(void, solve_squares, (const void *loop, int64_t index, Worker *worker),
           (loop, index, worker))
{
    const Factor *factor = loop;
    const double *corner = factor->bands + band_start(factor->row) + factor->row * BAND * BAND;
    int64_t first = factor->row + 1 + index * BANDS_A_PIECE;
    int64_t end = fewer(first + BANDS_A_PIECE, count_bands(factor->size) + 1);
    for (int64_t band = first; band < end; band++) {
        double *square = reduce_square(factor, band);
        for (int r = 0; r < BAND; r++)
            for (int c = 0; c < BAND; c += LANES) {
                Vector sum = lanes(square + r * BAND + c);
                for (int k = 0; k < r; k++)
                    sum -= corner[k * BAND + r] * lanes(square + k * BAND + c);
                lanes(square + r * BAND + c) = sum * corner[r * BAND + r];
            }
    }
}

/* Replace the right-hand sides by the solutions. Returns 0 if the factor does not exist. */
VECTORISED(int, solve_by_cholesky, (Factor * factor, Worker *worker), (factor, worker))
{
    int64_t n_bands = count_bands(factor->size);
    run_loop(worker, fill_band, factor, n_bands);
    for (factor->row = 0; factor->row < n_bands; factor->row++) {
        if (worker->crew->cancelled || !factorise_corner(factor)) return 0;
        int64_t n_pieces = round_up(n_bands - factor->row, BANDS_A_PIECE) / BANDS_A_PIECE;
        run_loop(worker, solve_squares, factor, n_pieces);
    }
    double *sides = sides_of(factor);
    for (int64_t j = factor->size - 1; j >= 0; j--) {
        const double *column = factor->bands + band_start(j / BAND) + j % BAND;
        Vector solved = lanes(sides + j * BAND) *= column[j * BAND];
        for (int64_t k = 0; k < j; k++) lanes(sides + k * BAND) -= column[k * BAND] * solved;
    }
    return 1;
}

#endif
