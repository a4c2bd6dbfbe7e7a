/* The undecimated wavelet transform along each axis alone. kernel.py defines it. */

#ifndef PROFILE_H
#define PROFILE_H

#include "plane.h"

enum { N_CELLS = 64 };

typedef struct {
    const double *low, *high; /* in the order of the samples that they multiply */
    int n_taps, n_octaves;
} Profile;

/* The sums have shape (2, n_axes, 2 * n_octaves - 1, N_CELLS): those of the squared
   coefficients, then their numbers. */
Kernel profile_sums;

#endif
