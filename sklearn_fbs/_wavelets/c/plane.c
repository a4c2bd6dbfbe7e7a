/* Read, crop and reorder a plane. plane.h describes the public functions. */

#include "plane.h"

#include <string.h>

#include "simd.h"

enum {
    CACHED_PIXELS = 1 << 19, /* a plane of no more is quick to read in any order */
    WIDE_SLICE = 1 << 14,    /* a kernel holds dozens of slices at once */
    LEAD = 8192,             /* bytes by which prefetching should lead the reading */
    BLOCK = 1024,
};

/* Return the value of an IEEE 754 half-precision number, given its bits. */
static double from_half(uint16_t bits)
{
    int exponent = bits >> 10 & 31, fraction = bits & 1023;
    double size;
    if (exponent == 31)
        size = fraction ? NAN : INFINITY;
    else if (exponent == 0)
        size = ldexp(fraction, -24);
    else
        size = ldexp(fraction + 1024, exponent - 25);
    return bits >> 15 ? -size : size;
}

/* Copy one pixel of `size` bytes to `item`, in this machine's byte order. */
INLINE void load(void *item, const char *from, size_t size, bool swapped)
{
    if (swapped)
        for (size_t byte = 0; byte < size; byte++)
            ((char *)item)[byte] = from[size - 1 - byte];
    else
        memcpy(item, from, size); /* which allows any alignment */
}

/* The loop of `convert`. `value` is an expression in `item`, the pixel just loaded. */
#define CONVERT_EACH(value, stride, swapped)                                           \
    for (; n_rows--; from += row_stride, to += count)                                  \
        for (ptrdiff_t k = 0; k < count; k++) {                                        \
            load(&item, from + k * (stride), sizeof item, swapped);                    \
            to[k] = (double)(value);                                                   \
        }

/* A case of `convert` for one type. Packed pixels in this machine's byte order have a
   loop of their own, which can be vectorised. */
#define CONVERT(type, value)                                                           \
    {                                                                                  \
        type item;                                                                     \
        if (swapped)                                                                   \
            CONVERT_EACH(value, stride, true)                                          \
        else if (stride == sizeof item)                                                \
            CONVERT_EACH(value, (ptrdiff_t)sizeof item, false)                         \
        else                                                                           \
            CONVERT_EACH(value, stride, false)                                         \
    }                                                                                  \
    break

/* Convert pixels to doubles: `count` along the last axis, at each of `n_rows` places
   along the first. */
static void convert(const Plane *plane, const char *restrict from, ptrdiff_t n_rows,
                    ptrdiff_t count, double *restrict to)
{
    ptrdiff_t row_stride = plane->axes[0].stride;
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

/* Put NaN in place of the masked values, which are laid out as `convert` left them. */
static void hide(const Plane *plane, const char *restrict mask, ptrdiff_t n_rows,
                 ptrdiff_t count, double *restrict values)
{
    ptrdiff_t stride = plane->axes[plane->n_axes - 1].mask_stride;
    for (; n_rows--; mask += plane->axes[0].mask_stride, values += count)
        if (stride == 1)
            for (ptrdiff_t k = 0; k < count; k++)
                values[k] = mask[k] ? NAN : values[k];
        else
            for (ptrdiff_t k = 0; k < count; k++)
                values[k] = mask[k * stride] ? NAN : values[k];
}

/* Add values to the plane's energy, and count those that are NaN as missing. */
static void tally(Plane *plane, const double *values, ptrdiff_t count)
{
    double energy = dot(values, values, count);
    if (isnan(energy)) {
        Vector squares = {0}, present = {0}, zero = {0};
        ptrdiff_t k = 0;
        for (; k + LANES <= count; k += LANES) {
            Vector value = VECTOR_AT(values + k);
            squares += unless_nan(value, value * value);
            present += unless_nan(value, zero + 1);
        }
        energy = add_lanes(squares);
        plane->n_missing += k - (ptrdiff_t)add_lanes(present);
        for (; k < count; k++)
            if (isnan(values[k]))
                plane->n_missing++;
            else
                energy += values[k] * values[k];
    }
    plane->energy += energy;
}

/* Return whether the pixels, and the mask, lie in C order with no gaps. */
static bool is_contiguous(const Plane *plane)
{
    ptrdiff_t size = 1;
    for (int i = plane->n_axes - 1; i >= 0; size *= plane->axes[i--].length)
        if (plane->axes[i].stride != size * plane->itemsize ||
            (plane->mask && plane->axes[i].mask_stride != size))
            return false;
    return true;
}

/* Find the offsets in bytes of a pixel and of its mask, and return how many pixels
   from it on lie at even steps in memory. */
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
    check_stop(plane->job, count);
    bool is_double = plane->kind == 'f' && plane->itemsize == 8 && !plane->swapped;
    for (ptrdiff_t done = 0, run, offset, mask_offset; done < count; done += run) {
        run =
            lesser(locate(plane, position + done, &offset, &mask_offset), count - done);
        const char *from = plane->pixels + offset;
        bool is_packed = plane->axes[plane->n_axes - 1].stride == 8;
        if (run == count && is_double && is_packed && !plane->mask &&
            (uintptr_t)from % 8 == 0)
            return (const void *)from;
        convert(plane, from, 1, run, buffer + done);
        if (plane->mask)
            hide(plane, plane->mask + mask_offset, 1, run, buffer + done);
    }
    return buffer;
}

const double *read_pixels(Plane *plane, ptrdiff_t count, double *buffer)
{
    const double *values = pixels_at(plane, plane->n_read, count, buffer);
    plane->n_read += count;
    uintptr_t next =
        (uintptr_t)plane->pixels + (size_t)plane->n_read * (size_t)plane->itemsize;
    if (plane->upcoming - next > 2 * (LEAD + (size_t)count * 8))
        plane->upcoming = next + LEAD;
    tally(plane, values, count);
    return values;
}

void copy_lines(const Plane *plane, ptrdiff_t position, ptrdiff_t width, double *to)
{
    ptrdiff_t offset, mask_offset, length = plane->axes[0].length;
    locate(plane, position, &offset, &mask_offset);
    convert(plane, plane->pixels + offset, length, width, to);
    if (plane->mask)
        hide(plane, plane->mask + mask_offset, length, width, to);
}

bool crop(Plane *plane)
{
    int last = plane->n_axes - 1;
    ptrdiff_t low[MAX_AXES], high[MAX_AXES] = {0}, n_pixels = count_pixels(plane, 0);
    ptrdiff_t index[MAX_AXES] = {0}; /* of the next pixel */
    for (int i = 0; i <= last; i++)
        low[i] = plane->axes[i].length;
    while (plane->n_read < n_pixels) {
        double buffer[BLOCK];
        ptrdiff_t count = lesser(BLOCK, plane->axes[last].length - index[last]);
        ptrdiff_t first = 0, stop = count;
        const double *values = read_pixels(plane, count, buffer);
        while (first < stop && isnan(values[first]))
            first++;
        while (first < stop && isnan(values[stop - 1]))
            stop--;
        for (int i = 0; i <= last && first < stop; i++) {
            low[i] = lesser(low[i], index[i] + (i == last ? first : 0));
            high[i] = greater(high[i], index[i] + (i == last ? stop : 1));
        }
        index[last] += count;
        for (int i = last; i > 0 && index[i] == plane->axes[i].length; i--) {
            index[i] = 0;
            index[i - 1]++;
        }
    }
    for (int i = 0; i <= last; i++) {
        Axis *axis = &plane->axes[i];
        plane->box[axis->number] = axis->length = greater(high[i] - low[i], 0);
        plane->pixels += axis->length ? low[i] * axis->stride : 0;
        if (plane->mask && axis->length)
            plane->mask += low[i] * axis->mask_stride;
    }
    return high[0] > 0;
}

ptrdiff_t count_pixels(const Plane *plane, int first)
{
    ptrdiff_t count = 1;
    for (int axis = first; axis < plane->n_axes; axis++)
        count *= plane->axes[axis].length;
    return count;
}

void move_to_front(Plane *plane, int axis)
{
    Axis moved = plane->axes[axis];
    memmove(plane->axes + 1, plane->axes, (size_t)axis * sizeof moved);
    plane->axes[0] = moved;
}

/* Return the distance in bytes between neighbours along an axis, without its sign. */
static ptrdiff_t step(Axis axis)
{
    return greater(axis.stride, -axis.stride);
}

void follow_memory(Plane *plane)
{
    if (count_pixels(plane, 0) <= CACHED_PIXELS)
        return;
    for (int n_sorted = 0; n_sorted < plane->n_axes; n_sorted++) {
        int closest = n_sorted;
        for (int axis = n_sorted; axis < plane->n_axes; axis++)
            if (step(plane->axes[axis]) <= step(plane->axes[closest]))
                closest = axis;
        move_to_front(plane, closest);
    }
}

void narrow_slices(Plane *plane)
{
    int longest = 0;
    for (int axis = 1; axis < plane->n_axes; axis++)
        if (plane->axes[axis].length > plane->axes[longest].length)
            longest = axis;
    /* Reading across memory is slow, and not worth a small saving. */
    if (count_pixels(plane, 1) > WIDE_SLICE &&
        plane->axes[longest].length / 2 >= plane->axes[0].length)
        move_to_front(plane, longest);
}
