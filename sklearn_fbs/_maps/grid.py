"""The grid of a map's windows, and its division into blocks."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from .._arguments import per_axis
from .._estimators.parameters import are_counts
from .._files import Box
from .._messages import Message, setting
from .._typing import Array
from .._wavelets.filters import covering_starts
from .sources import Source

BLOCK_PIXELS = 5_000_000
"""The pixels that are read at once, in all channels, unless a window needs more.

There is room for 2048 x 2048 of them, and for the rim that windows share with the next.
"""

_PART_PIXELS = 600**2
_PART_CELLS = 256  # along an axis
_BLOCK_CELLS = 2**18
_BLOCK_VALUES = 2**21  # cells times features
_FEWEST_SHARED_CELLS = 64  # A smaller block is not worth a worker's fixed costs.
_MEASURING_COST = 4  # of a pixel, where decoding it costs 1
_MAX_LENGTH = 10**18  # which NumPy's integers can still add up


@dataclass(frozen=True)
class Grid:
    """Windows of one size, one for each cell of a map or of a block of that map."""

    size: tuple[int, ...]
    """The sides of a window, in pixels."""
    step: tuple[int, ...]
    """The sides of a cell, in pixels."""
    starts: list[Array]
    """The pixels at which the windows start, along each axis."""
    cells: Box
    """The cells of the whole map that this grid holds."""

    @classmethod
    def covering(cls, shape: tuple[int, ...], window: Any, step: Any) -> Grid:
        """Return the grid whose cells cover an image, after checking the arguments."""
        size, step = _check_lengths(shape, window, step)
        return cls._of(size, step, list(map(covering_starts, shape, size, step)))

    @classmethod
    def inside(cls, shape: tuple[int, ...], window: Any, step: Any) -> Grid:
        """Return the grid of the whole windows that start at multiples of `step`."""
        size, step = _check_lengths(shape, window, step)
        starts = [
            np.arange(0, length - side + 1, stride)
            for length, side, stride in zip(shape, size, step, strict=True)
        ]
        return cls._of(size, step, starts)

    @classmethod
    def _of(
        cls, size: tuple[int, ...], step: tuple[int, ...], starts: list[Array]
    ) -> Grid:
        """Return the grid of a whole map, from the starts of its windows."""
        return cls(size, step, starts, tuple(slice(0, len(own)) for own in starts))

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return tuple(map(len, self.starts))

    @property
    def pixels(self) -> Box:
        """The pixels that lie under the windows."""
        return tuple(
            slice(int(starts[0]), int(starts[-1]) + side)
            for starts, side in zip(self.starts, self.size, strict=True)
        )

    def from_corner(self) -> Grid:
        """Return this grid for an image that has been cut down to its `pixels`."""
        return replace(self, starts=[starts - starts[0] for starts in self.starts])

    def __getitem__(self, cells: Box) -> Grid:
        """Return the grid of some of the cells, counted from this grid's first."""
        starts = [own[run] for own, run in zip(self.starts, cells, strict=True)]
        in_map = tuple(
            slice(outer.start + run.start, outer.start + run.start + len(own))
            for outer, run, own in zip(self.cells, cells, starts, strict=True)
        )
        return replace(self, starts=starts, cells=in_map)

    def split(self, block_shape: Sequence[int]) -> Iterator[Box]:
        """Yield the cells of each block of `block_shape` in C order."""
        return product(*map(runs_of, self.shape, block_shape))

    def single(self, cell: int) -> Grid:
        """Return the grid of one cell, which is numbered in C order."""
        place = np.unravel_index(cell, self.shape)
        return self[tuple(slice(index, index + 1) for index in map(int, place))]

    def parts(self) -> Iterator[Box]:
        """Yield the cells of parts that are small enough to be filtered at once.

        The filtered copies of such a part stay in the processor's cache. A part is at
        least two windows wide, as the rim that it shares is filtered twice.
        """
        side = _PART_PIXELS ** (1 / len(self.size))
        part_shape = []
        for n_cells, size, step in zip(self.shape, self.size, self.step, strict=True):
            most = min(math.ceil(max(side - size, size) / step), _PART_CELLS)
            n_parts = math.ceil(n_cells / most)
            part_shape.append(math.ceil(n_cells / n_parts))
        return self.split(part_shape)

    def corners(self, cells: Array) -> Array:
        """Return the first pixel of the window of each of `cells`, as (n, n_axes).

        The cells are numbered in C order.
        """
        places = np.unravel_index(cells, self.shape)
        return np.column_stack(list(map(np.take, self.starts, places)))

    def places(self, cells: Array) -> Array:
        """Return the indices in the whole map of `cells`, as (n, n_axes)."""
        places = np.column_stack(np.unravel_index(cells, self.shape))
        return places + [run.start for run in self.cells]

    def name(self, cell: int) -> str:
        """Return how messages refer to a cell, which is numbered in C order."""
        (place,) = self.places(np.array([cell])).tolist()
        return f"window {tuple(place)}"


def runs_of(length: int, run_length: int) -> list[slice]:
    """Cut `length` cells into runs of `run_length`, of which the last may be short."""
    return [
        slice(start, min(start + run_length, length))
        for start in range(0, length, run_length)
    ]


def choose_block_shape(
    grid: Grid, source: Source, *, n_features: int = 1, min_blocks: int = 1
) -> tuple[int, ...]:
    """Return the number of cells along each axis of a block.

    A block's pixels and features take bounded memory, whatever the step. Its sides are
    powers of two, so that it fills whole tiles of a GeoTIFF. Starting from the whole
    map, the side is halved whose halving wastes least. The waste is in the overlap of
    neighbouring blocks, and in the source's tiles or strips, which are decoded whole.
    A striped file therefore gets wide, flat blocks.

    There are at least `min_blocks` blocks, if the map is large enough for that.
    """
    image_sides = np.array([run.stop for run in grid.pixels], float)
    # A block two windows wide filters each pixel about twice along each axis.
    two_windows = math.prod(2 * side for side in grid.size)
    max_pixels = min(
        source.max_pixels, max(BLOCK_PIXELS / source.n_channels, two_windows)
    )
    max_cells = min(_BLOCK_CELLS, _BLOCK_VALUES / n_features)

    def count_cells(shape: Array) -> float:
        """Return the number of cells in the first block of this shape."""
        return np.minimum(shape, grid.shape).prod()

    def pixel_sides(shape: Array) -> Array:
        """Return the most pixels under a block of this shape, along each axis."""
        return np.minimum((shape - 1) * grid.step + grid.size, image_sides)

    def cost_per_cell(shape: Array) -> float:
        """Return the work of decoding and measuring a block, over its cells."""
        measured = pixel_sides(shape)
        decoded = np.minimum(measured + source.tile_shape - 1, image_sides)
        return (decoded.prod() + _MEASURING_COST * measured.prod()) / count_cells(shape)

    def is_too_large(shape: Array) -> bool:
        """Return whether a block takes too much memory, or leaves workers idle."""
        n_cells = count_cells(shape)
        if n_cells > max_cells or pixel_sides(shape).prod() > max_pixels:
            return True
        n_blocks = np.ceil(grid.shape / shape).prod()
        return n_blocks < min_blocks and n_cells >= 2 * _FEWEST_SHARED_CELLS

    shape = 2.0 ** np.ceil(np.log2(grid.shape))
    axes = np.arange(len(shape))
    while is_too_large(shape) and shape.max() > 1:
        halves = [np.where(axes == axis, shape / 2, shape) for axis in axes[shape > 1]]
        shape = min(halves, key=cost_per_cell)
    return tuple(map(int, shape))


def _check_lengths(
    shape: tuple[int, ...], window: Any, step: Any
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the sides of a window and of a cell, from a user's arguments."""
    size = _per_axis("window", window, len(shape))
    if step is None:
        step = [max(side // 2, 1) for side in size]
    strides = _per_axis("step", step, len(shape))
    if any(side > length for side, length in zip(size, shape, strict=True)):
        cause = "{window} must be no larger than the image, of shape {}."
        raise ValueError(Message(cause, shape, window=window))
    if max(strides) > _MAX_LENGTH:
        cause = "{step} is over the limit of 10**18. A step of {} gives a single cell."
        raise ValueError(Message(cause, max(shape), step=step))
    return size, strides


def _per_axis(name: str, value: Any, n_axes: int) -> tuple[int, ...]:
    """Return a positive integer for each axis, from the argument called `name`."""
    if not are_counts(value):
        cause = "{} must be a positive integer, or one for each axis; got {!r}."
        raise ValueError(Message(cause, setting(name), value))
    return per_axis(name, value, n_axes)
