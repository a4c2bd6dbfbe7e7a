"""Ranges of wavelengths. Octave j holds those from 2^j to 2^(j + 1) pixels."""

import numpy as np

from .._messages import Message
from .._typing import Floats

SNAP = 0.002
"""Bounds this close, in octaves, count as equal. It forgives four printed digits."""

SPACING_ADVICE = Message(
    "To compare them, use {spacing} with {unit} and {wavelengths}.", spacing="file"
)

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def in_octaves(wavelengths: tuple[float, float], spacing: float) -> Floats:
    """The places of the bounds, such that octave j runs from j to j + 1."""
    places = np.log2(np.divide(wavelengths, spacing))
    return np.where(abs(places - places.round()) < SNAP, places.round(), places)


def step_weights(places: Floats, n_octaves: int, falling: bool) -> Floats:
    """The weights with which the steps between octaves give the slope over a range.

    Each step stands where its two octaves meet, and is interpolated linearly. The
    slope is their mean from one octave inside either bound, with weights that are
    `falling` as wavelength^-2, as the precision does, or else equal.
    """
    low, high = places[0] + 1, max(places[1] - 1, places[0] + 1 + 1e-12)
    edges = np.unique(np.r_[low, np.ceil(low) : high, high])
    widths = np.diff(edges)[:, None]
    nodes = (edges[:-1, None] + widths * (_NODES + 1) / 2).ravel()
    weights = (widths * _WEIGHTS).ravel() * 4.0 ** (falling * (low - nodes))
    shares = np.maximum(1 - abs(np.arange(2, n_octaves + 1)[:, None] - nodes), 0)
    return shares @ weights / weights.sum()


def describe_range(shortest: float, longest: float, unit: str | None) -> str:
    """Such as "4 to 16 mm"."""
    ends = (f"{float(f'{end:.4g}'):g}" for end in (shortest, longest))
    return " to ".join(ends) + (f" {unit}" if unit else "")
