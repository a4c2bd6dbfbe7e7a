"""Ranges of wavelengths. Octave j holds those from 2^j to 2^(j + 1) pixels."""

import numpy as np

from .._messages import Message
from .._typing import Floats

SNAP = 0.002
"""Bounds this close, in octaves, count as equal. It forgives four printed digits."""

SPACING_ADVICE = Message(
    "To compare them, use {spacing} with {unit} and {wavelengths}.", spacing="file"
)
OBLONG_ADVICE = Message("Use {spacing} with {unit}.", spacing="file")

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def in_octaves(wavelengths: tuple[float, float], spacing: float) -> Floats:
    """Return log2 of two wavelengths in pixels, so that octave j runs from j to j + 1.

    A value within `SNAP` of a whole number becomes that number.
    """
    places = np.log2(np.divide(wavelengths, spacing))
    return np.where(abs(places - places.round()) < SNAP, places.round(), places)


def step_weights(bounds: Floats, n_octaves: int, falling: bool) -> Floats:
    """Return the weights that give the slope of a log-variance over any wavelengths.

    The step y[j] - y[j - 1] between two octaves is the slope at x = j, where x is log2
    of the wavelength in pixels. Between whole numbers, the slope s(x) is interpolated
    linearly. The slope over `bounds`, which are (a, b) in the same x, is

        integral of w(x) s(x) dx / integral of w(x) dx,    from a + 1 to b - 1.

    If `falling`, w(x) = 4^-x, as the precision of a slope falls so; otherwise w is 1.
    The result has shape (n_octaves - 1,), with a weight for each step, and sums to 1.
    """
    low = bounds[0] + 1
    high = max(bounds[1] - 1, low + 1e-12)
    # Gauss-Legendre quadrature on each piece between whole numbers.
    edges = np.unique(np.r_[low, np.ceil(low) : high, high])
    widths = np.diff(edges)[:, None]
    nodes = (edges[:-1, None] + widths * (_NODES + 1) / 2).ravel()
    weights = (widths * _WEIGHTS).ravel()
    if falling:
        weights = weights * 4.0 ** (low - nodes)
    steps = np.arange(2, n_octaves + 1)
    interpolation = np.maximum(1 - abs(steps[:, None] - nodes), 0)
    return interpolation @ weights / weights.sum()


def describe_range(shortest: float, longest: float, unit: str | None) -> str:
    """Return the words for a range of lengths, such as "4 to 16 mm"."""
    ends = (f"{float(f'{end:.4g}'):g}" for end in (shortest, longest))
    lengths = " to ".join(ends)
    return f"{lengths} {unit}" if unit else lengths
