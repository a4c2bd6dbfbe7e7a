"""A second look at the pixels, which is worth the time when errors will be read.

It measures the *redundancy* of a band: the number of its coefficients that are worth
one independent coefficient, which survey statistics calls the design effect. The mean
square of N coefficients then has N / redundancy degrees of freedom.
"""

from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._typing import Array, Floats
from .._wavelets.kernel import as_floats, present_box
from .kernel import ProfileKernel

_PIXELS = 2**15, 2**20  # the sizes of the parts whose spectra are taken, in turn


class Examination(NamedTuple):
    """The facts about several planes that only their pixels show, and no table.

    A *redundancy* is the number of coefficients that are worth one independent one.
    """

    caveats: Array | None
    """A tuple of sentences for each plane, or None if they were not looked for."""
    octaves: Array
    """Shape (n_planes, n_axes): the octave that the redundancy is of."""
    redundancy: Floats
    """Shape (n_planes, n_axes): the redundancy, or NaN where it is not known."""


def redundancies(
    kernel: ProfileKernel, octaves: Array, plane: Array, mask: Array | None
) -> Floats:
    """Return the redundancy at one of `octaves` along each axis, in a plane's middle.

    Along strong grooves, at any angle, coefficients are alike over more than a
    subregion. Their spectrum is then narrow, which tells of that far more surely than
    64 subregions can.
    """
    box, reach = present_box(plane, mask), np.abs(kernel.steps or 1).max()
    least = 2 * reach * kernel.bank.min_length(int(octaves.max()))
    redundancy = np.full(plane.ndim, np.nan)
    for n_pixels in _PIXELS:
        side = max(n_pixels ** (1 / plane.ndim), least)
        margins = [max(int(run.stop - run.start - side) // 2, 0) for run in box]
        middle = (
            slice(r.start + n, r.stop - n) for r, n in zip(box, margins, strict=True)
        )
        values = as_floats(plane, mask, tuple(middle))
        with np.errstate(all="ignore"):
            values = values / np.fmax.reduce(abs(values), None, initial=0)
            for axis, octave in enumerate(octaves.tolist()):
                for details in islice(kernel.details(values, axis), octave - 1, octave):
                    redundancy[axis] = _redundancy(details)
        # Grooves that run right across this part call for a larger one.
        is_grooved = (redundancy > side * reach * 2.0**octaves / 16).any()
        if not (is_grooved and any(margins)):
            break
    return redundancy


def _redundancy(details: Floats) -> float:
    """Return the sum of the coefficients' squared correlations over all lags.

    By Parseval's theorem it is mean(S²) / mean(S)², for their spectrum S.

    `details` holds the wavelet coefficients of one octave along one axis, laid out as
    in the plane, with NaN for those that are missing.
    """
    missing = np.isnan(details)
    shape = [fft.next_fast_len(n, real=True) for n in details.shape]
    power = abs(fft.rfftn(np.where(missing, 0, details), shape)) ** 2
    # Half of the spectrum is kept, and a periodogram's square is twice the spectrum's.
    shares = np.ones(power.shape[-1])
    shares[0] = 0.5
    return (
        np.prod(shape) * (power**2 @ shares).sum() / (2 * (power @ shares).sum()) ** 2
    )
