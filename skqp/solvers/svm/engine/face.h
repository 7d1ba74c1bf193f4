/* The direct finish of a subproblem on which VPM stalls: a primal active-set method.
 *
 * The basis is a set of variables with equal gradients, so the objective is at its minimum on
 * their face. A violating variable enters while the basis moves to keep the gradients equal, until
 * its own is equal too or some variable meets a bound. The face's Hessian thus stays nonsingular,
 * however singular the kernel is, and its Cholesky factor is updated instead of recomputed.
 * In a subproblem with sides, the gradients are equal within each side. */
#ifndef SKQP_FACE_H
#define SKQP_FACE_H

#include "subproblem.h"

typedef struct {
    int is_current;         /* whether only pivots have moved x since the basis was started */
    int64_t anchors[2];     /* the basic variable that each side's equality eliminates, or -1 */
    int64_t size, *members; /* the other basic variables */
    double *factor;         /* upper triangular, with the subproblem's stride */
    double *column, *solution;
    char *is_basic;
} Face;

typedef enum { FACE_DONE, FACE_UNBOUNDED } FaceOutcome;

static void allocate_face(Face *face, Pool *pool, const Subproblem *sub, int64_t capacity)
{
    ALLOCATE(pool, face->members, capacity + 2);
    ALLOCATE(pool, face->factor, capacity * sub->stride);
    ALLOCATE(pool, face->column, capacity);
    ALLOCATE(pool, face->solution, capacity);
    ALLOCATE(pool, face->is_basic, sub->stride);
}

INLINE int64_t anchor_of(const Face *face, const Subproblem *sub, int64_t variable)
{
    return face->anchors[sub->side[variable]];
}

/* Make a variable the anchor of its side, which has no members. */
INLINE void set_anchor(Face *face, const Subproblem *sub, int64_t variable)
{
    int64_t *anchor = face->anchors + sub->side[variable];
    if (*anchor >= 0) face->is_basic[*anchor] = 0;
    face->is_basic[ *anchor = variable] = 1;
}

INLINE void complete_anchors(Face *face, const Subproblem *sub)
{
    for (int64_t i = 0; i < (sub->has_sides ? sub->size : 1); i++)
        if (anchor_of(face, sub, i) < 0) set_anchor(face, sub, i);
}

INLINE void restart_face(Face *face, const Subproblem *sub, int64_t anchor)
{
    memset(face->is_basic, 0, sub->stride);
    face->is_current = 1;
    face->size = 0;
    face->anchors[POSITIVE] = face->anchors[NEGATIVE] = -1;
    set_anchor(face, sub, anchor);
    complete_anchors(face, sub);
}

/* Find the factor's `column` for an entering variable, and the members' response to its move as
 * `solution`. Returns the curvature that is left once they have responded. */
INLINE double solve_face(Face *face, const Subproblem *sub, int64_t entering)
{
    int64_t n = face->size, anchor = anchor_of(face, sub, entering);
    const double *own = sub->matrix + entering * sub->stride;
    const double *base = sub->matrix + anchor * sub->stride;
    double *restrict column = face->column, *restrict solution = face->solution;
    double offsets[2] = {0};
    for (int side = 0; side < 2; side++)
        if (face->anchors[side] >= 0)
            offsets[side] = own[face->anchors[side]] - base[face->anchors[side]];
    double left = own[entering] - base[entering] - offsets[sub->side[entering]];
    for (int64_t a = 0; a < n; a++) {
        int64_t member = face->members[a];
        column[a] = own[member] - base[member] - offsets[sub->side[member]];
    }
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

/* Take a variable out of the basis. An anchor is succeeded by the first member of its side; if
 * there is none, this returns 0 and the side is left without an anchor. */
INLINE int leave_face(Face *face, const Subproblem *sub, int64_t variable)
{
    double *factor = face->factor;
    int64_t stride = sub->stride, side = sub->side[variable], position = 0;
    int is_anchor = variable == face->anchors[side];
    face->is_basic[variable] = 0;
    while (position < face->size && (is_anchor ? sub->side[face->members[position]] != side
                                               : face->members[position] != variable))
        position++;
    if (is_anchor) face->anchors[side] = position < face->size ? face->members[position] : -1;
    if (position == face->size) return 0;
    int64_t n = --face->size;
    for (int64_t a = 0; is_anchor && a <= position; a++)
        for (int64_t b = position + 1; b <= n; b++)
            if (sub->side[face->members[b]] == side)
                factor[a * stride + b] -= factor[a * stride + position];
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
    return 1;
}

/* Take a variable out of the basis, if it is there, so that another can have its place. */
static void forget_variable(Face *face, const Subproblem *sub, int64_t variable)
{
    if (!face->is_current || !face->is_basic[variable]) return;
    if (!leave_face(face, sub, variable) && !face->size) face->is_current = 0;
}

/* The variable outside the basis whose gradient is furthest on the wrong side of its anchor's, or
 * -1 if none is further than `least`. */
INLINE int64_t choose_entering(const Face *face, const Subproblem *sub, double least)
{
    int64_t entering = -1;
    double levels[2] = {sub->gradient[more(0, face->anchors[POSITIVE])],
                        sub->gradient[more(0, face->anchors[NEGATIVE])]};
    for (int64_t i = 0; i < sub->size; i++) {
        double excess = sub->gradient[i] - levels[sub->side[i]];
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
    complete_anchors(face, sub);
    for (int64_t pivot = 0; pivot < most && n_restarts < 3; pivot++) {
        if (pivot % 16 == 15 && is_cancelled(worker)) break;
        if (entering < 0) {
            if (!(measure_gap(sub) > tol)) break;
            entering = choose_entering(face, sub, 0.25 * tol);
        }
        if (entering < 0) { /* rounding has pulled the basis's gradients apart */
            restart_face(face, sub, more(face->anchors[POSITIVE], face->anchors[NEGATIVE]));
            n_restarts++;
            continue;
        }
        int64_t n = face->size, n_moving = n + 1;
        double left = solve_face(face, sub, entering);

        /* The direction: the members, then the entering variable, then the anchors. */
        members[n] = entering;
        double slope = 0, totals[2] = {0}, curvature = 0, size = 0;
        for (int64_t a = 0; a <= n; a++) {
            moves[a] = a < n ? -face->solution[a] : 1;
            totals[POSITIVE] += sub->side[members[a]] == POSITIVE ? moves[a] : 0;
            totals[NEGATIVE] += sub->side[members[a]] == POSITIVE ? 0 : moves[a];
            slope += moves[a] * (gradient[members[a]] - gradient[anchor_of(face, sub, members[a])]);
        }
        for (int side = 0; side < 2; side++) {
            if (face->anchors[side] < 0) continue;
            members[n_moving] = face->anchors[side];
            moves[n_moving++] = -totals[side];
        }
        for (int64_t a = 0; a < n_moving; a++) {
            moves[a] = slope > 0 ? -moves[a] : moves[a];
            sub->moved_rows[a] = sub->matrix + members[a] * sub->stride;
        }
        slope = -fabs(slope);
        multiply_moves(sub, n_moving);

        int64_t blocker = -1;
        double reach = INFINITY;
        for (int64_t a = 0; a < n_moving; a++) {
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

        for (int64_t a = 0; a < n_moving; a++) {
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
        if (blocker >= 0 && blocker != n) {
            if (!leave_face(face, sub, members[blocker])) set_anchor(face, sub, entering);
            double excess = gradient[entering] - gradient[anchor_of(face, sub, entering)];
            int can_move = excess > 0 ? x[entering] > sub->lower[entering]
                                      : x[entering] < sub->upper[entering];
            if (can_move && !face->is_basic[entering]) continue;
        }
        entering = -1;
    }
    return FACE_DONE;
}

#endif
