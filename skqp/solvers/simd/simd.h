/* What vectorised loops share: a build for each instruction set, chosen when the module loads. */
#ifndef SKQP_SIMD_H
#define SKQP_SIMD_H

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define SKQP_X86_LEVELS 1
#define VECTORISED                                                                                 \
    __attribute__((unused, target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default"))) static
#else
#define VECTORISED __attribute__((unused)) static
#endif

/* A helper must be inlined to be compiled for its caller's instruction set. */
#define INLINE static inline __attribute__((always_inline))

/* Four doubles at any address, for loops that are blocked by hand. */
typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));

/* Unlike fmin and fmax, these become single vector instructions. */
INLINE double smaller(double a, double b) { return a < b ? a : b; }
INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE double clip(double x, double low, double high) { return smaller(larger(x, low), high); }

/* exp(x) for x < 709 to about one unit in the last place, without branches or calls, so that a
 * loop around it is vectorised. Results below 1e-300 are 0, which keeps subnormals out. */
INLINE double simd_exp(double x)
{
    const double shift = 0x1.8p52; /* adding it rounds to an integer, left in the low bits */
    double rounded = x * 0x1.71547652b82fep0 + shift, k = rounded - shift;
    double r = (x - k * 0x1.62e42feep-1) - k * 0x1.a39ef35793c76p-33; /* x - k log 2 */
    double r2 = r * r, r4 = r2 * r2, scale;
    double low = (1. / 2 + r * (1. / 6)) + r2 * (1. / 24 + r * (1. / 120));
    double middle = (1. / 720 + r * (1. / 5040)) + r2 * (1. / 40320 + r * (1. / 362880));
    double high =
        (1. / 3628800 + r * (1. / 39916800)) + r2 * (1. / 479001600 + r * (1. / 6227020800));
    double series = 1 + (r + r2 * (low + r4 * (middle + r4 * high)));
    uint64_t bits;
    memcpy(&bits, &rounded, sizeof bits);
    bits = (bits + 1023) << 52;
    memcpy(&scale, &bits, sizeof scale);
    return x < -690 ? 0 : series * scale;
}

#endif
