/* A level is the set of variables that are being optimised, with a cache of their kernel rows.
 *
 * The root holds the whole problem. Shrinking opens a child level on the variables that may still
 * move, whose rows are shorter. The caches of the open levels are stacked in one block of memory.
 */
#ifndef SKQP_LEVEL_H
#define SKQP_LEVEL_H

#include "kernel.h"

typedef struct Level {
    const Kernel *kernel;
    int64_t size;
    int64_t *samples; /* each variable's row of the data */
    double *x, *gradient, *lower, *upper;
    struct Level *parent;
    int64_t *in_parent; /* each variable's position in the parent */

    char *cache, *cache_end;
    int64_t row_bytes, capacity, n_filled, hand, now;
    int keeps_rows; /* however cheap they are, because the same ones are needed again and again */
    int64_t *slot_of, *variable_in, *last_use;
    Pool pool;
} Level;

/* Whether a kernel value costs more to compute than to fetch from main memory. */
static int is_costly(const Kernel *kernel)
{
    const Samples *samples = &kernel->samples;
    return kernel->kind != PRECOMPUTED && (samples->starts || samples->n_features > 32);
}

/* Set the level's kernel. Its cache must be opened after this. */
static void adopt_kernel(Level *level, const Kernel *kernel)
{
    level->kernel = kernel;
    level->n_filled = 0;
    /* An odd number of lines keeps rows from competing for one set of the processor's cache. */
    level->row_bytes = round_up(level->size * kernel->loops->item_size, LINE) | LINE;
}

static void allocate_level(Level *level, const Kernel *kernel, int64_t size)
{
    Pool *pool = &level->pool;
    level->size = size;
    adopt_kernel(level, kernel);
    ALLOCATE(pool, level->samples, size);
    ALLOCATE(pool, level->in_parent, size);
    ALLOCATE(pool, level->x, size);
    ALLOCATE(pool, level->lower, size);
    ALLOCATE(pool, level->upper, size);
    if (ALLOCATE(pool, level->gradient, size + 8))
        memset(level->gradient + size, 0, 8 * sizeof(double));
}

static void open_cache(Level *level, char *start, char *end)
{
    level->cache = start;
    level->cache_end = end -= (end - start) % LINE;
    level->capacity = fewer(level->size, (end - start) / level->row_bytes);
    /* Cheap values are worth keeping only in a cache that is small enough to be fast. */
    int64_t largest = level->kernel->kind == PRECOMPUTED ? 1000 : 3500;
    if (!is_costly(level->kernel) && level->size > largest && !level->keeps_rows) level->capacity = 0;
    ALLOCATE(&level->pool, level->variable_in, level->capacity);
    ALLOCATE(&level->pool, level->last_use, level->capacity);
    if (ALLOCATE(&level->pool, level->slot_of, level->size))
        for (int64_t i = 0; i < level->size; i++) level->slot_of[i] = -1;
}

/* Lend a child the top of its parent's memory: enough for it and its own children, but not more
 * than half if the parent could use it. The parent's `capacity` must be restored afterwards. */
static void open_child_cache(Level *child)
{
    Level *parent = child->parent;
    int64_t room = parent->cache_end - parent->cache;
    int64_t spare = more(room / 2, room - parent->capacity * parent->row_bytes);
    int64_t lent = fewer(spare, 1.6 * child->size * child->row_bytes) / LINE * LINE;
    parent->capacity = fewer(parent->capacity, (room - lent) / parent->row_bytes);
    while (parent->n_filled > parent->capacity)
        parent->slot_of[parent->variable_in[--parent->n_filled]] = -1;
    open_cache(child, parent->cache_end - lent, parent->cache_end);
}

/* The cached row of a variable, or NULL. It stays in the cache until `now` advances. */
static char *cached_row(Level *level, int64_t variable)
{
    int64_t slot = level->slot_of ? level->slot_of[variable] : -1;
    if (slot < 0) return NULL;
    level->last_use[slot] = level->now;
    return level->cache + slot * level->row_bytes;
}

/* Room for a variable's row, which the caller must fill, or NULL. In a full cache, the row that
 * makes way is the least recently used of the next few. */
static char *new_row(Level *level, int64_t variable)
{
    int64_t slot = level->n_filled;
    if (slot < level->capacity) {
        level->n_filled++;
    } else {
        int64_t oldest = level->now;
        for (int64_t k = 0; k < fewer(16, level->capacity); k++) {
            level->hand = (level->hand + 1) % level->capacity;
            if (level->last_use[level->hand] < oldest) oldest = level->last_use[slot = level->hand];
        }
        if (oldest == level->now) return NULL;
        level->slot_of[level->variable_in[slot]] = -1;
    }
    level->slot_of[variable] = slot;
    level->variable_in[slot] = variable;
    return cached_row(level, variable);
}

/* Fill `part` with the parent's variables whose flag equals `wanted`. */
static void split_level(Level *part, Level *parent, const Kernel *kernel, const char *flags,
                        char wanted, int64_t size)
{
    part->parent = parent;
    allocate_level(part, kernel, size);
    for (int64_t i = 0, k = 0; k < size && !part->pool.failed; i++) {
        part->in_parent[k] = i;
        k += flags[i] == wanted;
    }
    for (int64_t k = 0; k < size && !part->pool.failed; k++) {
        int64_t i = part->in_parent[k];
        part->samples[k] = parent->samples[i];
        part->x[k] = parent->x[i];
        part->gradient[k] = parent->gradient[i];
        part->lower[k] = parent->lower[i];
        part->upper[k] = parent->upper[i];
    }
}

/* Copy a part's values back to its parent. */
static void merge_level(const Level *part)
{
    for (int64_t k = 0; k < part->size; k++) {
        part->parent->x[part->in_parent[k]] = part->x[k];
        part->parent->gradient[part->in_parent[k]] = part->gradient[k];
    }
}

#endif
