/* Elementary functions without branches or calls, so that a loop around them is vectorised. */
#ifndef SKQP_ELEMENTARY_H
#define SKQP_ELEMENTARY_H

#include "dispatch.h"

/* Unlike fmin and fmax, these become single vector instructions. */
INLINE double smaller(double a, double b) { return a < b ? a : b; }
INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE double clip(double x, double low, double high) { return smaller(larger(x, low), high); }

/* exp(x) for x < 709 to about one unit in the last place. Results below 1e-300 are 0, which keeps
 * subnormals out. */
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

/* 2^x for x <= 1, to about two units in the last place. It stops at 2^-60, clear of subnormals. */
INLINE float simd_exp2f(float x)
{
    const float shift = 0x1.8p23f;
    x = x > -60 ? x : -60;
    float rounded = x + shift, r = x - (rounded - shift);
    /* The quintic with the least greatest relative error on [-1/2, 1/2] that is exact at 0. */
    float power = 0.0555073375f + r * (0.00967151272f + r * 0.0013264726f);
    power = 1 + r * (0.693146978f + r * (0.240222421f + r * power));
    uint32_t bits, exponent;
    memcpy(&bits, &power, sizeof bits);
    memcpy(&exponent, &rounded, sizeof exponent);
    bits += exponent << 23;
    memcpy(&power, &bits, sizeof power);
    return power;
}

/* log(x) for x > 0. At 0 it is finite, so that 0 log 0 is 0. */
INLINE double simd_log(double x)
{
    const uint64_t root_half = 0x3fe6a09e667f3bcd, one = 0x3ff0000000000000;
    uint64_t bits, exponent_bits;
    double mantissa, exponent;
    memcpy(&bits, &x, sizeof bits);
    bits += one - root_half; /* so that the mantissa falls between sqrt(1/2) and sqrt(2) */
    exponent_bits = (bits >> 52) | 0x4330000000000000;
    bits = (bits & 0x000fffffffffffff) + root_half;
    memcpy(&exponent, &exponent_bits, sizeof exponent);
    memcpy(&mantissa, &bits, sizeof mantissa);
    /* log(mantissa) = 2 artanh(z) */
    double z = (mantissa - 1) / (mantissa + 1), z2 = z * z, z4 = z2 * z2, z8 = z4 * z4;
    double low = (1. / 3 + z2 * (1. / 5)) + z4 * (1. / 7 + z2 * (1. / 9));
    double high = (1. / 11 + z2 * (1. / 13)) + z4 * (1. / 15 + z2 * (1. / 17)) + z8 * (1. / 19);
    double series = z + z * z2 * (low + z8 * high);
    return (exponent - (0x1p52 + 1023)) * 0x1.62e42fefa39efp-1 + 2 * series;
}

#endif
