/* The band moments of the hyperbolic wavelet transform. kernel.py defines them. */

#ifndef HYPERBOLIC_H
#define HYPERBOLIC_H

#include "plane.h"

typedef struct {
    const double *low, *high; /* coefficient k is the taps times x[2k:2k + n_taps] */
    int n_taps;
    const double *orders;
    int n_orders;
    bool marginals; /* whether each axis starts at octave 0, unfiltered, or at 1 */
} Hyperbolic;

/* The sums have shape (n_orders + 1, *n_octaves): those of |d|^q in each band for each
   order q, then the number of coefficients. No axis may be shorter than the filters. */
Kernel hyperbolic_sums;

#endif
