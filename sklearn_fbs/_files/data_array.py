"""xarray's DataArrays, read as the files that rioxarray opened them from."""

from typing import Any

import numpy as np

from .._typing import Array
from .crs import on_map
from .geometry import Geometry, if_sound
from .nodata import as_nodata, is_nodata
from .stored import StoredImage, picture

_COORDINATES = ("xc", "yc"), ("x", "y"), ("lon", "lat"), ("longitude", "latitude")
_EVEN = 0.1  # of a step, as coordinates may have been rounded to float32


def is_raster(values: Any) -> bool:
    """Whether `values` is a DataArray of planes, with bands or a coordinate system."""
    if not hasattr(type(values), "to_masked_array"):
        return False
    has_bands = "band" in values.dims
    return values.ndim - has_bands > 1 and (has_bands or bool(_crs(values)))


def masked_values(array: Any) -> Array:
    """The values with their axes as they are, masked where they mean no data."""
    values = np.asarray(array)
    markers = [
        as_nodata(str(marker), values.dtype)
        for name in ("_FillValue", "missing_value", "nodata")
        for marker in np.ravel(array.attrs.get(name, ())).tolist()
        if marker is not None and values.dtype.kind in "iuf"
    ]
    masks = [is_nodata(values, marker) for marker in markers if marker is not None]
    return np.ma.array(values, mask=np.any(masks, axis=0)) if masks else values


def from_data_array(array: Any, max_pixels: int, indices: bool) -> StoredImage:
    """One image, whose bands are channels."""
    pixels = masked_values(array)
    if not is_raster(array):
        return StoredImage(pixels)
    n_bands = array.sizes.get("band", 1)
    if "band" in array.dims:
        pixels = np.moveaxis(pixels, array.dims.index("band"), -1)
        pixels = pixels if n_bands > 1 else pixels[..., 0]
    geometry = if_sound(_geometry, array)
    return picture(pixels, has_channels=n_bands > 1, geometry=geometry)


def _crs(array: Any) -> str | None:
    found = (own.attrs.get("crs_wkt") for own in array.coords.variables.values())
    return next(filter(None, found), None)


def _geometry(array: Any) -> Geometry | None:
    """From the coordinates, as the stored transform is stale once it is sliced."""
    if not (crs := _crs(array)):
        return None
    sizes = {dim: n for dim, n in array.sizes.items() if dim != "band"}
    names = next(pair for pair in _COORDINATES if set(pair) <= set(array.coords))
    origin, steps = np.zeros(2), np.zeros((len(sizes), 2))
    for which, name in enumerate(names):
        own = array.coords.variables[name]
        values = np.asarray(own.values, float)
        origin[which] = values.flat[0]
        for axis, dim in enumerate(own.dims):
            line = np.moveaxis(values, axis, -1)[(0,) * (own.ndim - 1)]
            even, step = np.linspace(line[0], line[-1], len(line), retstep=True)
            if not np.abs(line - even).max() <= _EVEN * abs(step):
                return None
            steps[list(sizes).index(dim), which] = step
    return on_map(origin, steps, list(sizes.values()), crs)
