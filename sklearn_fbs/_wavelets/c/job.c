/* The memory and the early ends of a job. job.h describes the public functions. */

#include "job.h"

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <time.h>

/* Under AddressSanitizer, the slack after a buffer is out of bounds too. */
#ifndef __has_feature
#define __has_feature(feature) 0
#endif
#if defined(__SANITIZE_ADDRESS__) || __has_feature(address_sanitizer)
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, size) ((void)0)
#endif

enum { CACHE_LINE = 64, PIXELS_BETWEEN_CHECKS = 1 << 16 };

/* Handlers need the GIL, for which a thread may have to wait 5 ms. */
static const double SECONDS_BETWEEN_SIGNALS = 0.25;

struct Block {
    Block *next;
    size_t size;
};

/* Record why the job failed, and jump back to the binding. This never returns. */
static void fail(Job *job, Failure failure, const char *message)
{
    job->failure = failure;
    job->message = message;
    longjmp(job->exit, 1);
}

void require(Job *job, bool condition, const char *message)
{
    if (!condition)
        fail(job, BAD_ARGUMENT, message);
}

void release(Block **link)
{
    while (*link) {
        Block *block = *link;
        *link = block->next;
        free(block);
    }
}

void *take(Job *job, ptrdiff_t count, size_t item_size)
{
    if ((size_t)count > PTRDIFF_MAX / 2 / item_size)
        fail(job, NO_MEMORY, NULL);
    size_t size = (size_t)count * item_size;
    Block *block = *job->unused;
    if (!block || block->size != size) {
        release(job->unused);
        block = *job->unused = malloc(sizeof *block + CACHE_LINE + size);
        if (!block)
            fail(job, NO_MEMORY, NULL);
        *block = (Block){NULL, size};
    }
    job->unused = &block->next;
    size_t slack = (uintptr_t)(block + 1) % CACHE_LINE;
    char *start = (char *)(block + 1) + CACHE_LINE - slack;
    ASAN_POISON_MEMORY_REGION(start + size, slack);
    return start;
}

void check_stop(Job *job, ptrdiff_t n_pixels)
{
    if ((job->n_unchecked += n_pixels) < PIXELS_BETWEEN_CHECKS)
        return;
    job->n_unchecked = 0;
    if (*job->stop)
        fail(job, STOPPED, NULL);
    struct timespec time;
    timespec_get(&time, TIME_UTC);
    double now = (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
    if (job->signals_seen == 0) /* so a short job never takes the GIL */
        job->signals_seen = now;
    if (fabs(now - job->signals_seen) > SECONDS_BETWEEN_SIGNALS) {
        job->signals_seen = now;
        if (signal_raised(job))
            fail(job, SIGNALLED, NULL);
    }
}
