"""Sums of the squared Hessian of a plane, at several scales and by subregion.

The Hessian is computed at a grid of pixels, its *places*, which is sparser at coarser
scales. The plane is cut into 64 subregions, whose scatter gives the standard errors.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from .._typing import Array, Floats, Octaves, Orientation, Spacing
from .._wavelets import Kernel, PixelStatistics, Shape
from .._wavelets.kernel import as_floats
from .._wavelets.subregions import N_SUBREGIONS, grid_of, subregion_indices
from .._wavelets.wavelengths import SNAP
from .direction import find_reversed_axes
from .fit import Grain, fit_grain
from .hessian import AxisFilter, hessian_of, squared_entries, zero_missing

SIGMA = math.sqrt(2) / (2 * math.pi)
"""The width of the Gaussian whose second derivative is tuned to a wavelength of 1."""

_STRIP_PIXELS = 2**16
# Strips overlap by a filter's length, so thinner ones would repeat most of their work.
_LEAST_STRIP_PLACES = 8


@dataclass(frozen=True)
class HessianKernel(Kernel):
    """The kernel whose table is the `Grain` of a plane.

    It has no C, as matrix products do the filtering.
    """

    octaves: tuple[int, int]
    """The finest and the coarsest octave, which count if `wavelengths` is None."""
    wavelengths: tuple[float, float] | None
    """The shortest and the longest wavelength, in the unit of `sides`."""
    sides: tuple[float, ...] = ()
    """The length of a pixel along each axis, which `at` fills in."""
    reversed_axes: tuple[int, ...] = ()
    """The axes that run backwards in the world, which `oriented` fills in."""

    def at(self, spacing: Spacing, n_axes: int) -> "HessianKernel":
        """Return the kernel for planes of this spacing and number of axes."""
        return replace(self, sides=spacing or (1.0,) * n_axes)

    def oriented(self, orientation: Orientation) -> "HessianKernel":
        """Return the kernel that sets its places alike however a plane is flipped.

        Otherwise an odd spare pixel would lie on the other side of a flipped plane,
        which can turn the weak grain of a small window by degrees.
        """
        return replace(self, reversed_axes=find_reversed_axes(orientation))

    @cached_property
    def edges(self) -> Floats:
        """The wavelengths that bound the scales, which are about an octave apart."""
        if self.wavelengths is None:
            first, last = self.octaves
            return max(self.sides) * 2.0 ** np.arange(first, last + 2)
        shortest, longest = self.wavelengths
        n_scales = round(math.log2(longest / shortest))
        return np.geomspace(shortest, longest, n_scales + 1)

    @cached_property
    def scales(self) -> Floats:
        """The wavelength at the centre of each scale."""
        return np.sqrt(self.edges[1:] * self.edges[:-1])

    @cached_property
    def widths(self) -> Floats:
        """Shape (n_scales, n_axes): the Gaussians' standard deviations, in pixels."""
        return SIGMA * self.scales[:, None] / self.sides

    @cached_property
    def filters(self) -> list[tuple[AxisFilter, ...]]:
        """The filters of each scale, with one for each axis."""
        shares = [side / max(self.sides) for side in self.sides]
        are_reversed = [axis in self.reversed_axes for axis in range(len(shares))]
        return [
            tuple(map(AxisFilter, widths, shares, are_reversed))
            for widths in self.widths.tolist()
        ]

    @property
    def shortest_wavelength(self) -> float:
        """The shortest wavelength that the pixels resolve along every axis."""
        return 2 * max(self.sides)

    @property
    def is_resolved(self) -> bool:
        """Whether the pixels are small enough for the finest scale."""
        return bool(self.edges[0] >= self.shortest_wavelength * 2**-SNAP)

    def filters_within(self, shape: Shape) -> list[tuple[AxisFilter, ...]]:
        """Return the filters of each scale that fits in a plane of `shape`."""
        fitting = []
        for filters in self.filters:
            if any(f.n_taps > length for f, length in zip(filters, shape, strict=True)):
                break
            fitting.append(filters)
        return fitting

    def suits(self, shape: Shape) -> bool:
        """Return whether a whole plane of `shape` can have an answer."""
        n_needed = 1 if self.wavelengths is None else len(self.scales)
        is_large_enough = len(self.filters_within(shape)) >= n_needed
        return len(shape) >= 2 and self.is_resolved and is_large_enough

    def has_enough_scales(self, counts: Floats) -> Array:
        """Mark the planes that have the scales for an answer.

        `counts` (n_planes, n_scales) gives the number of places at each scale. A plane
        uses the octaves that it has, but must have all of any given `wavelengths`.
        """
        if self.wavelengths is None:
            return counts[:, 0] > 0
        return counts.min(axis=1) > 0

    def n_octaves(self, shape: Shape) -> Octaves:
        """Return the number of scales in a plane of `shape`, once for each axis."""
        return (len(self.filters_within(shape)),) * len(shape)

    def sums_shape(self, shape: Shape) -> Shape:
        """Return (n_scales, n_subregions, n_axes**2 + 1), the shape of a plane's sums.

        The last axis holds the entries of the squared Hessian, row by row, and then the
        number of places that were summed.
        """
        return len(self.scales), N_SUBREGIONS, len(shape) ** 2 + 1

    def add_sums(self, plane: Array, mask: Array | None, sums: Floats) -> None:
        """Add the sums of one plane to `sums`, unless it can have no direction."""
        if plane.ndim < 2 or not self.is_resolved:
            return
        for scale, filters in enumerate(self.filters_within(plane.shape)):
            _add_scale(plane, mask, filters, sums[scale])

    def table(self, sums: Floats, pixels: PixelStatistics) -> Grain:
        """Turn the sums of several planes into their tensors, errors and tests."""
        return fit_grain(sums, pixels, self.widths)


def _add_scale(
    plane: Array, mask: Array | None, filters: tuple[AxisFilter, ...], sums: Floats
) -> None:
    """Add a plane's sums at one scale to `sums`, of shape (n_subregions, n_sums).

    A row of `sums` holds the entries of the squared Hessian, and then the number of
    places, which are the pixels at which the Hessian is computed.

    The plane is filtered in strips of rows, so it is never held whole as floats.
    """
    n_axes = plane.ndim
    row_members, *other_members = map(
        _members, filters, plane.shape, grid_of(plane.shape)
    )
    margins = [f.margin(length) for f, length in zip(filters, plane.shape, strict=True)]
    phases = [[0]] + [[margin] for margin in margins[1:]]
    row_filter = filters[0]
    n_strip_places = max(_STRIP_PIXELS // plane[0].size, _LEAST_STRIP_PLACES)

    for first in range(0, len(row_members), n_strip_places):
        members = [row_members[first : first + n_strip_places], *other_members]
        top = margins[0] + first * row_filter.stride
        bottom = top + (len(members[0]) - 1) * row_filter.stride + row_filter.n_taps
        strip = as_floats(plane, mask, slice(top, bottom))
        hessian = hessian_of(strip, filters, phases)

        present = zero_missing(hessian)
        if present is None:
            present = np.ones_like(hessian[0, 0])
        sums[:, -1] += _sum_by_subregion(present, members)
        for (a, b), entry in squared_entries(hessian):
            sums[:, a * n_axes + b] += _sum_by_subregion(entry, members)
            sums[:, b * n_axes + a] = sums[:, a * n_axes + b]


@lru_cache(maxsize=64)
def _members(axis_filter: AxisFilter, length: int, n_subregions: int) -> Floats:
    """Return a matrix (n_places, n_subregions) that marks each place's subregion.

    It is for one axis of `length` pixels, which is cut into `n_subregions` parts.
    """
    first = axis_filter.margin(length) + axis_filter.radius
    places = np.arange(first, length - axis_filter.radius, axis_filter.stride)
    (subregions,) = subregion_indices((n_subregions,), (length,), [places])
    return np.eye(n_subregions)[subregions]


def _sum_by_subregion(values: Floats, members: list[Floats]) -> Floats:
    """Return the sum of `values` over each subregion, with shape (n_subregions,).

    `values` has an entry for each pixel at which the Hessian is computed. For each
    axis, `members` holds a matrix (n_places, n_parts) that is 1 where a position lies
    in a part of the grid of subregions.
    """
    last_to_first = (values.ndim - 1, *range(values.ndim - 1))
    for axis_members in reversed(members):
        values = (values @ axis_members).transpose(last_to_first)
    return values.ravel()
