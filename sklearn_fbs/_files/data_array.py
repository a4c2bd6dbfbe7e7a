"""Read xarray's DataArrays like the files that rioxarray opens them from."""

from typing import Any

import numpy as np

from .._typing import Array
from .coordinates import crs_of, geometry_of_coordinates, length_unit
from .geometry import if_sound
from .nodata import as_nodata, is_nodata
from .stored import StoredImage, picture

_NODATA_ATTRIBUTES = ("_FillValue", "missing_value", "nodata")


def is_data_array(values: Any) -> bool:
    """Return whether `values` is a DataArray, without importing xarray."""
    return hasattr(type(values), "to_masked_array")


def is_raster(values: Any) -> bool:
    """Return whether `values` is a DataArray of planes that describes its axes.

    Such an array has bands, a coordinate system, or coordinates in a unit of length.
    """
    if not is_data_array(values) or len(set(values.dims) - {"band"}) < 2:
        return False
    return _is_picture(values) or any(map(length_unit, values.coords.values()))


def masked_values(array: Any) -> Array:
    """Return a DataArray's values, masked where its attributes say there is no data."""
    values = np.asarray(array)
    if values.dtype.kind not in "iuf":
        return values
    masks = []
    for name in _NODATA_ATTRIBUTES:
        for stated in np.ravel(array.attrs.get(name, ())).tolist():
            marker = None if stated is None else as_nodata(str(stated), values.dtype)
            if marker is not None:
                masks.append(is_nodata(values, marker))
    if not masks:
        return values
    return np.ma.array(values, mask=np.any(masks, axis=0))


def from_data_array(array: Any, max_pixels: int, indices: bool) -> StoredImage:
    """Read a DataArray as one image, whose bands are its channels."""
    pixels = masked_values(array)
    if not _is_picture(array):
        geometry = if_sound(geometry_of_coordinates, array, array.dims)
        return StoredImage(pixels, geometry=geometry)

    has_channels = array.sizes.get("band", 1) > 1
    if "band" in array.dims:
        pixels = np.moveaxis(pixels, array.dims.index("band"), -1)
        if not has_channels:
            pixels = pixels[..., 0]
    dims = [dim for dim in array.dims if dim != "band"]
    geometry = if_sound(geometry_of_coordinates, array, dims)
    return picture(pixels, has_channels=has_channels, geometry=geometry)


def _is_picture(array: Any) -> bool:
    """Return whether a DataArray has planes, with bands or a coordinate system."""
    if len(set(array.dims) - {"band"}) < 2:
        return False
    return "band" in array.dims or crs_of(array) is not None
