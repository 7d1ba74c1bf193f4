/* The global minimum of the s-stress over a part of one point x, with all other points fixed.
 *
 * Up to a constant, the point's loss over its total weight is the quartic
 *
 *     |v|^4 + v'(4 covariance + shift I) v + slope'v,    v = x - mean,
 *
 * in the weighted mean and covariance of the points that it faces. */
#ifndef SKQP_POINT_STEPS_H
#define SKQP_POINT_STEPS_H

#include "moments.h"
#include "plane.h"

typedef enum { STEP_RADIUS, STEP_DIRECTION, STEP_POINT, STEP_COORDINATES } Step;

/* A step also pays this share of the mean squared dissimilarity for each squared unit that it
 * moves. Of several equal minima it then takes the nearest, instead of leaving that to rounding. */
#define RELUCTANCE 1e-11

typedef struct {
    double *mean, *covariance, *slope, shift, reluctance;
    double *matrix, *values, *vectors; /* an eigenproblem, kept while the weights stay the same */
    double *first, *second, *third;    /* spare vectors */
} Quartic;

INLINE int64_t quartic_size(int64_t p) { return 3 * p * p + 6 * p; }

INLINE Quartic quartic_in(int64_t p, double *space)
{
    double *matrices = space + 6 * p;
    return (Quartic){.mean = space,
                     .slope = space + p,
                     .values = space + 2 * p,
                     .first = space + 3 * p,
                     .second = space + 4 * p,
                     .third = space + 5 * p,
                     .covariance = matrices,
                     .matrix = matrices + p * p,
                     .vectors = matrices + 2 * p * p};
}

INLINE void set_quartic(int64_t p, Quartic *q, const double *weighted, const double *targeted,
                        double weight, double target)
{
    const double *products = weighted + 2 * p;
    double per_weight = 1 / weight, variance = 0;
    for (int64_t k = 0; k < p; k++) {
        q->mean[k] = weighted[k] * per_weight;
        for (int64_t l = 0; l <= k; l++)
            q->covariance[k * p + l] = q->covariance[l * p + k] =
                *products++ * per_weight - q->mean[k] * q->mean[l];
        variance += q->covariance[k * p + k];
    }
    q->shift = 2 * (variance - target * per_weight);
    q->reluctance = RELUCTANCE * fabs(target) * per_weight;
    double along_mean = 2 * q->shift + 4 * dot(p, q->mean, q->mean);
    for (int64_t k = 0; k < p; k++)
        q->slope[k] = 8 * dot(p, q->covariance + k * p, q->mean) + along_mean * q->mean[k] +
                      4 * (targeted[k] - weighted[p + k]) * per_weight;
}

/* u'(4 covariance + shift I) v */
INLINE double bilinear(int64_t p, const Quartic *q, const double *u, const double *v)
{
    double sum = 0;
    for (int64_t k = 0; k < p; k++)
        sum += u[k] * (4 * dot(p, q->covariance + k * p, v) + q->shift * v[k]);
    return sum;
}

/* The quartic at x, less its value at the origin. */
INLINE double rise_from_origin(int64_t p, const Quartic *q, const double *x)
{
    double *v = q->first;
    for (int64_t k = 0; k < p; k++) v[k] = x[k] - q->mean[k];
    double at_x = dot(p, v, v), at_origin = dot(p, q->mean, q->mean);
    return at_x * at_x - at_origin * at_origin + bilinear(p, q, v, v) -
           bilinear(p, q, q->mean, q->mean) + dot(p, q->slope, x);
}

INLINE double newton_step(double curvature, double slope, double t)
{
    return (t * (4 * t * t + curvature) + slope) / (12 * t * t + curvature);
}

/* The global minimiser of t^4 + curvature t^2 / 2 + slope t: the one stationary point whose sign is
 * against the slope. From a close `guess`, Newton's method finds it faster than a cold start. */
INLINE double quartic_minimiser(double curvature, double slope, double guess)
{
    double t = guess, multiplier;
    for (int trial = 0; trial < 5 && t * slope < 0 && 8 * t * t + curvature > 0; trial++) {
        double step = newton_step(curvature, slope, t);
        t -= step;
        if (fabs(step) < 1e-8 * fabs(t)) return t;
    }
    solve_secular(1, &curvature, &slope, 0, 0.25, &t, &multiplier);
    return t;
}

/* The quartic on the line through x with the unit direction u. Measured from the point of the line
 * that is nearest to the mean, it has no cubic term, and x is at `now`. */
typedef struct {
    double curvature, slope, now;
} Line;

INLINE Line line_through(int64_t p, const Quartic *q, const double *u, const double *x)
{
    double *across = q->second;
    for (int64_t k = 0; k < p; k++) across[k] = x[k] - q->mean[k];
    double now = dot(p, across, u);
    for (int64_t k = 0; k < p; k++) across[k] -= now * u[k];
    double curvature = 2 * (2 * dot(p, across, across) + bilinear(p, q, u, u) + q->reluctance);
    double slope = 2 * bilinear(p, q, u, across) + dot(p, q->slope, u) - 2 * q->reluctance * now;
    return (Line){curvature, slope, now};
}

INLINE void move_along(int64_t p, Line line, double guess, const double *u, double *x)
{
    double best = quartic_minimiser(line.curvature, line.slope, guess);
    for (int64_t k = 0; k < p; k++) x[k] += (best - line.now) * u[k];
}

/* Moves x to the lowest point of its line. */
INLINE void line_step(int64_t p, const Quartic *q, const double *u, double *x)
{
    Line line = line_through(p, q, u, x);
    move_along(p, line, line.now, u, x);
}

/* At the origin, where any direction stands for the same point, the first axis is taken. */
INLINE void set_direction(int64_t p, const double *x, double *u)
{
    double square = dot(p, x, x), per_radius = square > DBL_MIN ? 1 / sqrt(square) : 0;
    for (int64_t k = 0; k < p; k++) u[k] = per_radius ? x[k] * per_radius : k == 0;
}

/* De Leeuw's (6a) and (6b). A negative radius turns the point round. */
INLINE void radius_step(int64_t p, const Quartic *q, double *x)
{
    set_direction(p, x, q->first);
    line_step(p, q, q->first, x);
}

/* ALSCAL's step: one coordinate after another. */
INLINE void coordinate_steps(int64_t p, const Quartic *q, double *x)
{
    for (int64_t axis = 0; axis < p; axis++) {
        for (int64_t k = 0; k < p; k++) q->first[k] = k == axis;
        line_step(p, q, q->first, x);
    }
}

/* 8 times the second moments: about the origin for a direction, and else about the mean. */
INLINE void set_matrix(int64_t p, Step step, const Quartic *q)
{
    for (int64_t k = 0; k < p; k++)
        for (int64_t l = 0; l < p; l++)
            q->matrix[k * p + l] =
                8 * (q->covariance[k * p + l] + (step == STEP_DIRECTION) * q->mean[k] * q->mean[l]);
}

/* Writes the secular equation's g to `first`, and returns what its H adds to the diagonal of
 * `matrix`. A direction's unknown is x, and a whole point's is x - mean. */
INLINE double pose_step(int64_t p, Step step, const Quartic *q, const double *x)
{
    if (step == STEP_POINT) {
        for (int64_t k = 0; k < p; k++)
            q->first[k] = q->slope[k] - 2 * q->reluctance * (x[k] - q->mean[k]);
        return 2 * (q->shift + q->reluctance);
    }
    double along_mean = 2 * q->shift + 4 * (dot(p, x, x) + dot(p, q->mean, q->mean));
    for (int64_t k = 0; k < p; k++)
        q->first[k] = q->slope[k] - 8 * dot(p, q->covariance + k * p, q->mean) -
                      along_mean * q->mean[k] - 2 * q->reluctance * x[k];
    return 0;
}

/* De Leeuw's (6c) and (6d): on the sphere through x, the quartic is a quadratic. */
INLINE void direction_step(int64_t p, const Quartic *q, double *x)
{
    double square = dot(p, x, x), multiplier;
    if (!(square > DBL_MIN)) return;
    pose_step(p, STEP_DIRECTION, q, x);
    for (int64_t k = 0; k < p; k++) q->second[k] = dot(p, q->vectors + k * p, q->first);
    solve_secular(p, q->values, q->second, sqrt(square), 0, q->third, &multiplier);
    combine(p, q->vectors, q->third, x);
}

/* Greenacre and Browne's step: the whole point at once. */
INLINE void point_step(int64_t p, const Quartic *q, double *x)
{
    double multiplier, diagonal = pose_step(p, STEP_POINT, q, x);
    for (int64_t k = 0; k < p; k++) q->second[k] = dot(p, q->vectors + k * p, q->first);
    for (int64_t k = 0; k < p; k++) q->first[k] = q->values[k] + diagonal;
    solve_secular(p, q->first, q->second, 0, 0.25, q->third, &multiplier);
    combine(p, q->vectors, q->third, x);
    for (int64_t k = 0; k < p; k++) x[k] += q->mean[k];
}

/* Consecutive points of one side, with each one's sums of w and of w delta^2. `shared` holds the
 * first part of the moments for all of them if the weights are uniform, and is NULL otherwise. */
typedef struct {
    int64_t count;
    double *points;
    const double *weights, *targets, *moments, *shared;
} Batch;

/* A placed point must be rounded alike in any batch. MEASURE is a move that also gives the loss. */
typedef enum { PLACE, MOVE, MEASURE } Purpose;

INLINE void set_batch_quartic(int64_t p, Quartic *q, const Batch *batch, int64_t i)
{
    const double *own = batch->moments + i * moment_count(p);
    set_quartic(p, q, batch->shared ? batch->shared : own, own + monomial_count(p),
                batch->weights[i], batch->targets[i]);
}

/* The radius steps of a batch, in stages, so that no point waits for its own divisions. */
INLINE void radius_steps_in_plane(const Batch *batch)
{
    double space[24], directions[PLANE_BATCH][2], guesses[PLANE_BATCH];
    Line lines[PLANE_BATCH];
    Quartic q = quartic_in(2, space);
    for (int64_t i = 0; i < batch->count; i++)
        set_direction(2, batch->points + 2 * i, directions[i]);
    for (int64_t i = 0; i < batch->count; i++) {
        set_batch_quartic(2, &q, batch, i);
        lines[i] = line_through(2, &q, directions[i], batch->points + 2 * i);
        guesses[i] = lines[i].now;
    }
    for (int step = 0; step < 3; step++)
        for (int64_t i = 0; i < batch->count; i++)
            guesses[i] -= newton_step(lines[i].curvature, lines[i].slope, guesses[i]);
    for (int64_t i = 0; i < batch->count; i++)
        move_along(2, lines[i], guesses[i], directions[i], batch->points + 2 * i);
}

/* Takes the direction step or the point step with the points that `plane` marks as solved. */
INLINE void step_in_plane(Step step, const Batch *batch, PlaneBatch *plane)
{
    double space[24], origins[PLANE_BATCH][2];
    Quartic q = quartic_in(2, space);
    for (int64_t i = 0; i < batch->count; i++) {
        const double *x = batch->points + 2 * i;
        set_batch_quartic(2, &q, batch, i);
        set_matrix(2, step, &q);
        double diagonal = pose_step(2, step, &q, x);
        plane->xx[i] = q.matrix[0] + diagonal;
        plane->xy[i] = q.matrix[1];
        plane->yy[i] = q.matrix[3] + diagonal;
        for (int k = 0; k < 2; k++) {
            origins[i][k] = step == STEP_POINT ? q.mean[k] : 0;
            q.second[k] = x[k] - origins[i][k];
            plane->g[k][i] = q.first[k];
        }
        plane->square[i] = dot(2, q.second, q.second);
    }
    solve_plane_batch(plane, batch->count, step == STEP_POINT ? 0.25 : 0);
    for (int64_t i = 0; i < batch->count; i++)
        for (int k = 0; k < 2 && plane->solved[i]; k++)
            batch->points[2 * i + k] = origins[i][k] + plane->x[k][i];
}

INLINE double step_batch_in(int64_t p, Step step, const Batch *batch, Purpose purpose,
                            double *space)
{
    const int is_secular = step == STEP_DIRECTION || step == STEP_POINT;
    const int in_plane =
        p == 2 && step != STEP_COORDINATES && purpose == MOVE && batch->count <= PLANE_BATCH;
    if (in_plane && step == STEP_RADIUS) {
        radius_steps_in_plane(batch);
        return 0;
    }
    PlaneBatch plane;
    if (in_plane && step == STEP_POINT) step_in_plane(STEP_POINT, batch, &plane);
    else if (in_plane) step_in_plane(STEP_DIRECTION, batch, &plane);

    Quartic q = quartic_in(p, space);
    double rise = 0;
    int has_basis = 0;
    for (int64_t i = 0; i < batch->count; i++) {
        if (in_plane && plane.solved[i]) continue;
        double *x = batch->points + i * p;
        set_batch_quartic(p, &q, batch, i);
        if (is_secular && !has_basis) {
            set_matrix(p, step, &q);
            diagonalise(p, q.matrix, q.values, q.vectors);
            has_basis = batch->shared != NULL;
        }
        switch (step) {
        case STEP_RADIUS:
            radius_step(p, &q, x);
            break;
        case STEP_DIRECTION:
            direction_step(p, &q, x);
            break;
        case STEP_POINT:
            point_step(p, &q, x);
            break;
        case STEP_COORDINATES:
            coordinate_steps(p, &q, x);
            break;
        }
        if (purpose == MEASURE) rise += batch->weights[i] * rise_from_origin(p, &q, x);
    }
    return rise;
}

/* Takes the step with each point. With MEASURE, returns the s-stress less what it would be with
 * these points at the origin. `space` has quartic_size(p) entries. The plane gets its own build. */
VECTORISED(double, step_batch,
           (int64_t p, Step step, const Batch *batch, Purpose purpose, double *space),
           (p, step, batch, purpose, space))
{
    double plane[24] = {0};
    return p == 2 ? step_batch_in(2, step, batch, purpose, plane)
                  : step_batch_in(p, step, batch, purpose, space);
}

#endif
