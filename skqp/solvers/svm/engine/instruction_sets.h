/* Builds the loops of one precision for each instruction set. kernel.h includes this once for each
 * precision, with Real (the type), DECAY (exp(-rate * x)) and PRECISION (adds a suffix) defined.
 *
 * The register blocking depends on the vector's width, which `target_clones` cannot vary. */

#define VECTOR_BYTES 16
#define TARGET
#define NAME(name) PRECISION(name##_128)
#include "kernel_loops.h"

#ifdef SKQP_X86_LEVELS
#define VECTOR_BYTES 32
#define TARGET __attribute__((target("arch=x86-64-v3")))
#define NAME(name) PRECISION(name##_256)
#include "kernel_loops.h"

#define VECTOR_BYTES 64
#define TARGET __attribute__((target("arch=x86-64-v4")))
#define NAME(name) PRECISION(name##_512)
#include "kernel_loops.h"
#endif

static const Loops *PRECISION(best_loops)(void)
{
#ifdef SKQP_X86_LEVELS
    if (__builtin_cpu_supports("x86-64-v4")) return &PRECISION(loops_512);
    if (__builtin_cpu_supports("x86-64-v3")) return &PRECISION(loops_256);
#endif
    return &PRECISION(loops_128);
}

#undef Real
#undef DECAY
#undef PRECISION
