/* The threads of one fit. Each solves problems of its own while any are left, and then takes pieces
 * of the others' loops. Such a loop can last mere microseconds, so waiting threads spin at first.
 */
#ifndef SKQP_CREW_H
#define SKQP_CREW_H

#include <sched.h>
#include <stdatomic.h>
#include <time.h>

#include "kernel.h"

typedef struct Worker Worker;
typedef void (*Piece)(const void *loop, int64_t index, Worker *worker);

/* A loop that one worker offers to the others. */
typedef struct {
    _Alignas(64) _Atomic int64_t unclaimed;
    _Atomic int64_t unfinished;
    Piece piece;
    const void *loop;
} Offer;

typedef struct {
    int64_t n_workers;
    Offer *offers;
    _Atomic int64_t n_solving;
    _Atomic int cancelled;
} Crew;

struct Worker {
    Crew *crew;
    Offer *offer;
    Panel panel;
    char *spare_rows;    /* kernel values that are used once and not cached */
    double *per_feature; /* a linear model's weights, or a sum of precomputed rows and flags */
    /* Python's turn, for Ctrl-C and progress lines. It returns nonzero to stop the fit. */
    int (*poll)(void *owner, int64_t n_iterations, double gap);
    void *owner;
    double next_poll, gap;
    int64_t n_iterations;
};

static double seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

static void start_crew(Crew *crew, Pool *pool, int64_t n_workers)
{
    *crew = (Crew){.n_workers = n_workers};
    if (ALLOCATE(pool, crew->offers, n_workers)) memset(crew->offers, 0, n_workers * sizeof(Offer));
}

static void start_worker(Worker *worker, Pool *pool, Crew *crew, int64_t index,
                         const Kernel *kernel)
{
    *worker = (Worker){.crew = crew, .offer = crew->offers + index, .next_poll = seconds() + 0.05};
    if (kernel->kind != PRECOMPUTED) allocate_panel(&worker->panel, pool, &kernel->samples);
    if (kernel->kind == LINEAR || kernel->kind == PRECOMPUTED)
        ALLOCATE(pool, worker->per_feature, kernel->samples.n_features * 65 / 64 + 1);
    worker->spare_rows = allocate(pool, BATCH, STRIP * sizeof(double) + LINE);
}

static void cancel(Crew *crew) { crew->cancelled = 1; }
static void count_solving(Crew *crew, int change) { crew->n_solving += change; }

/* Every long loop calls this. */
static int is_cancelled(Worker *worker)
{
    if (!worker->crew->cancelled && seconds() > worker->next_poll) {
        if (worker->poll(worker->owner, worker->n_iterations, worker->gap)) cancel(worker->crew);
        worker->next_poll = seconds() + 0.05;
    }
    return worker->crew->cancelled;
}

static void back_off(int64_t n_tries)
{
    if (n_tries > 20000) nanosleep(&(struct timespec){.tv_nsec = 50000}, NULL);
    else if (n_tries > 200) sched_yield();
}

/* Run one piece of an offered loop, if one is left. */
static int take_piece(Offer *offer, Worker *worker)
{
    int64_t left = offer->unclaimed;
    while (left > 0 && !atomic_compare_exchange_weak(&offer->unclaimed, &left, left - 1)) continue;
    if (left <= 0) return 0;
    if (!is_cancelled(worker)) offer->piece(offer->loop, left - 1, worker);
    offer->unfinished--;
    return 1;
}

/* Run piece(loop, index) for each index below n_pieces, with any workers that are idle. */
static void run_loop(Worker *worker, Piece piece, const void *loop, int64_t n_pieces)
{
    Offer *offer = worker->offer;
    offer->piece = piece;
    offer->loop = loop;
    offer->unfinished = n_pieces;
    offer->unclaimed = n_pieces;
    while (take_piece(offer, worker)) continue;
    for (int64_t n_tries = 0; offer->unfinished; n_tries++) back_off(n_tries);
}

/* Work on the others' loops until none of them is solving. */
static void assist(Worker *worker)
{
    Crew *crew = worker->crew;
    worker->gap = NAN;
    for (int64_t n_tries = 0; crew->n_solving && !is_cancelled(worker); back_off(n_tries++))
        for (int64_t other = 0; other < crew->n_workers; other++)
            while (take_piece(crew->offers + other, worker)) n_tries = 0;
}

#endif
