/* The inner loops of kernel.c. A "slice" is all the values at one position along the
   axis that is filtered. A "column" is a vector with a value from each of LANES rows,
   and each row has a "lane" of it.

   The filters give about as many details as there are pixels. So by asking for a pixel
   with each detail, they keep ahead of the reading and never wait for memory. */

#pragma once

#include "bank.h"
#include "plane.h"

/* Filter a window of n_taps slices, each of `size` values, into one slice of
   approximations, `low`, and one of details, `high`:

       low[k] = sum of bank->low[tap] * window[tap][k] over the taps.

   `n_pairs` is the constant that WITH_CONSTANT_TAPS passes. */
INLINE void filter_slices(int n_pairs, const Bank *restrict bank,
                          const double *const *restrict window, ptrdiff_t size,
                          double *restrict low, double *restrict high, Plane *plane)
{
    uintptr_t upcoming = plane->upcoming, step = LANES * (uintptr_t)plane->itemsize;
    ptrdiff_t k = 0;
    for (; k + LANES <= size; k += LANES) {
        PREFETCH(upcoming += step);
        APPLY_FILTERS(Vector, window[tap] + k)
        VECTOR_AT(low + k) = smooth;
        VECTOR_AT(high + k) = detail;
    }
    for (; k < size; k++) {
        APPLY_FILTERS(double, window[tap] + k)
        low[k] = smooth;
        high[k] = detail;
    }
    plane->upcoming = upcoming;
}

/* Filter `columns` at every second place, into `count` columns of approximations,
   `low`, and of details, `high`. `squares` gets each lane's sum of their squares. */
INLINE void filter_columns(int n_pairs, const Bank *restrict bank,
                           const double *columns, ptrdiff_t count, double *restrict low,
                           double *restrict high, Vector *squares, Plane *plane)
{
    Vector total = {0};
    uintptr_t upcoming = plane->upcoming, step = LANES * (uintptr_t)plane->itemsize;
    for (ptrdiff_t k = 0; k < count; k++) {
        PREFETCH(upcoming += step);
        APPLY_FILTERS(Vector, columns + LANES * (2 * k + tap))
        VECTOR_AT(low + LANES * k) = smooth;
        VECTOR_AT(high + LANES * k) = detail;
        total += detail * detail;
    }
    *squares = total;
    plane->upcoming = upcoming;
}

/* Return each lane's sum of |value|^order over `count` columns, leaving out the NaNs.
   Order 0 counts the values that are not NaN. `powers` is room for as many columns.
   The usual orders have loops of their own, which vectorise where pow() does not. */
static Vector sum_powers(const double *restrict columns, ptrdiff_t count, double order,
                         double *restrict powers)
{
#define SET_POWERS(power)                                                              \
    for (ptrdiff_t k = 0; k < LANES * count; k++) {                                    \
        double size = isnan(columns[k]) ? 0 : fabs(columns[k]);                        \
        powers[k] = power;                                                             \
    }
    if (order == 0)
        for (ptrdiff_t k = 0; k < LANES * count; k++)
            powers[k] = isnan(columns[k]) ? 0 : 1;
    else if (order == 0.5)
        SET_POWERS(sqrt(size))
    else if (order == 1)
        SET_POWERS(size)
    else if (order == 2)
        SET_POWERS(size * size)
    else if (order == 3)
        SET_POWERS(size * size * size)
    else if (order == 4)
        SET_POWERS((size * size) * (size * size))
    else
        SET_POWERS(pow(size, order))
#undef SET_POWERS

    Vector total = {0};
    for (ptrdiff_t k = 0; k < count; k++)
        total += VECTOR_AT(powers + LANES * k);
    return total;
}
