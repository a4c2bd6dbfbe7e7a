/* The band moments of the hyperbolic wavelet transform, which kernel.py defines. The
   transform is streamed, and no band is ever stored.

   Along every axis but the last, slices arrive one at a time. Each octave keeps the
   last few in a window. When that is full, it gives a slice of approximations to the
   next octave and a slice of details to the next axis.

   Along the last axis, LANES rows are interleaved and filtered side by side, which
   vectorises however short they are. */

#include <string.h>

#include "loops.h"

enum { CHUNK = 256 }; /* columns filtered at a time, in the first cache */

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
    Bank bank;
    Setting orders;
    int marginals; /* 1 if each axis starts at octave 0, unfiltered */
    Plane *plane;
    int last;
    Cascade axes[MAX_AXES];
    Octave octaves[2 * MAX_AXES]; /* enough, as each doubles the number of pixels */
    double *sums, *powers;
    double *totals; /* a vector for each octave of the last axis and table of sums */
    ptrdiff_t n_bands;
    /* The rows that wait for the last axis, and the first band of each. */
    double *rows[LANES];
    ptrdiff_t bands[LANES];
    int n_rows;
} Transform;

/* Add interleaved coefficients to the totals. `squares` may be NULL, or their sums. */
INLINE void add_moments(Transform *t, int octave, const double *columns,
                        ptrdiff_t count, const Vector *squares)
{
    bool whole = t->plane->n_missing == 0;
    double *totals = t->totals + LANES * octave * (t->orders.count + 1);
    for (ptrdiff_t i = 0; i <= t->orders.count; i++, totals += LANES) {
        double order = i < t->orders.count ? t->orders.values[i] : 0;
        if (whole && order == 0)
            VECTOR_AT(totals) += (double)count;
        else if (whole && order == 2 && squares)
            VECTOR_AT(totals) += *squares;
        else
            VECTOR_AT(totals) += sum_powers(columns, count, order, t->powers);
    }
}

/* Take `count` more columns of the waiting rows down every octave of the last axis. */
static void filter_chunk(Transform *t, const double *const *rows, ptrdiff_t count)
{
    const Bank *bank = &t->bank;
    Cascade *axis = &t->axes[t->last];
    double *arrived = axis->octaves[0].buffer + LANES * axis->octaves[0].n_waiting;
    interleave(rows, count, arrived, LANES);
    if (t->marginals)
        add_moments(t, 0, arrived, count, NULL);
    for (int j = 0; j < axis->n_octaves; j++) {
        Octave *own = &axis->octaves[j], *next = own + 1;
        own->n_waiting += count;
        if (own->n_waiting < bank->n_taps)
            return;
        count = (own->n_waiting - bank->n_taps) / 2 + 1;
        Vector squares;
        double *low = next->buffer + LANES * next->n_waiting;
        WITH_CONSTANT_TAPS(filter_columns, bank, own->buffer, count, low, axis->details,
                           &squares, t->plane)
        add_moments(t, j + t->marginals, axis->details, count, &squares);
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
        ptrdiff_t count = lesser(CHUNK, axis->length - start);
        const double *rows[LANES];
        rows[0] =
            t->last ? t->rows[0] + start : read_pixels(t->plane, count, t->rows[0]);
        for (int lane = 1; lane < LANES; lane++) /* a spare lane repeats the first */
            rows[lane] = lane < t->n_rows ? t->rows[lane] + start : rows[0];
        filter_chunk(t, rows, count);
        check_stop(t->plane->job, LANES * count);
    }
    double *totals = t->totals;
    for (int j = 0; j < axis->n_octaves + t->marginals; j++)
        for (ptrdiff_t i = 0; i <= t->orders.count; i++, totals += LANES) {
            double *sums = t->sums + i * t->n_bands + j * axis->band_stride;
            for (int lane = 0; lane < t->n_rows; lane++)
                sums[t->bands[lane]] += totals[lane];
            VECTOR_AT(totals) = (Vector){0};
        }
    t->n_rows = 0;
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
    if (++octave->next_slot == t->bank.n_taps)
        octave->next_slot = 0;
    return slice;
}

/* Transform `values` along the axes from `number` on, into the bands from `band` on.
   The first axis takes its values from the plane. */
static void transform(Transform *t, int number, const double *values, ptrdiff_t band)
{
    if (number == t->last) {
        if (values && values != t->rows[t->n_rows])
            memcpy(t->rows[t->n_rows], values,
                   (size_t)t->axes[number].length * sizeof *values);
        t->bands[t->n_rows++] = band;
        if (t->n_rows == LANES)
            flush_rows(t);
        return;
    }
    const Bank *bank = &t->bank;
    Cascade *axis = &t->axes[number];
    restart(axis);
    for (ptrdiff_t i = 0; i < axis->length; i++) {
        const double *slice = number ? values + i * axis->slice_size
                                     : read_pixels(t->plane, axis->slice_size,
                                                   free_slice(t, axis, axis->octaves));
        if (t->marginals)
            transform(t, number + 1, slice, band);
        for (int j = 0; j < axis->n_octaves; j++) {
            Octave *own = &axis->octaves[j];
            own->window[own->n_waiting++] = slice;
            if (own->n_waiting < bank->n_taps)
                break;
            double *low =
                j + 1 < axis->n_octaves ? free_slice(t, axis, own + 1) : own[1].buffer;
            double *high = number + 1 < t->last ? axis->details : t->rows[t->n_rows];
            WITH_CONSTANT_TAPS(filter_slices, bank, own->window, axis->slice_size, low,
                               high, t->plane)
            own->n_waiting -= 2;
            memmove(own->window, own->window + 2,
                    (size_t)own->n_waiting * sizeof *own->window);
            transform(t, number + 1, high,
                      band + (j + t->marginals) * axis->band_stride);
            slice = low;
        }
    }
}

static void describe_axes(Transform *t)
{
    const Axis *axes = t->plane->axes;
    Octave *octaves = t->octaves;
    int n_taps = t->bank.n_taps, position[MAX_AXES];
    for (int i = 0; i <= t->last; i++) {
        Cascade *axis = &t->axes[i];
        *axis = (Cascade){.length = axes[i].length,
                          .slice_size = count_pixels(t->plane, i + 1),
                          .octaves = octaves};
        for (ptrdiff_t n = axis->length; n >= n_taps; n = (n - n_taps) / 2 + 1)
            axis->n_octaves++;
        require(t->plane->job, axis->n_octaves, "An axis is shorter than the filters.");
        octaves += axis->n_octaves + 1;
        position[axes[i].number] = i;
    }
    t->n_bands = 1;
    for (int number = t->last; number >= 0; number--) {
        Cascade *axis = &t->axes[position[number]];
        axis->band_stride = t->n_bands;
        t->n_bands *= axis->n_octaves + t->marginals;
    }
}

static void take_buffers(Transform *t, Job *job)
{
    int n_taps = t->bank.n_taps;
    for (Cascade *axis = t->axes; axis < t->axes + t->last; axis++) {
        for (int j = 0; j <= axis->n_octaves; j++) {
            ptrdiff_t n_slices = j < axis->n_octaves ? n_taps : 1;
            axis->octaves[j] = (Octave){
                .buffer =
                    take(job, n_slices * padded(axis->slice_size), sizeof(double)),
                .window = take(job, n_taps, sizeof(double *)),
            };
        }
        axis->details = take(job, axis->slice_size, sizeof(double));
    }
    Cascade *axis = &t->axes[t->last];
    ptrdiff_t chunk = lesser(CHUNK, axis->length);
    for (int j = 0; j <= axis->n_octaves; j++) /* what arrives, after an overlap */
        axis->octaves[j] =
            (Octave){.buffer = take(job, (chunk >> j) + n_taps, sizeof(Vector))};
    axis->details = take(job, chunk, sizeof(Vector));
    t->powers = take(job, chunk, sizeof(Vector));
    ptrdiff_t n_totals = (axis->n_octaves + 1) * (t->orders.count + 1);
    t->totals = take(job, n_totals, sizeof(Vector));
    memset(t->totals, 0, (size_t)n_totals * sizeof(Vector));
    for (int lane = 0; lane < LANES; lane++)
        t->rows[lane] =
            take(job, padded(t->last ? axis->length : chunk), sizeof(double));
}

/* The settings are the two filters, the orders and `marginals`. The sums have shape
   (n_orders + 1, *n_octaves): those of |d|^q for each order q, then the counts. */
void add_sums(Plane *plane, double *sums, ptrdiff_t n_sums)
{
    Job *job = plane->job;
    follow_memory(plane);
    narrow_slices(plane);
    Transform t = {.bank = get_bank(job),
                   .orders = job->settings[2],
                   .marginals = job->settings[3].integer != 0,
                   .plane = plane,
                   .last = plane->n_axes - 1,
                   .sums = sums};
    describe_axes(&t);
    require(job, n_sums == (t.orders.count + 1) * t.n_bands, WRONG_SUMS);
    take_buffers(&t, job);
    transform(&t, 0, NULL, 0);
    if (t.n_rows)
        flush_rows(&t);
}
