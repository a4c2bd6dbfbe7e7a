"""Fit the steps of a map on an even sample of its windows."""

import math
from collections.abc import Iterator
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from .._files import Box
from .._messages import Message
from .._typing import Array
from .block import BlockMapper
from .grid import BLOCK_PIXELS, Grid, choose_block_shape, runs_of
from .image import OpenedImage
from .sources import ArraySource, RasterSource
from .steps import Steps, is_fitted
from .windows import WindowStack, apply_layout, are_present

# How many windows are fitted on: by steps that learn little; by a scaler, a mixture or
# a choice of sampling; and by a first step that tests its model to choose an octave.
_FEW_WINDOWS, _MANY_WINDOWS, _WINDOWS_FOR_OCTAVE = 64, 2048, 2**14
_MAX_SCANNED_CELLS = 2**26  # of a raster on disk, at one byte each
_MAX_ROUNDS = 16  # the most windows that are tried for each one that is wanted
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def fit_mapper(
    image: OpenedImage, grid: Grid, steps: Steps, min_valid: Any
) -> BlockMapper:
    """Fit any unfitted steps in place, and return the function that maps a block."""
    is_number = isinstance(min_valid, Real)
    if not is_number or not 0 <= min_valid <= 1:
        cause = "{min_valid} must be a share from 0 to 1, such as 0.5; got {!r}."
        raise ValueError(Message(cause, min_valid))
    if math.prod(grid.size) > (limit := image.source.max_pixels):
        cause = "{window} holds more pixels than the limit of {}. Raise {max_pixels}."
        raise ValueError(Message(cause, limit, window=grid.size))

    first = steps.first
    cells = _choose_cells(image, grid, _count_windows(steps), min_valid)
    stack = WindowStack(image.source, grid, cells)
    samples = stack.samples(image.layout, first, first.n_jobs)
    # A fitted step also warns here if the image is unlike those of its own fit.
    output = (
        first.transform(samples) if is_fitted(first) else first.fit_transform(samples)
    )
    rows = np.asarray(output)

    if steps.later:
        if hasattr(output, "columns"):
            steps = replace(steps, frame=output[:0])
        complete = ~np.isnan(rows).any(axis=1)
        if not complete.any():
            raise ValueError(
                "None of the windows that were tried has an answer, so the later steps "
                "have nothing to work on. Map the first step alone to see why."
            )
        rows = steps.apply_later(rows[complete])
    return BlockMapper(
        steps=steps,
        names=steps.feature_names(rows.shape[1]),
        layout=image.layout,
        min_valid=min_valid,
        ground=image.geometry if image.has_local_spacing else None,
    )


def _count_windows(steps: Steps) -> int:
    """Return the number of windows that the unfitted steps need to learn from."""
    first = steps.first
    if not is_fitted(first):
        if isinstance(getattr(first, "min_octave", None), str):
            return _WINDOWS_FOR_OCTAVE
        if getattr(first, "sampling", None) == "auto" or hasattr(first, "n_components"):
            return _MANY_WINDOWS
    if not all(map(is_fitted, steps.later)):
        return _MANY_WINDOWS
    return _FEW_WINDOWS


def _choose_cells(
    image: OpenedImage, grid: Grid, count: int, min_valid: float
) -> Array:
    """Return about `count` cells, spread evenly over those with enough pixels present.

    They are numbered in C order. If no cell has enough pixels, the first is returned.
    """
    source, n_cells = image.source, math.prod(grid.shape)
    if min_valid == 0:
        return _spread(n_cells, count)
    # To look at every pixel costs little if the image is in memory. For a file, it is
    # worth the time only if the fit is going to read many windows anyway.
    is_worth_a_pass = isinstance(source, RasterSource) and count > _FEW_WINDOWS
    if isinstance(source, ArraySource) or (
        is_worth_a_pass and n_cells <= _MAX_SCANNED_CELLS
    ):
        present = np.empty(grid.shape, bool)
        for cells, own in _scan(image, grid, min_valid):
            present[cells] = own
        if present.any():
            return _nth_marked(present.ravel(), _spread(int(present.sum()), count))
        return np.zeros(1, int)

    if len(found := _try_cells(image, grid, count, min_valid)) > 0:
        return found
    # Few windows are present, if any. Those of the first block that has some will do.
    for cells, present in _scan(image, grid, min_valid):
        if present.any():
            own = np.flatnonzero(present)[_spread(int(present.sum()), count)]
            return np.ravel_multi_index(tuple(grid[cells].places(own).T), grid.shape)
    return np.zeros(1, int)


def _spread(n_items: int, count: int) -> Array:
    """Return the rising indices of about `count` of `n_items`, or of all if few.

    Their positions, as shares of `n_items`, are the fractional parts of multiples of
    the golden ratio. A fixed stride could match the width of the map, and so pick only
    one column.
    """
    if n_items <= count:
        return np.arange(n_items)
    return np.unique((np.arange(count) * _GOLDEN_RATIO % 1 * n_items).astype(int))


def _nth_marked(marked: Array, ranks: Array) -> Array:
    """Return ``np.flatnonzero(marked)[ranks]``, without listing every marked index."""
    found, n_before = [], 0
    for run in runs_of(len(marked), BLOCK_PIXELS):
        indices = run.start + np.flatnonzero(marked[run])
        own = ranks[(ranks >= n_before) & (ranks < n_before + len(indices))]
        found.append(indices[own - n_before])
        n_before += len(indices)
    return np.concatenate(found)


def _scan(
    image: OpenedImage, grid: Grid, min_valid: float
) -> Iterator[tuple[Box, Array]]:
    """Read the whole image block by block, to find the windows with enough pixels.

    Yield each block's slices of the grid, and an array in the block's shape that marks
    the windows with a share `min_valid` of their pixels present.
    """
    source = image.source
    block_shape = choose_block_shape(grid, source)
    for cells in grid.split(block_shape):
        block = grid[cells]
        (channels,) = source.read([block.pixels])
        planes = apply_layout(channels, image.layout)
        yield cells, are_present(planes, block.from_corner(), min_valid)


def _try_cells(image: OpenedImage, grid: Grid, count: int, min_valid: float) -> Array:
    """Return cells whose windows have enough pixels, without reading the whole image.

    Ever more cells are tried, spread evenly over the grid, until half of `count` are
    found or `_MAX_ROUNDS` times `count` have been tried. The result is in rising C
    order, and may be empty.
    """
    n_at_once = max(BLOCK_PIXELS // (math.prod(grid.size) * image.source.n_channels), 1)
    tried = np.zeros(0, int)
    found: list[int] = []
    n_tries = count
    while 2 * len(found) < count and n_tries <= _MAX_ROUNDS * count:
        cells = np.setdiff1d(_spread(math.prod(grid.shape), n_tries), tried)
        for run in runs_of(len(cells), n_at_once):
            windows = [grid.single(cell) for cell in cells[run]]
            parts = image.source.read([window.pixels for window in windows])
            for cell, window, channels in zip(cells[run], windows, parts, strict=True):
                planes = apply_layout(channels, image.layout)
                if are_present(planes, window.from_corner(), min_valid).all():
                    found.append(cell)
        tried = np.union1d(tried, cells)
        n_tries *= 2
    return np.sort(np.array(found, int))
