"""The mean squares of the undecimated wavelet transform along each axis alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._typing import Array, Floats
from .filters import FilterBank
from .kernel import Kernel, PixelStatistics, Shape

N_CELLS = 64
N_ROWS = 5
"""The rows of a table that come before the outer products."""


@dataclass(frozen=True)
class ProfileKernel(Kernel):
    """Gives each octave's mean square along each axis, and its scatter over a grid.

    The *means* of an axis run: octave 1, octave 1 where octave 2 has coefficients,
    octave 2, and so on. A coefficient counts if it touches neither the border nor a
    missing pixel. The grid covers the smallest box around the pixels that are present.

    A table has shape (N_ROWS + n_axes * n_means, n_axes, n_means). Its rows are:

    - log2 of the means: NaN with no coefficient, and -inf with nothing but round-off;
    - the numbers of coefficients;
    - the numbers of equal cells that would share those as evenly as the grid does;
    - the same for *slabs*: the cells that lie at one place along the filtered axis;
    - the variance, by the slabs, of the step to each log-mean from the one before;
    - the outer products, summed over the cells, of each cell's *influence*: its share
      of the energy less its share of the coefficients.
    """

    name = "profile"

    bank: FilterBank

    def sums_shape(self, shape: Shape) -> Shape:
        n_octaves = [len(self.bank.counts(length)) for length in shape]
        # After the means of each axis, one more row gives the slab of each cell.
        return 2, len(shape), 2 * max(n_octaves) * all(n_octaves), N_CELLS

    def numpy_sums(self, plane: Floats) -> Floats:
        sums = np.zeros(self.sums_shape(plane.shape))
        region = _crop(plane)
        grid = _grid(region.shape)
        for axis in range(region.ndim if region.size else 0):
            for mean, squares in enumerate(_squares(region, axis, self.bank)):
                present = ~np.isnan(squares)
                cells = _cells(grid, region.shape, squares.shape)[present]
                sums[0, axis, mean] = np.bincount(cells, squares[present], N_CELLS)
                sums[1, axis, mean] = np.bincount(cells, minlength=N_CELLS)
            sums[0, axis, -1] = np.indices(grid)[axis].ravel()
        return sums

    def c_settings(self) -> tuple[Any, ...]:
        return self.bank.low, self.bank.high

    def tables(self, sums: Floats, pixels: PixelStatistics) -> Floats:
        sums, slabs = sums[..., :-1, :], sums[:, 0, :, -1:].astype(int)
        n_planes, _, n_axes, n_means, _ = sums.shape
        energy, counts = sums.sum(axis=-1).swapaxes(0, 1)
        log_means = np.log2(energy / counts)
        octave = np.arange(n_means) // 2
        error = self.bank.round_off(octave) + pixels.precision[:, None, None]
        flat = log_means <= pixels.log2_power[:, None, None] + 2 * np.log2(error)
        log_means[flat] = -np.inf
        log_means += 2 * pixels.exponents[:, None, None]

        shares = sums[:, 1] / np.maximum(counts, 1)[..., None]
        influence = sums[:, 0] / energy[..., None] - shares
        influence[~np.isfinite(log_means)] = 0
        n_cells, n_slabs = _n_equal(shares), _n_equal(_by_slab(shares, slabs))
        steps = _by_slab(np.diff(influence, axis=2, prepend=0), slabs)
        by_slabs = (steps**2).sum(axis=-1) * n_slabs / np.maximum(n_slabs - 1, 1)
        rows = np.stack([log_means, counts, n_cells, n_slabs, by_slabs], axis=1)
        influence = influence.reshape(n_planes, n_axes * n_means, N_CELLS)
        scatter = influence @ influence.swapaxes(1, 2)
        scatter = scatter.reshape(n_planes, n_axes * n_means, n_axes, n_means)
        return np.hstack([rows, scatter])

    def log2_detail(self, tables: Floats) -> Floats:
        return tables[:, 0, :, 0].mean(axis=1) / 2


def log_variances(tables: Floats) -> Floats:
    """Shape (n_planes, n_axes, n_octaves): the octaves' means over all positions."""
    return tables[:, 0, :, ::2]


def _n_equal(shares: Floats) -> Floats:
    concentration = (shares**2).sum(axis=-1)
    return 1 / np.where(concentration > 0, concentration, 1)


def _by_slab(values: Floats, slabs: Array) -> Floats:
    """Add up the cells of each slab, along the last axis."""
    starts = np.arange(0, values.size, N_CELLS).reshape(*values.shape[:-1], 1)
    totals = np.bincount((starts + slabs).ravel(), values.ravel(), values.size)
    return totals.reshape(values.shape).astype(float)


def _crop(plane: Floats) -> Floats:
    """The smallest box around the pixels that are present."""
    present = ~np.isnan(plane)
    for axis in range(plane.ndim):
        others = tuple(other for other in range(plane.ndim) if other != axis)
        filled = np.flatnonzero(present.any(axis=others))
        inside = slice(filled[0], filled[-1] + 1) if len(filled) else slice(0)
        plane = plane[(slice(None),) * axis + (inside,)]
    return plane


def _squares(region: Floats, axis: int, bank: FilterBank) -> Iterator[Floats]:
    """The squared coefficients of each mean, NaN where they do not count."""
    smooth, finer = region.swapaxes(0, axis), None
    for level in range(len(bank.counts(len(smooth)))):
        step = 2**level
        span = (len(bank.low) - 1) * step
        windows = sliding_window_view(smooth, span + 1, axis=0)[..., ::step]
        smooth, detail = (
            np.einsum("...t,t", windows, taps) for taps in (bank.low, bank.high)
        )
        squares = np.square(detail)
        if finer is not None:
            centred = finer[span // 2 :][: len(squares)]
            yield np.where(np.isnan(squares), np.nan, centred).swapaxes(0, axis)
        yield squares.swapaxes(0, axis)
        finer = squares


def _grid(region: Shape) -> Shape:
    """The cells along each axis. Halving the longest side keeps them near to cubes."""
    grid = np.ones(len(region), int)
    while grid.prod() < N_CELLS:
        grid[np.argmax(region / grid)] *= 2
    return tuple(grid)


def _cells(grid: Shape, region: Shape, band: Shape) -> Array:
    """The cell that holds the centre of each coefficient of a band."""
    indices = [
        (np.arange(count) + (length - count) // 2) * n_cuts // length
        for length, count, n_cuts in zip(region, band, grid, strict=True)
    ]
    return np.asarray(np.ravel_multi_index(np.ix_(*indices), grid))
