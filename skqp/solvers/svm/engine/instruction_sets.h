/* Builds the loops of one precision for each instruction set. kernel.h includes this once for each
 * precision, with Real (the type), DECAY (exp(-rate * x)) and PRECISION (adds a suffix) defined.
 *
 * Their vectors have the registers' full width, which VECTORISED cannot vary. */

#define VECTOR_BYTES 16
#define TARGET
#define NAME(name) PASTE(PRECISION(name), _128)
#include "kernel_loops.h"

#ifdef __x86_64__
#define VECTOR_BYTES 32
#define TARGET TARGET_256
#define NAME(name) PASTE(PRECISION(name), _256)
#include "kernel_loops.h"

#define VECTOR_BYTES 64
#define TARGET TARGET_512
#define NAME(name) PASTE(PRECISION(name), _512)
#include "kernel_loops.h"
#endif

#undef Real
#undef DECAY
#undef PRECISION
