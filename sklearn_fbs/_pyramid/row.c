#include "row.h"

#include <math.h>
#include <string.h>

#include "simd.h"

static const double RESOLUTION = 1e-9;

double dot(const double *a, const double *b, ptrdiff_t count)
{
    Vector even = {0}, odd = {0}; /* two, so that neither waits for the other */
    ptrdiff_t x = 0;
    for (; x + 2 * LANES <= count; x += 2 * LANES) {
        even += VECTOR_AT(a + x) * VECTOR_AT(b + x);
        odd += VECTOR_AT(a + x + LANES) * VECTOR_AT(b + x + LANES);
    }
    double lanes[LANES], total = 0;
    VECTOR_AT(lanes) = even + odd;
    for (int lane = 0; lane < LANES; lane++)
        total += lanes[lane];
    for (; x < count; x++)
        total += a[x] * b[x];
    return total;
}

static double *gradient_row(Work work, int axis)
{
    return work_row(work, N_VARIABLES + axis);
}

/* The Hessian is symmetric, so only its upper triangle is stored. */
static double *hessian_row(Work work, int n_axes, int a, int b)
{
    return gradient_row(work, n_axes + (a < b ? a * n_axes + b : b * n_axes + a));
}

static void differentiate_along(const double *back, const double *centre,
                                const double *ahead, ptrdiff_t width,
                                double *restrict first, double *restrict second)
{
    for (ptrdiff_t x = 0; x < width; x++) {
        first[x] = (ahead[x] - back[x]) / 2;
        second[x] = ahead[x] + back[x] - 2 * centre[x];
    }
}

static void differentiate_across(const Stencil *stencil, int a, int b,
                                 double *restrict mixed, double *restrict checker2)
{
    const double *centre = stencil->centre;
    const double *up = centre + stencil->back[a], *down = centre + stencil->ahead[a];
    ptrdiff_t left = stencil->back[b], right = stencil->ahead[b];
    for (ptrdiff_t x = 0; x < stencil->width; x++) {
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
static void differentiate(const Stencil *stencil, Work work)
{
    int n_axes = stencil->n_axes;
    ptrdiff_t width = stencil->width;
    const double *centre = stencil->centre;
    for (int variable = GRADIENT; variable <= BEND; variable++)
        memset(work_row(work, variable), 0, (size_t)width * sizeof(double));
    double *restrict slope2 = work_row(work, GRADIENT);
    double *restrict laplacian = work_row(work, PIT);
    double *restrict saddle2 = work_row(work, SADDLE);
    double *restrict bend = work_row(work, BEND);

    for (int a = 0; a < n_axes; a++) {
        double *first = gradient_row(work, a),
               *second = hessian_row(work, n_axes, a, a);
        differentiate_along(centre + stencil->back[a], centre,
                            centre + stencil->ahead[a], width, first, second);
        for (ptrdiff_t x = 0; x < width; x++) {
            slope2[x] += first[x] * first[x];
            laplacian[x] += second[x];
        }
    }
    for (int a = 0; a < n_axes; a++)
        for (int b = a; b < n_axes; b++) {
            double *second = hessian_row(work, n_axes, a, b);
            const double *along_a = gradient_row(work, a);
            const double *along_b = gradient_row(work, b);
            if (a != b)
                differentiate_across(stencil, a, b, second, work_row(work, CHECKER));
            double share = a == b ? 1.0 / n_axes : 0, copies = a == b ? 1 : 2;
            for (ptrdiff_t x = 0; x < width; x++) {
                double traceless = second[x] - share * laplacian[x];
                saddle2[x] += copies * traceless * traceless;
                bend[x] += copies * traceless * along_a[x] * along_b[x];
            }
        }
}

static inline double root(double map)
{
    return sqrt(map > RESOLUTION ? map - RESOLUTION : 0);
}

/* Turn what `differentiate` left into the variables. ONE is 0 where any is missing. */
static void finish_variables(const Stencil *stencil, Work work)
{
    ptrdiff_t width = stencil->width;
    size_t size = (size_t)width * sizeof(double);
    double *one = work_row(work, ONE), *bend = work_row(work, BEND);
    double *pit = work_row(work, PIT), *peak = work_row(work, PEAK);
    const double *slope2 = work_row(work, GRADIENT), *saddle2 = work_row(work, SADDLE);

    memcpy(work_row(work, INTENSITY), stencil->centre, size);
    for (int i = 0; stencil->finer && i < N_HALVED; i++)
        memcpy(work_row(work, FINER + i), stencil->finer + i * stencil->finer_pitch,
               size);
    /* The Hessian reads the whole stencil, and the finer maps are missing together. */
    const double *finer = stencil->finer ? stencil->finer : stencil->centre;
    for (ptrdiff_t x = 0; x < width; x++)
        one[x] = isnan(saddle2[x] + finer[x]) ? 0 : 1;

    for (ptrdiff_t x = 0; x < width; x++)
        bend[x] /= slope2[x] + 0.01 * saddle2[x] + RESOLUTION * RESOLUTION;
    for (ptrdiff_t x = 0; x < width; x++) {
        double laplacian = pit[x], part = root(fabs(laplacian));
        pit[x] = laplacian > 0 ? part : 0;
        peak[x] = laplacian > 0 ? 0 : part;
    }
    static const int norms[] = {GRADIENT, SADDLE, CHECKER};
    for (int i = 0; i < 3; i++) {
        double *row = work_row(work, norms[i]);
        for (ptrdiff_t x = 0; x < width; x++)
            row[x] = root(sqrt(row[x]));
    }
}

static void clear_uncounted(const double *one, ptrdiff_t width, double *row)
{
    for (ptrdiff_t x = 0; x < width; x++)
        row[x] = one[x] > 0 ? row[x] : 0;
}

void add_row(const Stencil *stencil, Work work, double *sums)
{
    int n_axes = stencil->n_axes, n_variables = stencil->finer ? N_VARIABLES : FINER;
    ptrdiff_t width = stencil->width;
    differentiate(stencil, work);
    finish_variables(stencil, work);

    const double *one = work_row(work, ONE);
    if (dot(one, one, width) < (double)width) {
        for (int variable = GRADIENT; variable < n_variables; variable++)
            clear_uncounted(one, width, work_row(work, variable));
        for (int a = 0; a < n_axes; a++) {
            clear_uncounted(one, width, gradient_row(work, a));
            for (int b = a; b < n_axes; b++)
                clear_uncounted(one, width, hessian_row(work, n_axes, a, b));
        }
    }

    for (int a = 0; a < n_variables; a++)
        for (int b = a; b < n_variables; b++)
            sums[a * N_VARIABLES + b] +=
                dot(work_row(work, a), work_row(work, b), width);
    sums += N_VARIABLES * N_VARIABLES;

    double *map = work_row(work, count_work_rows(n_axes) - 1);
    for (int i = 0; i < N_MAPS; i++) {
        const double *roots = work_row(work, GRADIENT + i);
        for (ptrdiff_t x = 0; x < width; x++)
            map[x] = roots[x] * roots[x];
        sums[i] += dot(map, map, width);
    }

    double *gradients = sums + N_MAPS, *hessians = gradients + n_axes * n_axes;
    for (int a = 0; a < n_axes; a++)
        for (int b = a; b < n_axes; b++) {
            gradients[a * n_axes + b] +=
                dot(gradient_row(work, a), gradient_row(work, b), width);
            for (int c = 0; c < n_axes; c++)
                hessians[a * n_axes + b] += dot(hessian_row(work, n_axes, a, c),
                                                hessian_row(work, n_axes, b, c), width);
        }
}

static void make_symmetric(int size, double *matrix)
{
    for (int a = 0; a < size; a++)
        for (int b = 0; b < a; b++)
            matrix[a * size + b] = matrix[b * size + a];
}

void complete_sums(int n_axes, double *sums)
{
    double *tensors = sums + N_VARIABLES * N_VARIABLES + N_MAPS;
    make_symmetric(N_VARIABLES, sums);
    make_symmetric(n_axes, tensors);
    make_symmetric(n_axes, tensors + n_axes * n_axes);
}
