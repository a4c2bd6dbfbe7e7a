"""The part of a surface that lies between two wavelengths.

The band from a to b is the surface z smoothed at a, less that smoothed again at b:

    band = G_a * z - (G_b * G_a) * z,

where G_c is the Gaussian filter with the cut-off c. A wave of wavelength λ is passed
with the gain 2^(-a²/λ²) (1 - 2^(-b²/λ²)), and a tilt is not passed at all.

Nothing is assumed beyond the border, so the band exists only in the *interior*: the
pixels whose filters lie inside the image. Missing pixels are left out of each Gaussian
mean, and a pixel of the interior is *counted* unless too many around it are missing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._typing import Array, Floats
from .._wavelets.kernel import Shape
from .gaussian import gaussian_taps, radius, weighted_sums

NYQUIST = 2
"""The shortest wavelength that a grid holds, in pixels."""

_MIN_WEIGHT = 0.9
_TOLERANCE = 1e-3  # forgives a wavelength or a spacing that was printed to four digits


class Weights(NamedTuple):
    """At each pixel, the share of each filter's weight that is on present pixels."""

    short: Floats
    """The share for G_a."""
    long: Floats
    """The share for G_b * G_a."""

    @property
    def counted(self) -> Array:
        """Whether each pixel has enough present pixels around it to be counted."""
        return (self.short >= _MIN_WEIGHT) & (self.long >= _MIN_WEIGHT)


@dataclass(frozen=True)
class Band:
    """A band of wavelengths on a grid. All its lengths are in one unit."""

    shortest: float
    longest: float
    spacing: tuple[float, ...]

    @property
    def is_resolved(self) -> bool:
        """Whether the pixels are fine enough for the shortest wavelength."""
        return self.shortest >= NYQUIST * max(self.spacing) * (1 - _TOLERANCE)

    @cached_property
    def margins(self) -> Shape:
        """The number of pixels between the border and the interior, along each axis."""
        return tuple(
            radius(self.shortest / side) + radius(self.longest / side)
            for side in self.spacing
        )

    @cached_property
    def min_interior(self) -> Shape:
        """The sides in pixels of a box that spans half of the longest wavelength.

        A mean over fewer pixels than this box holds would not reach from a crest to a
        trough, and would say little about the surface.
        """
        return tuple(math.ceil(self.longest / side / 2) for side in self.spacing)

    @property
    def min_count(self) -> int:
        """The number of pixels that must be counted for the band to have a height."""
        return math.prod(self.min_interior)

    def interior(self, shape: Shape) -> Shape:
        """Return the shape of the interior of an image, with 0 where it has none."""
        axes = zip(shape, self.margins, strict=True)
        return tuple(max(length - 2 * margin, 0) for length, margin in axes)

    def suits(self, shape: Shape) -> bool:
        """Return whether an image of this shape supplies the band, if it is whole."""
        return self.is_resolved and math.prod(self.interior(shape)) >= self.min_count

    def heights(self, pixels: Floats) -> tuple[Floats, Array | None]:
        """Return the band in the interior of `pixels`, and which pixels are counted.

        The band is 0 at a pixel that is not counted. None means that all are counted.
        """
        present = np.isfinite(pixels)
        if present.all():
            band = self._short_sums(pixels)
            band -= weighted_sums(pixels, self._long_taps)
            return band, None

        weights = self.weights(present)
        counted = weights.counted
        if not counted.any():
            return np.zeros(counted.shape), counted
        pixels = np.where(present, pixels, np.nan)
        zeroed = np.where(present, pixels, 0)
        short_sums = self._short_sums(zeroed)
        long_sums = weighted_sums(zeroed, self._long_taps)
        # Gaps move the centroid of a filter's weights off its centre, and on a slope
        # that would pass for roughness. So each pixel z at an offset x from the centre
        # is first levelled to z - slope · x, which takes out any tilt exactly.
        ones = present.astype(float)
        for axis in range(pixels.ndim):
            slope = _mean_slope(pixels, self._long_taps, axis)
            short_offsets = _times_offsets(self._short_taps, axis)
            long_offsets = _times_offsets(self._long_taps, axis)
            short_sums -= slope * weighted_sums(self._trim(ones), short_offsets)
            long_sums -= slope * weighted_sums(ones, long_offsets)
        band = short_sums / weights.short - long_sums / weights.long
        return np.where(counted, band, 0), counted

    def weights(self, present: Array) -> Weights:
        """Return the filters' weights in the interior, given the pixels present."""
        ones = present.astype(float)
        return Weights(self._short_sums(ones), weighted_sums(ones, self._long_taps))

    @cached_property
    def _short_taps(self) -> list[Floats]:
        """The weights of G_a along each axis."""
        return [gaussian_taps(self.shortest / side) for side in self.spacing]

    @cached_property
    def _long_taps(self) -> list[Floats]:
        """The weights of G_b * G_a along each axis."""
        return [
            np.convolve(taps, gaussian_taps(self.longest / side))
            for taps, side in zip(self._short_taps, self.spacing, strict=True)
        ]

    def _trim(self, values: Floats) -> Floats:
        """Return a block without the border that only the long filter reaches.

        The short filter G_a then gives a result of the same shape as G_b * G_a gives
        for the whole block, so that the two can be subtracted.
        """
        radii = [radius(self.longest / side) for side in self.spacing]
        return values[tuple(slice(r, -r) for r in radii)]

    def _short_sums(self, values: Floats) -> Floats:
        """Return G_a * values in the interior of a block."""
        return weighted_sums(self._trim(values), self._short_taps)


def _mean_slope(pixels: Floats, taps: Sequence[Floats], axis: int) -> Floats:
    """Return the weighted mean step between present neighbours along one axis.

    `pixels` is NaN where it is missing, and `taps` holds a filter's weights along each
    axis. The result has a slope for each position at which that filter lies inside
    `pixels`.
    """
    steps = np.diff(pixels, axis=axis)
    step_taps = list(taps)
    step_taps[axis] = (taps[axis][1:] + taps[axis][:-1]) / 2
    known = np.isfinite(steps)
    weight = weighted_sums(known.astype(float), step_taps)
    return weighted_sums(np.where(known, steps, 0), step_taps) / weight


def _times_offsets(taps: Sequence[Floats], axis: int) -> list[Floats]:
    """Return a filter with each weight times its offset from the centre on one axis.

    `taps` and the result hold the weights along each axis. Applied to the marks of the
    present pixels, the result tells how far gaps move the centroid of the filter.
    """
    moments = list(taps)
    moments[axis] = taps[axis] * (np.arange(len(taps[axis])) - len(taps[axis]) // 2)
    return moments
