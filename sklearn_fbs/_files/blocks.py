"""A map that arrives a block at a time, and the memory that the whole would take."""

import math
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._messages import Message
from .._typing import Array

Box = tuple[slice, ...]
"""A run of cells or of pixels along each axis."""

# Where Linux states the limit of a container, in its second and its first version.
_LIMIT_FILES = (
    "/sys/fs/cgroup/memory.max",
    "/sys/fs/cgroup/memory/memory.limit_in_bytes",
)


class MapTooLargeError(ValueError, MemoryError):
    """A map that must be held whole, and that does not fit in memory."""


class BlockedMap(NamedTuple):
    """A map whose blocks are computed as they are asked for."""

    grid: tuple[int, ...]
    """The number of cells along each axis."""
    names: Sequence[str]
    """The name of each feature."""
    block_shape: tuple[int, ...]
    """The number of cells along each axis of a block that is not at a far edge."""
    blocks: Iterable[tuple[Box, Array]]
    """The cells of each block, and their features with the shape (*cells, n_features).
    The blocks come in C order, and cover the grid once."""

    def gather(self, dtype: Any = np.float64, *, n_copies: int = 1) -> Array:
        """Return the whole map as an array of shape (*grid, n_features).

        Before any block is computed, the map is refused unless `n_copies` of it fit in
        memory.
        """
        shape = (*self.grid, len(self.names))
        n_bytes = math.prod(shape) * np.dtype(dtype).itemsize * n_copies
        check_memory(self.grid, n_bytes)
        try:
            values = np.empty(shape, dtype)
        except MemoryError:
            raise _too_large(self.grid, n_bytes) from None
        for cells, features in self.blocks:
            values[cells] = features
        return values


def check_memory(grid: tuple[int, ...], n_bytes: int) -> None:
    """Refuse a map with this grid if the machine has less memory than `n_bytes`."""
    if n_bytes > _memory_size():
        raise _too_large(grid, n_bytes)


def _too_large(grid: tuple[int, ...], n_bytes: int) -> MapTooLargeError:
    """Return the error for a map that needs more memory than there is."""
    return MapTooLargeError(
        Message(
            "A map of {} cells needs at least {:.3g} GB, and does not fit in memory. "
            "Use a larger {step}. Only a GeoTIFF that the command writes from a "
            "georeferenced raster, or a lazy map of a Dask array, is never held whole.",
            " x ".join(map(str, grid)),
            n_bytes / 1e9,
        )
    )


def _memory_size() -> float:
    """Return the bytes of memory of the machine or container, or infinity if unknown.

    Asking for more need not fail at once: the system may promise it, and kill the
    process when it is used.
    """
    sizes = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _LIMIT_FILES:
        with suppress(OSError, ValueError), open(path, "rb") as file:
            sizes.append(int(file.read()))
    return min(size for size in sizes if size > 0)
