/* All of a kernel's buffers in one block of memory.

   Take the buffers from an empty arena, which only adds up their sizes. Then allocate
   it, and take them again. At the end, free its block. */

#ifndef ARENA_H
#define ARENA_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

/* Under AddressSanitizer, the gaps between buffers are out of bounds too. */
#ifndef __has_feature
#define __has_feature(feature) 0
#endif
#if defined(__SANITIZE_ADDRESS__) || __has_feature(address_sanitizer)
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, size) ((void)0)
#endif

enum { CACHE_LINE = 64 };

typedef struct {
    char *block;
    size_t used;
} Arena;

/* Uninitialised room for `count` items, which starts on a cache line. */
static inline void *take(Arena *arena, ptrdiff_t count, size_t item_size)
{
    size_t start = arena->used, limit = PTRDIFF_MAX;
    if (start >= limit || (size_t)count > (limit - start) / item_size) {
        arena->used = limit; /* which cannot be allocated */
        return NULL;
    }
    size_t size = (size_t)count * item_size;
    arena->used += (size / CACHE_LINE + 1) * CACHE_LINE;
    if (!arena->block)
        return NULL;
    ASAN_POISON_MEMORY_REGION(arena->block + start + size, arena->used - start - size);
    return arena->block + start;
}

static inline bool allocate(Arena *arena)
{
    if (arena->used < PTRDIFF_MAX - CACHE_LINE)
        arena->block = malloc(arena->used + CACHE_LINE);
    arena->used = -(uintptr_t)arena->block % CACHE_LINE;
    return arena->block != NULL;
}

#endif
