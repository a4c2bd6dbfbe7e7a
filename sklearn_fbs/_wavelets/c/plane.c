#include "plane.h"

#include <math.h>
#include <stdint.h>
#include <string.h>

#include "simd.h"

enum {
    CACHED_PIXELS = 1 << 19, /* a plane of no more is quick to read in any order */
    WIDE_SLICE = 1 << 20,    /* a kernel holds dozens of slices at once */
    BLOCK = 256,
};

static double from_half(uint16_t bits)
{
    int exponent = bits >> 10 & 31, fraction = bits & 1023;
    double size = exponent == 31 ? (fraction ? NAN : INFINITY)
                  : exponent     ? ldexp(fraction + 1024, exponent - 25)
                                 : ldexp(fraction, -24);
    return bits >> 15 ? -size : size;
}

INLINE void load(void *item, const char *from, size_t size, bool swapped)
{
    if (swapped)
        for (size_t byte = 0; byte < size; byte++)
            ((char *)item)[byte] = from[size - 1 - byte];
    else
        memcpy(item, from, size); /* which allows any alignment */
}

#define CONVERT_EACH(value, stride, swapped)                                           \
    for (ptrdiff_t k = 0; k < count; k++) {                                            \
        load(&item, from + k * (stride), sizeof item, swapped);                        \
        to[k] = (double)(value);                                                       \
    }

/* The common case has a loop of its own, which can be vectorised. */
#define CONVERT(type, value)                                                           \
    {                                                                                  \
        type item;                                                                     \
        if (stride == sizeof item && !swapped)                                         \
            CONVERT_EACH(value, (ptrdiff_t)sizeof item, false)                         \
        else                                                                           \
            CONVERT_EACH(value, stride, swapped)                                       \
    }                                                                                  \
    break

static void convert(const Plane *plane, const char *restrict from, ptrdiff_t count,
                    double *restrict to)
{
    ptrdiff_t stride = plane->axes[plane->n_axes - 1].stride;
    bool swapped = plane->swapped;
    switch (plane->kind << 4 | plane->itemsize) {
    case 'b' << 4 | 1: CONVERT(uint8_t, item != 0);
    case 'u' << 4 | 1: CONVERT(uint8_t, item);
    case 'u' << 4 | 2: CONVERT(uint16_t, item);
    case 'u' << 4 | 4: CONVERT(uint32_t, item);
    case 'u' << 4 | 8: CONVERT(uint64_t, item);
    case 'i' << 4 | 1: CONVERT(int8_t, item);
    case 'i' << 4 | 2: CONVERT(int16_t, item);
    case 'i' << 4 | 4: CONVERT(int32_t, item);
    case 'i' << 4 | 8: CONVERT(int64_t, item);
    case 'f' << 4 | 2: CONVERT(uint16_t, from_half(item));
    case 'f' << 4 | 4: CONVERT(float, item);
    case 'f' << 4 | 8: CONVERT(double, item);
    }
}

static void hide(const char *restrict mask, ptrdiff_t stride, ptrdiff_t count,
                 double *restrict values)
{
    if (stride == 1)
        for (ptrdiff_t k = 0; k < count; k++)
            values[k] = mask[k] ? NAN : values[k];
    else
        for (ptrdiff_t k = 0; k < count; k++)
            values[k] = mask[k * stride] ? NAN : values[k];
}

static double sum_squares(const double *values, ptrdiff_t count)
{
    Vector sums[4] = {0}; /* several, so that no addition waits for another */
    ptrdiff_t k = 0;
    for (; k + 4 * LANES <= count; k += 4 * LANES)
        for (int i = 0; i < 4; i++)
            sums[i] +=
                VECTOR_AT(values + k + i * LANES) * VECTOR_AT(values + k + i * LANES);
    double lanes[LANES], total = 0;
    VECTOR_AT(lanes) = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    for (int lane = 0; lane < LANES; lane++)
        total += lanes[lane];
    for (; k < count; k++)
        total += values[k] * values[k];
    return total;
}

static void tally(Plane *plane, const double *values, ptrdiff_t count)
{
    double energy = sum_squares(values, count);
    if (!isnan(energy)) {
        plane->energy += energy;
        return;
    }
    for (ptrdiff_t start = 0; start < count; start += BLOCK) {
        ptrdiff_t size = count - start < BLOCK ? count - start : BLOCK, n_missing = 0;
        double present[BLOCK];
        for (ptrdiff_t k = 0; k < size; k++) {
            bool missing = isnan(values[start + k]);
            present[k] = missing ? 0 : values[start + k];
            n_missing += missing;
        }
        plane->n_missing += n_missing;
        plane->energy += sum_squares(present, size);
    }
}

/* Whether the pixels, and the mask, lie in C order with no gaps. */
static bool is_contiguous(const Plane *plane)
{
    ptrdiff_t size = 1;
    for (int i = plane->n_axes - 1; i >= 0; size *= plane->axes[i--].length)
        if (plane->axes[i].stride != size * plane->itemsize ||
            (plane->mask && plane->axes[i].mask_stride != size))
            return false;
    return true;
}

/* Find a pixel and its mask, and return how many follow it at even steps. */
static ptrdiff_t locate(const Plane *plane, ptrdiff_t position, ptrdiff_t *offset,
                        ptrdiff_t *mask_offset)
{
    if (is_contiguous(plane)) {
        *offset = position * plane->itemsize;
        *mask_offset = position;
        return PTRDIFF_MAX;
    }
    ptrdiff_t row = plane->axes[plane->n_axes - 1].length, run = row - position % row;
    *offset = *mask_offset = 0;
    for (int i = plane->n_axes - 1; i >= 0; position /= plane->axes[i--].length) {
        *offset += position % plane->axes[i].length * plane->axes[i].stride;
        *mask_offset += position % plane->axes[i].length * plane->axes[i].mask_stride;
    }
    return run;
}

const double *pixels_at(const Plane *plane, ptrdiff_t position, ptrdiff_t count,
                        double *buffer)
{
    const Axis *row = &plane->axes[plane->n_axes - 1];
    bool is_double = plane->kind == 'f' && plane->itemsize == 8 && !plane->swapped;
    for (ptrdiff_t done = 0, run, offset, mask_offset; done < count; done += run) {
        run = locate(plane, position + done, &offset, &mask_offset);
        run = run < count - done ? run : count - done;
        const char *from = plane->pixels + offset;
        bool is_packed = row->stride == 8 && (uintptr_t)from % 8 == 0;
        if (run == count && is_double && is_packed && !plane->mask)
            return (const void *)from;
        convert(plane, from, run, buffer + done);
        if (plane->mask)
            hide(plane->mask + mask_offset, row->mask_stride, run, buffer + done);
    }
    return buffer;
}

const double *read_pixels(Plane *plane, ptrdiff_t count, double *buffer)
{
    const double *values = pixels_at(plane, plane->n_read, count, buffer);
    plane->n_read += count;
    plane->upcoming =
        (uintptr_t)plane->pixels + (size_t)plane->n_read * (size_t)plane->itemsize;
    tally(plane, values, count);
    return values;
}

void read_to_end(Plane *plane)
{
    double buffer[BLOCK];
    for (ptrdiff_t left = count_pixels(plane, 0) - plane->n_read; left > 0;
         left -= BLOCK)
        read_pixels(plane, left < BLOCK ? left : BLOCK, buffer);
}

ptrdiff_t count_pixels(const Plane *plane, int first)
{
    ptrdiff_t count = 1;
    for (int axis = first; axis < plane->n_axes; axis++)
        count *= plane->axes[axis].length;
    return count;
}

static ptrdiff_t step(Axis axis)
{
    return axis.stride < 0 ? -axis.stride : axis.stride;
}

static void move_axis(Axis *axes, int from, int to)
{
    Axis moved = axes[from];
    memmove(axes + to + 1, axes + to, (size_t)(from - to) * sizeof *axes);
    axes[to] = moved;
}

void order_axes(Plane *plane)
{
    Axis *axes = plane->axes;
    if (count_pixels(plane, 0) <= CACHED_PIXELS)
        return;
    for (int from = 1; from < plane->n_axes; from++) {
        int to = from;
        while (to > 0 && step(axes[to - 1]) < step(axes[from]))
            to--;
        move_axis(axes, from, to);
    }
    if (count_pixels(plane, 1) <= WIDE_SLICE)
        return;
    int longest = 0;
    for (int axis = 1; axis < plane->n_axes; axis++)
        if (axes[axis].length > axes[longest].length)
            longest = axis;
    move_axis(axes, longest, 0);
}
