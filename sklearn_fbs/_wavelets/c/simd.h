/* Portable vectors. Each kernel is compiled for the compiler's baseline and, on x86-64,
   again for AVX2 and for AVX-512. Python imports the last that the processor can run.
 */

#pragma once

#include <math.h>
#include <stddef.h>

#if (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__) || defined(_M_FP_FAST)
#error "Missing pixels are NaN, which fast math does not see."
#endif

/* A Vector is LANES doubles that are added and multiplied together, for the loops that
   a compiler would not vectorise by itself. It may be read from any `double *`.
   PLAIN_C gives any compiler the code that MSVC gets. */
#if defined(__GNUC__) && !defined(PLAIN_C)
#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif
typedef double Vector __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#define INLINE static inline __attribute__((always_inline))
#define PREFETCH(address) __builtin_prefetch((const void *)(address), 0, 2)
#else
#define LANES 1
typedef double Vector;
#define INLINE static inline
#define PREFETCH(address) ((void)(address))
#endif

#if LANES >= 4
#include <immintrin.h>
#endif

#define VECTOR_AT(pointer) (*(Vector *)(pointer))

/* Return `values`, but with 0 in the lanes where `test` is NaN. */
INLINE Vector unless_nan(Vector test, Vector values)
{
#if LANES > 1
    __typeof__(test == test) present = test == test;
    return (Vector)((__typeof__(present))values & present);
#else
    return isnan(test) ? 0 : values;
#endif
}

/* Return the sum of the lanes of a vector. */
INLINE double add_lanes(Vector vector)
{
#if LANES == 8
    return _mm512_reduce_add_pd(vector);
#elif LANES == 4
    return (vector[0] + vector[2]) + (vector[1] + vector[3]);
#elif LANES == 2
    return vector[0] + vector[1];
#else
    return vector;
#endif
}

/* Transpose LANES rows of `count` values into `count` vectors, `pitch` apart. */
INLINE void interleave(const double *const *restrict rows, ptrdiff_t count,
                       double *restrict to, ptrdiff_t pitch)
{
    ptrdiff_t k = 0;
#if LANES == 8 /* Compilers do not find these shuffles, which are twice as fast. */
    for (; k + 4 <= count; k += 4, to += 4 * pitch) {
        __m512d two[4]; /* rows 0 and 2, 1 and 3, 4 and 6, 5 and 7 */
        for (int i = 0; i < 4; i++) {
            const double *const *pair = rows + i + (i & 2);
            __m512d half = _mm512_castpd256_pd512(_mm256_loadu_pd(pair[0] + k));
            two[i] = _mm512_insertf64x4(half, _mm256_loadu_pd(pair[2] + k), 1);
        }
        __m512d even0 = _mm512_unpacklo_pd(two[0], two[1]);
        __m512d even4 = _mm512_unpacklo_pd(two[2], two[3]);
        __m512d odd0 = _mm512_unpackhi_pd(two[0], two[1]);
        __m512d odd4 = _mm512_unpackhi_pd(two[2], two[3]);
        VECTOR_AT(to) = _mm512_shuffle_f64x2(even0, even4, 0x88);
        VECTOR_AT(to + pitch) = _mm512_shuffle_f64x2(odd0, odd4, 0x88);
        VECTOR_AT(to + 2 * pitch) = _mm512_shuffle_f64x2(even0, even4, 0xdd);
        VECTOR_AT(to + 3 * pitch) = _mm512_shuffle_f64x2(odd0, odd4, 0xdd);
    }
#elif LANES == 4
    for (; k + 2 <= count; k += 2, to += 2 * pitch) {
        __m256d even = _mm256_loadu2_m128d(rows[2] + k, rows[0] + k);
        __m256d odd = _mm256_loadu2_m128d(rows[3] + k, rows[1] + k);
        VECTOR_AT(to) = _mm256_unpacklo_pd(even, odd);
        VECTOR_AT(to + pitch) = _mm256_unpackhi_pd(even, odd);
    }
#endif
    for (; k < count; k++, to += pitch)
        for (int lane = 0; lane < LANES; lane++)
            to[lane] = rows[lane][k];
}

/* Return the dot product of two arrays of `count` values. */
static inline double dot(const double *a, const double *b, ptrdiff_t count)
{
    Vector even = {0}, odd = {0}; /* two, so that neither waits for the other */
    ptrdiff_t k = 0;
    for (; k + 2 * LANES <= count; k += 2 * LANES) {
        even += VECTOR_AT(a + k) * VECTOR_AT(b + k);
        odd += VECTOR_AT(a + k + LANES) * VECTOR_AT(b + k + LANES);
    }
    if (k + LANES <= count) {
        even += VECTOR_AT(a + k) * VECTOR_AT(b + k);
        k += LANES;
    }
    double total = add_lanes(even + odd);
    for (; k < count; k++)
        total += a[k] * b[k];
    return total;
}
