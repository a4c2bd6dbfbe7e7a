/* One grey image or volume, read as a stream of doubles whatever its type and strides.

   A missing pixel is read as NaN. It spreads to every coefficient that it touches, so
   a kernel needs no mask: it leaves the NaNs out of its sums. */

#pragma once

#include <stdint.h>

#include "job.h"

#define MAX_AXES 64 /* as in NumPy */
#define MAX_OCTAVES 64
#define WRONG_SUMS "The sums have the wrong size."

/* One axis of a plane and of its mask. */
typedef struct {
    ptrdiff_t length;
    ptrdiff_t stride, mask_stride; /* in bytes */
    int number;                    /* the caller's, which stays as the axes move */
} Axis;

/* A view of the caller's pixels, and how far they have been read. */
typedef struct {
    Job *job;
    const char *pixels;
    const char *mask; /* NULL, or a byte for each pixel, not 0 where it is missing */
    char kind;        /* 'u', 'i' or 'f', as in NumPy, or 'b' for booleans */
    int itemsize;
    bool swapped; /* whether the bytes are in the other order than this machine's */
    int n_axes;
    Axis axes[MAX_AXES];

    /* The totals of the pixels that `read_pixels` has read so far. */
    ptrdiff_t n_read, n_missing;
    uintptr_t upcoming; /* the address to prefetch, if the plane is contiguous */
    double energy;      /* the sum of the squares of the pixels that are not missing */
    ptrdiff_t box[MAX_AXES]; /* the sides that the kernel worked in, by axis number */
} Plane;

/* The kernel.c of each method defines this. It reads every pixel once with
   `read_pixels`, and adds to the sums, which start at zero. */
void add_sums(Plane *plane, double *sums, ptrdiff_t n_sums);

/* Return the `count` pixels from `position` on, in C order: in `buffer`, or where they
   are if they can be used as they are stored. */
const double *pixels_at(const Plane *plane, ptrdiff_t position, ptrdiff_t count,
                        double *buffer);

/* Return the next `count` pixels as `pixels_at` does, and add them to the plane's
   totals. */
const double *read_pixels(Plane *plane, ptrdiff_t count, double *buffer);

/* Copy `width` neighbouring lines along the first axis to `to`, side by side. The first
   starts at `position`. */
void copy_lines(const Plane *plane, ptrdiff_t position, ptrdiff_t width, double *to);

/* Read the whole plane, and narrow it to the smallest box around the pixels that are
   present. Returns false if there are none. */
bool crop(Plane *plane);

/* Permute the axes of a large plane, so that it is read in the order of its memory. */
void follow_memory(Plane *plane);

/* Bring the longest axis to the front, if slices along the first would be far larger.
 */
void narrow_slices(Plane *plane);

/* Make an axis the first. The others keep their order. */
void move_to_front(Plane *plane, int axis);

/* Return the number of pixels in the axes from `first` on. */
ptrdiff_t count_pixels(const Plane *plane, int first);

/* Return the smaller of two numbers. MSVC's <stdlib.h> has taken the name `min`. */
static inline ptrdiff_t lesser(ptrdiff_t a, ptrdiff_t b)
{
    return a < b ? a : b;
}

/* Return the larger of two numbers. */
static inline ptrdiff_t greater(ptrdiff_t a, ptrdiff_t b)
{
    return a > b ? a : b;
}
