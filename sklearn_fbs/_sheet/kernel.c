/* The transform is streamed, and no band is ever stored.

   Along every axis but the last, slices arrive one at a time. Each octave keeps the
   last few in a window. When that is full, it gives a slice of approximations to the
   next octave and a slice of details to the next axis.

   Along the last axis, LANES rows are interleaved and filtered side by side, which
   vectorises however short they are. */

#include "kernel.h"

#include <stdlib.h>
#include <string.h>

#include "arena.h"
#include "loops.h"

enum { CHUNK = 512 }; /* columns filtered at a time, which stay in the first cache */

typedef struct {
    double *buffer;        /* a ring of n_taps slices; on the last axis, a queue */
    const double **window; /* the slices that wait, oldest first */
    ptrdiff_t n_waiting;   /* slices in the window, or columns in the queue */
    int next_slot;
} Octave;

typedef struct {
    ptrdiff_t length, slice_size;
    ptrdiff_t band_stride; /* in the sums, from one octave to the next */
    int n_octaves;
    Octave *octaves; /* with one more, for the approximations that nothing reads */
    double *details;
} Cascade;

typedef struct {
    Hyperbolic settings;
    Plane *plane;
    int last;
    Cascade axes[MAX_AXES];
    Octave octaves[2 * MAX_AXES]; /* enough, as each doubles the number of pixels */
    double *sums, *powers;
    ptrdiff_t n_bands;
    /* The rows that wait for the last axis, and the first band of each. */
    double *rows[LANES];
    ptrdiff_t bands[LANES];
    int n_rows;
} Transform;

/* Add each lane of `totals` to the band at `octave` of its row, in one table of sums.
 */
static void add_to_bands(Transform *t, int table, int octave, const double *totals)
{
    double *sums = t->sums + table * t->n_bands + octave * t->axes[t->last].band_stride;
    for (int lane = 0; lane < t->n_rows; lane++)
        sums[t->bands[lane]] += totals[lane];
}

/* Add interleaved coefficients to the sums. `squares` may be NULL, or their sums. */
static void add_moments(Transform *t, int octave, const double *columns,
                        ptrdiff_t count, const double *squares)
{
    const Hyperbolic *settings = &t->settings;
    bool whole = t->plane->n_missing == 0;
    double totals[LANES];
    for (int i = 0; i < settings->n_orders; i++) {
        bool known = squares && whole && settings->orders[i] == 2;
        if (!known)
            sum_powers(columns, count, settings->orders[i], t->powers, totals);
        add_to_bands(t, i, octave, known ? squares : totals);
    }
    if (whole)
        for (int lane = 0; lane < LANES; lane++)
            totals[lane] = (double)count;
    else
        sum_powers(columns, count, 0, t->powers, totals);
    add_to_bands(t, settings->n_orders, octave, totals);
}

/* Take `count` more columns of the waiting rows down every octave of the last axis. */
static void filter_chunk(Transform *t, const double *const *rows, ptrdiff_t count)
{
    const Hyperbolic *bank = &t->settings;
    Cascade *axis = &t->axes[t->last];
    double *arrived = axis->octaves[0].buffer + LANES * axis->octaves[0].n_waiting;
    interleave(rows, count, arrived);
    if (t->settings.marginals)
        add_moments(t, 0, arrived, count, NULL);
    for (int j = 0; j < axis->n_octaves; j++) {
        Octave *own = &axis->octaves[j], *next = own + 1;
        own->n_waiting += count;
        if (own->n_waiting < bank->n_taps)
            return;
        count = (own->n_waiting - bank->n_taps) / 2 + 1;
        double squares[LANES], *low = next->buffer + LANES * next->n_waiting;
        WITH_CONSTANT_TAPS(filter_columns, bank->n_taps, bank->low, bank->high,
                           own->buffer, count, low, axis->details, squares, t->plane)
        add_moments(t, j + t->settings.marginals, axis->details, count, squares);
        own->n_waiting -= 2 * count;
        if (axis->length > CHUNK) /* then more columns follow, and overlap these */
            memmove(own->buffer, own->buffer + 2 * LANES * count,
                    (size_t)own->n_waiting * sizeof(Vector));
    }
}

static void restart(Cascade *axis)
{
    for (int j = 0; j < axis->n_octaves; j++)
        axis->octaves[j].n_waiting = 0;
}

/* Run the waiting rows along the last axis. A signal is one row, read in chunks. */
static void flush_rows(Transform *t)
{
    Cascade *axis = &t->axes[t->last];
    restart(axis);
    for (ptrdiff_t start = 0; start < axis->length; start += CHUNK) {
        ptrdiff_t count = axis->length - start < CHUNK ? axis->length - start : CHUNK;
        const double *rows[LANES];
        rows[0] =
            t->last ? t->rows[0] + start : read_pixels(t->plane, count, t->rows[0]);
        for (int lane = 1; lane < LANES; lane++) /* a spare lane repeats the first */
            rows[lane] = lane < t->n_rows ? t->rows[lane] + start : rows[0];
        filter_chunk(t, rows, count);
    }
    t->n_rows = 0;
}

static void add_row(Transform *t, const double *row, ptrdiff_t band)
{
    if (row != t->rows[t->n_rows])
        memcpy(t->rows[t->n_rows], row, (size_t)t->axes[t->last].length * sizeof *row);
    t->bands[t->n_rows++] = band;
    if (t->n_rows == LANES)
        flush_rows(t);
}

/* Slices an odd number of cache lines apart do not evict each other. */
static ptrdiff_t padded(ptrdiff_t size)
{
    return ((size + 7) / 8 | 1) * 8;
}

/* The oldest slice of an octave's ring, which has left the window. */
static double *free_slice(const Transform *t, const Cascade *axis, Octave *octave)
{
    double *slice = octave->buffer + octave->next_slot * padded(axis->slice_size);
    if (++octave->next_slot == t->settings.n_taps)
        octave->next_slot = 0;
    return slice;
}

static void filter_axis(Transform *t, int number, const double *values, ptrdiff_t band);

/* Transform `values` along the axes from `number` on, into the bands from `band` on. */
static void transform(Transform *t, int number, const double *values, ptrdiff_t band)
{
    if (number == t->last)
        add_row(t, values, band);
    else
        filter_axis(t, number, values, band);
}

/* Any axis but the last. The first takes its values from the plane. */
static void filter_axis(Transform *t, int number, const double *values, ptrdiff_t band)
{
    const Hyperbolic *bank = &t->settings;
    Cascade *axis = &t->axes[number];
    restart(axis);
    for (ptrdiff_t i = 0; i < axis->length; i++) {
        const double *slice = number ? values + i * axis->slice_size
                                     : read_pixels(t->plane, axis->slice_size,
                                                   free_slice(t, axis, axis->octaves));
        if (t->settings.marginals)
            transform(t, number + 1, slice, band);
        for (int j = 0; j < axis->n_octaves; j++) {
            Octave *own = &axis->octaves[j];
            own->window[own->n_waiting++] = slice;
            if (own->n_waiting < bank->n_taps)
                break;
            double *low =
                j + 1 < axis->n_octaves ? free_slice(t, axis, own + 1) : own[1].buffer;
            double *high = number + 1 < t->last ? axis->details : t->rows[t->n_rows];
            WITH_CONSTANT_TAPS(filter_slices, bank->n_taps, bank->low, bank->high,
                               own->window, axis->slice_size, low, high)
            own->n_waiting -= 2;
            memmove(own->window, own->window + 2,
                    (size_t)own->n_waiting * sizeof *own->window);
            transform(t, number + 1, high,
                      band + (j + t->settings.marginals) * axis->band_stride);
            slice = low;
        }
    }
}

static void describe_axes(Transform *t)
{
    const Axis *axes = t->plane->axes;
    Octave *octaves = t->octaves;
    int n_taps = t->settings.n_taps, position[MAX_AXES];
    for (int i = 0; i <= t->last; i++) {
        Cascade *axis = &t->axes[i];
        *axis = (Cascade){.length = axes[i].length,
                          .slice_size = count_pixels(t->plane, i + 1),
                          .octaves = octaves};
        for (ptrdiff_t n = axis->length; n >= n_taps; n = (n - n_taps) / 2 + 1)
            axis->n_octaves++;
        octaves += axis->n_octaves + 1;
        position[axes[i].number] = i;
    }
    t->n_bands = 1;
    for (int number = t->last; number >= 0; number--) {
        Cascade *axis = &t->axes[position[number]];
        axis->band_stride = t->n_bands;
        t->n_bands *= axis->n_octaves + t->settings.marginals;
    }
}

static void place_buffers(Transform *t, Arena *arena)
{
    int n_taps = t->settings.n_taps;
    for (Cascade *axis = t->axes; axis < t->axes + t->last; axis++) {
        for (int j = 0; j <= axis->n_octaves; j++) {
            ptrdiff_t n_slices = j < axis->n_octaves ? n_taps : 1;
            axis->octaves[j] = (Octave){
                .buffer =
                    take(arena, n_slices * padded(axis->slice_size), sizeof(double)),
                .window = take(arena, n_taps, sizeof(double *)),
            };
        }
        axis->details = take(arena, axis->slice_size, sizeof(double));
    }
    Cascade *axis = &t->axes[t->last];
    ptrdiff_t chunk = axis->length < CHUNK ? axis->length : CHUNK;
    for (int j = 0; j <= axis->n_octaves; j++) /* what arrives, after an overlap */
        axis->octaves[j] =
            (Octave){.buffer = take(arena, (chunk >> j) + n_taps, sizeof(Vector))};
    axis->details = take(arena, chunk, sizeof(Vector));
    t->powers = take(arena, chunk, sizeof(Vector));
    for (int lane = 0; lane < LANES; lane++)
        t->rows[lane] =
            take(arena, padded(t->last ? axis->length : chunk), sizeof(double));
}

bool hyperbolic_sums(Plane *plane, const void *settings, double *sums)
{
    Transform t;
    order_axes(plane);
    t.settings = *(const Hyperbolic *)settings;
    t.plane = plane;
    t.last = plane->n_axes - 1;
    t.sums = sums;
    describe_axes(&t);

    Arena arena = {0};
    place_buffers(&t, &arena);
    if (!allocate(&arena))
        return false;
    place_buffers(&t, &arena);

    t.bands[0] = 0;
    t.n_rows = t.last == 0;
    if (t.last)
        filter_axis(&t, 0, NULL, 0);
    if (t.n_rows)
        flush_rows(&t);
    free(arena.block);
    return true;
}
