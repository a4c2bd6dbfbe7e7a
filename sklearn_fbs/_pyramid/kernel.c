/* The pyramid, built a slice at a time so that no octave is ever stored whole.

   A row runs along the last axis, and a slice is all the rows at one position on the
   first. Once a slice has both its neighbours, its rows are summed, then blurred into
   the slices of the next octave, which are summed in turn as they fill up. */

#include "kernel.h"

#include <math.h>
#include <string.h>

#include "arena.h"
#include "row.h"

enum {
    MIN_SIDE = 3,
    MAX_OCTAVES = 64,
    REACH = 2,  /* of the blur */
    MARGIN = 4, /* spare at both ends of a row: the reach, in whole vectors */
    RING = 5,   /* slices kept: three to differentiate and two that are filling up */
};

/* The layers of a row. Octave 1 has only the first. Each coarser one holds weighted
   sums and their weights until its slice is full, and then their ratios. */
enum { PIXELS, PIXEL_WEIGHT, ROOTS, ROOT_WEIGHT = ROOTS + N_HALVED, N_LAYERS };

static const double BLUR[] = {1 / 16., 4 / 16., 6 / 16., 4 / 16., 1 / 16.};

typedef struct {
    ptrdiff_t shape[MAX_AXES];
    ptrdiff_t width, n_rows; /* of a slice */
    ptrdiff_t pitch;         /* from one layer to the next */
    int n_layers;
    double *ring, *sums;
} Octave;

typedef struct {
    /* A signal is given a first axis of length 1, so that it too has slices of rows. */
    int last_axis, first_true_axis;
    int n_octaves;
    Octave *octaves;
    Work work;
    double *halved; /* N_LAYERS rows on their way to the next octave */
} Pyramid;

/* The box round the pixels that are not missing, and their mean and range. */
typedef struct {
    ptrdiff_t start[MAX_AXES], stop[MAX_AXES];
    double mean, span;
} Region;

static ptrdiff_t clamp(ptrdiff_t index, ptrdiff_t length)
{
    return index < 0 ? 0 : index < length ? index : length - 1;
}

static double *row_at(const Octave *octave, ptrdiff_t slice, ptrdiff_t row)
{
    ptrdiff_t index = slice % RING * octave->n_rows + row;
    return octave->ring + index * octave->n_layers * octave->pitch + MARGIN;
}

static void repeat_ends(double *row, ptrdiff_t width)
{
    row[-2] = row[-1] = row[0];
    row[width + 1] = row[width] = row[width - 1];
}

static void clear_slice(const Octave *octave, ptrdiff_t slice)
{
    size_t count = (size_t)(octave->n_rows * octave->n_layers * octave->pitch);
    if (slice < octave->shape[0])
        memset(row_at(octave, slice, 0) - MARGIN, 0, count * sizeof(double));
}

static void halve_row(double *row, ptrdiff_t width, double *restrict halved)
{
    repeat_ends(row, width);
    for (ptrdiff_t x = 0; x < (width + 1) / 2; x++)
        halved[x] = BLUR[0] * (row[2 * x - 2] + row[2 * x + 2]) +
                    BLUR[1] * (row[2 * x - 1] + row[2 * x + 1]) + BLUR[2] * row[2 * x];
}

/* Halve along the last axis the row that `add_row` has just been given. */
static void halve_layers(const Pyramid *pyramid, const Octave *fine,
                         const double *pixels)
{
    Work work = pyramid->work;
    ptrdiff_t width = fine->width, pitch = fine[1].pitch;
    for (int i = 0; i < N_HALVED; i++)
        halve_row(work_row(work, GRADIENT + i), width,
                  pyramid->halved + (ROOTS + i) * pitch);
    halve_row(work_row(work, ONE), width, pyramid->halved + ROOT_WEIGHT * pitch);

    double *values = work_row(work, INTENSITY), *present = work_row(work, ONE);
    for (ptrdiff_t x = 0; x < width; x++) {
        double pixel = pixels[x];
        values[x] = isnan(pixel) ? 0 : pixel;
        present[x] = isnan(pixel) ? 0 : 1;
    }
    halve_row(values, width, pyramid->halved + PIXELS * pitch);
    halve_row(present, width, pyramid->halved + PIXEL_WEIGHT * pitch);
}

/* Add the halved row to each row of the next octave that it reaches from `position`.
   The axes before `axis` have led to `slice`, `row` and `weight`. */
static void spread(const Pyramid *pyramid, const Octave *fine,
                   const ptrdiff_t *position, int axis, ptrdiff_t slice, ptrdiff_t row,
                   double weight)
{
    const Octave *coarse = fine + 1;
    if (axis == pyramid->last_axis) {
        /* All the layers at once. What lands in their margins is never read. */
        double *restrict target = row_at(coarse, slice, row);
        for (ptrdiff_t x = 0; x < N_LAYERS * coarse->pitch - MARGIN; x++)
            target[x] += weight * pyramid->halved[x];
        return;
    }
    ptrdiff_t from = position[axis], length = coarse->shape[axis];
    for (ptrdiff_t to = (from - 1) / 2; to <= from / 2 + 1 && to < length; to++) {
        double tap = 0; /* a pixel at the border also stands for those beyond it */
        for (int i = -REACH; i <= REACH; i++)
            if (clamp(2 * to + i, fine->shape[axis]) == from)
                tap += BLUR[REACH + i];
        spread(pyramid, fine, position, axis + 1, axis ? slice : to,
               axis ? row * length + to : 0, weight * tap);
    }
}

/* Turn the weighted sums of a full slice into means, or NaN if too much is missing. */
static void divide_by_weights(const Octave *octave, ptrdiff_t slice)
{
    for (ptrdiff_t row = 0; row < octave->n_rows; row++) {
        double *pixels = row_at(octave, slice, row);
        const double *weight = pixels + PIXEL_WEIGHT * octave->pitch;
        for (ptrdiff_t x = 0; x < octave->width; x++)
            pixels[x] /= weight[x] >= 0.5 ? weight[x] : (double)NAN;
        repeat_ends(pixels, octave->width);
        weight = pixels + ROOT_WEIGHT * octave->pitch;
        for (int layer = ROOTS; layer < ROOT_WEIGHT; layer++)
            for (ptrdiff_t x = 0; x < octave->width; x++)
                pixels[layer * octave->pitch + x] /= weight[x]; /* 0 / 0 is missing */
    }
}

/* Move `position` to the next row in C order. */
static void next_row(ptrdiff_t *position, const ptrdiff_t *shape, int last_axis)
{
    int axis = last_axis - 1;
    for (; ++position[axis] == shape[axis] && axis > 0; axis--)
        position[axis] = 0;
}

static void sum_slice(const Pyramid *pyramid, int level, ptrdiff_t slice);

/* Sum the slices that were waiting for this one. */
static void accept_slice(const Pyramid *pyramid, int level, ptrdiff_t slice)
{
    if (slice > 0)
        sum_slice(pyramid, level, slice - 1);
    if (slice == pyramid->octaves[level].shape[0] - 1)
        sum_slice(pyramid, level, slice);
}

static void sum_slice(const Pyramid *pyramid, int level, ptrdiff_t slice)
{
    const Octave *octave = &pyramid->octaves[level];
    int last = pyramid->last_axis, first = pyramid->first_true_axis;
    bool coarsest = level == pyramid->n_octaves - 1;
    ptrdiff_t position[MAX_AXES] = {slice}, back[MAX_AXES], ahead[MAX_AXES];
    const double *start = row_at(octave, slice, 0);
    back[0] = row_at(octave, clamp(slice - 1, octave->shape[0]), 0) - start;
    ahead[0] = row_at(octave, clamp(slice + 1, octave->shape[0]), 0) - start;
    back[last] = -1;
    ahead[last] = 1;

    for (ptrdiff_t row = 0; row < octave->n_rows; row++) {
        ptrdiff_t stride = octave->n_layers * octave->pitch;
        for (int axis = last - 1; axis > 0; stride *= octave->shape[axis--]) {
            back[axis] = position[axis] > 0 ? -stride : 0;
            ahead[axis] = position[axis] < octave->shape[axis] - 1 ? stride : 0;
        }
        const double *pixels = row_at(octave, slice, row);
        Stencil stencil = {
            .centre = pixels,
            .back = back + first,
            .ahead = ahead + first,
            .finer = level ? pixels + ROOTS * octave->pitch : NULL,
            .finer_pitch = octave->pitch,
            .width = octave->width,
            .n_axes = last + 1 - first,
        };
        add_row(&stencil, pyramid->work, octave->sums);
        if (!coarsest) {
            halve_layers(pyramid, octave, pixels);
            spread(pyramid, octave, position, 0, 0, 0, 1);
        }
        next_row(position, octave->shape, last);
    }
    if (coarsest)
        return;

    /* A coarse slice is full when the last slice in its reach has been spread. */
    const Octave *coarse = octave + 1;
    for (ptrdiff_t to = (slice - 1) / 2; to <= slice / 2; to++)
        if (clamp(2 * to + REACH, octave->shape[0]) == slice) {
            divide_by_weights(coarse, to);
            accept_slice(pyramid, level + 1, to);
            clear_slice(coarse, to + RING - 2);
        }
}

/* Read the whole plane once. Return false if every pixel is missing. */
static bool find_region(Plane *plane, const ptrdiff_t *shape, int last, double *buffer,
                        Region *region)
{
    ptrdiff_t position[MAX_AXES] = {0}, width = shape[last], count = 0;
    double total = 0, low = INFINITY, high = -INFINITY;
    for (int axis = 0; axis <= last; axis++) {
        region->start[axis] = shape[axis];
        region->stop[axis] = 0;
    }
    for (; position[0] < shape[0]; next_row(position, shape, last)) {
        const double *pixels = read_pixels(plane, width, buffer);
        ptrdiff_t start = 0, stop = width;
        while (start < stop && isnan(pixels[start]))
            start++;
        while (start < stop && isnan(pixels[stop - 1]))
            stop--;
        double row_total = 0;
        for (ptrdiff_t x = start; x < stop; x++)
            if (!isnan(pixels[x])) {
                row_total += pixels[x];
                low = pixels[x] < low ? pixels[x] : low;
                high = pixels[x] > high ? pixels[x] : high;
                count++;
            }
        total += row_total;
        for (int axis = 0; start < stop && axis <= last; axis++) {
            ptrdiff_t from = axis == last ? start : position[axis];
            ptrdiff_t to = axis == last ? stop : position[axis] + 1;
            region->start[axis] =
                from < region->start[axis] ? from : region->start[axis];
            region->stop[axis] = to > region->stop[axis] ? to : region->stop[axis];
        }
    }
    region->mean = total / (double)count;
    region->span = high - low;
    return count > 0;
}

/* Add the second, third and fourth powers of a row's pixels to `powers`. */
static void add_powers(const double *pixels, ptrdiff_t width, Work work, double *powers)
{
    double *values = work_row(work, 0), *squares = work_row(work, 1);
    for (ptrdiff_t x = 0; x < width; x++) {
        double value = isnan(pixels[x]) ? 0 : pixels[x];
        values[x] = value;
        squares[x] = value * value;
    }
    powers[0] += dot(values, values, width);
    powers[1] += dot(squares, values, width);
    powers[2] += dot(squares, squares, width);
}

/* Feed the region to octave 1, centred and divided by its range. */
static void read_region(const Plane *plane, const ptrdiff_t *shape,
                        const Region *region, const Pyramid *pyramid, double *buffer,
                        double *powers)
{
    const Octave *finest = pyramid->octaves;
    int last = pyramid->last_axis;
    double mean = region->mean, scale = region->span > 0 ? 1 / region->span : 0;
    ptrdiff_t position[MAX_AXES] = {0};
    for (ptrdiff_t slice = 0; slice < finest->shape[0]; slice++) {
        for (ptrdiff_t row = 0; row < finest->n_rows; row++) {
            ptrdiff_t index = 0;
            for (int axis = 0; axis <= last; axis++)
                index = index * shape[axis] + region->start[axis] + position[axis];
            const double *stored = pixels_at(plane, index, finest->width, buffer);
            double *pixels = row_at(finest, slice, row);
            for (ptrdiff_t x = 0; x < finest->width; x++)
                pixels[x] = (stored[x] - mean) * scale;
            repeat_ends(pixels, finest->width);
            add_powers(pixels, finest->width, pyramid->work, powers);
            next_row(position, finest->shape, last);
        }
        if (pyramid->n_octaves > 0)
            accept_slice(pyramid, 0, slice);
    }
}

/* Size and count the octaves. The first is sized even if it is too small to count. */
static void plan_octaves(const Region *region, Pyramid *pyramid)
{
    int last = pyramid->last_axis;
    for (int level = 0;; level++) {
        Octave *octave = &pyramid->octaves[level];
        bool large_enough = true;
        octave->n_rows = 1;
        for (int axis = 0; axis <= last; axis++) {
            ptrdiff_t length = region->stop[axis] - region->start[axis];
            octave->shape[axis] = length = ((length - 1) >> level) + 1;
            octave->n_rows *= axis > 0 && axis < last ? length : 1;
            large_enough &= length >= MIN_SIDE || axis < pyramid->first_true_axis;
        }
        octave->width = octave->shape[last];
        octave->pitch = ((octave->width - 1) / MARGIN + 3) * MARGIN;
        octave->n_layers = level ? N_LAYERS : 1;
        if (!large_enough) {
            pyramid->n_octaves = level;
            return;
        }
    }
}

static void take_buffers(Arena *arena, int n_axes, Pyramid *pyramid)
{
    ptrdiff_t pitch = pyramid->octaves->pitch;
    double *rows = take(arena, count_work_rows(n_axes) * pitch, sizeof(double));
    pyramid->work = (Work){rows ? rows + MARGIN : NULL, pitch};
    pyramid->halved = take(arena, N_LAYERS * pitch, sizeof(double));
    for (int level = 0; level == 0 || level < pyramid->n_octaves; level++) {
        Octave *octave = &pyramid->octaves[level];
        ptrdiff_t n_slices = octave->shape[0] < RING ? octave->shape[0] : RING;
        octave->ring = take(arena, n_slices * octave->n_rows * octave->n_layers,
                            (size_t)octave->pitch * sizeof(double));
    }
}

static bool sum_region(const Plane *plane, const ptrdiff_t *shape, const Region *region,
                       double *buffer, double *sums)
{
    int n_axes = plane->n_axes;
    Octave octaves[MAX_OCTAVES];
    Pyramid pyramid = {
        .last_axis = n_axes > 1 ? n_axes - 1 : 1,
        .first_true_axis = n_axes == 1,
        .octaves = octaves,
    };
    plan_octaves(region, &pyramid);
    Arena arena = {0};
    take_buffers(&arena, n_axes, &pyramid);
    if (!allocate(&arena))
        return false;
    take_buffers(&arena, n_axes, &pyramid);

    memset(pyramid.halved, 0, (size_t)(N_LAYERS * octaves->pitch) * sizeof(double));
    for (int level = 0; level < pyramid.n_octaves; level++) {
        octaves[level].sums = sums + (1 + level) * count_sums(n_axes);
        for (int slice = 0; slice < RING; slice++)
            clear_slice(&octaves[level], slice);
    }
    sums[0] = region->mean;
    sums[1] = region->span;
    read_region(plane, shape, region, &pyramid, buffer, sums + 2);
    for (int level = 0; level < pyramid.n_octaves; level++)
        complete_sums(n_axes, octaves[level].sums);
    free(arena.block);
    return true;
}

bool pyramid_sums(Plane *plane, const void *settings, double *sums)
{
    (void)settings;
    ptrdiff_t shape[MAX_AXES] = {1};
    int first = plane->n_axes == 1, last = first + plane->n_axes - 1;
    for (int axis = first; axis <= last; axis++)
        shape[axis] = plane->axes[axis - first].length;
    double *buffer = calloc((size_t)shape[last], sizeof(double));
    if (!buffer)
        return false;
    Region region;
    bool done = !find_region(plane, shape, last, buffer, &region) ||
                sum_region(plane, shape, &region, buffer, sums);
    for (int axis = first; axis <= last; axis++) {
        ptrdiff_t side = region.stop[axis] - region.start[axis];
        plane->box[axis - first] = side > 0 ? side : 0;
    }
    free(buffer);
    return done;
}
