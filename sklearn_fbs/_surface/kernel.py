"""The mean squares of the undecimated wavelet transform along each axis alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._typing import Array, Floats, Octaves
from .._wavelets import FilterBank, Kernel, PixelStatistics, Shape
from .._wavelets.covariance import MAX_OCTAVE

N_CELLS = 64


class Cells(NamedTuple):
    """How the means scatter over a grid. A *slab* is the cells at one position."""

    n_cells: Floats
    """How many equal cells would share the coefficients as evenly as the grid does."""
    n_slabs: Floats
    """Likewise for the slabs along the axis that was filtered."""
    slab_variance: Floats
    """The variance, by the slabs, of the log-ratio of each mean to the one before."""
    scatter: Floats
    """Outer products, summed over the cells, of each cell's *influence* on all means:
    its share of the energy less its share of the coefficients."""


class Means(NamedTuple):
    """The table of several planes. Arrays have shape (n_planes, n_axes, n_means).

    A coarser octave has no coefficients near the border, so on a surface whose contrast
    varies, plain means would compare unlike places and bias the slope. Each octave is
    therefore averaged twice. Along an axis the means run: octave 1, octave 1 where
    octave 2 has coefficients, octave 2, and so on.
    """

    log_means: Floats
    """log2 of the mean squares: NaN with no coefficient, -inf with only round-off."""
    counts: Floats
    """The coefficients that touch neither the border nor a missing pixel."""
    cells: Cells | None
    log2_detail: Floats

    @property
    def log_variance(self) -> Floats:
        """Shape (n_planes, n_axes, n_octaves): the means over all positions."""
        return self.log_means[..., ::2]


@dataclass(frozen=True)
class ProfileKernel(Kernel):
    """Gives the `Means` of the octaves up to `max_octave` along each axis."""

    bank: FilterBank
    max_octave: int = MAX_OCTAVE
    errors: bool = True
    """Whether to work out the `Cells`, which only standard errors need."""

    def n_octaves(self, shape: Shape) -> Octaves:
        return tuple(len(self.bank.counts(length)) for length in shape)

    def sums_shape(self, shape: Shape) -> Shape:
        n_octaves = min(max(self.n_octaves(shape)), self.max_octave)
        # The squares and then their numbers. Any fit needs room for two octaves.
        return 2, len(shape), 2 * max(n_octaves, 2) - 1, N_CELLS

    def add_sums(self, plane: Floats, sums: Floats) -> None:
        grid = _grid(plane.shape)
        for axis, (energy, counts) in enumerate(sums.swapaxes(0, 1)):
            every = _squares(plane, axis, self.bank)
            for mean, squares in zip(range(len(energy)), every, strict=False):
                present = ~np.isnan(squares)
                cells = _cells(grid, plane.shape, squares.shape)[present]
                energy[mean] = np.bincount(cells, squares[present], N_CELLS)
                counts[mean] = np.bincount(cells, minlength=N_CELLS)

    def c_settings(self, sums_shape: Shape) -> tuple[Any, ...]:
        return self.bank.low, self.bank.high, (sums_shape[2] + 1) // 2

    def table(self, sums: Floats, pixels: PixelStatistics) -> Means:
        energy, counts = sums.sum(axis=-1).swapaxes(0, 1)
        log_means = np.log2(energy / counts)
        octave = np.arange(log_means.shape[2]) // 2
        error = self.bank.round_off(octave) + pixels.precision[:, None, None]
        flat = log_means <= pixels.log2_power[:, None, None] + 2 * np.log2(error)
        log_means[flat] = -np.inf
        log_means += 2 * pixels.exponents[:, None, None]
        cells = None
        if self.errors:
            shares = sums[:, 1] / np.maximum(counts, 1)[..., None]
            influence = sums[:, 0] / energy[..., None] - shares
            influence[~np.isfinite(log_means)] = 0
            cells = _scatter(shares, influence, pixels.boxes)
        return Means(log_means, counts, cells, log_means[..., 0].mean(axis=1) / 2)


def _scatter(shares: Floats, influence: Floats, boxes: Array) -> Cells:
    if (boxes == boxes[0]).all():
        boxes = boxes[:1]
    slabs = np.array([_slabs(_grid(tuple(box))) for box in boxes.tolist()])
    n_slabs = _n_equal(shares @ slabs)
    steps = np.diff(influence @ slabs, axis=2, prepend=0)
    by_slabs = (steps**2).sum(axis=-1) * n_slabs / np.maximum(n_slabs - 1, 1)
    influence = influence.reshape(len(influence), -1, N_CELLS)
    scatter = influence @ influence.swapaxes(1, 2)
    return Cells(_n_equal(shares), n_slabs, by_slabs, scatter)


def _n_equal(shares: Floats) -> Floats:
    concentration = (shares**2).sum(axis=-1)
    return 1 / np.where(concentration > 0, concentration, 1)


@lru_cache(maxsize=64)
def _slabs(grid: Shape) -> Floats:
    """Shape (n_axes, N_CELLS, N_CELLS): 1 where a cell lies in a slab."""
    return np.eye(N_CELLS)[np.indices(grid).reshape(len(grid), -1)]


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


@lru_cache(maxsize=1024)
def _grid(region: Shape) -> Shape:
    """The cells along each axis. Halving the longest side keeps them near to cubes."""
    grid = np.ones(len(region), int)
    while grid.prod() < N_CELLS:
        grid[np.argmax(region / grid)] *= 2
    return tuple(grid.tolist())


def _cells(grid: Shape, region: Shape, band: Shape) -> Array:
    """The cell that holds the centre of each coefficient of a band."""
    indices = [
        (np.arange(count) + (length - count) // 2) * n_cuts // length
        for length, count, n_cuts in zip(region, band, grid, strict=True)
    ]
    return np.asarray(np.ravel_multi_index(np.ix_(*indices), grid))
