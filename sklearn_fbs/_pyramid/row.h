/* The derivatives of one row of one octave, and their sums. */

#ifndef PYRAMID_ROW_H
#define PYRAMID_ROW_H

#include <stddef.h>

/* The variables whose products are summed, in the order of kernel.py. */
enum { ONE, GRADIENT, PIT, PEAK, SADDLE, CHECKER, BEND, INTENSITY, FINER };
enum { N_MAPS = 5, N_HALVED = 4, N_VARIABLES = FINER + N_HALVED };

/* A row of pixels and the rows beside it. Each has a pixel to spare at both ends. */
typedef struct {
    const double *centre;
    const ptrdiff_t *back, *ahead; /* the offsets to the neighbours along each axis */
    const double *finer; /* N_HALVED rows `finer_pitch` apart, or NULL at octave 1 */
    ptrdiff_t finer_pitch, width;
    int n_axes;
} Stencil;

/* Room for `count_work_rows` rows, `pitch` apart. */
typedef struct {
    double *rows;
    ptrdiff_t pitch;
} Work;

/* The variables, the gradient, the Hessian and a spare. */
static inline int count_work_rows(int n_axes)
{
    return N_VARIABLES + n_axes + n_axes * n_axes + 1;
}

static inline int count_sums(int n_axes)
{
    return N_VARIABLES * N_VARIABLES + N_MAPS + 2 * n_axes * n_axes;
}

static inline double *work_row(Work work, int row)
{
    return work.rows + row * work.pitch;
}

/* Add a row to an octave's sums, of which only the upper triangles are kept up. The
   variables stay in the first rows of `work`, with 0 where a pixel does not count. */
void add_row(const Stencil *stencil, Work work, double *sums);

/* Fill in the lower triangles. */
void complete_sums(int n_axes, double *sums);

double dot(const double *a, const double *b, ptrdiff_t count);

#endif
