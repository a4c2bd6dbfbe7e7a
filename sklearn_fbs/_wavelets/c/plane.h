/* One grey image or volume, read as a stream of doubles whatever its type and strides.

   A missing pixel is read as NaN. It spreads to every coefficient that it touches, so
   a kernel needs no mask: it leaves the NaNs out of its sums. */

#ifndef PLANE_H
#define PLANE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MAX_AXES 64 /* as in NumPy */

typedef struct {
    ptrdiff_t length;
    ptrdiff_t stride, mask_stride; /* in bytes */
    int number;                    /* the caller's, which `order_axes` keeps */
} Axis;

typedef struct {
    const char *pixels;
    const char *mask; /* NULL, or a byte for each pixel, not 0 where it is missing */
    char kind;        /* 'u', 'i' or 'f', as in NumPy, or 'b' for booleans */
    int itemsize;
    bool swapped; /* whether the bytes are in the other order than this machine's */
    int n_axes;
    Axis axes[MAX_AXES];

    /* What `read_pixels` has met so far. */
    ptrdiff_t n_read, n_missing;
    uintptr_t upcoming; /* the address of the next pixels, if the plane is contiguous */
    double energy;      /* the sum of the squares of the pixels that are not missing */
    ptrdiff_t box[MAX_AXES]; /* the sides of the box that the kernel worked in */
} Plane;

/* A kernel adds to `sums`, which start at zero, and returns false if memory ran out. */
typedef bool Kernel(Plane *plane, const void *settings, double *sums);

/* The `count` pixels from `position` on, in C order: in `buffer`, or where they are if
   they can be used as they are stored. */
const double *pixels_at(const Plane *plane, ptrdiff_t position, ptrdiff_t count,
                        double *buffer);

/* The same for the next pixels, which are added to the plane's totals. */
const double *read_pixels(Plane *plane, ptrdiff_t count, double *buffer);

/* Complete the totals. */
void read_to_end(Plane *plane);

/* Permute the axes of a large plane, before reading, so that its slices along the
   first axis are small and close together in memory. */
void order_axes(Plane *plane);

/* The number of pixels in the axes from `first` on. */
ptrdiff_t count_pixels(const Plane *plane, int first);

#endif
