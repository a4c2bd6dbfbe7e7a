/* The derivatives of one row of one octave, and their sums.

   kernel.py defines the maps, the variables and the order of the sums. The work rows
   hold, for each pixel of the row, the variables, the gradient and the Hessian. */

#pragma once

#include <string.h>

#include "simd.h"

/* The variables whose products are summed, in the order of kernel.py. */
enum { ONE, GRADIENT, PIT, PEAK, SADDLE, CHECKER, BEND, INTENSITY, FINER };
enum { N_MAPS = 5, N_HALVED = 4, N_VARIABLES = FINER + N_HALVED };

/* A map below this share of the range of the pixels is taken for round-off. */
static const double RESOLUTION = 1e-9;

/* A row of pixels and the rows beside it. Each has a pixel to spare at both ends. */
typedef struct {
    const double *centre;
    const ptrdiff_t *back, *ahead; /* the offsets to the neighbours along each axis */
    const double *finer;           /* N_HALVED rows, or NULL at octave 1 */
    double *work;                  /* room for `count_work_rows` rows */
    ptrdiff_t width, pitch;        /* of a row, and from one to the next */
    int n_axes;
} Row;

/* Return the number of work rows that the variables, gradient and Hessian need. */
static int count_work_rows(int n_axes)
{
    return N_VARIABLES + n_axes + n_axes * (n_axes + 1) / 2;
}

/* Return a work row. Those of the variables come first, in the order of their enum. */
static double *work_row(const Row *row, int index)
{
    return row->work + index * row->pitch;
}

/* Return the work row of the first derivative along an axis. */
static double *gradient_row(const Row *row, int axis)
{
    return work_row(row, N_VARIABLES + axis);
}

/* Return the work row of the second derivative along the axes `a` and `b`. The Hessian
   is symmetric, so only a triangle is stored. */
static double *hessian_row(const Row *row, int a, int b)
{
    int index = a < b ? b * (b + 1) / 2 + a : a * (a + 1) / 2 + b;
    return gradient_row(row, row->n_axes + index);
}

/* Write the first and second differences along axis `a`. Add the square of the first
   to `slope2`, and the second to `laplacian`. */
static void differentiate_along(const Row *row, int a, double *restrict first,
                                double *restrict second, double *restrict slope2,
                                double *restrict laplacian)
{
    const double *centre = row->centre;
    const double *back = centre + row->back[a], *ahead = centre + row->ahead[a];
    for (ptrdiff_t x = 0; x < row->width; x++) {
        first[x] = (ahead[x] - back[x]) / 2;
        second[x] = ahead[x] + back[x] - 2 * centre[x];
        slope2[x] += first[x] * first[x];
        laplacian[x] += second[x];
    }
}

/* Write the mixed difference along the axes `a` and `b`. Add to `checker2` the square
   of the second difference along both at once. */
static void differentiate_across(const Row *row, int a, int b, double *restrict mixed,
                                 double *restrict checker2)
{
    const double *centre = row->centre;
    const double *up = centre + row->back[a], *down = centre + row->ahead[a];
    ptrdiff_t left = row->back[b], right = row->ahead[b];
    for (ptrdiff_t x = 0; x < row->width; x++) {
        double falling = up[x + left] + down[x + right];
        double rising = up[x + right] + down[x + left];
        double sides = up[x] + down[x] + centre[x + left] + centre[x + right];
        double fourth = falling + rising - 2 * sides + 4 * centre[x];
        mixed[x] = (falling - rising) / 4;
        checker2[x] += fourth * fourth;
    }
}

/* Fill the gradient and the Hessian, and start the variables: the Laplacian in PIT, the
   squares of the norms in theirs, and the numerator in BEND. */
static void differentiate(const Row *row)
{
    memset(row->work, 0, (size_t)(BEND * row->pitch + row->width) * sizeof(double));
    double *laplacian = work_row(row, PIT);
    double *restrict saddle2 = work_row(row, SADDLE);
    double *restrict bend = work_row(row, BEND);
    for (int a = 0; a < row->n_axes; a++)
        differentiate_along(row, a, gradient_row(row, a), hessian_row(row, a, a),
                            work_row(row, GRADIENT), laplacian);
    for (int a = 0; a < row->n_axes; a++)
        for (int b = a; b < row->n_axes; b++) {
            double *second = hessian_row(row, a, b);
            const double *along_a = gradient_row(row, a),
                         *along_b = gradient_row(row, b);
            if (a != b)
                differentiate_across(row, a, b, second, work_row(row, CHECKER));
            double share = a == b ? 1.0 / row->n_axes : 0, copies = a == b ? 1 : 2;
            for (ptrdiff_t x = 0; x < row->width; x++) {
                double traceless = second[x] - share * laplacian[x];
                saddle2[x] += copies * traceless * traceless;
                bend[x] += copies * traceless * along_a[x] * along_b[x];
            }
        }
}

/* Return the square root of a map's value, less the part that is round-off. */
static inline double root(double map)
{
    return sqrt(map > RESOLUTION ? map - RESOLUTION : 0);
}

/* Turn the Laplacian, the squared norms and the bend's numerator into the variables, in
   place. `one` becomes 0 where any variable is missing, and 1 elsewhere. */
static void finish_variables(const double *finer, ptrdiff_t width, double *restrict one,
                             double *restrict slope, double *restrict pit,
                             double *restrict peak, double *restrict saddle,
                             double *restrict checker, double *restrict bend)
{
    for (ptrdiff_t x = 0; x < width; x++) {
        /* The saddle reads the whole stencil. The finer maps go missing together. */
        one[x] = isnan(saddle[x] + finer[x]) ? 0 : 1;
        bend[x] /= slope[x] + 0.01 * saddle[x] + RESOLUTION * RESOLUTION;
        double laplacian = pit[x], part = root(fabs(laplacian));
        pit[x] = laplacian > 0 ? part : 0;
        peak[x] = laplacian > 0 ? 0 : part;
        slope[x] = root(sqrt(slope[x]));
        saddle[x] = root(sqrt(saddle[x]));
        checker[x] = root(sqrt(checker[x]));
    }
}

/* Add `value` to the element (a, b) of a symmetric matrix, and mirror it to (b, a). */
static void add_symmetric(double *matrix, int size, int a, int b, double value)
{
    matrix[a * size + b] += value;
    matrix[b * size + a] = matrix[a * size + b];
}

/* Add a row to an octave's sums. The variables before BEND stay in the work rows, with
   0 where a pixel does not count. */
static void add_row(const Row *row, double *sums)
{
    int n_axes = row->n_axes, n_variables = row->finer ? N_VARIABLES : FINER;
    ptrdiff_t width = row->width;
    double *one = work_row(row, ONE), *bend = work_row(row, BEND);
    differentiate(row);
    finish_variables(row->finer ? row->finer : row->centre, width, one,
                     work_row(row, GRADIENT), work_row(row, PIT), work_row(row, PEAK),
                     work_row(row, SADDLE), work_row(row, CHECKER), bend);
    for (int i = INTENSITY; i < n_variables; i++)
        memcpy(work_row(row, i),
               i < FINER ? row->centre : row->finer + (i - FINER) * row->pitch,
               (size_t)width * sizeof(double));
    if (dot(one, one, width) < (double)width)
        for (int i = GRADIENT; i < count_work_rows(n_axes); i++) {
            double *values = work_row(row, i);
            for (ptrdiff_t x = 0; x < width; x++)
                values[x] = one[x] > 0 ? values[x] : 0;
        }

    for (int a = 0; a < n_variables; a++)
        for (int b = a; b < n_variables; b++)
            add_symmetric(sums, N_VARIABLES, a, b,
                          dot(work_row(row, a), work_row(row, b), width));
    sums += N_VARIABLES * N_VARIABLES;

    double *map = bend; /* The bend has been summed, so its row is free. */
    for (int i = 0; i < N_MAPS; i++) {
        const double *roots = work_row(row, GRADIENT + i);
        for (ptrdiff_t x = 0; x < width; x++)
            map[x] = roots[x] * roots[x];
        sums[i] += dot(map, map, width);
    }

    double *gradients = sums + N_MAPS, *hessians = gradients + n_axes * n_axes;
    for (int a = 0; a < n_axes; a++)
        for (int b = a; b < n_axes; b++) {
            add_symmetric(gradients, n_axes, a, b,
                          dot(gradient_row(row, a), gradient_row(row, b), width));
            for (int c = 0; c < n_axes; c++)
                add_symmetric(
                    hessians, n_axes, a, b,
                    dot(hessian_row(row, a, c), hessian_row(row, b, c), width));
        }
}
