"""The mean squares of the undecimated wavelet transform along each axis alone.

With the taps h and g, and the plane as the first approximation a, octave j has

    d[k] = sum_t g[t] a[k + 2^(j - 1) t],    next a[k] = sum_t h[t] a[k + 2^(j - 1) t],

along one axis. The squares of d are summed in each of the plane's 64 subregions. The
NumPy implementation here defines the sums, and `kernel.c` gives them faster.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .._messages import Message
from .._typing import Array, Floats, Octaves, Spacing
from .._wavelets import FilterBank, Kernel, PixelStatistics, Shape
from .._wavelets.covariance import MAX_OCTAVE
from .._wavelets.kernel import as_floats
from .._wavelets.subregions import N_SUBREGIONS, grid_of, subregion_indices
from .directions import Step, steps_at


class Subregions(NamedTuple):
    """How the means scatter over the grid of 64 subregions of each plane.

    A *slab* is the subregions at one position along the axis that was filtered. The
    first three arrays have shape (n_planes, n_axes, n_means).
    """

    n_subregions: Floats
    """How many equal parts would share the coefficients as evenly as the grid does."""
    n_slabs: Floats
    """How many equal parts would share the coefficients as evenly as the slabs do."""
    slab_variance: Floats
    """The variance, by the slabs, of the log-ratio of each mean to the one before."""
    scatter: Floats
    """Shape (n_planes, n_axes * n_means, n_axes * n_means): the sum over the subregions
    of u u', where u is a subregion's *influence* on each mean: its share of the energy
    less its share of the coefficients. It estimates the covariance of the log-means.
    """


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
    subregions: Subregions | None
    log2_detail: Floats
    """Shape (n_planes,): log2 of the size of the finest details."""

    @property
    def log_variance(self) -> Floats:
        """Return the means over all positions, as (n_planes, n_axes, n_octaves)."""
        return self.log_means[..., ::2]

    @property
    def depth(self) -> Array:
        """Return the number of filled octaves, with shape (n_planes, n_axes)."""
        return np.isfinite(self.log_variance).cumprod(axis=2).sum(axis=2)


@dataclass(frozen=True)
class ProfileKernel(Kernel):
    """The kernel whose table is the `Means` of the octaves along each axis."""

    bank: FilterBank
    max_octave: int = MAX_OCTAVE
    errors: bool = True
    """Whether to work out the `Subregions`, which only standard errors need."""
    angle: float = 0
    steps: tuple[Step, ...] | None = None
    """The steps that stand for the axes at that angle, once the spacing is known."""

    def at(self, spacing: Spacing, n_axes: int) -> "ProfileKernel":
        """Return the kernel with the steps that the angle needs at this spacing."""
        if not self.angle:
            return self
        if n_axes != 2:
            cause = "it has {} axes, and {angle} turns only a 2-D image. Leave it at 0."
            raise ValueError(Message(cause, n_axes))
        return replace(self, steps=steps_at(self.angle, spacing or (1, 1)))

    def n_octaves(self, shape: Shape) -> Octaves:
        """Return the number of octaves that each axis of such a plane has."""
        if self.steps:
            shape = tuple(_longest_line(shape, step) for step in self.steps)
        return tuple(len(self.bank.counts(length)) for length in shape)

    def sums_shape(self, shape: Shape) -> Shape:
        """Return the shape of the sums: (2, n_axes, n_means, n_subregions)."""
        n_octaves = min(max(self.n_octaves(shape)), self.max_octave)
        # The squares and then their numbers. Any fit needs room for two octaves.
        return 2, len(shape), 2 * max(n_octaves, 2) - 1, N_SUBREGIONS

    def add_sums(self, plane: Array, mask: Array | None, sums: Floats) -> None:
        """Write each mean's energy and count in each subregion to `sums`."""
        plane = as_floats(plane, mask)
        grid = grid_of(plane.shape)
        for axis, (energy, counts) in enumerate(sums.swapaxes(0, 1)):
            by_mean = self.squares(plane, axis)
            for mean, squares in zip(range(len(energy)), by_mean, strict=False):
                present = ~np.isnan(squares)
                subregions = _subregions(grid, plane.shape, squares.shape)[present]
                energy[mean] = np.bincount(subregions, squares[present], N_SUBREGIONS)
                counts[mean] = np.bincount(subregions, minlength=N_SUBREGIONS)

    def details(self, plane: Floats, axis: int) -> Iterator[Floats]:
        """Yield the coefficients of each octave that are clear of the border."""
        if self.steps:
            step = np.array(self.steps[axis])
        else:
            step = np.eye(plane.ndim, dtype=int)[axis]
        smooth, n_taps = plane, len(self.bank.low)
        for level in range(self.n_octaves(plane.shape)[axis]):
            span = (n_taps - 1) * 2**level * step
            origin = smooth[tuple(slice(n, None) for n in np.maximum(-span, 0))]
            strides = 2**level * step @ smooth.strides, *smooth.strides
            # The first axis of `windows` runs over the taps, 2^level steps apart.
            windows = as_strided(origin, (n_taps, *smooth.shape - abs(span)), strides)
            yield np.einsum("t...,t", windows, self.bank.high)
            smooth = np.einsum("t...,t", windows, self.bank.low)

    def squares(self, plane: Floats, axis: int) -> Iterator[Floats]:
        """Yield the squared coefficients of each mean, NaN where they do not count."""
        finer = None
        for squares in self.details(plane, axis):
            squares *= squares
            if finer is not None:
                margins = np.subtract(finer.shape, squares.shape) // 2
                centred = finer[tuple(map(slice, margins, margins + squares.shape))]
                if np.isnan(squares.sum()):
                    centred = np.where(np.isnan(squares), np.nan, centred)
                yield centred
            yield squares
            finer = squares

    def c_settings(self, sums_shape: Shape) -> tuple[Any, ...] | None:
        """Return the arguments of the C kernel, or None at an angle, which it lacks."""
        n_octaves = (sums_shape[2] + 1) // 2
        return None if self.steps else (self.bank.low, self.bank.high, n_octaves)

    def table(self, sums: Floats, pixels: PixelStatistics) -> Means:
        """Turn the sums of several planes into their means. It overwrites `sums`."""
        energy, counts = np.einsum("nkamc->knam", sums)
        log_means = np.log2(energy / counts)
        octave = np.arange(log_means.shape[2]) // 2
        error = self.bank.round_off(octave) + pixels.precision[:, None, None]
        flat = log_means <= pixels.log2_power[:, None, None] + 2 * np.log2(error)
        log_means[flat] = -np.inf
        log_means += 2 * pixels.exponents[:, None, None]
        subregions = None
        if self.errors:
            sums *= 1 / np.stack([energy, np.maximum(counts, 1)], axis=1)[..., None]
            influence, shares = sums.swapaxes(0, 1)
            influence -= shares
            influence[~np.isfinite(log_means)] = 0
            subregions = _scatter(shares, influence, pixels.boxes)
        log2_detail = log_means[..., 0].mean(axis=1) / 2
        return Means(log_means, counts, subregions, log2_detail)


def _longest_line(shape: Shape, step: Step) -> int:
    """Return the most pixels of a plane that lie in one line, a `step` apart."""
    return min(
        (length - 1) // abs(stride) + 1
        for length, stride in zip(shape, step, strict=True)
        if stride != 0
    )


def _scatter(shares: Floats, influence: Floats, boxes: Array) -> Subregions:
    """Return the statistics of how the subregions of each plane differ.

    `shares` holds each subregion's share of the coefficients of a mean square, and
    `influence` its share of their energy less that. Both have shape
    (n_planes, n_axes, n_means, n_subregions). `boxes` (n_planes, n_axes) holds the
    sides of the box around each plane's present pixels, which decide its grid.
    """
    if (boxes == boxes[0]).all():
        boxes = boxes[:1]
    grids = [grid_of(tuple(box)) for box in boxes.tolist()]
    n_slabs, squares = np.empty((2, *shares.shape[:3]))
    for grid in set(grids):
        planes = np.s_[:] if len(grids) == 1 else np.array([g == grid for g in grids])
        n_slabs[planes] = _n_equal(shares[planes] @ _slabs(grid))
        steps = influence[planes] @ _slabs(grid)
        steps[:, :, 1:] -= steps[:, :, :-1].copy()
        squares[planes] = np.einsum("...s,...s", steps, steps)
    by_slabs = squares * n_slabs / np.maximum(n_slabs - 1, 1)
    influence = influence.reshape(len(influence), -1, N_SUBREGIONS)
    scatter = influence @ influence.swapaxes(1, 2)
    return Subregions(_n_equal(shares), n_slabs, by_slabs, scatter)


def _n_equal(shares: Floats) -> Floats:
    """Return 1 / sum(share²) over the last axis: the equal parts they are worth."""
    concentration = np.einsum("...c,...c", shares, shares)
    return 1 / np.where(concentration > 0, concentration, 1)


@lru_cache(maxsize=64)
def _slabs(grid: Shape) -> Floats:
    """Return 1 where a subregion lies in a slab, as (n_axes, n_subregions, n_slabs).

    A *slab* is all the subregions at one position along an axis. `grid` gives the
    number of subregions along each axis.
    """
    return np.eye(max(grid))[np.indices(grid).reshape(len(grid), -1)]


def _subregions(grid: Shape, region: Shape, band: Shape) -> Array:
    """Return the subregion that holds the centre of each coefficient of a band.

    `grid` counts the subregions along each axis. `region` is the shape of the pixels,
    and `band` the smaller shape of the coefficients, which are centred in them. The
    result has the shape `band`, and numbers the subregions in C order.
    """
    centres = [np.arange(n) + (m - n) // 2 for m, n in zip(region, band, strict=True)]
    indices = np.ix_(*subregion_indices(grid, region, centres))
    return np.asarray(np.ravel_multi_index(indices, grid))
