/* The undecimated wavelet transform along each axis alone, which kernel.py defines.

   Each axis is filtered a strip at a time: a few neighbouring lines, side by side in
   one buffer. A strip stays within one column of the grid, so the coefficients of each
   cell are consecutive in the buffer, and one flat loop serves every axis. */

#include "bank.h"
#include "plane.h"

enum {
    N_CELLS = 64,
    MAX_WIDTH = 16,      /* lines */
    MAX_STRIP = 1 << 18, /* pixels in a strip, unless one line has more */
    BLOCK = 256,
    PAGE = 4096 / sizeof(double),
};

typedef struct {
    Bank bank;
    ptrdiff_t n_octaves;
    double *values, *squares; /* of a strip; each octave overwrites those of the last */
    ptrdiff_t width;
} Strip;

typedef struct {
    double squares, finer_squares, count;
} Totals;

/* One octave of `count` values, in place, with the taps `stride` apart. The finer
   octave's squares are `shift` ahead, at the centres of the new coefficients. */
INLINE void filter(int n_pairs, const Bank *restrict bank, bool whole,
                   double *restrict values, double *restrict squares, ptrdiff_t count,
                   ptrdiff_t stride, ptrdiff_t shift, Totals *totals)
{
    Vector own = {0}, finer = {0}, counted = {0}, zero = {0};
    ptrdiff_t k = 0;
    for (; k + LANES <= count; k += LANES) {
        APPLY_FILTERS(Vector, values + k + tap * stride)
        Vector square = detail * detail;
        VECTOR_AT(values + k) = smooth;
        Vector ahead = shift ? VECTOR_AT(squares + k + shift) : zero;
        VECTOR_AT(squares + k) = square;
        own += whole ? square : unless_nan(square, square);
        finer += whole ? ahead : unless_nan(square, ahead);
        counted += unless_nan(square, zero + 1);
    }
    *totals = (Totals){add_lanes(own), add_lanes(finer),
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

/* How an axis of the region is cut into cells. */
typedef struct {
    ptrdiff_t length;
    int n_halvings;
    ptrdiff_t step; /* between the numbers of neighbouring cells */
} Cuts;

static ptrdiff_t cell_start(Cuts cuts, ptrdiff_t cell)
{
    return (cell * cuts.length + (1 << cuts.n_halvings) - 1) >> cuts.n_halvings;
}

/* The grid is in the caller's order of the axes. */
static void cut_grid(const Plane *plane, Cuts *grid)
{
    for (int i = 0; i < plane->n_axes; i++)
        grid[i] = (Cuts){plane->box[i], 0, 1};
    for (int n_cells = 1; n_cells < N_CELLS; n_cells *= 2) {
        Cuts *longest = grid;
        for (Cuts *cuts = grid; cuts < grid + plane->n_axes; cuts++)
            if (cuts->length << longest->n_halvings > longest->length
                                                          << cuts->n_halvings)
                longest = cuts;
        longest->n_halvings++;
    }
    for (int i = plane->n_axes - 1; i > 0; i--)
        grid[i - 1].step = grid[i].step << grid[i].n_halvings;
}

/* Add all octaves of a strip to the sums of its column of cells. */
static void add_strip(const Plane *plane, const Strip *strip, Cuts along,
                      double *squares, double *counts)
{
    ptrdiff_t span = strip->bank.n_taps - 1, count = along.length, width = strip->width;
    for (ptrdiff_t level = 0, step = 1;
         level < strip->n_octaves && (count -= span * step) > 0; level++, step *= 2) {
        ptrdiff_t margin = (along.length - count) / 2, stride = step * width;
        ptrdiff_t shift = level ? span * stride / 2 : 0;
        for (ptrdiff_t cell = 0, first = 0, stop; first < count; cell++, first = stop) {
            stop = greater(0, lesser(cell_start(along, cell + 1) - margin, count));
            ptrdiff_t start = first * width, size = (stop - first) * width;
            double *values = strip->values + start, *own = strip->squares + start;
            Totals totals;
            if (plane->n_missing ==
                0) /* As a constant, it saves a fifth of the time. */
                WITH_CONSTANT_TAPS(filter, &strip->bank, true, values, own, size,
                                   stride, shift, &totals)
            else
                WITH_CONSTANT_TAPS(filter, &strip->bank, false, values, own, size,
                                   stride, shift, &totals)
            ptrdiff_t place = 2 * level * N_CELLS + cell * along.step;
            squares[place] += totals.squares;
            counts[place] += totals.count;
            if (level) {
                squares[place - N_CELLS] += totals.finer_squares;
                counts[place - N_CELLS] += totals.count;
            }
        }
        check_stop(plane->job, count * width);
    }
}

static ptrdiff_t widest_strip(ptrdiff_t length)
{
    return greater(1, lesser(MAX_WIDTH, MAX_STRIP / length));
}

/* `copy_lines` for lines along the last axis, which are better read as rows. */
static void copy_rows(const Plane *plane, ptrdiff_t first, ptrdiff_t width, double *to)
{
    ptrdiff_t length = plane->axes[plane->n_axes - 1].length;
    for (ptrdiff_t start = 0; start < length; start += BLOCK)
        for (ptrdiff_t line = 0; line < width; line += LANES) {
            double buffers[LANES][BLOCK];
            const double *rows[LANES];
            ptrdiff_t count = lesser(BLOCK, length - start);
            line = lesser(line, width - LANES); /* The last lanes overlap others. */
            for (int lane = 0; lane < LANES; lane++)
                rows[lane] = pixels_at(plane, (first + line + lane) * length + start,
                                       count, buffers[lane]);
            interleave(rows, count, to + start * width + line, width);
        }
}

static void add_axis(const Plane *plane, int axis, const Cuts *grid, Strip *strip,
                     double *squares, double *counts)
{
    Plane view = *plane;
    move_to_front(&view, axis);
    Cuts along = grid[view.axes[0].number];
    ptrdiff_t n_lines = count_pixels(&view, 1), widest = widest_strip(along.length);
    for (ptrdiff_t line = 0; line < n_lines; line += strip->width) {
        ptrdiff_t column = 0, rest = line;
        strip->width = 1;
        for (int i = plane->n_axes - 1; i > 0; i--) {
            Cuts cuts = grid[view.axes[i].number];
            ptrdiff_t index = rest % cuts.length;
            ptrdiff_t cell = (index << cuts.n_halvings) / cuts.length;
            rest /= cuts.length;
            column += cell * cuts.step;
            if (i == plane->n_axes - 1)
                strip->width = lesser(widest, cell_start(cuts, cell + 1) - index);
        }
        if (axis == plane->n_axes - 1 && strip->width >= LANES)
            copy_rows(plane, line, strip->width, strip->values);
        else
            copy_lines(&view, line, strip->width, strip->values);
        add_strip(plane, strip, along, squares + column, counts + column);
    }
}

/* The settings are the two filters and n_octaves. The sums have shape
   (2, n_axes, 2 * n_octaves - 1, N_CELLS): those of the squares, then the counts. */
void add_sums(Plane *plane, double *sums, ptrdiff_t n_sums)
{
    Strip strip = {.bank = get_bank(plane->job)};
    strip.n_octaves = lesser(plane->job->settings[2].integer, MAX_OCTAVES);
    ptrdiff_t per_axis = (2 * strip.n_octaves - 1) * N_CELLS, size = 0;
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
       whole pages apart, the filter's loads are always ahead of its stores. */
    size = (size + PAGE - 1) / PAGE * PAGE;
    strip.values = take(plane->job, 2 * size, sizeof(double));
    strip.squares = strip.values + size;
    for (int axis = 0; axis < plane->n_axes; axis++) {
        double *squares = sums + plane->axes[axis].number * per_axis;
        add_axis(plane, axis, grid, &strip, squares, squares + n_sums / 2);
    }
}
