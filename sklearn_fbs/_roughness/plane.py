"""Walk over a plane in blocks, and sum a band's heights.

A plane whose corners are all missing is taken for a *region* that was cut out of a
larger image. Everything beyond its border is then missing too, so the region has the
same heights whether it is masked in the whole image or cropped to its bounding box.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from .._typing import Array, Floats
from .._wavelets.kernel import Shape, as_floats
from .band import Band

Box = tuple[slice, ...]

_BLOCK_PIXELS = 2**15  # without the margins, so that a block stays in the cache


@dataclass(frozen=True, eq=False)
class Plane:
    """One channel of a sample. A pixel is missing if it is NaN or True in the mask."""

    pixels: Array
    mask: Array | None

    @cached_property
    def is_whole(self) -> bool:
        """Whether no pixel is missing."""
        return self.mask is None and not np.isnan(self.pixels.min())

    @cached_property
    def is_region(self) -> bool:
        """Whether all the corners are missing."""
        corners = np.ix_(*[[0, -1]] * self.pixels.ndim)
        return bool(np.isnan(as_floats(self.pixels, self.mask, corners)).all())

    def has_room_for(self, band: Band) -> bool:
        """Return whether the plane's shape and spacing allow a band, gaps aside."""
        if self.is_region:
            sides = zip(self.pixels.shape, band.min_interior, strict=True)
            return band.is_resolved and all(side >= least for side, least in sides)
        return band.suits(self.pixels.shape)

    def supplies(self, band: Band) -> bool:
        """Return whether enough pixels are counted for a band to have a height."""
        if not self.has_room_for(band):
            return False
        if self.is_whole:
            return True
        count = 0
        for _, block in self._blocks(band):
            count += int(band.weights(np.isfinite(block)).counted.sum())
            if count >= band.min_count:
                return True
        return False

    def means(self, band: Band) -> tuple[float, float]:
        """Return the means of h² and |h| in a band, or NaN if too few pixels count."""
        if not self.has_room_for(band):
            return np.nan, np.nan
        squares, magnitudes, count = 0.0, 0.0, 0
        for _, block in self._blocks(band):
            heights, counted = band.heights(block)
            values = np.abs(heights, out=heights).ravel()
            squares += np.einsum("i,i", values, values)
            magnitudes += values.sum()
            count += values.size if counted is None else int(counted.sum())
        if count < band.min_count:
            return np.nan, np.nan
        return squares / count, magnitudes / count

    def interior_blocks(self, band: Band) -> Iterator[tuple[Box, Floats]]:
        """Yield each block's place in the interior, and its pixels with their margins.

        The pixels are floats, with NaN for those that are missing.
        """
        for place in _split(band.interior(self.pixels.shape), band.margins):
            box = tuple(
                slice(run.start, run.stop + 2 * margin)
                for run, margin in zip(place, band.margins, strict=True)
            )
            yield place, as_floats(self.pixels, self.mask, box)

    def _region_blocks(self, band: Band) -> Iterator[tuple[Box, Floats]]:
        """Yield each block's place in the plane, and its pixels with their margins.

        The pixels are floats, with NaN for those that are missing or beyond the border.
        """
        shape = self.pixels.shape
        for place in _split(shape, band.margins):
            box, beyond = [], []
            for run, margin, length in zip(place, band.margins, shape, strict=True):
                start, stop = run.start - margin, run.stop + margin
                box.append(slice(max(start, 0), stop))
                beyond.append((max(-start, 0), max(stop - length, 0)))
            inside = as_floats(self.pixels, self.mask, tuple(box))
            yield place, np.pad(inside, beyond, constant_values=np.nan)

    def _blocks(self, band: Band) -> Iterator[tuple[Box, Floats]]:
        """Yield the blocks that cover every pixel that may be counted."""
        if self.is_region:
            return self._region_blocks(band)
        return self.interior_blocks(band)


def _split(shape: Shape, margins: Shape) -> Iterator[Box]:
    """Return boxes of nearly equal sizes that together cover an array of `shape`.

    The boxes do not overlap. `margins` holds, for each axis, the pixels that will be
    read on either side of a box, and wide ones call for larger boxes.
    """
    side = _BLOCK_PIXELS ** (1 / len(shape))
    runs = []
    for length, margin in zip(shape, margins, strict=True):
        # Shorter runs would spend most of their time on the margins.
        n_runs = math.ceil(length / max(side, 4 * margin))
        step = math.ceil(length / n_runs)
        starts = range(0, length, step)
        runs.append([slice(start, min(start + step, length)) for start in starts])
    return product(*runs)
