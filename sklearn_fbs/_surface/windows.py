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
    """Those of the windows that are whole and of ordinary values, by their position.

    No coefficient is skipped, so those of a window are a box of the plane's own.
    """
    gaps, n_pixels = ~np.isfinite(plane), math.prod(size)
    if has_gaps := gaps.any():
        plane = np.where(gaps, 0, plane)
    log2_power = np.log2(box_sums(plane**2, starts, size).ravel() / n_pixels)
    ordinary = abs(log2_power) < SAFE_BITS
    if has_gaps:
        ordinary &= box_sums(gaps.astype(float), starts, size).ravel() == 0

    sums = np.zeros((*kernel.sums_shape(size)[:-1], len(ordinary)))
    for axis, n_octaves in enumerate(kernel.n_octaves(size)):
        n_means = min(max(2 * n_octaves - 1, 0), sums.shape[2])
        for mean, squares in enumerate(islice(kernel.squares(plane, axis), n_means)):
            box = tuple(np.add(size, squares.shape) - plane.shape)
            sums[0, axis, mean] = box_sums(squares, starts, box).ravel()
            sums[1, axis, mean] = math.prod(box)

    rows = np.flatnonzero(ordinary & np.isfinite(sums[0].sum(axis=(0, 1))))
    shapes, ones = np.tile(size, (len(rows), 1)), np.ones(len(rows), int)
    pixels = PixelStatistics(
        shapes, shapes, n_pixels * ones, 0 * ones, log2_power[rows], precision * ones
    )
    means = kernel.table(np.moveaxis(sums, -1, 0)[rows, ..., None], pixels)
    return Tables(rows, means, pixels, means.log2_detail, spacing=spacing)
