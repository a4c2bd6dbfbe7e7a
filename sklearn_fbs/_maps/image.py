"""Open the image of a map, and read no more of its pixels than is needed for that."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._estimators.validation import layout_of
from .._files import (
    Geometry,
    Raster,
    StoredImage,
    UnreadableFileError,
    open_raster,
    pixel_limit,
)
from .._files.crs import is_on_a_globe
from .._files.data_array import is_data_array
from .._samples import (
    Layout,
    Planes,
    SampleError,
    as_array,
    cause_of,
    is_path,
    open_image,
    warn_of_image,
)
from .grid import BLOCK_PIXELS
from .sources import ArraySource, DaskSource, RasterSource, Source, splitting_layout


@dataclass(frozen=True)
class OpenedImage:
    """The image of a map, with all that is known about it."""

    name: str
    """How messages refer to the image."""
    source: Source
    layout: Layout
    """How to read a part of the source. Its spacing is that at the image's centre."""
    geometry: Geometry | None
    has_local_spacing: bool
    """Whether each window is to get its own spacing, from the map projection."""
    dims: tuple[Any, ...] = ()
    """The names of the axes without the channels, if the image is a DataArray."""
    coordinates: Mapping[Any, Any] = field(default_factory=dict)
    """The coordinates of that DataArray."""


def open_for_map(image: Any, transformer: Any, *, flat: bool = False) -> OpenedImage:
    """Open an array, a path or an image object as `transformer` would read it.

    A large GeoTIFF, a VRT and a Dask array are left where they are. With `flat`, the
    transformer's `image_shape` is that of the image, and otherwise it is ignored.
    """
    layout = layout_of(transformer)
    if not flat:
        layout = replace(layout, image_shape=None)
    name = os.fspath(image) if is_path(image) else "the image"
    try:
        return _open(image, name, layout, transformer._advice())
    except UnreadableFileError:
        raise
    except ValueError as error:
        raise SampleError("the image", cause_of(error)) from None


def _open(image: Any, name: str, layout: Layout, advice: Any) -> OpenedImage:
    """Open an image by a layout, and warn if it may not be read as the user expects."""
    may_stream = layout.image_shape is None
    raster = _large_raster(image) if may_stream and is_path(image) else None
    is_lazy = may_stream and _is_dask_backed(image)
    # Of an image that is not loaded, a stand-in shows how its axes are to be read.
    stored: StoredImage | None
    if raster is not None:
        (corner,) = raster.read([(slice(0, 1), slice(0, 1))])
        stored = raster.describe(corner)
    else:
        stored = open_image(_without_values(image) if is_lazy else image)
    if stored is not None:
        stored = layout.settle(stored)
        pixels = stored.pixels
    else:
        pixels = as_array(_without_values(image) if is_lazy else image)

    planes = _split_channels(pixels, stored, layout)
    n_axes = planes.pixels.ndim - 1
    channel_axis = None
    if pixels.ndim > n_axes:
        is_declared = stored is not None and stored.has_channels
        channel_axis = -1 if is_declared else layout.channel_axis

    dims: list[Any] = []
    coordinates = {}
    if is_data_array(image):
        image = _in_order_of(stored, image)
        dims, coordinates = list(image.dims), dict(image.coords.variables)
        if channel_axis is not None:
            del dims[channel_axis]

    source: Source = ArraySource(planes)
    if raster is not None:
        source = RasterSource(raster, splitting_layout(layout))
        planes = planes._replace(ignores_alpha=False)  # which only its blocks can tell
    elif is_lazy:
        source = _dask_source(image, channel_axis)

    geometry = layout.geometry_of(stored, n_axes)
    # With no spacing, a direction in the world still depends on the pixels' shape.
    uses_geometry = isinstance(layout.spacing, str) or (
        layout.spacing is None and layout.frame == "world"
    )
    layout_of_parts = replace(
        layout,
        image_shape=None,
        channel_axis=0,
        spacing=layout.spacing_of(stored, n_axes),
        frame="array",
        orientation=layout.orientation_of(stored, n_axes),
        is_crop=True,
    )
    warn_of_image(stored, planes, layout, name, advice)
    return OpenedImage(
        name=name,
        source=source,
        layout=layout_of_parts,
        geometry=geometry,
        has_local_spacing=uses_geometry and is_on_a_globe(geometry, source.shape),
        dims=tuple(dims),
        coordinates=coordinates,
    )


def _large_raster(path: Any) -> Raster | None:
    """Return the raster at a path if it is to be read in parts, or else None.

    That holds for a raster that is larger than a block or the pixel limit, and for one
    made of other files. One with an ``.aux.xml`` is also read so at any size, for GDAL
    to apply what that says.
    """
    raster = open_raster(path, pixel_limit())
    if raster is None or raster.sources or os.path.exists(f"{raster.path}.aux.xml"):
        return raster
    n_values = math.prod(raster.shape) * raster.n_bands
    return raster if n_values > min(BLOCK_PIXELS, pixel_limit()) else None


def _split_channels(pixels: Any, stored: StoredImage | None, layout: Layout) -> Planes:
    """Return an image with its channels first, after checking that they can be used."""
    if stored is not None and stored.has_channels:
        # As an array, a file's fourth channel would pass for alpha. One pixel of it is
        # enough for the transformer's own rule to refuse that.
        one_pixel = pixels[(slice(0, 1),) * (pixels.ndim - 1)]
        replace(layout, image_shape=None).planes(one_pixel, stored)
    return splitting_layout(layout).planes(pixels, stored)


def _is_dask_backed(image: Any) -> bool:
    """Return whether an image is a Dask array of known shape, or a DataArray of one."""
    # A DataArray always has the method, but has chunks only if it holds a Dask array.
    if not hasattr(image, "__dask_graph__") or getattr(image, "chunks", None) is None:
        return False
    return math.prod(image.shape) > 0  # An unknown length is NaN.


def _without_values(image: Any) -> Any:
    """Return a stand-in with the shape and the labels of a Dask-backed image."""
    blank = np.broadcast_to(False, image.shape)
    return image.copy(deep=False, data=blank) if is_data_array(image) else blank


def _in_order_of(stored: StoredImage | None, array: Any) -> Any:
    """Arrange the axes of a DataArray as in the image that was read from it."""
    if stored is None or not stored.is_picture or "band" not in array.dims:
        return array
    if stored.has_channels:
        return array.transpose(..., "band")
    return array.squeeze("band", drop=True)


def _dask_source(image: Any, channel_axis: int | None) -> DaskSource:
    """Return the source for a Dask array, or for a DataArray that holds one."""
    array, attrs = image, {}
    if is_data_array(image):
        array, attrs = image.data, dict(image.attrs)
    if channel_axis is None:
        return DaskSource(array[None], attrs)
    return DaskSource(np.moveaxis(array, channel_axis, 0), attrs)
