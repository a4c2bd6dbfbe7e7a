"""The tensors of a map's overlapping windows, from one filtering of their block.

The tensor of a window is a sum of the squared Hessian over a grid of pixels, which are
its *places*. With a stride of s, a window's places along an axis all leave one
remainder when divided by s, which is their *phase*. The block is filtered once for each
phase that some window needs, and the places are stored phase after phase. The places of
any window are then a box in that array.
"""

import math
from typing import NamedTuple

import numpy as np

from .._typing import Array, Floats
from .._wavelets import Shape
from .._wavelets.filters import box_sums
from .._wavelets.kernel import SAFE_BITS
from .fit import mean_tensors
from .hessian import AxisFilter, hessian_of, squared_entries, zero_missing
from .kernel import HessianKernel


class _Extent(NamedTuple):
    """Where the pixels that are present lie in each window, along one axis.

    The kernel centres its places on them. Each array has an entry for each window.
    """

    window_start: Array
    """The first pixel of the window, in the block."""
    skipped: Array
    """The number of pixels from there to the first one that is present."""
    length: Array
    """The number of pixels from the first one that is present to the last."""


def window_tensors(
    kernel: HessianKernel,
    plane: Floats,
    precision: float,
    starts: list[Array],
    size: Shape,
    *,
    omit_missing: bool,
) -> Floats:
    """Return the tensor that the kernel would give each window of a block by itself.

    `plane` is the block, with NaN for missing pixels, and `precision` the machine
    epsilon of the type that it was stored in. The windows have the sides `size`, and
    begin at the positions ``starts[axis]``; the kernel must suit that size. The result
    has the shape ``(*grid, n_axes, n_axes)``.

    A window is NaN if it has no answer, or if it needs more care than this gives: it
    has infinite or extreme values, or has missing pixels without `omit_missing`.
    """
    n_axes, grid = plane.ndim, tuple(map(len, starts))
    is_usable = np.ones(math.prod(grid), bool)
    n_pixels = np.full(len(is_usable), float(math.prod(size)))
    present = abs(plane) < 2.0**SAFE_BITS
    heights = plane
    if not present.all():
        unusable = ~present
        if omit_missing:
            unusable &= ~np.isnan(plane)
        is_usable = box_sums(unusable.astype(float), starts, size).ravel() == 0
        n_pixels = box_sums(present.astype(float), starts, size).ravel()
        heights = np.where(present, plane, 0)
        plane = np.where(present, plane, np.nan)

    extents = _extents(present, starts, size)
    filters_by_scale = kernel.filters_within(size)
    n_scales = len(filters_by_scale)
    sums = np.zeros((len(is_usable), n_scales, n_axes, n_axes))
    counts = np.zeros((len(is_usable), n_scales))
    for scale, filters in enumerate(filters_by_scale):
        _fill_scale(plane, filters, extents, size, sums[:, scale], counts[:, scale])

    with np.errstate(all="ignore"):
        log2_power = np.log2(box_sums(heights**2, starts, size).ravel() / n_pixels)
        precisions = np.full(len(sums), precision)
        widths = kernel.widths[:n_scales]
        means = mean_tensors(sums, counts, log2_power, precisions, widths)
    is_usable &= abs(log2_power) < SAFE_BITS
    is_usable &= kernel.has_enough_scales(counts)
    tensors = np.where(is_usable[:, None, None], means.overall, np.nan)
    return tensors.reshape(*grid, n_axes, n_axes)


def _extents(present: Array, starts: list[Array], size: Shape) -> list[_Extent]:
    """Find the smallest box around each window's present pixels, axis by axis.

    The extents of a window with no such pixel have a negative length.
    """
    is_whole = present.all()
    extents = []
    for axis, corners in enumerate(np.meshgrid(*starts, indexing="ij")):
        first, last = corners, corners + size[axis] - 1
        if not is_whole:
            first, last = _first_and_last_present(present, starts, size, axis)
        skipped, length = first - corners, last - first + 1
        extents.append(_Extent(corners.ravel(), skipped.ravel(), length.ravel()))
    return extents


def _first_and_last_present(
    present: Array, starts: list[Array], size: Shape, axis: int
) -> tuple[Array, Array]:
    """Return the first and the last position along `axis` with a pixel of each window.

    Both arrays have the shape of the grid. If a window has no pixel that is present,
    its first position lies after it, and its last before it.
    """
    other_starts = starts[:axis] + starts[axis + 1 :]
    other_size = size[:axis] + size[axis + 1 :]
    lines = np.moveaxis(present, axis, -1).astype(float)
    # This has the positions along `axis` first, and then the grid's other axes.
    is_filled = box_sums(lines, other_starts, other_size) > 0

    length = len(is_filled)
    positions = np.arange(length).reshape(length, *[1] * len(other_size))
    backwards = np.where(is_filled, positions, length)[::-1]
    next_filled = np.minimum.accumulate(backwards)[::-1]
    previous_filled = np.maximum.accumulate(np.where(is_filled, positions, -1))
    first = next_filled[starts[axis]]
    last = previous_filled[starts[axis] + size[axis] - 1]
    return np.moveaxis(first, 0, axis), np.moveaxis(last, 0, axis)


class _Places(NamedTuple):
    """The places of all windows along one axis, at one scale."""

    phases: list[int]
    """The phases at which the block must be filtered."""
    first: Array
    """For each window, the index of its first place in the filtered block."""
    length: Array
    """For each window, its number of places."""


def _places(
    axis_filter: AxisFilter, extent: _Extent, window_length: int, block_length: int
) -> _Places:
    """Work out which places of a filtered block belong to each window, along one axis.

    The kernel's grid of places is continued to the ends of the window. That adds only
    places that are missing, and leaves the windows with two counts of places at most.

    A *place* is a pixel at which the Hessian is computed, and its *phase* is the
    remainder of its position when divided by the stride. Both lengths are in pixels.
    """
    stride = axis_filter.stride
    offset = (extent.skipped + axis_filter.margin(extent.length)) % stride
    # Where the filter does not fit, all places are missing, and any offset will do.
    offset[extent.length < axis_filter.n_taps] = axis_filter.margin(window_length)
    index_in_run, phase = np.divmod(extent.window_start + offset, stride)

    phases = np.flatnonzero(np.bincount(phase))
    run_lengths = axis_filter.n_places(block_length - phases)
    run_starts = np.cumsum(run_lengths) - run_lengths
    first = run_starts[np.searchsorted(phases, phase)] + index_in_run
    count = axis_filter.n_places(window_length - offset)
    return _Places(phases.tolist(), first, count)


def _fill_scale(
    plane: Floats,
    filters: tuple[AxisFilter, ...],
    extents: list[_Extent],
    size: Shape,
    sums: Floats,
    counts: Floats,
) -> None:
    """Sum the squared Hessian at one scale over each window, and count its places.

    The results go into `sums`, of shape (n_windows, n_axes, n_axes), and `counts`.
    """
    places = list(map(_places, filters, extents, size, plane.shape))
    hessian = hessian_of(plane, filters, [axis.phases for axis in places])
    groups = _group_by_size(places)

    present = zero_missing(hessian)
    if present is None:
        counts[:] = math.prod(axis.length for axis in places)
    else:
        _sum_boxes(present, groups, out=counts)
    for (a, b), entry in squared_entries(hessian):
        _sum_boxes(entry, groups, out=sums[:, a, b])
        sums[:, b, a] = sums[:, a, b]


class _Boxes(NamedTuple):
    """Windows whose boxes of places have one size, and a grid of such boxes."""

    windows: Array
    """The indices of the windows."""
    size: Shape
    """The number of places along each axis of a box."""
    starts: list[Array]
    """Along each axis, the rising indices at which the boxes begin."""
    positions: tuple[Array, ...]
    """Along each axis, which of those starts each window has."""


def _group_by_size(places: list[_Places]) -> list[_Boxes]:
    """Group the windows by their numbers of places, as `box_sums` takes one size."""
    counts = np.array([axis.length for axis in places])
    groups = []
    left = np.ones(counts.shape[1], bool)
    while left.any():
        size = counts[:, left.argmax()]
        windows = np.flatnonzero((counts == size[:, None]).all(axis=0))
        left[windows] = False
        starts, positions = [], []
        for axis in places:
            distinct, position = np.unique(axis.first[windows], return_inverse=True)
            starts.append(distinct)
            positions.append(position)
        groups.append(_Boxes(windows, tuple(size.tolist()), starts, tuple(positions)))
    return groups


def _sum_boxes(values: Floats, groups: list[_Boxes], out: Floats) -> None:
    """Sum `values`, which has one for each place, over each window's box into `out`."""
    for group in groups:
        sums = box_sums(values, group.starts, group.size)
        out[group.windows] = sums[group.positions]
