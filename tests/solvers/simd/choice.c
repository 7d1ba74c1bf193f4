/* Prints the width of the build that VECTORISED chose, if that build gives the right answer.
 * .ci/platforms runs this where there is no Python. */
#include <stdio.h>

#include "simd/simd.h"

VECTORISED(void, decay, (int64_t n, const double *x, double *out), (n, x, out))
{
    for (int64_t i = 0; i < n; i++) out[i] = simd_exp(-x[i]);
}

int main(void)
{
    double x[100], out[100];
    for (int i = 0; i < 100; i++) x[i] = 0.37 * i;
    decay(100, x, out);
    for (int i = 0; i < 100; i++)
        if (!(fabs(out[i] / exp(-x[i]) - 1) < 4 * DBL_EPSILON)) return 1;
    printf("%d bits\n", WIDEST(decay) == decay_128 ? 128 : WIDEST(decay) == decay_256 ? 256 : 512);
    return 0;
}
