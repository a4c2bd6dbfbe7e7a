"""Sq and Sa of overlapping windows, from one filtering of all their pixels.

The band at a pixel depends only on the pixels within its margins. So the interior of a
window is a box of the plane's own interior, and a window's sums are box sums.
"""

import math
from itertools import product

import numpy as np

from .._typing import Array, Floats
from .._wavelets.filters import box_sums
from .._wavelets.kernel import SAFE_BITS, Shape, as_floats
from .band import Band
from .plane import Plane


def window_heights(
    band: Band, pixels: Array, mask: Array | None, starts: list[Array], size: Shape
) -> Floats:
    """Return Sq and Sa of each window of a grid, in the shape ``(*grid, 2)``.

    `starts` holds the windows' first pixels along each axis. A window is NaN if it must
    be measured by itself: if it cannot supply the band, if it is a region in the sense
    of `plane.py`, or if its squares would leave the range of floats.
    """
    grid = tuple(map(len, starts))
    if not band.suits(size):
        return np.full((*grid, 2), np.nan)
    with np.errstate(all="ignore"):
        magnitudes, uncounted = _magnitudes(band, Plane(pixels, mask))
    if not magnitudes.max() < 2.0**SAFE_BITS:
        return np.full((*grid, 2), np.nan)

    box = band.interior(size)
    counts = np.full(grid, float(math.prod(box)))
    if uncounted is not None:
        counts -= box_sums(uncounted, starts, box)
        counts[counts < band.min_count] = np.nan
        counts[_lack_all_corners(pixels, mask, starts, size)] = np.nan
    sa = box_sums(magnitudes, starts, box) / counts
    squares = np.square(magnitudes, out=magnitudes)
    sq = np.sqrt(box_sums(squares, starts, box) / counts)
    sq[(sa > 0) & (sa < 2.0**-SAFE_BITS)] = np.nan
    return np.stack([sq, sa], axis=-1)


def _magnitudes(band: Band, plane: Plane) -> tuple[Floats, Floats | None]:
    """Return the band's absolute heights in a plane's interior, and which to omit.

    The *interior* is the pixels whose filters lie inside the plane. The second array
    has the same shape, and is 1 where too many pixels are missing around a height for
    it to count. It is None if the plane has no gaps.
    """
    magnitudes = np.empty(band.interior(plane.pixels.shape))
    uncounted = None
    for place, block in plane.interior_blocks(band):
        heights, counted = band.heights(block)
        np.abs(heights, out=magnitudes[place])
        if counted is not None:
            if uncounted is None:
                uncounted = np.zeros(magnitudes.shape)
            uncounted[place] = ~counted
    return magnitudes, uncounted


def _lack_all_corners(
    pixels: Array, mask: Array | None, starts: list[Array], size: Shape
) -> Array:
    """Mark the windows of a grid whose corners are all missing.

    Such a window is taken for a region that was cut out of a larger image, whose
    heights reach beyond its interior, so box sums cannot give them. The windows have
    the sides `size` and begin at ``starts[axis]``, and the marks have the shape of
    their grid.
    """
    ends = [(first, first + n - 1) for first, n in zip(starts, size, strict=True)]
    corners = [as_floats(pixels, mask, np.ix_(*corner)) for corner in product(*ends)]
    return np.logical_and.reduce(np.isnan(corners))
