/* The band moments of the hyperbolic wavelet transform, which kernel.py defines. The
   transform is streamed, and no band is ever stored. A band has one octave along each
   axis, and a slice is all the values at one position along an axis.

   Along every axis but the last, slices arrive one at a time. Each octave keeps the
   last few in a window. When that is full, it gives a slice of approximations to the
   next octave and a slice of details to the next axis.

   Along the last axis, LANES rows are interleaved and filtered side by side, which
   vectorises however short they are. */

#include <string.h>

#include "loops.h"

enum { CHUNK = 256 }; /* columns filtered at a time, in the first cache */

/* The input of one octave along one axis that waits to be filtered. */
typedef struct {
    double *buffer;        /* a ring of n_taps slices; on the last axis, a queue */
    const double **window; /* the slices that wait, oldest first */
    ptrdiff_t n_waiting;   /* slices in the window, or columns in the queue */
    int next_slot;
} Octave;

/* The octaves of one axis, each of which feeds the next with its approximations. */
typedef struct {
    ptrdiff_t length, slice_size;
    ptrdiff_t band_stride; /* in the sums, from one octave to the next */
    int n_octaves;
    Octave *octaves; /* with one more, for the approximations that nothing reads */
    double *details; /* the latest slice of details, or chunk of them */
} Cascade;

/* The state of the transform of one plane. Its axes are in the order of reading. */
typedef struct {
    Bank bank;
    Setting orders;
    int n_marginal; /* the unfiltered bands that lead each axis: 1 or 0 */
    Plane *plane;
    int last; /* the index of the last axis */
    Cascade axes[MAX_AXES];
    Octave octaves[2 * MAX_AXES]; /* enough, as each doubles the number of pixels */
    double *sums;   /* the result: a table of n_bands for each order, then the counts */
    double *powers; /* room for `sum_powers` */
    double *totals; /* a vector for each octave of the last axis and table of sums */
    ptrdiff_t n_bands;
    /* The rows that wait for the last axis, and the first band of each. */
    double *rows[LANES];
    ptrdiff_t bands[LANES];
    int n_rows;
} Transform;

/* Add `count` columns of coefficients to the totals of one octave of the last axis:
   their |d|^q for each order q, and then their number, as order 0. `squares` is each
   lane's sum of their squares if that is known already, and otherwise NULL. */
INLINE void add_moments(Transform *t, int octave, const double *columns,
                        ptrdiff_t count, const Vector *squares)
{
    bool is_whole = t->plane->n_missing == 0;
    double *totals = t->totals + LANES * octave * (t->orders.count + 1);
    for (ptrdiff_t i = 0; i <= t->orders.count; i++, totals += LANES) {
        double order = i < t->orders.count ? t->orders.values[i] : 0;
        if (is_whole && order == 0)
            VECTOR_AT(totals) += (double)count;
        else if (is_whole && order == 2 && squares)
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
    if (t->n_marginal)
        add_moments(t, 0, arrived, count, NULL);
    for (int j = 0; j < axis->n_octaves; j++) {
        Octave *octave = &axis->octaves[j], *next = octave + 1;
        octave->n_waiting += count;
        if (octave->n_waiting < bank->n_taps)
            return;
        count = (octave->n_waiting - bank->n_taps) / 2 + 1;
        Vector squares;
        double *low = next->buffer + LANES * next->n_waiting;
        WITH_CONSTANT_TAPS(filter_columns, bank, octave->buffer, count, low,
                           axis->details, &squares, t->plane)
        add_moments(t, j + t->n_marginal, axis->details, count, &squares);
        octave->n_waiting -= 2 * count;
        if (axis->length > CHUNK) /* then more columns follow, and overlap these */
            memmove(octave->buffer, octave->buffer + 2 * LANES * count,
                    (size_t)octave->n_waiting * sizeof(Vector));
    }
}

/* Empty every octave of an axis, for a new pass along it. */
static void restart(Cascade *axis)
{
    for (int j = 0; j < axis->n_octaves; j++)
        axis->octaves[j].n_waiting = 0;
}

/* Transform the waiting rows along the last axis, and add each row's totals to the sums
   of its bands. A signal is one row, which is read from the plane in chunks. */
static void flush_rows(Transform *t)
{
    Cascade *axis = &t->axes[t->last];
    restart(axis);
    for (ptrdiff_t start = 0; start < axis->length; start += CHUNK) {
        ptrdiff_t count = lesser(CHUNK, axis->length - start);
        const double *rows[LANES];
        if (t->last == 0)
            rows[0] = read_pixels(t->plane, count, t->rows[0]);
        else
            rows[0] = t->rows[0] + start;
        for (int lane = 1; lane < LANES; lane++) /* a spare lane repeats the first */
            rows[lane] = lane < t->n_rows ? t->rows[lane] + start : rows[0];
        filter_chunk(t, rows, count);
        check_stop(t->plane->job, LANES * count);
    }
    double *totals = t->totals;
    for (int j = 0; j < axis->n_octaves + t->n_marginal; j++)
        for (ptrdiff_t i = 0; i <= t->orders.count; i++, totals += LANES) {
            double *sums = t->sums + i * t->n_bands + j * axis->band_stride;
            for (int lane = 0; lane < t->n_rows; lane++)
                sums[t->bands[lane]] += totals[lane];
            VECTOR_AT(totals) = (Vector){0};
        }
    t->n_rows = 0;
}

/* Return `size` doubles rounded up to an odd number of cache lines. Slices that are so
   far apart do not evict each other. */
static ptrdiff_t padded(ptrdiff_t size)
{
    return ((size + 7) / 8 | 1) * 8;
}

/* Return room for an octave's next slice: the oldest of its ring, which has left the
   window. */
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
        const double *slice;
        if (number == 0)
            slice = read_pixels(t->plane, axis->slice_size,
                                free_slice(t, axis, axis->octaves));
        else
            slice = values + i * axis->slice_size;
        if (t->n_marginal)
            transform(t, number + 1, slice, band);
        for (int j = 0; j < axis->n_octaves; j++) {
            Octave *octave = &axis->octaves[j], *next = octave + 1;
            octave->window[octave->n_waiting++] = slice;
            if (octave->n_waiting < bank->n_taps)
                break;
            double *low =
                j + 1 < axis->n_octaves ? free_slice(t, axis, next) : next->buffer;
            /* Details for the last axis go straight into the next waiting row. */
            double *high = number + 1 < t->last ? axis->details : t->rows[t->n_rows];
            WITH_CONSTANT_TAPS(filter_slices, bank, octave->window, axis->slice_size,
                               low, high, t->plane)
            octave->n_waiting -= 2;
            memmove(octave->window, octave->window + 2,
                    (size_t)octave->n_waiting * sizeof *octave->window);
            transform(t, number + 1, high,
                      band + (j + t->n_marginal) * axis->band_stride);
            slice = low;
        }
    }
}

/* Count the octaves of each axis, and find where its bands lie in the sums. Those are
   in the caller's order of the axes, whatever the order of reading. */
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
        t->n_bands *= axis->n_octaves + t->n_marginal;
    }
}

/* Allocate the rings, the queues and the waiting rows, and set the totals to zero. */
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

/* Add the moments of the bands of one plane to `sums`.

   The settings are the two filters, the orders and `marginals`. The sums have shape
   (n_orders + 1, *n_bands): those of |d|^q for each order q, then the counts. */
void add_sums(Plane *plane, double *sums, ptrdiff_t n_sums)
{
    Job *job = plane->job;
    follow_memory(plane);
    narrow_slices(plane);
    Transform t = {.bank = get_bank(job),
                   .orders = job->settings[2],
                   .n_marginal = job->settings[3].integer ? 1 : 0,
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
