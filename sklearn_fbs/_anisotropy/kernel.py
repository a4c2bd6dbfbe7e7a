"""The Hessian times itself, at several scales and over a grid of cells."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from .._typing import Array, Floats, Octaves, Spacing
from .._wavelets import Kernel, PixelStatistics, Shape
from .._wavelets.cells import N_CELLS, cell_indices, grid_of
from .._wavelets.filters import filter_first_axis
from .._wavelets.kernel import as_floats
from .fit import Grain, fit_grain

SIGMA = math.sqrt(2) / (2 * math.pi)
"""The width of the Gaussian whose second derivative is tuned to a wavelength of 1."""
RADIUS = 4  # of a filter, in widths

_STRIDE = 1.25  # widths between the places that are averaged; closer ones add nothing
_STRIP_PIXELS = 2**16


@dataclass(frozen=True)
class HessianKernel(Kernel):
    """Gives the `Grain`. It has no C, as matrix products do the filtering."""

    octaves: tuple[int, int]
    wavelengths: tuple[float, float] | None
    sides: tuple[float, ...] = ()
    """Those of a pixel, once they are known."""

    def at(self, spacing: Spacing, n_axes: int) -> "HessianKernel":
        return replace(self, sides=spacing or (1.0,) * n_axes)

    @property
    def edges(self) -> Floats:
        """The wavelengths between the scales, which are about an octave apart."""
        if self.wavelengths is None:
            first, last = self.octaves
            return max(self.sides) * 2.0 ** np.arange(first, last + 2)
        shortest, longest = self.wavelengths
        return np.geomspace(shortest, longest, round(math.log2(longest / shortest)) + 1)

    @property
    def scales(self) -> Floats:
        """The wavelength of each scale."""
        return np.sqrt(self.edges[1:] * self.edges[:-1])

    @property
    def widths(self) -> Floats:
        """Shape (n_scales, n_axes): the Gaussians' standard deviations, in pixels."""
        return SIGMA * self.scales[:, None] / self.sides

    def n_octaves(self, shape: Shape) -> Octaves:
        return (int((2 * _radius(self.widths) < shape).all(axis=1).sum()),) * len(shape)

    def sums_shape(self, shape: Shape) -> Shape:
        # The sums of the matrix's entries, and then the number of places.
        return len(self.scales), N_CELLS, len(shape) ** 2 + 1

    def add_sums(self, plane: Array, mask: Array | None, sums: Floats) -> None:
        if plane.ndim < 2 or self.widths.min() < 0.3:
            return  # A signal has no direction, and such a filter has no curvature.
        grid, n_scales = grid_of(plane.shape), self.n_octaves(plane.shape)[0]
        for widths, own in zip(self.widths[:n_scales], sums, strict=False):
            for centres, hessian in self._hessians(plane, mask, widths):
                cells = cell_indices(grid, plane.shape, centres)
                own += _by_cell(hessian, cells, grid).reshape(own.shape)

    def _hessians(
        self, plane: Array, mask: Array | None, widths: Floats
    ) -> Iterator[tuple[list[Array], dict[Shape, Floats]]]:
        """By strips, the places along each axis and the derivative of each order."""
        radii, strides = _radius(widths), np.maximum(widths * _STRIDE, 1).astype(int)
        # This centres the places.
        firsts = (plane.shape - 2 * radii - 1) % strides // 2
        places = list(map(np.arange, firsts + radii, plane.shape - radii, strides))
        sides = np.divide(self.sides, max(self.sides)).tolist()
        taps = list(map(_derivatives, widths.tolist(), sides))
        turn = *range(1, plane.ndim), 0
        n_rows = max(_STRIP_PIXELS // plane[0].size, 8)
        for start in range(0, len(places[0]), n_rows):
            centres = [places[0][start : start + n_rows], *places[1:]]
            box = tuple(
                slice(c[0] - r, c[-1] + r + 1)
                for c, r in zip(centres, radii, strict=True)
            )
            filtered: dict[Shape, Floats] = {(): as_floats(plane, mask, box)}
            for own, stride in zip(taps, strides.tolist(), strict=True):
                before, filtered = filtered, {}
                for orders, values in before.items():
                    left = 2 - sum(orders)
                    first = left if len(orders) == plane.ndim - 1 else 0
                    results = filter_first_axis(values, own[first : left + 1], stride)
                    for order, result in enumerate(results, first):
                        filtered[(*orders, order)] = result.transpose(turn)
            yield centres, filtered

    def table(self, sums: Floats, pixels: PixelStatistics) -> Grain:
        return fit_grain(sums, pixels, self.widths)


def _radius(widths: Floats) -> Array:
    return np.round(RADIUS * widths).astype(int)


@lru_cache(maxsize=256)
def _derivatives(width: float, side: float) -> Floats:
    """Taps for the orders 0, 1 and 2, which are exact for a quadratic."""
    x = np.arange(-round(RADIUS * width), round(RADIUS * width) + 1)
    gaussian = np.exp(-((x / width) ** 2) / 2)
    gaussian /= gaussian.sum()
    first, second = x * gaussian, (x**2 - gaussian @ x**2) * gaussian
    return np.array(
        [gaussian, first / (first @ x * side), second / (second @ x**2 * side**2 / 2)]
    )


def _by_cell(hessian: dict[Shape, Floats], cells: list[Array], grid: Shape) -> Floats:
    """Sum the Hessian's square, and count the places clear of missing pixels."""
    n_axes, unit = len(grid), np.eye(len(grid), dtype=int)
    entries = [[hessian[tuple((a + b).tolist())] for b in unit] for a in unit]
    members = [np.eye(n)[own] for n, own in zip(grid, cells, strict=True)]

    def total(values: Floats) -> Floats:
        # The last axis was filtered last, and so is the slowest in memory.
        values = np.rollaxis(values, -1)
        for member in members[-1], *members[:-1]:
            values = values.reshape(len(member), -1).T @ member
        return values.reshape(grid[-1], -1).T.reshape(grid)

    sums = np.empty((*grid, n_axes**2 + 1))
    sums[..., -1] = math.prod(np.ix_(*(member.sum(axis=0) for member in members)))
    if np.isnan(entries[0][0].sum()):  # All the filters have one support.
        missing = np.isnan(entries[0][0])
        sums[..., -1] -= total(missing.astype(float))
        for values in hessian.values():
            values[missing] = 0
    for a, b in combinations_with_replacement(range(n_axes), 2):
        product = entries[a][0] * entries[b][0]
        for left, right in zip(entries[a][1:], entries[b][1:], strict=True):
            product += left * right
        sums[..., a * n_axes + b] = sums[..., b * n_axes + a] = total(product)
    return sums
