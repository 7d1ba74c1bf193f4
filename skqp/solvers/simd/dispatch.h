/* A build of a function for each instruction set, and the choice among them at run time.
 *
 * `target_clones` would be shorter, but it needs glibc, and only from GCC 12 on can it pair AVX2
 * with fused multiply-adds. */
#ifndef SKQP_DISPATCH_H
#define SKQP_DISPATCH_H

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

/* A helper must be inlined to be compiled for its caller's instruction set. */
#define INLINE static inline __attribute__((always_inline))

#define PASTE(first, second) PASTE_EXPANDED(first, second)
#define PASTE_EXPANDED(first, second) first##second

#ifdef __x86_64__
#define TARGET_256 __attribute__((target("avx2,fma,bmi,bmi2")))
#define TARGET_512 __attribute__((target("avx2,fma,bmi,bmi2,avx512f,avx512vl,avx512dq,avx512bw")))

static int vector_bits = 128;

__attribute__((constructor)) static void measure_vector_bits(void)
{
#define HAS __builtin_cpu_supports
    __builtin_cpu_init();
    if (!(HAS("avx2") && HAS("fma") && HAS("bmi") && HAS("bmi2"))) return;
    vector_bits =
        HAS("avx512f") && HAS("avx512vl") && HAS("avx512dq") && HAS("avx512bw") ? 512 : 256;
#undef HAS
}

/* Whichever of name_128, name_256 and name_512 suits this processor. */
#define WIDEST(name)                                                                               \
    (vector_bits == 512 ? &name##_512 : vector_bits == 256 ? &name##_256 : &name##_128)
#define WIDER_BUILDS(type, name, parameters, arguments)                                            \
    TARGET_256 static type name##_256 parameters { return name##_body arguments; }                 \
    TARGET_512 static type name##_512 parameters { return name##_body arguments; }
#else
#define WIDEST(name) (&name##_128)
#define WIDER_BUILDS(type, name, parameters, arguments)
#endif

/* Begins the definition of a function that is built for each instruction set. The last list repeats
 * the parameters' names:
 *
 *     VECTORISED(double, total, (int64_t n, const double *x), (n, x)) { ... }
 */
#define VECTORISED(type, name, parameters, arguments)                                              \
    INLINE type name##_body parameters;                                                            \
    __attribute__((noinline)) static type name##_128 parameters { return name##_body arguments; }  \
    WIDER_BUILDS(type, name, parameters, arguments)                                                \
    __attribute__((unused)) static inline type name parameters { return WIDEST(name) arguments; }  \
    INLINE type name##_body parameters

#endif
