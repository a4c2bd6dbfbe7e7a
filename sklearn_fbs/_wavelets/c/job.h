/* One call from Python: its settings and its memory, and the ways it can end early.

   A failure jumps straight back to the binding, which frees the memory. So a kernel
   has no error to pass on, and nothing to clean up. */

#pragma once

#include <setjmp.h>
#include <stdbool.h>
#include <stddef.h>

enum { MAX_SETTINGS = 4 };

typedef enum { NO_FAILURE, BAD_ARGUMENT, NO_MEMORY, STOPPED, SIGNALLED } Failure;

/* An argument after the batch: an array of doubles, or else an integer. */
typedef struct {
    const double *values;
    ptrdiff_t count, integer;
} Setting;

/* One allocation, in a list that the job frees when it ends. */
typedef struct Block Block;

/* The state of one call from Python. */
typedef struct {
    Setting settings[MAX_SETTINGS]; /* those that were not given are zeros */
    Block *blocks, **unused;
    const volatile char *stop;
    ptrdiff_t n_unchecked; /* pixels since the last look at `stop` */
    double signals_seen;   /* when, in seconds */
    void *thread;          /* Python's state, while the GIL is released */
    jmp_buf exit;
    Failure failure;
    const char *message;
} Job;

/* Fail with a ValueError unless the condition holds. */
void require(Job *job, bool condition, const char *message);

/* Return uninitialised room for `count` items, which starts on a cache line and lasts
   until the next plane. Planes of one shape get the same blocks again. */
void *take(Job *job, ptrdiff_t count, size_t item_size);

/* Free the blocks from this one on. */
void release(Block **link);

/* End the job if it was told to. Every long loop reports its work here. */
void check_stop(Job *job, ptrdiff_t n_pixels);

/* Run Python's signal handlers, and say if one raised. The binding defines it. */
bool signal_raised(Job *job);
