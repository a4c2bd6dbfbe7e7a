/* Each axis is filtered a strip at a time: a few neighbouring lines, side by side in
   one buffer. A strip stays within one column of the grid, so the coefficients of each
   cell are consecutive in the buffer, and one flat loop serves every axis. */

#include "kernel.h"

#include <math.h>
#include <string.h>

#include "arena.h"
#include "simd.h"

enum {
    MAX_WIDTH = 24, /* lines; a power of 2 would crowd the taps into one cache set */
    MAX_STRIP = 1 << 18, /* pixels in a strip, unless one line has more */
    BLOCK = 2048,
};

typedef struct {
    double *smooth, *squares; /* each octave overwrites those of the last */
    ptrdiff_t length, width;
} Strip;

typedef struct {
    double squares, finer_squares, count;
} Totals;

static ptrdiff_t min(ptrdiff_t a, ptrdiff_t b)
{
    return a < b ? a : b;
}

static ptrdiff_t max(ptrdiff_t a, ptrdiff_t b)
{
    return a > b ? a : b;
}

/* `values`, but 0 in the lanes where `test` is NaN. */
INLINE Vector unless_nan(Vector test, Vector values)
{
#if LANES > 1
    __typeof__(test == test) present = test == test;
    return (Vector)((__typeof__(present))values & present);
#else
    return isnan(test) ? 0 : values;
#endif
}

INLINE double add_lanes(Vector vector)
{
    double lanes[LANES], total = 0;
    VECTOR_AT(lanes) = vector;
    for (int lane = 0; lane < LANES; lane++)
        total += lanes[lane];
    return total;
}

/* One octave of `count` values, in place, with the taps `stride` apart. The finer
   octave's squares are `shift` ahead, at the centres of the new coefficients. */
INLINE void filter(int n_taps, const double *restrict low, const double *restrict high,
                   double *restrict smooth, double *restrict squares, ptrdiff_t count,
                   ptrdiff_t stride, ptrdiff_t shift, Totals *totals)
{
    Vector own = {0}, finer = {0}, counted = {0}, zero = {0};
    ptrdiff_t k = 0;
    for (; k + LANES <= count; k += LANES) {
        Vector sample = VECTOR_AT(smooth + k);
        Vector mean = low[0] * sample, detail = high[0] * sample;
        for (int tap = 1; tap < n_taps; tap++) {
            sample = VECTOR_AT(smooth + k + tap * stride);
            mean += low[tap] * sample;
            detail += high[tap] * sample;
        }
        Vector square = detail * detail;
        own += unless_nan(square, square);
        counted += unless_nan(square, zero + 1);
        if (shift)
            finer += unless_nan(square, VECTOR_AT(squares + k + shift));
        VECTOR_AT(smooth + k) = mean;
        VECTOR_AT(squares + k) = square;
    }
    *totals = (Totals){add_lanes(own), add_lanes(finer), add_lanes(counted)};
    for (; k < count; k++) {
        double mean = 0, detail = 0;
        for (int tap = 0; tap < n_taps; tap++) {
            mean += low[tap] * smooth[k + tap * stride];
            detail += high[tap] * smooth[k + tap * stride];
        }
        if (!isnan(detail)) {
            totals->squares += detail * detail;
            totals->finer_squares += shift ? squares[k + shift] : 0;
            totals->count++;
        }
        smooth[k] = mean;
        squares[k] = detail * detail;
    }
}

/* How an axis of the region is cut into cells. */
typedef struct {
    ptrdiff_t length, n_cells;
    ptrdiff_t step; /* between the numbers of neighbouring cells */
} Cuts;

static ptrdiff_t cell_start(Cuts cuts, ptrdiff_t cell)
{
    return (cell * cuts.length + cuts.n_cells - 1) / cuts.n_cells;
}

static void cut_grid(const Plane *region, Cuts *grid)
{
    for (int i = 0; i < region->n_axes; i++)
        grid[i] = (Cuts){region->axes[i].length, 1, 1};
    for (int n_cells = 1; n_cells < N_CELLS; n_cells *= 2) {
        Cuts *longest = grid;
        for (Cuts *cuts = grid; cuts < grid + region->n_axes; cuts++)
            if (cuts->length * longest->n_cells > longest->length * cuts->n_cells)
                longest = cuts;
        longest->n_cells *= 2;
    }
    for (int i = region->n_axes - 1; i > 0; i--)
        grid[i - 1].step = grid[i].step * grid[i].n_cells;
}

/* Add all octaves of a strip to the sums of its column of cells. */
static void add_strip(const Profile *bank, Strip strip, Cuts along, double *squares,
                      double *counts)
{
    ptrdiff_t span = bank->n_taps - 1, count = strip.length;
    for (ptrdiff_t level = 0, step = 1;
         level < bank->n_octaves && (count -= span * step) > 0; level++, step *= 2) {
        ptrdiff_t margin = (strip.length - count) / 2, stride = step * strip.width;
        for (ptrdiff_t cell = 0, first = 0, stop; first < count; cell++, first = stop) {
            stop = max(0, min(cell_start(along, cell + 1) - margin, count));
            Totals totals;
            WITH_CONSTANT_TAPS(filter, bank->n_taps, bank->low, bank->high,
                               strip.smooth + first * strip.width,
                               strip.squares + first * strip.width,
                               (stop - first) * strip.width, stride,
                               level ? span * stride / 2 : 0, &totals)
            ptrdiff_t place = 2 * level * N_CELLS + cell * along.step;
            squares[place] += totals.squares;
            counts[place] += totals.count;
            if (level) {
                squares[place - N_CELLS] += totals.finer_squares;
                counts[place - N_CELLS] += totals.count;
            }
        }
    }
}

static ptrdiff_t widest_strip(ptrdiff_t length)
{
    return max(1, min(MAX_WIDTH, MAX_STRIP / length));
}

/* Add the lines along the first axis of `view`. */
static void add_lines(const Profile *bank, const Plane *view, const Cuts *grid,
                      Strip strip, double *squares, double *counts)
{
    ptrdiff_t n_lines = count_pixels(view, 1);
    strip.length = view->axes[0].length;
    for (ptrdiff_t line = 0; line < n_lines; line += strip.width) {
        ptrdiff_t column = 0, rest = line;
        strip.width = 1;
        for (int i = view->n_axes - 1; i > 0; i--) {
            Cuts cuts = grid[view->axes[i].number];
            ptrdiff_t index = rest % cuts.length;
            ptrdiff_t cell = index * cuts.n_cells / cuts.length;
            rest /= cuts.length;
            column += cell * cuts.step;
            if (i == view->n_axes - 1)
                strip.width =
                    min(widest_strip(strip.length), cell_start(cuts, cell + 1) - index);
        }
        /* A signal is read in one piece, and a strip one row at a time. */
        ptrdiff_t n_rows = n_lines > 1 ? strip.length : 1;
        ptrdiff_t size = strip.length / n_rows * strip.width;
        for (ptrdiff_t row = 0; row < n_rows; row++) {
            double *to = strip.smooth + row * size;
            const double *values = pixels_at(view, row * n_lines + line, size, to);
            if (values != to)
                memcpy(to, values, (size_t)size * sizeof *to);
        }
        add_strip(bank, strip, grid[view->axes[0].number], squares + column,
                  counts + column);
    }
}

/* Read the plane, and make `region` the smallest box around the pixels that are
   present. Returns false if there are none. */
static bool crop(Plane *plane, Plane *region)
{
    int last = plane->n_axes - 1;
    ptrdiff_t low[MAX_AXES], high[MAX_AXES], n_pixels = count_pixels(plane, 0);
    for (int i = 0; i <= last; i++)
        low[i] = plane->axes[i].length, high[i] = -1;
    while (plane->n_read < n_pixels) {
        double buffer[BLOCK];
        ptrdiff_t rest = plane->n_read, length = plane->axes[last].length;
        ptrdiff_t first = 0, stop = min(BLOCK, length - rest % length);
        const double *values = read_pixels(plane, stop, buffer);
        while (first < stop && isnan(values[first]))
            first++;
        while (first < stop && isnan(values[stop - 1]))
            stop--;
        for (int i = last; i >= 0 && first < stop; i--) {
            ptrdiff_t index = rest % plane->axes[i].length;
            rest /= plane->axes[i].length;
            low[i] = min(low[i], index + (i == last ? first : 0));
            high[i] = max(high[i], index + (i == last ? stop - 1 : 0));
        }
    }
    if (high[0] < 0)
        return false;
    *region = *plane;
    for (int i = 0; i <= last; i++) {
        region->axes[i].length = high[i] - low[i] + 1;
        region->pixels += low[i] * region->axes[i].stride;
        if (region->mask)
            region->mask += low[i] * region->axes[i].mask_stride;
    }
    return true;
}

static Strip take_strip(Arena *arena, const Plane *region)
{
    ptrdiff_t size = 0;
    for (const Axis *axis = region->axes; axis < region->axes + region->n_axes;
         axis++) {
        ptrdiff_t n_lines = count_pixels(region, 0) / axis->length;
        size = max(size, axis->length * min(widest_strip(axis->length), n_lines));
    }
    double *smooth = take(arena, size, sizeof(double));
    return (Strip){.smooth = smooth, .squares = take(arena, size, sizeof(double))};
}

bool profile_sums(Plane *plane, const void *settings, double *sums)
{
    const Profile *bank = settings;
    Plane region;
    memset(plane->box, 0, sizeof plane->box);
    if (!crop(plane, &region))
        return true;
    for (int i = 0; i < region.n_axes; i++)
        plane->box[i] = region.axes[i].length;
    Cuts grid[MAX_AXES];
    cut_grid(&region, grid);
    Arena arena = {0};
    take_strip(&arena, &region);
    if (!allocate(&arena))
        return false;
    Strip strip = take_strip(&arena, &region);

    ptrdiff_t per_axis = (2 * bank->n_octaves - 1) * N_CELLS;
    for (int axis = 0; axis < region.n_axes; axis++) {
        /* Moving each axis to the front in turn keeps the others in their order. */
        Axis front = region.axes[axis];
        region.axes[axis] = region.axes[0];
        region.axes[0] = front;
        add_lines(bank, &region, grid, strip, sums + axis * per_axis,
                  sums + (region.n_axes + axis) * per_axis);
    }
    free(arena.block);
    return true;
}
