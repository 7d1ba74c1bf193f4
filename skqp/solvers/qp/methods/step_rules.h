/* The step lengths of the variable projection method (Ruggiero, Galligani and Zanni, 2000).
 * d is the last direction, G the Hessian and D the metric of the projection. */
#ifndef SKQP_STEP_RULES_H
#define SKQP_STEP_RULES_H

#include "simd/simd.h"

typedef enum { RULE_CONSTANT, RULE_SHORT, RULE_LONG, RULE_ALTERNATING } StepRule;

/* The projection parameter of iteration k: (4.31) is the short step, (4.32) the long one, and (7.6)
 * takes three of each in turn. Where G has no curvature along d, the `previous` one stays. That
 * test is taken in the metric D, so that it holds in any units in which D is the size of G. */
INLINE double next_projection_step(StepRule rule, int64_t k, double previous, double d_D_d,
                                   double d_G_d, double Gd_invD_Gd)
{
    if (rule == RULE_CONSTANT || !(d_G_d > 0) || !(Gd_invD_Gd > 1e-30 * d_D_d)) return previous;
    int is_long = rule == RULE_LONG || (rule == RULE_ALTERNATING && k % 6 >= 3);
    return clip(is_long ? d_D_d / d_G_d : d_G_d / Gd_invD_Gd, 1e-30, 1e30);
}

/* The exact step (4.9) along a descent direction, at most 1. */
INLINE double exact_step(double slope, double curvature)
{
    return slope < 0 && curvature > -slope ? -slope / curvature : 1;
}

#endif
