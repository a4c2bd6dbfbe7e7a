/* The inner loops of kernel.c. "Columns" are those of LANES interleaved rows. */

#ifndef HYPERBOLIC_LOOPS_H
#define HYPERBOLIC_LOOPS_H

#include <math.h>
#include <stddef.h>

#include "kernel.h"
#include "simd.h"

#if LANES == 4
#include <immintrin.h>
#endif

/* Declare `smooth` and `detail`, from the samples at an address that depends on `tap`.
   Without `volatile`, gcc loads each sample once for each filter. */
#define APPLY_FILTERS(type, address)                                                   \
    int tap = 0;                                                                       \
    type sample = *(const volatile type *)(address);                                   \
    type smooth = low_taps[0] * sample, detail = high_taps[0] * sample;                \
    for (tap = 1; tap < n_taps; tap++) {                                               \
        sample = *(const volatile type *)(address);                                    \
        smooth += low_taps[tap] * sample;                                              \
        detail += high_taps[tap] * sample;                                             \
    }

/* One slice of approximations and one of details, from a window of n_taps slices. */
INLINE void filter_slices(int n_taps, const double *restrict low_taps,
                          const double *restrict high_taps,
                          const double *const *restrict window, ptrdiff_t size,
                          double *restrict low, double *restrict high)
{
    ptrdiff_t k = 0;
    for (; k + LANES <= size; k += LANES) {
        APPLY_FILTERS(Vector, window[tap] + k)
        VECTOR_AT(low + k) = smooth;
        VECTOR_AT(high + k) = detail;
    }
    for (; k < size; k++) {
        APPLY_FILTERS(double, window[tap] + k)
        low[k] = smooth;
        high[k] = detail;
    }
}

/* `count` columns of approximations and of details, and each lane's squared details. */
INLINE void filter_columns(int n_taps, const double *restrict low_taps,
                           const double *restrict high_taps, const double *columns,
                           ptrdiff_t count, double *restrict low, double *restrict high,
                           double *restrict squares, Plane *plane)
{
    Vector total = {0};
    uintptr_t upcoming = plane->upcoming, step = LANES * (uintptr_t)plane->itemsize;
    for (ptrdiff_t k = 0; k < count; k++) {
        /* There are about as many details as pixels, so the next are fetched in time.
         */
        PREFETCH(upcoming += step);
        APPLY_FILTERS(Vector, columns + LANES * (2 * k + tap))
        VECTOR_AT(low + LANES * k) = smooth;
        VECTOR_AT(high + LANES * k) = detail;
        total += detail * detail;
    }
    VECTOR_AT(squares) = total;
    plane->upcoming = upcoming;
}

INLINE void interleave(const double *const *restrict rows, ptrdiff_t count,
                       double *restrict columns)
{
    ptrdiff_t k = 0;
#if LANES == 4 /* Compilers do not find this transposition, which is twice as fast. */
    for (; k + 2 <= count; k += 2) {
        __m256d even = _mm256_loadu2_m128d(rows[2] + k, rows[0] + k);
        __m256d odd = _mm256_loadu2_m128d(rows[3] + k, rows[1] + k);
        VECTOR_AT(columns + 4 * k) = _mm256_unpacklo_pd(even, odd);
        VECTOR_AT(columns + 4 * k + 4) = _mm256_unpackhi_pd(even, odd);
    }
#endif
    for (; k < count; k++)
        for (int lane = 0; lane < LANES; lane++)
            columns[LANES * k + lane] = rows[lane][k];
}

/* Each lane's sum of |value|^order, without the NaNs. Order 0 counts the others. */
static void sum_powers(const double *restrict columns, ptrdiff_t count, double order,
                       double *restrict powers, double *restrict totals)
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

    Vector even = {0}, odd = {0};
    for (ptrdiff_t k = 0; k + 1 < count; k += 2) {
        even += VECTOR_AT(powers + LANES * k);
        odd += VECTOR_AT(powers + LANES * (k + 1));
    }
    if (count % 2)
        even += VECTOR_AT(powers + LANES * (count - 1));
    VECTOR_AT(totals) = even + odd;
}

#endif
