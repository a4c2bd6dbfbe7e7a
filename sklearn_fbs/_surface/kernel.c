/* The undecimated wavelet transform along each axis alone, which kernel.py defines.

   Each axis is filtered a strip at a time: a few neighbouring lines, side by side in
   one buffer. A strip stays within one column of the grid of subregions, so the
   coefficients of each subregion are consecutive in the buffer, and one flat loop
   serves every axis.

   Each octave is summed twice: over all its places, and over those where the next
   octave has a coefficient. So n octaves give 2n - 1 "means" along an axis. */

#include "bank.h"
#include "plane.h"

enum {
    N_SUBREGIONS = 64,   /* as in _wavelets/subregions.py */
    MAX_WIDTH = 16,      /* lines */
    MAX_STRIP = 1 << 18, /* pixels in a strip, unless one line has more */
    CHUNK = 256,         /* pixels of a row that are copied at a time */
    PAGE = 4096 / sizeof(double),
};

/* Neighbouring lines, interleaved: pixel i of line k is at i * width + k. */
typedef struct {
    Bank bank;
    ptrdiff_t n_octaves;
    double *values, *squares; /* of a strip; each octave overwrites those of the last */
    ptrdiff_t width;          /* the number of lines */
} Strip;

/* The sums over the places of one subregion where an octave has a coefficient. */
typedef struct {
    double squares;       /* of that octave's coefficients */
    double finer_squares; /* of those of the octave before */
    double count;
} Totals;

/* Filter `count` places by one octave, with the taps `stride` apart, and set `totals`.

   The approximations overwrite `values`, and the squared details overwrite `squares`.
   The finer octave's squares are `shift` ahead there, at the centres of the new
   coefficients; `shift` is 0 at the first octave. `whole` says that there is no NaN. */
INLINE void filter(int n_pairs, const Bank *restrict bank, bool whole,
                   double *restrict values, double *restrict squares, ptrdiff_t count,
                   ptrdiff_t stride, ptrdiff_t shift, Totals *totals)
{
    Vector total = {0}, finer = {0}, counted = {0}, zero = {0};
    ptrdiff_t k = 0;
    for (; k + LANES <= count; k += LANES) {
        APPLY_FILTERS(Vector, values + k + tap * stride)
        Vector square = detail * detail;
        VECTOR_AT(values + k) = smooth;
        Vector ahead = shift ? VECTOR_AT(squares + k + shift) : zero;
        VECTOR_AT(squares + k) = square;
        total += whole ? square : unless_nan(square, square);
        finer += whole ? ahead : unless_nan(square, ahead);
        counted += unless_nan(square, zero + 1);
    }
    *totals = (Totals){add_lanes(total), add_lanes(finer),
                       whole ? (double)k : add_lanes(counted)};
    for (; k < count; k++) {
        APPLY_FILTERS(double, values + k + tap * stride)
        if (!isnan(detail)) {
            totals->squares += detail * detail;
            totals->finer_squares += shift ? squares[k + shift] : 0;
            totals->count++;
        }
        values[k] = smooth;
        squares[k] = detail * detail;
    }
}

/* The cuts of one axis of the plane's box into 2^n_halvings parts. A subregion is one
   part of each axis. */
typedef struct {
    ptrdiff_t length;
    int n_halvings;
    ptrdiff_t step; /* between the numbers of neighbouring subregions */
} Cuts;

/* Return the first pixel of a part of an axis: ceil(part * length / n_parts). */
static ptrdiff_t part_start(Cuts cuts, ptrdiff_t part)
{
    return (part * cuts.length + (1 << cuts.n_halvings) - 1) >> cuts.n_halvings;
}

/* Return whether the parts of `a` are longer than those of `b`, without dividing. */
static bool has_longer_parts(const Cuts *a, const Cuts *b)
{
    return (a->length << b->n_halvings) > (b->length << a->n_halvings);
}

/* Fill in the cuts of each axis, in the caller's order of the axes. As in `grid_of` of
   subregions.py, the longest parts are halved until there are enough subregions. */
static void cut_grid(const Plane *plane, Cuts *grid)
{
    for (int i = 0; i < plane->n_axes; i++)
        grid[i] = (Cuts){.length = plane->box[i], .n_halvings = 0, .step = 1};
    for (int n_parts = 1; n_parts < N_SUBREGIONS; n_parts *= 2) {
        Cuts *longest = grid;
        for (Cuts *cuts = grid; cuts < grid + plane->n_axes; cuts++)
            if (has_longer_parts(cuts, longest))
                longest = cuts;
        longest->n_halvings++;
    }
    for (int i = plane->n_axes - 1; i > 0; i--)
        grid[i - 1].step = grid[i].step << grid[i].n_halvings;
}

/* Add every octave of a strip to the sums of the subregions that it runs through.

   `along` is the cuts of the filtered axis. `squares` and `counts` point at the strip's
   first subregion in arrays of shape (n_means, N_SUBREGIONS). A coefficient belongs to
   the subregion that holds its centre. */
static void add_strip(const Plane *plane, const Strip *strip, Cuts along,
                      double *squares, double *counts)
{
    ptrdiff_t span = strip->bank.n_taps - 1, count = along.length, width = strip->width;
    for (ptrdiff_t level = 0, step = 1; level < strip->n_octaves; level++, step *= 2) {
        count -= span * step; /* the coefficients of a line, clear of the border */
        if (count <= 0)
            break;
        ptrdiff_t margin = (along.length - count) / 2, stride = step * width;
        ptrdiff_t shift = level ? span * stride / 2 : 0;
        for (ptrdiff_t part = 0, first = 0, stop; first < count; part++, first = stop) {
            stop = greater(0, lesser(part_start(along, part + 1) - margin, count));
            ptrdiff_t start = first * width, size = (stop - first) * width;
            double *values = strip->values + start;
            double *part_squares = strip->squares + start;
            Totals totals;
            /* Passing `whole` as a constant saves a fifth of the time. */
            if (plane->n_missing == 0)
                WITH_CONSTANT_TAPS(filter, &strip->bank, true, values, part_squares,
                                   size, stride, shift, &totals)
            else
                WITH_CONSTANT_TAPS(filter, &strip->bank, false, values, part_squares,
                                   size, stride, shift, &totals)
            ptrdiff_t place = 2 * level * N_SUBREGIONS + part * along.step;
            squares[place] += totals.squares;
            counts[place] += totals.count;
            if (level > 0) { /* The mean before is the finer octave at these places. */
                squares[place - N_SUBREGIONS] += totals.finer_squares;
                counts[place - N_SUBREGIONS] += totals.count;
            }
        }
        check_stop(plane->job, count * width);
    }
}

/* Return the most lines of `length` pixels that a strip may hold. */
static ptrdiff_t widest_strip(ptrdiff_t length)
{
    return greater(1, lesser(MAX_WIDTH, MAX_STRIP / length));
}

/* Copy `width` rows, from row `first` on, side by side to `to`. It does the work of
   `copy_lines` for lines along the last axis, and needs at least LANES of them. */
static void copy_rows(const Plane *plane, ptrdiff_t first, ptrdiff_t width, double *to)
{
    ptrdiff_t length = plane->axes[plane->n_axes - 1].length;
    for (ptrdiff_t start = 0; start < length; start += CHUNK)
        for (ptrdiff_t line = 0; line < width; line += LANES) {
            double buffers[LANES][CHUNK];
            const double *rows[LANES];
            ptrdiff_t count = lesser(CHUNK, length - start);
            line = lesser(line, width - LANES); /* The last lanes overlap others. */
            for (int lane = 0; lane < LANES; lane++)
                rows[lane] = pixels_at(plane, (first + line + lane) * length + start,
                                       count, buffers[lane]);
            interleave(rows, count, to + start * width + line, width);
        }
}

/* Filter every line along one axis, a strip at a time, and add to `squares` and
   `counts`, each of shape (n_means, N_SUBREGIONS). */
static void add_axis(const Plane *plane, int axis, const Cuts *grid, Strip *strip,
                     double *squares, double *counts)
{
    Plane view = *plane;
    move_to_front(&view, axis);
    Cuts along = grid[view.axes[0].number];
    ptrdiff_t n_lines = count_pixels(&view, 1), widest = widest_strip(along.length);
    for (ptrdiff_t line = 0; line < n_lines; line += strip->width) {
        /* Find the first subregion that this line runs through. The strip takes the
           lines that follow, as far as they run through the same subregions. */
        ptrdiff_t column = 0, rest = line;
        strip->width = 1;
        for (int i = plane->n_axes - 1; i > 0; i--) {
            Cuts cuts = grid[view.axes[i].number];
            ptrdiff_t index = rest % cuts.length;
            ptrdiff_t part = (index << cuts.n_halvings) / cuts.length;
            rest /= cuts.length;
            column += part * cuts.step;
            if (i == plane->n_axes - 1)
                strip->width = lesser(widest, part_start(cuts, part + 1) - index);
        }
        if (axis == plane->n_axes - 1 && strip->width >= LANES)
            copy_rows(plane, line, strip->width, strip->values);
        else
            copy_lines(&view, line, strip->width, strip->values);
        add_strip(plane, strip, along, squares + column, counts + column);
    }
}

/* Add the squared coefficients of one plane, by subregion, to `sums`.

   The settings are the two filters and n_octaves. The sums have shape
   (2, n_axes, 2 * n_octaves - 1, N_SUBREGIONS): the squares, then the counts. */
void add_sums(Plane *plane, double *sums, ptrdiff_t n_sums)
{
    Strip strip = {.bank = get_bank(plane->job)};
    strip.n_octaves = lesser(plane->job->settings[2].integer, MAX_OCTAVES);
    ptrdiff_t per_axis = (2 * strip.n_octaves - 1) * N_SUBREGIONS, size = 0;
    require(plane->job, n_sums == 2 * plane->n_axes * per_axis, WRONG_SUMS);
    follow_memory(plane);
    if (!crop(plane))
        return;
    Cuts grid[MAX_AXES];
    cut_grid(plane, grid);
    for (int i = 0; i < plane->n_axes; i++) {
        ptrdiff_t length = plane->box[i], n_lines = count_pixels(plane, 0) / length;
        size = greater(size, length * lesser(widest_strip(length), n_lines));
    }
    /* A load waits for an earlier store to the same place in any page. With the two
       buffers whole pages apart, the filter's loads are always ahead of its stores. */
    size = (size + PAGE - 1) / PAGE * PAGE;
    strip.values = take(plane->job, 2 * size, sizeof(double));
    strip.squares = strip.values + size;
    for (int axis = 0; axis < plane->n_axes; axis++) {
        double *squares = sums + plane->axes[axis].number * per_axis;
        add_axis(plane, axis, grid, &strip, squares, squares + n_sums / 2);
    }
}
