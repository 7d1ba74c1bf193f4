/* A fingerprint of some bytes, as fast as they can be read. Short of a freak of chance, near 2^-64,
 * any change alters it. It is no defence against someone who looks for a collision. */
#ifndef SKQP_FINGERPRINT_H
#define SKQP_FINGERPRINT_H

#include <stdint.h>
#include <string.h>

enum { STREAMS = 4, BLOCK = 16 * STREAMS };

/* Each stream multiplies two words, one of them masked by all before it, and folds the product's
 * halves together. So neither a change of signs nor one of order can cancel. */
static inline void take_block(const char *bytes, uint64_t state[STREAMS])
{
    for (int k = 0; k < STREAMS; k++) {
        uint64_t words[2];
        memcpy(words, bytes + 16 * k, sizeof words);
        unsigned __int128 product =
            (unsigned __int128)(words[0] ^ 0x9E3779B97F4A7C15) * (words[1] ^ state[k]);
        state[k] += (uint64_t)product ^ (uint64_t)(product >> 64);
    }
}

static void take_fingerprint(const char *bytes, int64_t size, uint64_t *result)
{
    uint64_t state[STREAMS];
    char last[BLOCK] = {0};
    for (int k = 0; k < STREAMS; k++) state[k] = 0x6A09E667F3BCC909 * (2 * k + 1);
    for (; size >= BLOCK; bytes += BLOCK, size -= BLOCK) take_block(bytes, state);
    memcpy(last, bytes, size);
    take_block(last, state);
    memcpy(result, state, sizeof state);
}

#endif
