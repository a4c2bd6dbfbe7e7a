/* The two filters of a wavelet, applied together.

   Nearly always the high-pass taps are the low-pass ones reversed, with every other
   sign changed. Then an even sample x and its mirror image y, with low-pass taps a and
   b, add ax + by to the approximation and bx - ay to the detail, whose sign is of no
   account. That is a complex product, which takes three multiplications, not four. */

#pragma once

#include "job.h"
#include "simd.h"

enum { MAX_PAIRS = 4 };

/* A wavelet's taps, with the factors of the complex product for each pair of them. */
typedef struct {
    const double *low, *high; /* in the order of the samples that they multiply */
    int n_taps, n_pairs;      /* no pairs, unless the filters are short and mirrored */
    double b[MAX_PAIRS], a_minus_b[MAX_PAIRS], a_plus_b[MAX_PAIRS];
} Bank;

/* Return the bank whose low-pass and high-pass taps are the first two settings. */
static inline Bank get_bank(Job *job)
{
    const double *low = job->settings[0].values, *high = job->settings[1].values;
    int n = (int)job->settings[0].count;
    require(job, n > 1 && n == job->settings[1].count, "The filters do not match.");
    bool is_short_and_even = n % 2 == 0 && n <= 2 * MAX_PAIRS;
    Bank bank = {low, high, n, .n_pairs = is_short_and_even ? n / 2 : 0};
    double sign = high[0] == low[n - 1] && high[n - 1] == -low[0] ? 1 : -1;
    for (int i = 0; i < bank.n_pairs; i++) {
        double a = low[2 * i], b = low[n - 1 - 2 * i];
        bank.b[i] = b;
        bank.a_minus_b[i] = a - b;
        bank.a_plus_b[i] = a + b;
        if (high[2 * i] != sign * b || high[n - 1 - 2 * i] != -sign * a)
            bank.n_pairs = 0;
    }
    return bank;
}

/* Declare `smooth` and `detail`, from the samples at an address that depends on `tap`.
   Without `volatile`, gcc loads each sample again for each use. */
#define APPLY_FILTERS(type, address)                                                   \
    type smooth = {0}, detail = {0}, x[2 * MAX_PAIRS];                                 \
    for (int tap = 0; tap < 2 * n_pairs; tap++)                                        \
        x[tap] = *(const volatile type *)(address);                                    \
    for (int i = 0; i < n_pairs; i++)                                                  \
        detail = smooth += bank->b[i] * (x[2 * i] + x[2 * (n_pairs - i) - 1]);         \
    for (int i = 0; i < n_pairs; i++) {                                                \
        smooth += bank->a_minus_b[i] * x[2 * i];                                       \
        detail -= bank->a_plus_b[i] * x[2 * (n_pairs - i) - 1];                        \
    }                                                                                  \
    for (int tap = 0; !n_pairs && tap < bank->n_taps; tap++) {                         \
        x[0] = *(const volatile type *)(address);                                      \
        smooth += bank->low[tap] * x[0];                                               \
        detail += bank->high[tap] * x[0];                                              \
    }

/* Call `function(n_pairs, bank, ...)` with a constant, so that the compiler unrolls the
   loops over the taps and keeps them in registers. */
#define WITH_CONSTANT_TAPS(function, bank, ...)                                        \
    switch ((bank)->n_pairs) {                                                         \
    case 1: function(1, bank, __VA_ARGS__); break;                                     \
    case 2: function(2, bank, __VA_ARGS__); break;                                     \
    case 3: function(3, bank, __VA_ARGS__); break;                                     \
    case 4: function(4, bank, __VA_ARGS__); break;                                     \
    default: function(0, bank, __VA_ARGS__);                                           \
    }
