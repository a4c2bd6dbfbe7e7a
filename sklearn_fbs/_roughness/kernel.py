"""Sq and Sa of a plane in each of several bands of wavelengths.

Over the n pixels that are counted, and with the band's heights h from `band.py`,

    Sq = √(Σ h² / n)    and    Sa = Σ |h| / n.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._typing import Array, Floats, Octaves, Spacing
from .._wavelets.kernel import Kernel, PixelStatistics, Shape
from .band import Band
from .plane import Plane
from .reach import longest_in_reach

_DEFAULT_EDGES = 4, 16  # in pixels of the coarsest spacing


class Heights(NamedTuple):
    """The table of several planes. Its arrays have the shape (n_planes, n_bands)."""

    sq: Floats
    """The root mean square height, or NaN if the plane cannot supply the band."""
    sa: Floats
    """The mean absolute height, which is NaN wherever `sq` is."""
    reach: Floats
    """Where `sq` is NaN, the longest wavelength that the plane can supply, or 0."""

    @property
    def log2_detail(self) -> Floats:
        """The base-2 logarithm of each plane's Sq in the finest band."""
        with np.errstate(divide="ignore"):
            return np.log2(self.sq[:, 0])


@dataclass(frozen=True)
class RoughnessKernel(Kernel):
    """A kernel that gives `Heights`. It has no C, as matrix products do the work."""

    # The interior is that of the whole plane, so that it is the same box in every
    # window of a map.
    crops = False

    edges: tuple[float, ...] | None
    """The rising wavelengths between the bands, or None for the default band."""
    spacing: tuple[float, ...] = ()
    """The size of a pixel along each axis, once `at` has been called."""

    def at(self, spacing: Spacing, n_axes: int) -> "RoughnessKernel":
        """Return the kernel for planes with this spacing, or else with unit pixels."""
        return replace(self, spacing=spacing or (1.0,) * n_axes)

    @cached_property
    def bands(self) -> list[Band]:
        """The bands, from the finest to the coarsest."""
        edges = self.edges or [n * max(self.spacing) for n in _DEFAULT_EDGES]
        return [Band(low, high, self.spacing) for low, high in pairwise(edges)]

    def n_octaves(self, shape: Shape) -> Octaves:
        """Return 0 for each axis, because this kernel has bands and no octaves."""
        return (0,) * len(shape)

    def sums_shape(self, shape: Shape) -> Shape:
        """Return (3, n_bands), for the mean of h², the mean of |h| and the reach."""
        return 3, len(self.bands)

    def add_sums(self, plane: Array, mask: Array | None, sums: Floats) -> None:
        """Fill in each band's two means, or else NaN and the plane's reach."""
        mean_squares, mean_magnitudes, reaches = sums
        surface = Plane(plane, mask)
        for i, band in enumerate(self.bands):
            mean_squares[i], mean_magnitudes[i] = surface.means(band)
            if np.isnan(mean_squares[i]):
                reaches[i] = longest_in_reach(band, surface)

    def table(self, sums: Floats, pixels: PixelStatistics) -> Heights:
        """Turn sums of shape (n_planes, 3, n_bands) into the planes' heights."""
        mean_squares, mean_magnitudes, reaches = sums.swapaxes(0, 1)
        # An empty plane never reached `add_sums`, so its zeros are no heights.
        is_empty = pixels.n_pixels == 0
        mean_squares[is_empty] = mean_magnitudes[is_empty] = np.nan
        exponents = pixels.exponents[:, None]
        return Heights(
            sq=np.ldexp(np.sqrt(mean_squares), exponents),
            sa=np.ldexp(mean_magnitudes, exponents),
            reach=reaches,
        )
