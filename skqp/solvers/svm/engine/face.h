/* The direct finish of a subproblem on which VPM stalls: a primal active-set method.
 *
 * The basis is a set of variables with equal gradients, so the objective is at its minimum on
 * their face. A violating variable enters while the basis moves to keep the gradients equal, until
 * its own is equal too or some variable meets a bound. The face's Hessian thus stays nonsingular,
 * however singular the kernel is, and its Cholesky factor is updated instead of recomputed. */
#ifndef SKQP_FACE_H
#define SKQP_FACE_H

#include "subproblem.h"

typedef struct {
    int is_current;         /* whether only pivots have moved x since the basis was started */
    int64_t anchor;         /* the basic variable that the equality eliminates */
    int64_t size, *members; /* the other basic variables */
    double *factor;         /* upper triangular, with the subproblem's stride */
    double *column, *solution;
    char *is_basic;
} Face;

typedef enum { FACE_DONE, FACE_UNBOUNDED } FaceOutcome;

static void allocate_face(Face *face, Pool *pool, const Subproblem *sub, int64_t capacity)
{
    ALLOCATE(pool, face->members, capacity + 1);
    ALLOCATE(pool, face->factor, capacity * sub->stride);
    ALLOCATE(pool, face->column, capacity);
    ALLOCATE(pool, face->solution, capacity);
    ALLOCATE(pool, face->is_basic, sub->stride);
}

INLINE void restart_face(Face *face, const Subproblem *sub, int64_t anchor)
{
    memset(face->is_basic, 0, sub->stride);
    face->is_current = 1;
    face->size = 0;
    face->anchor = anchor;
    face->is_basic[anchor] = 1;
}

/* Find the factor's `column` for an entering variable, and the members' response to its move as
 * `solution`. Returns the curvature that is left once they have responded. */
INLINE double solve_face(Face *face, const Subproblem *sub, int64_t entering)
{
    int64_t n = face->size, anchor = face->anchor;
    const double *own = sub->matrix + entering * sub->stride;
    const double *base = sub->matrix + anchor * sub->stride;
    double *restrict column = face->column, *restrict solution = face->solution;
    double offset = own[anchor] - base[anchor], left = own[entering] - base[entering] - offset;
    for (int64_t a = 0; a < n; a++)
        column[a] = own[face->members[a]] - base[face->members[a]] - offset;
    for (int64_t a = 0; a < n; a++) {
        const double *row = face->factor + a * sub->stride;
        double value = column[a] /= row[a];
        left -= value * value;
#pragma omp simd
        for (int64_t b = a + 1; b < n; b++) column[b] -= value * row[b];
    }
    for (int64_t a = n - 1; a >= 0; a--) {
        const double *row = face->factor + a * sub->stride;
        double sum = 0;
#pragma omp simd reduction(+ : sum)
        for (int64_t b = a + 1; b < n; b++) sum += row[b] * solution[b];
        solution[a] = (column[a] - sum) / row[a];
    }
    return left;
}

/* Take out the member at `position`, or the anchor if that is -1; the first member succeeds it. */
INLINE void leave_face(Face *face, int64_t stride, int64_t position)
{
    double *factor = face->factor;
    int64_t n = --face->size;
    face->is_basic[position < 0 ? face->anchor : face->members[position]] = 0;
    if (position < 0) {
        face->anchor = face->members[position = 0];
        for (int64_t b = 1; b <= n; b++) factor[b] -= factor[0];
    }
    memmove(face->members + position, face->members + position + 1,
            (n - position) * sizeof(int64_t));
    for (int64_t a = 0; a <= n; a++) {
        int64_t from = more(position, a - 1);
        double *row = factor + a * stride;
        memmove(row + from, row + from + 1, (n - from) * sizeof(double));
    }
    for (int64_t a = position; a < n; a++) { /* Givens rotations make it triangular again */
        double *restrict top = factor + a * stride, *restrict bottom = top + stride;
        double radius = sqrt(top[a] * top[a] + bottom[a] * bottom[a]);
        double cosine = top[a] / radius, sine = bottom[a] / radius;
#pragma omp simd
        for (int64_t b = a; b < n; b++) {
            double rotated = cosine * top[b] + sine * bottom[b];
            bottom[b] = cosine * bottom[b] - sine * top[b];
            top[b] = rotated;
        }
    }
}

/* Take a variable out of the basis, if it is there, so that another can have its place. */
static void forget_variable(Face *face, const Subproblem *sub, int64_t variable)
{
    if (!face->is_current || !face->is_basic[variable]) return;
    int64_t position = face->size - 1;
    while (position >= 0 && face->members[position] != variable) position--;
    if (face->size) leave_face(face, sub->stride, position);
    else face->is_current = 0;
}

/* The variable outside the basis whose gradient is furthest on the wrong side of the anchor's, or
 * -1 if none is further than `least`. */
INLINE int64_t choose_entering(const Face *face, const Subproblem *sub, double least)
{
    int64_t entering = -1;
    double level = sub->gradient[face->anchor];
    for (int64_t i = 0; i < sub->size; i++) {
        double excess = sub->gradient[i] - level;
        double violation =
            larger(sub->x[i] > sub->lower[i] ? excess : 0, sub->x[i] < sub->upper[i] ? -excess : 0);
        if (violation > least && !face->is_basic[i]) least = violation, entering = i;
    }
    return entering;
}

/* Pivot until the gap is at most `tol`, `most` times at most. */
VECTORISED(FaceOutcome, finish_directly,
           (Face * face, Subproblem *sub, Worker *worker, double tol, int64_t most),
           (face, sub, worker, tol, most))
{
    double *x = sub->x, *gradient = sub->gradient, *moves = sub->moves;
    int64_t entering = -1, n_restarts = 0, *members = face->members;
    if (!face->is_current) restart_face(face, sub, 0);
    for (int64_t pivot = 0; pivot < most && n_restarts < 3; pivot++) {
        if (pivot % 16 == 15 && is_cancelled(worker)) break;
        if (entering < 0) {
            if (!(measure_gap(sub) > tol)) break;
            entering = choose_entering(face, sub, 0.25 * tol);
        }
        if (entering < 0) { /* rounding has pulled the basis's gradients apart */
            restart_face(face, sub, face->anchor);
            n_restarts++;
            continue;
        }
        int64_t n = face->size, anchor = face->anchor;
        double left = solve_face(face, sub, entering), level = gradient[anchor];

        /* The direction: the members, then the entering variable, then the anchor. */
        members[n] = entering;
        members[n + 1] = anchor;
        double slope = 0, total = 0, curvature = 0, size = 0;
        for (int64_t a = 0; a <= n; a++) {
            total += moves[a] = a < n ? -face->solution[a] : 1;
            slope += moves[a] * (gradient[members[a]] - level);
        }
        moves[n + 1] = -total;
        for (int64_t a = 0; a < n + 2; a++) {
            moves[a] = slope > 0 ? -moves[a] : moves[a];
            sub->moved_rows[a] = sub->matrix + members[a] * sub->stride;
        }
        slope = -fabs(slope);
        multiply_moves(sub, n + 2);

        int64_t blocker = -1;
        double reach = INFINITY;
        for (int64_t a = 0; a < n + 2; a++) {
            int64_t i = members[a];
            double room = (moves[a] > 0 ? sub->upper[i] : sub->lower[i]) - x[i];
            if (fabs(room) < reach * fabs(moves[a])) reach = fabs(room / moves[a]), blocker = a;
            curvature += moves[a] * sub->image[i];
            size += moves[a] * moves[a] * fabs(sub->matrix[i * sub->stride + i]);
        }
        if (!(slope < 0) || !isfinite(curvature) || (blocker == n && reach == 0)) {
            restart_face(face, sub, entering);
            n_restarts++;
            entering = -1;
            continue;
        }
        double flat = 4 * DBL_EPSILON * size, length = -slope / larger(curvature, flat);
        if (blocker < 0 && curvature <= flat) return FACE_UNBOUNDED;
        if (length < reach) blocker = -1;
        else length = reach;

        for (int64_t a = 0; a < n + 2; a++) {
            int64_t i = members[a];
            double bound = moves[a] > 0 ? sub->upper[i] : sub->lower[i];
            x[i] =
                a == blocker ? bound : clip(x[i] + length * moves[a], sub->lower[i], sub->upper[i]);
        }
#pragma omp simd
        for (int64_t i = 0; i < sub->size; i++) gradient[i] += length * sub->image[i];
        sub->decrease -= length * (slope + 0.5 * length * curvature);
        worker->n_iterations++;

        if (blocker < 0 && left > flat) {
            for (int64_t a = 0; a < n; a++) face->factor[a * sub->stride + n] = face->column[a];
            face->factor[n * sub->stride + n] = sqrt(left);
            face->is_basic[entering] = 1;
            face->size++;
        }
        if (blocker == n + 1 && n == 0) restart_face(face, sub, entering);
        else if (blocker >= 0 && blocker != n) {
            leave_face(face, sub->stride, blocker < n ? blocker : -1);
            double excess = gradient[entering] - gradient[face->anchor];
            if (excess > 0 ? x[entering] > sub->lower[entering]
                           : x[entering] < sub->upper[entering])
                continue;
        }
        entering = -1;
    }
    return FACE_DONE;
}

#endif
