/* Finding the few smallest of many keys, in time that grows with their number alone. */
#ifndef SKQP_RANKING_H
#define SKQP_RANKING_H

#include "memory.h"

typedef struct {
    double key;
    int64_t index;
} Ranked;

/* Move the `count` items with the smallest keys to the front, the largest of them last. */
static void select_smallest(Ranked *items, int64_t n, int64_t count)
{
    for (int64_t low = 0, high = n; high - low > 1;) {
        /* Partition without branches: those below the pivot, then those equal to it. */
        double pivot = items[low + (high - low) / 2].key;
        int64_t end = low;
        for (int64_t i = low; i < high; i++) {
            Ranked item = items[i];
            items[i] = items[end];
            items[end] = item;
            end += item.key < pivot;
        }
        if (end >= count) {
            high = end;
            continue;
        }
        for (int64_t i = end; i < high; i++) {
            Ranked item = items[i];
            items[i] = items[end];
            items[end] = item;
            end += !(item.key > pivot);
        }
        if (end >= count) return;
        low = end;
    }
}

/* Find up to `count` indices with the smallest sign * keys, all below `limit`. Returns how many.
 * `best` has room for 4 * count + 8 items. */
static int64_t find_smallest(const double *keys, double sign, int64_t n, double limit,
                             int64_t count, Ranked *best)
{
    int64_t found = 0;
    for (int64_t first = 0; first < n; first += 8) {
        for (int64_t i = first; i < fewer(first + 8, n); i++) {
            double key = sign * keys[i];
            best[found] = (Ranked){key, i};
            found += key < limit;
        }
        if (found >= 4 * count || (first + 8 >= n && found > count)) {
            select_smallest(best, found, count);
            found = count;
            limit = best[count - 1].key;
        }
    }
    return found;
}

#endif
