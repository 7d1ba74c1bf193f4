/* The Clough-Tocher patch on a triangle: three cubics that meet at its incentre.
 *
 * The derivative normal to each edge is linear along it, so neighbouring patches join with a
 * continuous gradient. Corners run anticlockwise, and edge k lies opposite corner k. */
#ifndef SKQP_PATCH_H
#define SKQP_PATCH_H

#include "simd/simd.h"

typedef struct {
    double x[3], y[3], value[3], dx[3], dy[3];
} Corners;

enum { VALUE, DX, DY, DXX, DXY, DYY, N_DERIVATIVES };

static const int NEXT[3] = {1, 2, 0}, LAST[3] = {2, 0, 1};

/* Writes the value and the derivatives up to `order` (0, 1 or 2) at barycentric coordinates `at`.
 */
INLINE void evaluate_patch(const Corners *c, const double at[3], int order, double *out)
{
    double ex[3], ey[3], length[3], share[3];
    for (int k = 0; k < 3; k++) {
        ex[k] = c->x[LAST[k]] - c->x[NEXT[k]];
        ey[k] = c->y[LAST[k]] - c->y[NEXT[k]];
        length[k] = sqrt(ex[k] * ex[k] + ey[k] * ey[k]);
    }
    double perimeter = length[0] + length[1] + length[2];
    double twice_area = ex[0] * ey[1] - ey[0] * ex[1], inradius = twice_area / perimeter;
    int nearest = 0, k = 0;
    for (int m = 0; m < 3; m++) {
        share[m] = length[m] / perimeter; /* the incentre's barycentric coordinates */
        if (at[m] > at[nearest]) nearest = m;
        if (at[m] * length[k] < at[k] * length[m])
            k = m; /* the piece is that of the nearest edge */
    }

    /* Bezier ordinates, less the nearest corner's value: the data then come back exactly, and an
     * offset costs no digits. `ahead` and `behind` flank a corner on its two edges, `middle` is the
     * inner ordinate of an edge's piece, and `near` and `far` lie on the way to the incentre. */
    double base = c->value[nearest], corner[3], ahead[3], behind[3], middle[3], near[3], far[3];
    for (int m = 0; m < 3; m++) {
        int i = NEXT[m], j = LAST[m];
        corner[m] = c->value[m] - base;
        ahead[m] = corner[m] + (c->dx[m] * ex[j] + c->dy[m] * ey[j]) / 3;
        behind[m] = corner[m] - (c->dx[m] * ex[i] + c->dy[m] * ey[i]) / 3;
        near[m] = share[m] * corner[m] + share[i] * ahead[m] + share[j] * behind[m];
    }
    for (int m = 0; m < 3; m++) {
        int i = NEXT[m], j = LAST[m];
        double touch = clip(0.5 + (length[j] - length[i]) / (2 * length[m]), 0, 1);
        double inward = (c->dy[i] + c->dy[j]) * ex[m] - (c->dx[i] + c->dx[j]) * ey[m];
        middle[m] =
            (1 - touch) * ahead[i] + touch * behind[j] + inward * inradius / (6 * length[m]);
    }
    double centre = 0;
    for (int m = 0; m < 3; m++) {
        int i = NEXT[m], j = LAST[m];
        far[m] = share[m] * near[m] + share[i] * middle[j] + share[j] * middle[i];
        centre += share[m] * far[m];
    }

    /* De Casteljau's algorithm on the piece with corners i, j and the incentre. */
    int i = NEXT[k], j = LAST[k];
    double w = at[k] / share[k], u = at[i] - w * share[i], v = at[j] - w * share[j];
    double uu = u * corner[i] + v * ahead[i] + w * near[i];
    double uv = u * ahead[i] + v * behind[j] + w * middle[k];
    double vv = u * behind[j] + v * corner[j] + w * near[j];
    double uw = u * near[i] + v * middle[k] + w * far[i];
    double vw = u * middle[k] + v * near[j] + w * far[j];
    double ww = u * far[i] + v * far[j] + w * centre;
    double along_u = u * uu + v * uv + w * uw, along_v = u * uv + v * vv + w * vw;
    double along_w = u * uw + v * vw + w * ww;
    out[VALUE] = base + (u * along_u + v * along_v + w * along_w);
    if (order == 0) return;

    /* v and w are the free coordinates, and these are their gradients. */
    double wx = -ey[k] / (twice_area * share[k]), wy = ex[k] / (twice_area * share[k]);
    double vx = -ey[j] / twice_area - share[j] * wx, vy = ex[j] / twice_area - share[j] * wy;
    double by_v = 3 * (along_v - along_u), by_w = 3 * (along_w - along_u);
    out[DX] = by_v * vx + by_w * wx;
    out[DY] = by_v * vy + by_w * wy;
    if (at[nearest] == 1 && w == 0) { /* spare a thin triangle's rounding errors at its corners */
        out[DX] = c->dx[nearest];
        out[DY] = c->dy[nearest];
    }
    if (order == 1) return;

    double by_vv = 6 * (vv - 2 * uv + uu), by_ww = 6 * (ww - 2 * uw + uu);
    double by_vw = 6 * (vw - uv - uw + uu);
    out[DXX] = by_vv * vx * vx + 2 * by_vw * vx * wx + by_ww * wx * wx;
    out[DXY] = by_vv * vx * vy + by_vw * (vx * wy + vy * wx) + by_ww * wx * wy;
    out[DYY] = by_vv * vy * vy + 2 * by_vw * vy * wy + by_ww * wy * wy;
}

#endif
