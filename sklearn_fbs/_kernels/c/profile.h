/* The undecimated wavelet transform along each axis alone. profile.py defines it. */

#ifndef PROFILE_H
#define PROFILE_H

#include "plane.h"

enum { N_CELLS = 64 };

typedef struct {
    const double *low, *high; /* in the order of the samples that they multiply */
    int n_taps;
} Profile;

/* The sums have shape (2, n_axes, n_means + 1, N_CELLS): those of the squared
   coefficients, then their numbers. The extra row of the first half is the place of
   each cell along the axis. No axis may be shorter than the filters. */
Kernel profile_sums;

#endif
