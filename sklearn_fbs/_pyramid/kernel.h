/* Sums of the derivatives in a Gaussian pyramid. kernel.py defines them. */

#ifndef PYRAMID_H
#define PYRAMID_H

#include "plane.h"

/* The sums have a row for the tone and one for each octave. There are no settings. No
   axis may be shorter than 3. */
Kernel pyramid_sums;

#endif
