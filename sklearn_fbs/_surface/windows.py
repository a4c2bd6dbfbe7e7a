"""The tables of overlapping windows, from one filtering of all their pixels."""

import math
from itertools import islice

import numpy as np

from .._typing import Array, Floats, Spacing
from .._wavelets import PixelStatistics, Shape, Tables
from .._wavelets.filters import box_sums
from .._wavelets.kernel import SAFE_BITS
from .kernel import ProfileKernel


def window_tables(
    kernel: ProfileKernel,
    plane: Floats,
    precision: float,
    spacing: Spacing,
    starts: list[Array],
    size: Shape,
) -> Tables:
    """Return the tables of a grid of windows over one plane.

    The windows have `size`, and begin at `starts` along each axis. The surface's
    transform is undecimated, so the coefficients of a window are a box of those of the
    plane, and each of its sums of squares is a box sum.

    The rows of the tables number the windows in C order. A window is left out, to be
    measured by itself, if it has missing pixels or if its squares could overflow or
    underflow.
    """
    n_pixels = math.prod(size)
    gaps = ~np.isfinite(plane)
    has_gaps = gaps.any()
    if has_gaps:
        plane = np.where(gaps, 0, plane)
    log2_power = np.log2(box_sums(plane**2, starts, size).ravel() / n_pixels)
    ordinary = abs(log2_power) < SAFE_BITS
    if has_gaps:
        ordinary &= box_sums(gaps.astype(float), starts, size).ravel() == 0

    # The axes of `sums` are: the sum of squares or the count of its terms, the axis of
    # the plane, the mean square of the kernel, and the window.
    sums = np.zeros((*kernel.sums_shape(size)[:-1], len(ordinary)))
    for axis, n_octaves in enumerate(kernel.n_octaves(size)):
        n_means = min(max(2 * n_octaves - 1, 0), sums.shape[2])
        for mean, squares in enumerate(islice(kernel.squares(plane, axis), n_means)):
            box = tuple(np.add(size, squares.shape) - plane.shape)
            sums[0, axis, mean] = box_sums(squares, starts, box).ravel()
            sums[1, axis, mean] = math.prod(box)

    rows = np.flatnonzero(ordinary & np.isfinite(sums[0].sum(axis=(0, 1))))
    shapes = np.tile(size, (len(rows), 1))
    pixels = PixelStatistics(
        shapes=shapes,
        boxes=shapes,
        n_pixels=np.full(len(rows), n_pixels),
        exponents=np.zeros(len(rows), int),
        log2_power=log2_power[rows],
        precision=np.full(len(rows), float(precision)),
    )
    means = kernel.table(np.moveaxis(sums, -1, 0)[rows, ..., None], pixels)
    return Tables(rows, means, pixels, means.log2_detail, spacing=spacing)
