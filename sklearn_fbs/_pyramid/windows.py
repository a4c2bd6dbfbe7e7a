"""Describe each of the overlapping windows of a sample by a row of features."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import helmert

from .._typing import Array, Floats
from .._wavelets import Shape
from .._wavelets.filters import box_sums, covering_starts
from .._wavelets.kernel import as_floats, present_box
from .features import Columns, is_constant, pyramid_reach
from .kernel import MIN_SIDE, PyramidKernel

MIN_WINDOW = 2 * MIN_SIDE
"""The side of the smallest window whose half still has an octave."""

_OCTAVE_SIDE = 8  # pixels a side, which a window keeps at its coarsest octave
_LARGE_SIDE = 192  # of a sample, from which its windows have the least overlap
_BATCH_WINDOWS, _BATCH_PIXELS = 512, 2**19  # the most that are measured at once
# Colours that vary by less than this share of the intensity's variation count as even.
_EVEN_COLOUR = 1 / 64


class Region(NamedTuple):
    """The box around the pixels of one sample that are present."""

    channels: Floats
    """Shape (n_channels, *shape), with NaN for the missing pixels."""
    precision: float
    """Machine epsilon of the type that the pixels came in; 0 for integers."""

    @classmethod
    def of(
        cls, planes: list[Array], masks: list[Array | None], log2_unit: int
    ) -> "Region":
        """Crop a sample's planes, and express them in a unit of ``2**log2_unit``."""
        box = present_box(planes[0], masks[0])
        channels = np.array(
            [as_floats(*channel, box) for channel in zip(planes, masks, strict=True)]
        )
        dtype = planes[0].dtype
        precision = float(np.finfo(dtype).eps) if dtype.kind == "f" else 0.0
        return cls(np.ldexp(channels, -log2_unit, out=channels), precision)


class Grid(NamedTuple):
    """Square windows at even steps, which cover a region."""

    window: int
    """The side of a window. It is cut to fit along an axis that is shorter."""
    step: int
    n_octaves: int
    """The number of octaves that describe a window."""

    def corners(self, region: Region) -> Array:
        """Return the first pixel of each window, in shape (n_windows, n_axes).

        Windows with fewer than half as many pixels as the fullest one are left out.
        """
        shape = region.channels.shape[1:]
        if min(shape) < MIN_SIDE:
            return np.empty((0, len(shape)), int)
        size = self._size(shape)
        starts = [
            np.unique(covering_starts(length, side, min(self.step, side)))
            for length, side in zip(shape, size, strict=True)
        ]
        corners = np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1)
        missing = np.isnan(region.channels).any(axis=0)
        if not missing.any():
            return corners.reshape(-1, len(shape))
        n_present = box_sums((~missing).astype(float), starts, size)
        return corners[n_present >= n_present.max() / 2]

    def rows(self, region: Region, corners: Array) -> Floats:
        """Return a row for each window at `corners` that has a texture.

        A row holds the pyramid's features of the mean of the channels, and then the
        `_colours`. Windows that are flat, or too ragged for their octaves, have no row.
        """
        n_channels, *shape = region.channels.shape
        size = self._size(tuple(shape))
        rows = [np.empty((0, self.n_columns(len(shape), n_channels)))]
        n_pixels = n_channels * math.prod(size)
        batch_size = min(_BATCH_PIXELS // max(n_pixels, 1) + 1, _BATCH_WINDOWS)
        for start in range(0, len(corners), batch_size):
            # The view has shape (1, *positions, n_channels, *size).
            view = sliding_window_view(region.channels, (n_channels, *size))
            windows = view[0][tuple(corners[start : start + batch_size].T)]
            rows.append(self._describe(windows, region.precision))
        return np.concatenate(rows)

    def n_columns(self, n_axes: int, n_channels: int) -> int:
        """Return the length of a window's row."""
        return Columns(1, self.n_octaves, n_axes).size + 2 * (n_channels - 1)

    def _size(self, shape: Shape) -> Shape:
        """Return the shape of a window in a region of `shape`."""
        return tuple(min(self.window, length) for length in shape)

    def _describe(self, windows: Floats, precision: float) -> Floats:
        """Return the features of windows of shape (n_windows, n_channels, *size).

        The result has shape (n_usable, n_columns). It leaves out the windows that are
        flat, have too few pixels for `n_octaves`, or have a feature that is not finite.
        `precision` is the machine epsilon of the type that the pixels came in.
        """
        n_windows, n_channels, *size = windows.shape
        intensity = windows[:, 0] if n_channels == 1 else windows.mean(axis=1)
        pyramid, _ = PyramidKernel(self.n_octaves)(
            list(intensity), [None] * n_windows, np.full(n_windows, precision)
        )
        columns = Columns(1, self.n_octaves, len(size))
        if pyramid.counts.shape[1] < self.n_octaves:
            return np.empty((0, self.n_columns(len(size), n_channels)))
        with np.errstate(all="ignore"):  # in the windows that are about to be left out
            rows = columns.of_pyramid(pyramid)
            if n_channels > 1:
                rows = np.hstack([rows, _colours(windows)])
        is_usable = pyramid_reach(pyramid, len(size)) >= self.n_octaves
        is_usable &= ~is_constant(pyramid) & np.isfinite(rows).all(axis=1)
        return rows[is_usable]


def auto_window(side: int) -> int:
    """Return the side of the large windows, for samples whose shortest is `side`.

    It is a sixth of `side`, within 16 to 32 pixels. It is cut to fit a smaller sample,
    but never below `MIN_WINDOW`.
    """
    return min(max(side // 6, 16), 32, max(side, MIN_WINDOW))


def grids_for(window: int, side: int, max_octave: int) -> list[Grid]:
    """Return a grid of windows with the side `window`, and one of half that side.

    `side` is the shortest side of a typical sample. Windows overlap by a half in small
    samples, and hardly at all in large ones, which have enough windows without that.
    """
    step = min(max(window * side // _LARGE_SIDE, window // 2), window - 2)
    grids = []
    for divisor in 1, 2:
        n_octaves = max((window // divisor // _OCTAVE_SIDE).bit_length(), 1)
        grids.append(
            Grid(window // divisor, step // divisor, min(n_octaves, max_octave))
        )
    return grids


def _colours(windows: Floats) -> Floats:
    """Describe the colours of windows of shape (n_windows, n_channels, *size).

    Helmert's matrix turns the channels into an intensity I and n_channels - 1 opponent
    colours. For RGB those are (R - G) / sqrt(2) and (R + G - 2 B) / sqrt(6). With the
    standard deviation s, each opponent colour O has two columns:

        mean(O)    and    log2(s(O) / s(I) + 1 / 64)

    A pixel that is missing in any channel is left out.
    """
    n_windows, n_channels = windows.shape[:2]
    turned = helmert(n_channels, full=True) @ windows.reshape(n_windows, n_channels, -1)
    present = ~np.isnan(turned[:, :1])
    n_pixels = present.sum(axis=-1)
    means = turned.sum(axis=-1, where=present) / n_pixels
    deviations = np.where(present, turned - means[..., None], 0)
    deviations /= abs(deviations).max(axis=(1, 2), keepdims=True)  # against overflow
    norms = np.linalg.norm(deviations, axis=-1)
    ratios = norms[:, 1:] / norms[:, :1]
    return np.hstack([means[:, 1:], np.log2(ratios + _EVEN_COLOUR)])
