"""Write a map as a tiled, compressed GeoTIFF, a block at a time."""

import math
import zlib
from collections.abc import Iterator
from itertools import product

import numpy as np

from .._typing import Array
from .blocks import BlockedMap, Box
from .crs import rasterio
from .gdal import absolute_path, gdal_settings, open_dataset, transform_of, window_of
from .geometry import Geometry

_TILE_SIDES = 256, 128, 64, 32, 16  # TIFF allows multiples of 16
_MAX_WAITING_BYTES = 2**25  # in tiles that are only partly filled
_FLOATING_POINT_PREDICTOR = 3
_NOT_WRITTEN = "it could not be written whole, perhaps as the disk is full"


def write_geotiff(geometry: Geometry, path: str, blocked: BlockedMap) -> None:
    """Write a map with a named band of 32-bit floats for each feature.

    GDAL may add ``path + ".aux.xml"``, for a coordinate system that GeoTIFF's keys
    cannot express.
    """
    height, width = blocked.grid
    side = _tile_side(blocked)
    checksum = 0
    boxes = []
    try:
        with (
            gdal_settings(),
            rasterio("io").DatasetWriter(
                absolute_path(path),
                "w",
                driver="GTiff",
                width=width,
                height=height,
                count=len(blocked.names),
                crs=geometry.crs,
                transform=transform_of(geometry),
                dtype="float32",
                nodata=math.nan,
                interleave="band",
                tiled=True,
                blockxsize=side,
                blockysize=side,
                compress="deflate",
                zlevel=1,
                predictor=_FLOATING_POINT_PREDICTOR,
                bigtiff="if_safer",
            ) as target,
        ):
            target.descriptions = tuple(map(str, blocked.names))
            for box, bands in _whole_tiles(blocked, side):
                target.write(bands, window=window_of(*box))
                checksum = _add_to_checksum(bands, checksum)
                boxes.append(box)

        # Rasterio does not report a write that fails while the file is being closed.
        found = 0
        with open_dataset(path, ["GTiff"]) as written:
            for box in boxes:
                found = _add_to_checksum(written.read(window=window_of(*box)), found)
    except rasterio("errors").RasterioError as error:
        raise OSError(f"{_NOT_WRITTEN} ({error.__cause__ or error})") from None
    if found != checksum:
        raise OSError(_NOT_WRITTEN)


def _add_to_checksum(bands: Array, checksum: int) -> int:
    """Return a running CRC-32 after more bands. All kinds of NaN count as the same."""
    return zlib.crc32(
        np.where(np.isnan(bands), np.float32(np.inf), bands).data, checksum
    )


def _tile_side(blocked: BlockedMap) -> int:
    """Return the largest side of a tile for which few values wait for other blocks."""
    bytes_per_row = 4 * blocked.grid[1] * len(blocked.names)
    for side in _TILE_SIDES:
        if _fills_tiles(blocked, side) or side * bytes_per_row <= _MAX_WAITING_BYTES:
            return side
    return _TILE_SIDES[-1]


def _fills_tiles(blocked: BlockedMap, side: int) -> bool:
    """Return whether every block consists of whole tiles with this side."""
    return all(
        length % side == 0 or length >= total
        for length, total in zip(blocked.block_shape, blocked.grid, strict=True)
    )


def _whole_tiles(blocked: BlockedMap, side: int) -> Iterator[tuple[Box, Array]]:
    """Yield a map in pieces that are whole tiles, as (n_features, height, width).

    A compressed tile that is written in two parts would be stored twice.
    """
    is_aligned = _fills_tiles(blocked, side)
    waiting: dict[tuple[int, int], Array] = {}
    for (rows, columns), features in blocked.blocks:
        with np.errstate(over="ignore"):
            bands = features.transpose(2, 0, 1).astype(np.float32, order="C")
        if is_aligned:
            yield (rows, columns), bands
            continue
        for tile_rows, tile_columns in product(
            _tiles_under(rows, side, blocked.grid[0]),
            _tiles_under(columns, side, blocked.grid[1]),
        ):
            corner = tile_rows.start, tile_columns.start
            if corner not in waiting:
                shape = tile_rows.stop - corner[0], tile_columns.stop - corner[1]
                waiting[corner] = np.empty((len(bands), *shape), np.float32)
            waiting[corner][
                :, _within(rows, tile_rows), _within(columns, tile_columns)
            ] = bands[:, _within(tile_rows, rows), _within(tile_columns, columns)]
            # In C order, the block with a tile's last cell is the last that touches it.
            if tile_rows.stop <= rows.stop and tile_columns.stop <= columns.stop:
                yield (tile_rows, tile_columns), waiting.pop(corner)


def _tiles_under(cells: slice, side: int, length: int) -> list[slice]:
    """Return the runs of cells of the tiles that a run touches, along one axis."""
    starts = range(cells.start - cells.start % side, cells.stop, side)
    return [slice(start, min(start + side, length)) for start in starts]


def _within(run: slice, frame: slice) -> slice:
    """Return the part of `run` inside `frame`, counted from the start of `frame`."""
    start, stop = max(run.start, frame.start), min(run.stop, frame.stop)
    return slice(start - frame.start, stop - frame.start)
