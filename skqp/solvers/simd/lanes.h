/* The vector of doubles for loops that are blocked by hand. Write them for any value of LANES. */
#ifndef SKQP_LANES_H
#define SKQP_LANES_H

#include "dispatch.h"

/* GCC keeps a vector that is wider than a register in memory, so NEON gets one of its own width. A
 * tile's row has TILE_VECTORS of them: x86-64 has 16 registers to hold the sums, and NEON 32. */
#ifdef __x86_64__
enum { LANES = 4, TILE_VECTORS = 2 };
#else
enum { LANES = 2, TILE_VECTORS = 4 };
#endif

typedef double Vector __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

/* Macros, because the way in which a function passes a vector depends on the instruction set. */
#define lanes(address) (*(Vector *)(address))
#ifdef __x86_64__
#define sum_of(vector) (((vector)[0] + (vector)[2]) + ((vector)[1] + (vector)[3]))
#else
#define sum_of(vector) ((vector)[0] + (vector)[1])
#endif

/* Before a loop over a tile's rows or vectors, whose sums stay in registers only if it is gone. */
#ifdef __clang__
#define UNROLLED _Pragma("clang loop unroll(full)")
#else
#define UNROLLED _Pragma("GCC unroll 16")
#endif

INLINE int64_t padded(int64_t count) { return (count + LANES - 1) / LANES * LANES; }

#define Real double
#define NAME(name) name
#include "tile.h"
#undef Real
#undef NAME

#endif
