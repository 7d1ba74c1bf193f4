/* Groups of work arrays that are freed together. */
#ifndef SKQP_MEMORY_H
#define SKQP_MEMORY_H

#include <Python.h>

#include "simd/simd.h"

/* Start from {0}. Allocate all that is needed, then look at `failed` once. */
typedef struct {
    void *newest; /* each allocation begins with a link to the one before */
    int failed;
} Pool;

/* Uninitialised memory that starts on a cache line. It needs no GIL. */
static void *allocate(Pool *pool, int64_t count, size_t item_size)
{
    void **link = pool->failed ? NULL : PyMem_RawMalloc(count * item_size + 128);
    if (!link) {
        pool->failed = 1;
        return NULL;
    }
    *link = pool->newest;
    pool->newest = link;
    return (void *)(((uintptr_t)(link + 1) + 63) & ~(uintptr_t)63);
}

#define ALLOCATE(pool, array, count) ((array) = allocate(pool, count, sizeof *(array)))

static void release(Pool *pool)
{
    while (pool->newest) {
        void **link = pool->newest;
        pool->newest = *link;
        PyMem_RawFree(link);
    }
    pool->failed = 0;
}

INLINE int64_t fewer(int64_t a, int64_t b) { return a < b ? a : b; }
INLINE int64_t more(int64_t a, int64_t b) { return a > b ? a : b; }
INLINE int64_t round_up(int64_t n, int64_t unit) { return (n + unit - 1) / unit * unit; }

#endif
