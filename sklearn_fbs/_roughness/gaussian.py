"""The Gaussian filter of ISO 16610-61, applied one axis at a time.

With a cut-off wavelength c, the filter passes a wave of frequency f with the gain

    G(f) = 2^(-c² f²),

which is one half at the cut-off. Its weights are a Gaussian whose standard deviation is
c √(ln 2 / 2) / π. All lengths in this module are in pixels.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .._typing import Floats

_SIGMA_PER_CUTOFF = math.sqrt(math.log(2) / 2) / math.pi
_RADIUS_IN_SIGMAS = 4
_MIN_RADIUS = 3
# Below a cut-off of 4 pixels, samples of the Gaussian pass too much of the short waves.
_MIN_SAMPLED_CUTOFF = 3.99
# No short filter can follow G up to the Nyquist frequency, 0.5, where it has a kink.
_FITTED_FREQUENCIES = np.linspace(0, 0.45, 65)[1:]
_RUN = 16  # outputs along an axis that one matrix product gives


def radius(cutoff: float) -> int:
    """Return the number of taps on either side of the centre of a Gaussian filter."""
    return max(round(_RADIUS_IN_SIGMAS * _SIGMA_PER_CUTOFF * cutoff), _MIN_RADIUS)


@lru_cache(maxsize=256)
def gaussian_taps(cutoff: float) -> Floats:
    """Return the ``2 * radius(cutoff) + 1`` symmetric weights, which sum to 1."""
    if cutoff < _MIN_SAMPLED_CUTOFF:
        return _fitted_taps(cutoff)
    offsets = np.arange(-radius(cutoff), radius(cutoff) + 1)
    taps = np.exp(-0.5 * (offsets / (_SIGMA_PER_CUTOFF * cutoff)) ** 2)
    return taps / taps.sum()


def _fitted_taps(cutoff: float) -> Floats:
    """Return the weights whose gain is nearest to G, for a cut-off of few pixels.

    Symmetric weights w that sum to 1 take the share 2 Σ_k w_k (1 - cos 2πkf) out of a
    wave, where k runs from 1 to the radius. This is fitted to 1 - G(f) by least squares
    on the relative error, because real surfaces have most of their power at low
    frequencies, where the share is small.
    """
    frequencies = _FITTED_FREQUENCIES[:, None]
    offsets = np.arange(1, radius(cutoff) + 1)
    share_by_tap = 2 * (1 - np.cos(2 * np.pi * frequencies * offsets))
    wanted_share = 1 - 2 ** -((cutoff * frequencies) ** 2)
    ones = np.ones(len(frequencies))
    side = np.linalg.lstsq(share_by_tap / wanted_share, ones, rcond=None)[0]
    return np.concatenate([side[::-1], [1 - 2 * side.sum()], side])


def weighted_sums(values: Floats, taps: Sequence[Floats]) -> Floats:
    """Correlate finite values with a separable filter, wherever it lies inside them.

    `taps` holds the weights along each axis. An axis of n values and k taps has
    n - k + 1 entries in the result.
    """
    for axis_taps in taps:
        # Each pass moves the first axis to the end, so all return to their places.
        values = _filter_and_rotate(values, axis_taps)
    return values


def _filter_and_rotate(values: Floats, taps: Floats) -> Floats:
    """Correlate the first axis with `taps`, and make it the last axis of the result.

    A run of neighbouring outputs is the product of the inputs under it with a banded
    matrix. BLAS does that several times as fast as a loop over the taps.
    """
    lines = values.reshape(len(values), -1)
    n_outputs, n_lines = len(lines) - len(taps) + 1, lines.shape[1]
    n_runs, n_left = divmod(n_outputs, _RUN)
    matrix = _banded_matrix(taps.tobytes())
    filtered = np.empty((n_lines, n_outputs))

    step, line_step = lines.strides
    inputs = as_strided(
        lines, (n_runs, n_lines, len(matrix)), (_RUN * step, line_step, step)
    )
    end = n_runs * _RUN
    outputs = filtered[:, :end].reshape(n_lines, n_runs, _RUN).swapaxes(0, 1)
    np.matmul(inputs, matrix, out=outputs)
    if n_left:
        np.matmul(lines[end:].T, matrix[: len(lines) - end, :n_left], filtered[:, end:])
    return filtered.reshape(*values.shape[1:], n_outputs)


@lru_cache(maxsize=64)
def _banded_matrix(taps_as_bytes: bytes) -> Floats:
    """Return the matrix whose column j holds the taps, from its row j down."""
    taps = np.frombuffer(taps_as_bytes)
    matrix = np.zeros((len(taps) + _RUN - 1, _RUN))
    for column in range(_RUN):
        matrix[column : column + len(taps), column] = taps
    return matrix
