"""The windows of a map as samples for a transformer, and how complete they are."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._samples import ImageReader, Layout, Planes, SampleError, Samples, cause_of
from .._typing import Array
from .._wavelets import Form
from .._wavelets.filters import box_sums
from .grid import Grid
from .sources import Source, crop, with_mask


@dataclass(frozen=True)
class WindowStack:
    """Some windows of a grid, as a stack that is read only when it is sliced."""

    source: Source
    grid: Grid
    cells: Array
    """The cells whose windows these are, numbered in C order."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape (n_windows, n_channels, *size)."""
        return len(self.cells), self.source.n_channels, *self.grid.size

    def __getitem__(self, some: slice) -> Array:
        """Read a run of the windows."""
        return self.source.windows(self.grid.corners(self.cells[some]), self.grid.size)

    def samples(self, layout: Layout, transformer: Any, n_jobs: int | None) -> Samples:
        """Return the windows as an `X` for `transformer`, to be read by `layout`."""
        form = None
        if hasattr(transformer, "n_axes_"):
            form = Form(transformer.n_axes_, transformer.n_channels_)
        return Samples(
            self,
            ImageReader(layout, form, skips_bad_samples=transformer.on_error == "nan"),
            n_jobs=n_jobs,
            quiet=True,
            naming=lambda index: self.grid.name(self.cells[index]),
        )


def apply_layout(channels: Planes, layout: Layout) -> Planes:
    """Return a part of a source as it is measured: mixed to grey, and fully masked."""
    try:
        return layout.planes(with_mask(channels.pixels, channels.mask))
    except ValueError as error:
        raise SampleError("the image", cause_of(error)) from None


def are_present(planes: Planes, grid: Grid, min_valid: float) -> Array:
    """Return whether each window of a grid has a share `min_valid` of its pixels.

    The starts of the grid count from the first pixel of `planes`. A pixel is missing if
    it is masked or NaN, and each channel counts.
    """
    present = np.ones(grid.shape, bool)
    if min_valid == 0 or not _missing(planes).any():
        return present
    n_values = math.prod(grid.size) * len(planes.pixels)
    for cells in grid.parts():
        part = grid[cells]
        missing = _missing(crop(planes, part.pixels))
        if missing.all():
            present[cells] = False
        elif missing.any():
            counts = missing.sum(axis=0, dtype=float)
            n_missing = box_sums(counts, part.from_corner().starts, grid.size)
            present[cells] = (n_values - n_missing) / n_values >= min_valid
    return present


def first_alike(planes: Planes, grid: Grid, cells: Array) -> Array:
    """Return for each of `cells` the cell whose window can be measured in its place.

    That is the cell itself, unless its window is flat and an earlier one has the same
    value. A lake or the sea in an elevation model then costs one window a block. Cells
    are numbered in the C order of `grid`, whose starts count from the first pixel of
    `planes`.
    """
    if len(cells) * math.prod(grid.size) <= planes.pixels[0].size:
        return cells  # To look for flat windows would cost as much as to measure them.
    is_flat = np.zeros(grid.shape, bool)
    is_flat.ravel()[cells] = True
    for part in grid.parts():
        if is_flat[part].any():
            windows = grid[part]
            is_flat[part] &= _are_flat(
                crop(planes, windows.pixels), windows.from_corner()
            )

    flat = np.flatnonzero(is_flat.ravel()[cells])
    values = planes.pixels[(slice(None), *grid.corners(cells[flat]).T)]
    _, firsts, kinds = np.unique(values, return_index=True, return_inverse=True, axis=1)
    alike = cells.copy()
    alike[flat] = cells[flat[firsts[kinds.ravel()]]]
    return alike


def _are_flat(planes: Planes, grid: Grid) -> Array:
    """Return whether each window has all its pixels, and one value in each channel.

    `planes` has pixels of shape (n_channels, *shape), and the starts of `grid` count
    from its first pixel. The result has the shape of the grid.

    A window is flat if it holds no missing pixel, and no pair of neighbours that differ
    along any axis. Both are counted by sums over boxes, so no window is cut out.
    """
    n_gaps_and_changes = box_sums(
        _missing(planes).sum(axis=0, dtype=float), grid.starts, grid.size
    )
    for axis, side in enumerate(grid.size):
        if side == 1:
            continue
        along = np.moveaxis(planes.pixels, axis + 1, -1)
        changes = np.moveaxis((along[..., 1:] != along[..., :-1]).any(axis=0), -1, axis)
        # A window of `side` pixels holds one pair fewer along this axis.
        size = (*grid.size[:axis], side - 1, *grid.size[axis + 1 :])
        n_gaps_and_changes += box_sums(changes.astype(float), grid.starts, size)
    return n_gaps_and_changes == 0


def _missing(planes: Planes) -> Array:
    """Return whether each pixel of `planes` is masked or NaN."""
    missing = np.isnan(planes.pixels)
    if planes.mask is not None:
        missing |= planes.mask
    return missing
