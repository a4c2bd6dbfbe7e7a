"""Compute a map block by block: here and now, or lazily with Dask."""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

import numpy as np

from .._files import BlockedMap, Box
from .._samples import (
    Pace,
    Planes,
    Task,
    count_workers,
    parallel_map,
    progress_bar,
    warn_of_image,
)
from .._typing import Array, Floats
from .._warnings import Causes, warn_undefined
from .block import BlockMapper, MappedBlock, cause_for_a_map
from .grid import Grid, choose_block_shape, runs_of
from .image import OpenedImage
from .sources import DaskSource, RasterSource, planes_of_chunk

_BLOCKS_PER_WORKER = 8  # at least, so that no worker waits long for the last
_STARTUP_SECONDS = 2.5  # of a process that imports scikit-learn and rasterio
_WAITING_VALUES = 2**22  # of the blocks that a worker has finished ahead of their turn

CauseHandler = Callable[[str, Array], None]
"""Takes a cause, and the cells that it makes NaN, numbered in the map's C order."""


def stream_map(
    image: OpenedImage, grid: Grid, mapper: BlockMapper, on_cause: CauseHandler
) -> BlockedMap:
    """Return a map whose blocks are read and computed only as they are asked for.

    The first step's `n_jobs` and `verbose` are followed.
    """
    first = mapper.steps.first
    n_workers = count_workers(first.n_jobs)
    block_shape = choose_block_shape(
        grid,
        image.source,
        n_features=mapper.n_columns,
        min_blocks=1 if n_workers == 1 else _BLOCKS_PER_WORKER * n_workers,
    )

    def blocks() -> Iterator[tuple[Box, Floats]]:
        """Yield the cells and the features of each block, and report on them."""
        ignores_alpha = False
        with ExitStack() as stack:
            bar = None
            if first.verbose:
                bar = stack.enter_context(progress_bar(math.prod(grid.shape), "window"))
            results = _map_blocks(image, grid, block_shape, mapper, n_workers)
            stack.enter_context(closing(results))
            for cells, mapped in zip(grid.split(block_shape), results, strict=True):
                _report_causes(mapped, grid, cells, on_cause)
                ignores_alpha |= mapped.ignores_alpha
                if bar is not None:
                    bar.update(math.prod(mapped.features.shape[:-1]))
                yield cells, mapped.features
        # Of an image in memory, this was known and said when it was opened.
        if ignores_alpha and isinstance(image.source, RasterSource):
            planes = Planes(np.zeros((1, 1, 1)), 0, ignores_alpha=True)
            warn_of_image(None, planes, image.layout, image.name, first._advice())

    return BlockedMap(grid.shape, mapper.names, block_shape, blocks())


def compute_map(image: OpenedImage, grid: Grid, mapper: BlockMapper) -> Floats:
    """Return a whole map as (*grid, n_features), with one warning for its NaN."""
    causes: Causes = {}
    features = stream_map(image, grid, mapper, partial(_add_cause, causes)).gather()
    warn_undefined(causes, grid.name)
    return features


def lazy_map(source: DaskSource, grid: Grid, mapper: BlockMapper) -> Any:
    """Return a map as a Dask array of shape (n_features, *grid), and compute nothing.

    Each chunk of the result is one block. The blocks' pixels, which overlap, are laid
    side by side as the chunks of a larger array, and Dask maps those one to one.
    """
    import dask.array

    block_shape = choose_block_shape(
        grid, source, n_features=mapper.n_columns, min_blocks=source.array.npartitions
    )
    runs_by_axis = list(map(runs_of, grid.shape, block_shape))
    pixels = source.array.rechunk({0: -1})
    for axis, runs in enumerate(runs_by_axis):
        starts, side = grid.starts[axis], grid.size[axis]
        earlier_axes = (slice(None),) * (axis + 1)
        slabs = []
        for run in runs:
            under_run = slice(int(starts[run][0]), int(starts[run][-1]) + side)
            slabs.append(pixels[(*earlier_axes, under_run)].rechunk({axis + 1: -1}))
        pixels = dask.array.concatenate(slabs, axis + 1)

    cell_chunks = [tuple(r.stop - r.start for r in runs) for runs in runs_by_axis]
    # The user may fit the transformer again before the map is computed.
    function = partial(
        _map_chunk, copy.deepcopy(mapper), grid, runs_by_axis, source.attrs
    )
    return pixels.map_blocks(
        function,
        chunks=((len(mapper.names),), *cell_chunks),
        dtype=float,
        meta=np.empty((0,) * pixels.ndim),
    )


def _map_blocks(
    image: OpenedImage,
    grid: Grid,
    block_shape: tuple[int, ...],
    mapper: BlockMapper,
    n_workers: int,
) -> Any:
    """Return a generator of the mapped blocks in C order, which workers compute."""
    source = image.source

    def tasks() -> Iterator[Task]:
        """Yield a task for each block. Those of a raster hold no pixels."""
        for cells in grid.split(block_shape):
            block = grid[cells]
            yield Task(
                (block, source.loader(block.pixels)),
                n_samples=math.prod(block.shape),
                suits_processes=isinstance(source, RasterSource),
            )

    # The tasks of a Dask array hold its computed pixels, so few of them may wait.
    n_values = math.prod(map(min, block_shape, grid.shape)) * len(mapper.names)
    lookahead = 2 if isinstance(source, DaskSource) else _WAITING_VALUES // n_values + 1
    pace = Pace(n_workers, math.prod(grid.shape), _STARTUP_SECONDS)
    return parallel_map(partial(_load_and_map, mapper), tasks(), pace, lookahead)


def _load_and_map(
    mapper: BlockMapper, task: tuple[Grid, Callable[[], list[Planes]]]
) -> MappedBlock:
    """Map a block, given its grid and the function that loads its pixels."""
    block, load = task
    (channels,) = load()
    return mapper(block, channels)


def _map_chunk(
    mapper: BlockMapper,
    grid: Grid,
    runs_by_axis: list[list[slice]],
    attrs: dict[Any, Any],
    chunk: Array,
    block_id: tuple[int, ...] = (),
) -> Floats:
    """Return the features, (n_features, *cells), of one block of a Dask map.

    `chunk` holds the pixels under the block, channels first, and `attrs` are those of
    their DataArray. `runs_by_axis` lists the slices of cells that the blocks take along
    each axis of `grid`. Dask supplies `block_id`, whose entries after that of the
    channels index those lists. One warning names the block's cells that are NaN.
    """
    cells = tuple(
        runs[index] for runs, index in zip(runs_by_axis, block_id[1:], strict=True)
    )
    mapped = mapper(grid[cells], planes_of_chunk(chunk, attrs))
    causes: Causes = {}
    _report_causes(mapped, grid, cells, partial(_add_cause, causes))
    warn_undefined(causes, grid.name)
    return np.moveaxis(mapped.features, -1, 0)


def _report_causes(
    mapped: MappedBlock, grid: Grid, cells: Box, on_cause: CauseHandler
) -> None:
    """Call `on_cause` with each cause of NaN in a block, and the cells that have it.

    The block lies at `cells` in `grid`. Its own numbers for its cells are turned into
    those of the whole map, in C order.
    """
    for cause, own in mapped.unanswered:
        places = tuple(grid[cells].places(own).T)
        on_cause(cause_for_a_map(cause), np.ravel_multi_index(places, grid.shape))


def _add_cause(causes: Causes, cause: str, cells: Array) -> None:
    """Enter in `causes` that each of `cells` has no answer for `cause`."""
    causes.update(dict.fromkeys(cells.tolist(), cause))
