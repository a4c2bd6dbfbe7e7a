"""GeoTIFFs and VRTs that stay on disk, and are read a part at a time through GDAL."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._messages import message_of
from .._typing import Array
from .crs import rasterio
from .errors import Refusal, UnreadableFileError, damaged, unsupported
from .gdal import (
    absolute_path,
    dataset_geometry,
    gdal_settings,
    open_dataset,
    window_of,
)
from .geometry import Geometry, if_sound
from .libraries import library
from .limit import check_shape
from .nodata import as_nodata, is_nodata
from .orientation import ORIENTATION_TAG
from .sidecars import sidecar_geometry
from .stored import StoredImage, picture
from .tiff_geometry import tiff_geometry
from .tiff_page import has_alpha
from .vrt import TIFF_SIGNATURES, has_gaps, is_vrt, read_header, source_files

_MINISBLACK, _RGB, _YCBCR = 1, 2, 6  # TIFF's codes for colour models
_JPEG = 7  # and for a compression
_CACHED_PIXELS = 2**16  # which stay in the processor's cache


@dataclass(frozen=True)
class Raster:
    """A picture on disk. It holds no open file, so any thread or process can use it."""

    name: str
    """The path as the user gave it."""
    path: str
    """The absolute path."""
    driver: str
    """GDAL's name for the format."""
    shape: tuple[int, int]
    """The height and the width."""
    n_bands: int
    dtype: np.dtype[Any]
    has_alpha: bool
    geometry: Geometry | None
    tile_shape: tuple[int, int]
    """The shape of the tiles or strips, each of which is decoded whole."""
    sources: tuple[str, ...] = ()
    """The other files that a VRT draws on."""
    has_unmarked_gaps: bool = False
    """Whether a VRT's sources leave gaps that read as 0, and not as missing."""

    def read(self, boxes: Iterable[tuple[slice, ...]]) -> list[StoredImage]:
        """Return the picture in each box of rows and columns, with no geometry."""
        with _blaming(self.name), open_dataset(self.path, [self.driver]) as dataset:
            parts = [self._read_box(dataset, window_of(*box)) for box in boxes]
        if self.n_bands == 1:
            return [picture(bands[0]) for bands in parts]
        return [
            picture(
                bands.transpose(1, 2, 0), has_channels=True, has_alpha=self.has_alpha
            )
            for bands in parts
        ]

    def describe(self, part: StoredImage) -> StoredImage:
        """Return a part that was read, with what is known of the whole raster."""
        nodata = 0 if self.has_unmarked_gaps else None
        return replace(part, geometry=self.geometry, unmasked_nodata=nodata)

    def _read_box(self, dataset: Any, window: Any) -> Array:
        """Return an array (n_bands, height, width), masked if any pixel is missing."""
        kinds = rasterio("enums").MaskFlags
        bands = np.empty((self.n_bands, window.height, window.width), self.dtype)
        missing = np.zeros(bands.shape, bool)
        for band, flags in enumerate(dataset.mask_flag_enums):
            dataset.read(band + 1, out=bands[band], window=window)
            # An alpha band stays a channel, as the settings say what it means.
            if not {kinds.all_valid, kinds.alpha, kinds.nodata}.intersection(flags):
                missing[band] = dataset.read_masks(band + 1, window=window) == 0
            # GDAL's mask of a nodata value would decode the pixels a second time.
            if (nodata := dataset.nodatavals[band]) is not None:
                _mark_nodata(bands[band], nodata, missing[band])
        if missing.any():
            return np.ma.array(bands, mask=missing)
        return bands


def open_raster(path: str | os.PathLike[str], max_pixels: int) -> Raster | None:
    """Describe a VRT or a plain TIFF, without reading its pixels.

    Return None for any other file, and for a TIFF if rasterio is not installed. Such a
    file must be read whole.
    """
    name = os.fspath(path)
    if not os.path.isfile(name):
        return None
    if not is_vrt(name):
        return if_sound(_describe_tiff, name, max_pixels)
    with _blaming(name):
        return _describe_vrt(name)


def read_vrt(name: str, max_pixels: int, indices: bool) -> StoredImage:
    """Read the whole of a VRT. With `indices`, a band may have a palette."""
    with _blaming(name):
        raster = _describe_vrt(name, indices)
        # As for a TIFF, colour is free, but many bands count towards the limit.
        bands = (raster.n_bands,) if raster.n_bands > 4 else ()
        check_shape((*raster.shape, *bands), max_pixels)
    (image,) = raster.read([tuple(slice(0, side) for side in raster.shape)])
    return raster.describe(image)


def _describe_vrt(name: str, indices: bool = False) -> Raster:
    """Return the raster of a VRT, after checking that its sources are local."""
    colors, masks = rasterio("enums").ColorInterp, rasterio("enums").MaskFlags
    sources = source_files(name)
    with open_dataset(name, ["VRT"]) as dataset:
        if any("complex" in dtype for dtype in dataset.dtypes):
            raise unsupported("a VRT of complex numbers")
        if colors.palette in dataset.colorinterp and not indices:
            raise Refusal(
                "its values are indices into a palette. Turn them into colours, as "
                "with gdal_translate -of VRT -expand rgb."
            )
        crs = dataset.crs.to_wkt() if dataset.crs else None
        marks_nothing = dataset.mask_flag_enums[0] == [masks.all_valid]
        return Raster(
            name=name,
            path=absolute_path(name),
            driver="VRT",
            shape=dataset.shape,
            n_bands=dataset.count,
            dtype=np.result_type(*dataset.dtypes),
            has_alpha=dataset.count > 1 and dataset.colorinterp[-1] == colors.alpha,
            geometry=if_sound(dataset_geometry, dataset, crs),
            tile_shape=_tile_shape_of_mosaic(dataset, sources),
            sources=tuple(sources),
            has_unmarked_gaps=marks_nothing and has_gaps(name, dataset.shape),
        )


def _tile_shape_of_mosaic(dataset: Any, sources: list[str]) -> tuple[int, int]:
    """Return the shape of the tiles or strips of a mosaic, judged by its first TIFF."""
    for source in sources:
        if read_header(source).startswith(TIFF_SIGNATURES):
            with open_dataset(source, ["GTiff"]) as first:
                return first.block_shapes[0]
    return dataset.block_shapes[0]


def _describe_tiff(name: str, max_pixels: int) -> Raster | None:
    """Return the raster of a TIFF, if GDAL gives the pixels that `load_image` does."""
    header = read_header(name)
    is_dicom = header[128:132] == b"DICM"  # whose preamble may look like a TIFF
    if is_dicom or not header.startswith(TIFF_SIGNATURES):
        return None
    with open_dataset(name, ["GTiff"]) as dataset:
        dtype, tile_shape = np.dtype(dataset.dtypes[0]), dataset.block_shapes[0]
        shape, n_bands = dataset.shape, dataset.count
    check_shape(tile_shape, max(max_pixels, 2**24))
    with gdal_settings(), library("tifffile", "TIFF").TiffFile(name) as tiff:
        page = tiff.pages.first
        if not _is_plain(tiff) or page.dtype != dtype:
            return None
        is_transparent = n_bands > 1 and has_alpha(page)
        geometry = if_sound(tiff_geometry, page, "", shape)
    return Raster(
        name=name,
        path=absolute_path(name),
        driver="GTiff",
        shape=shape,
        n_bands=n_bands,
        dtype=dtype,
        has_alpha=is_transparent,
        geometry=if_sound(sidecar_geometry, name, geometry, shape) or geometry,
        tile_shape=tile_shape,
    )


def _is_plain(tiff: Any) -> bool:
    """Return whether a TIFF is one upright picture whose values need no conversion."""
    page, *others = tiff.pages
    if page.is_reduced or not all(p.is_reduced or p.is_mask for p in others):
        return False
    if page.is_ome or (tiff.imagej_metadata or {}).get("images", 1) > 1:
        return False
    if page.is_shaped and tiff.series[0].size != page.size:
        return False
    is_jpeg_color = page.photometric == _YCBCR and page.compression == _JPEG
    return (
        (page.photometric in (_MINISBLACK, _RGB) or is_jpeg_color)
        and page.imagedepth == 1
        and page.dtype.kind in "iuf"
        and page.dtype not in (np.int64, np.uint64)  # Rasterio rounds their nodata.
        and page.bitspersample == 8 * page.dtype.itemsize
        and page.tags.valueof(ORIENTATION_TAG, 1) == 1
    )


def _mark_nodata(band: Array, nodata: float, missing: Array) -> None:
    """Set `missing` to True, in place, where a band has the value `nodata`."""
    value = as_nodata(repr(nodata), band.dtype)
    if value is None:
        return
    # Most parts of a raster have no value near it, which their range shows quickly.
    lowest, highest = band.min(), band.max()
    is_outside = value < lowest or value > highest
    if is_outside and not is_nodata(np.array([lowest, highest]), value).any():
        return
    n_rows = max(_CACHED_PIXELS // band.shape[1], 1)
    for first in range(0, len(band), n_rows):
        rows = slice(first, first + n_rows)
        missing[rows] |= is_nodata(band[rows], value)


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    """Turn a refusal or an error of GDAL into an `UnreadableFileError` for a file."""
    try:
        yield
    except Refusal as error:
        raise UnreadableFileError(name, message_of(error)) from None
    except rasterio("errors").RasterioError as error:
        # Rasterio's own message only points to that of GDAL.
        cause = damaged(str(error.__cause__ or error))
        raise UnreadableFileError(name, str(cause)) from None
