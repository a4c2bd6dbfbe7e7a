/* Sums of the derivatives in a Gaussian pyramid, which kernel.py defines. The pyramid
   is built a slice at a time, so that no octave is ever stored whole.

   A row runs along the last axis, and a slice is all the rows at one position on the
   first. Once a slice has both its neighbours, its rows are summed, then blurred into
   the slices of the next octave, which are summed in turn as they fill up.

   A signal is cut into pieces, each of which is a slice of one row. */

#include "plane.h"
#include "row.h"

enum {
    MIN_SIDE = 3,
    REACH = 2,   /* of the blur */
    MARGIN = 4,  /* spare at both ends of a row: the reach, in whole vectors */
    RING = 5,    /* slices kept: three to differentiate and two that are filling up */
    PIECE = 512, /* of a signal */
};

/* The layers of a row. Octave 1 has only the first. Each coarser one holds weighted
   sums and their weights until its slice is full, and then their ratios. */
enum { PIXELS, PIXEL_WEIGHT, ROOTS, ROOT_WEIGHT = ROOTS + N_HALVED, N_LAYERS };

/* The sums in the row for the tone. The last three are of powers of the pixels. */
enum { MEAN, RANGE, SQUARES, CUBES, FOURTH_POWERS };

static const double BLUR[] = {1 / 16., 4 / 16., 6 / 16., 4 / 16., 1 / 16.};

/* One octave: its shape, the last RING slices of its pixels, and its row of sums. */
typedef struct {
    ptrdiff_t shape[MAX_AXES];
    ptrdiff_t width, n_rows; /* of a slice */
    ptrdiff_t length; /* of the last axis, which only a signal's rows fall short of */
    ptrdiff_t pitch;  /* from one layer to the next */
    int n_layers;
    double *ring, *sums;
} Octave;

/* All the octaves of one plane, with the scratch rows that they share. */
typedef struct {
    const Plane *plane;
    bool is_signal;
    int n_octaves;
    Octave *octaves;
    double *work;   /* the work rows of row.h */
    double *halved; /* N_LAYERS rows on their way to the next octave */
} Pyramid;

/* Return the valid index along an axis of `length` that is nearest to `index`. */
static ptrdiff_t clamp(ptrdiff_t index, ptrdiff_t length)
{
    return greater(0, lesser(index, length - 1));
}

/* Return the first pixel of a row, in a slice that is still in the octave's ring. */
static double *row_at(const Octave *octave, ptrdiff_t slice, ptrdiff_t row)
{
    ptrdiff_t index = slice % RING * octave->n_rows + row;
    return octave->ring + index * octave->n_layers * octave->pitch + MARGIN;
}

/* Return the width of a slice's rows. Only the last piece of a signal is narrower. */
static ptrdiff_t width_at(const Octave *octave, ptrdiff_t slice)
{
    bool is_last = slice == octave->shape[0] - 1;
    return is_last ? (octave->length - 1) % octave->width + 1 : octave->width;
}

/* Set a slice's place in the ring to zero, unless the octave ends before that slice. */
static void clear_slice(const Octave *octave, ptrdiff_t slice)
{
    size_t count = (size_t)(octave->n_rows * octave->n_layers * octave->pitch);
    if (slice < octave->shape[0])
        memset(row_at(octave, slice, 0) - MARGIN, 0, count * sizeof(double));
}

/* Blur a row, and write its even positions to `halved`. This overwrites the margins.

   `goes_on` says whether a signal continues before the row and after it. At such an
   end, the neighbouring piece adds its own share of the blur, and gets this piece's
   share from one more pixel beyond that end of `halved`. Any other end is repeated. */
static void halve_row(double *row, ptrdiff_t width, const bool *goes_on,
                      double *restrict halved)
{
    for (int i = 0; i < MARGIN; i++) {
        row[-1 - i] = goes_on[0] ? 0 : row[0];
        row[width + i] = goes_on[1] ? 0 : row[width - 1];
    }
    ptrdiff_t start = goes_on[0] ? -1 : 0;
    ptrdiff_t stop = (width + 1) / 2 + (goes_on[1] ? 1 : 0);
    for (ptrdiff_t x = start; x < stop; x++)
        halved[x] = BLUR[0] * (row[2 * x - 2] + row[2 * x + 2]) +
                    BLUR[1] * (row[2 * x - 1] + row[2 * x + 1]) + BLUR[2] * row[2 * x];
}

/* Halve every layer of a row along the last axis, into N_LAYERS rows `pitch` apart.
   The roots are read from the work rows, so `add_row` must have just run on the row. */
static void halve_layers(const Row *fine, const bool *goes_on, double *halved,
                         ptrdiff_t pitch)
{
    ptrdiff_t width = fine->width;
    double *values = work_row(fine, INTENSITY), *present = work_row(fine, ONE);
    for (int i = 0; i < N_HALVED; i++)
        halve_row(work_row(fine, GRADIENT + i), width, goes_on,
                  halved + (ROOTS + i) * pitch);
    halve_row(present, width, goes_on, halved + ROOT_WEIGHT * pitch);
    for (ptrdiff_t x = 0; x < width; x++) {
        double pixel = fine->centre[x];
        values[x] = isnan(pixel) ? 0 : pixel;
        present[x] = isnan(pixel) ? 0 : 1;
    }
    halve_row(values, width, goes_on, halved + PIXELS * pitch);
    halve_row(present, width, goes_on, halved + PIXEL_WEIGHT * pitch);
}

/* Add a halved piece of a signal to the next octave, where it begins at `start`. */
static void spread_piece(const Pyramid *pyramid, const Octave *coarse, ptrdiff_t start)
{
    ptrdiff_t stop = lesser(start + PIECE / 2 + 1, coarse->length);
    for (ptrdiff_t x = greater(start - 1, 0); x < stop; x++) {
        double *target = row_at(coarse, x / PIECE, 0) + x % PIECE;
        for (ptrdiff_t i = 0; i < N_LAYERS * coarse->pitch; i += coarse->pitch)
            target[i] += pyramid->halved[i + x - start];
    }
}

/* Blur and halve along the other axes: add the halved row, which is at `position` in
   the fine octave, to each row of the next octave that the blur reaches.

   The function calls itself for one axis after another. The axes before `axis` have
   chosen the target's `slice` and `row` so far, and `weight` is their taps' product. */
static void spread(const Pyramid *pyramid, const Octave *fine,
                   const ptrdiff_t *position, int axis, ptrdiff_t slice, ptrdiff_t row,
                   double weight)
{
    const Octave *coarse = fine + 1;
    if (axis == pyramid->plane->n_axes - 1) {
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
        weight = pixels + ROOT_WEIGHT * octave->pitch;
        for (int layer = ROOTS; layer < ROOT_WEIGHT; layer++)
            for (ptrdiff_t x = 0; x < octave->width; x++)
                pixels[layer * octave->pitch + x] /= weight[x]; /* 0 / 0 is missing */
    }
}

static void sum_slice(const Pyramid *pyramid, int level, ptrdiff_t slice);

/* Give the rows of a full slice a pixel beyond each end, for the stencil. Then sum the
   slices that were waiting for this one. */
static void accept_slice(const Pyramid *pyramid, int level, ptrdiff_t slice)
{
    const Octave *octave = &pyramid->octaves[level];
    ptrdiff_t width = width_at(octave, slice);
    for (ptrdiff_t row = 0; row < octave->n_rows; row++) {
        double *pixels = row_at(octave, slice, row);
        pixels[-1] = pixels[0];
        pixels[width] = pixels[width - 1];
        if (pyramid->is_signal && slice > 0) {
            double *before = row_at(octave, slice - 1, 0);
            pixels[-1] = before[PIECE - 1];
            before[PIECE] = pixels[0];
        }
    }
    if (slice > 0)
        sum_slice(pyramid, level, slice - 1);
    if (slice == octave->shape[0] - 1)
        sum_slice(pyramid, level, slice);
}

/* Add the rows of a slice, whose neighbours are ready, to the sums of octave
   `level + 1`. Then blur them into the next octave, and pass on its full slices. */
static void sum_slice(const Pyramid *pyramid, int level, ptrdiff_t slice)
{
    const Octave *octave = &pyramid->octaves[level], *coarse = octave + 1;
    const Axis *axes = pyramid->plane->axes;
    int last = pyramid->plane->n_axes - 1;
    bool coarsest = level == pyramid->n_octaves - 1, is_signal = pyramid->is_signal;
    bool goes_on[] = {is_signal && slice > 0,
                      is_signal && slice < octave->shape[0] - 1};
    ptrdiff_t position[MAX_AXES] = {slice};
    ptrdiff_t back[MAX_AXES], ahead[MAX_AXES]; /* in the caller's order of the axes */
    const double *start = row_at(octave, slice, 0);
    back[axes->number] = row_at(octave, clamp(slice - 1, octave->shape[0]), 0) - start;
    ahead[axes->number] = row_at(octave, clamp(slice + 1, octave->shape[0]), 0) - start;
    back[axes[last].number] = -1;
    ahead[axes[last].number] = 1;
    Row row = {
        .back = back,
        .ahead = ahead,
        .work = pyramid->work,
        .width = width_at(octave, slice),
        .pitch = octave->pitch,
        .n_axes = pyramid->plane->n_axes,
    };

    for (ptrdiff_t index = 0; index < octave->n_rows; index++) {
        ptrdiff_t stride = octave->n_layers * octave->pitch, rest = index;
        for (int axis = last - 1; axis > 0; axis--) {
            ptrdiff_t length = octave->shape[axis];
            position[axis] = rest % length;
            back[axes[axis].number] = position[axis] > 0 ? -stride : 0;
            ahead[axes[axis].number] = position[axis] < length - 1 ? stride : 0;
            rest /= length;
            stride *= length;
        }
        row.centre = row_at(octave, slice, index);
        row.finer = level ? row.centre + ROOTS * octave->pitch : NULL;
        add_row(&row, octave->sums);
        check_stop(pyramid->plane->job, row.width * row.n_axes);
        if (coarsest)
            continue;
        halve_layers(&row, goes_on, pyramid->halved, coarse->pitch);
        if (is_signal)
            spread_piece(pyramid, coarse, slice * PIECE / 2);
        else
            spread(pyramid, octave, position, 0, 0, 0, 1);
    }
    if (coarsest)
        return;

    /* A coarse slice is full when the last slice in its reach has been spread. */
    for (ptrdiff_t to = (slice - 1) / 2; to <= slice / 2; to++)
        if (clamp(2 * to + REACH, octave->shape[0]) == slice) {
            divide_by_weights(coarse, to);
            accept_slice(pyramid, level + 1, to);
            clear_slice(coarse, to + RING - 2);
        }
}

/* Write the mean and the range of the pixels that are present into `tone`. */
static void find_tone(const Plane *plane, double *tone)
{
    double total = 0, low = INFINITY, high = -INFINITY, count = 0, buffer[PIECE];
    ptrdiff_t n_pixels = count_pixels(plane, 0);
    for (ptrdiff_t start = 0; start < n_pixels; start += PIECE) {
        ptrdiff_t size = lesser(PIECE, n_pixels - start);
        const double *pixels = pixels_at(plane, start, size, buffer);
        double part = 0;
        for (ptrdiff_t x = 0; x < size; x++)
            if (!isnan(pixels[x])) {
                part += pixels[x];
                low = pixels[x] < low ? pixels[x] : low;
                high = pixels[x] > high ? pixels[x] : high;
                count++;
            }
        total += part;
    }
    tone[MEAN] = total / count;
    tone[RANGE] = high - low;
}

/* Feed the plane to octave 1, centred and divided by its range, and add the second,
   third and fourth powers of those pixels to the tone. */
static void feed(const Pyramid *pyramid, double *tone)
{
    const Octave *finest = pyramid->octaves;
    double mean = tone[MEAN], scale = tone[RANGE] > 0 ? 1 / tone[RANGE] : 0;
    double *values = pyramid->work, *squares = values + finest->pitch;
    for (ptrdiff_t slice = 0, position = 0; slice < finest->shape[0]; slice++) {
        ptrdiff_t width = width_at(finest, slice);
        for (ptrdiff_t row = 0; row < finest->n_rows; row++, position += width) {
            double *pixels = row_at(finest, slice, row);
            const double *stored =
                pixels_at(pyramid->plane, position, width, squares + finest->pitch);
            for (ptrdiff_t x = 0; x < width; x++) {
                double pixel = (stored[x] - mean) * scale;
                double value = isnan(pixel) ? 0 : pixel;
                pixels[x] = pixel;
                values[x] = value;
                squares[x] = value * value;
            }
            tone[SQUARES] += dot(values, values, width);
            tone[CUBES] += dot(squares, values, width);
            tone[FOURTH_POWERS] += dot(squares, squares, width);
        }
        if (pyramid->n_octaves > 0)
            accept_slice(pyramid, 0, slice);
    }
}

/* Return the number of octaves at which the plane keeps MIN_SIDE pixels a side. */
static int count_octaves(const Plane *plane)
{
    ptrdiff_t side = PTRDIFF_MAX;
    for (int axis = 0; axis < plane->n_axes; axis++)
        side = lesser(side, plane->axes[axis].length);
    int n_octaves = 0;
    for (; side >= MIN_SIDE; side = (side + 1) / 2)
        n_octaves++;
    return n_octaves;
}

/* Work out the shape of octave `level + 1`, and allocate its ring of slices. */
static void start_octave(const Pyramid *pyramid, int level, double *sums)
{
    const Plane *plane = pyramid->plane;
    Octave *octave = &pyramid->octaves[level];
    *octave = (Octave){.n_rows = 1, .n_layers = level ? N_LAYERS : 1, .sums = sums};
    for (int axis = 0; axis < plane->n_axes; axis++)
        octave->shape[axis] = ((plane->axes[axis].length - 1) >> level) + 1;
    for (int axis = 1; axis < plane->n_axes - 1; axis++)
        octave->n_rows *= octave->shape[axis];
    octave->width = octave->length = octave->shape[plane->n_axes - 1];
    if (pyramid->is_signal) {
        octave->shape[0] = (octave->length - 1) / PIECE + 1;
        octave->width = lesser(octave->length, PIECE);
    }
    octave->pitch = ((octave->width - 1) / MARGIN + 3) * MARGIN;
    octave->ring = take(plane->job, lesser(octave->shape[0], RING) * octave->n_rows,
                        (size_t)(octave->n_layers * octave->pitch) * sizeof(double));
    if (level > 0) /* The first octave is written, and the others are added to. */
        for (int slice = 0; slice < RING; slice++)
            clear_slice(octave, slice);
}

/* Fill the sums of one plane. They have a row for the tone, and one for each octave of
   the whole plane. This kernel has no settings. */
void add_sums(Plane *plane, double *sums, ptrdiff_t n_sums)
{
    int n_axes = plane->n_axes;
    int per_row = N_VARIABLES * N_VARIABLES + N_MAPS + 2 * n_axes * n_axes;
    require(plane->job, n_sums == (1 + count_octaves(plane)) * per_row, WRONG_SUMS);
    follow_memory(plane);
    if (!crop(plane))
        return;
    find_tone(plane, sums);
    narrow_slices(plane);

    Octave octaves[MAX_OCTAVES];
    Pyramid pyramid = {
        .plane = plane,
        .is_signal = n_axes == 1,
        .n_octaves = count_octaves(plane),
        .octaves = octaves,
    };
    /* The first octave gives the tone, even if it is too small to count. */
    for (int level = 0; level == 0 || level < pyramid.n_octaves; level++)
        start_octave(&pyramid, level, sums + (1 + level) * per_row);
    size_t row_size = (size_t)octaves->pitch * sizeof(double);
    pyramid.work =
        (double *)take(plane->job, count_work_rows(n_axes), row_size) + MARGIN;
    double *halved = take(plane->job, N_LAYERS, row_size);
    memset(halved, 0, N_LAYERS * row_size);
    pyramid.halved = halved + MARGIN;
    feed(&pyramid, sums);
}
