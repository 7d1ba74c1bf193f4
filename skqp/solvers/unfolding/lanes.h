/* Four doubles at a time, for loops that are too short to pay for a scalar remainder. */
#ifndef SKQP_LANES_H
#define SKQP_LANES_H

#include "simd/simd.h"

#define LANES 4

/* Macros, because the way in which a function passes a vector depends on the instruction set. */
#define lanes(address) (*(Four *)(address))
#define sum_of(vector) (((vector)[0] + (vector)[2]) + ((vector)[1] + (vector)[3]))

INLINE int64_t padded(int64_t count) { return (count + LANES - 1) / LANES * LANES; }

#endif
