"""Wrap a map in xarray's DataArray, with its features' names and its coordinates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._extras import import_extra
from .._files import Geometry
from .._files.gdal import transform_of
from .._typing import Floats
from .grid import Grid
from .image import OpenedImage

_FEATURE = "feature"


def import_xarray() -> Any:
    """Import xarray, or say which extra supplies it."""
    return import_extra("xarray", extra="xarray", purpose="as_xarray=True")


def as_data_array(
    values: Any, names: Sequence[str], grid: Grid, image: OpenedImage
) -> Any:
    """Return a map of shape (n_features, *grid) as a DataArray.

    A cell's coordinates are those of its centre. They follow the image's own if that
    is a DataArray, or else its position if it is a georeferenced raster. Otherwise they
    count pixels. The coordinate system is stored as rioxarray stores it.
    """
    dims = image.dims or _default_dims(image)
    centres = [
        np.arange(n_cells) * float(step) + (step - 1) / 2
        for n_cells, step in zip(grid.shape, grid.step, strict=True)
    ]
    coordinates: dict[Any, Any] = {_FEATURE: list(names)}
    for dim, own in zip(dims, centres, strict=True):
        coordinates[dim] = own

    geometry = image.geometry
    is_raster = geometry is not None and geometry.source == "geotiff" and len(dims) == 2
    if is_raster and geometry is not None and geometry.origin is not None:
        cells = geometry.coarsened(grid.step)
        coordinates |= _placed(cells, dims, grid.shape, has_own=bool(image.dims))
        if "xc" in coordinates and not image.dims:
            # Rioxarray would take these counts of pixels for positions on the map.
            del coordinates["y"], coordinates["x"]

    for name, own in image.coordinates.items():
        if name in dims and own.dtype.kind in "iufMm" and len(own) > 1:
            along = _at_positions(own.values, centres[dims.index(name)])
            coordinates[name] = name, along, own.attrs
        elif "crs_wkt" in own.attrs or "spatial_ref" in own.attrs:
            # The system is kept, but the transform of the pixels is not the cells'.
            attrs = dict(own.attrs)
            attrs.pop("GeoTransform", None)
            coordinates.setdefault("spatial_ref", ((), 0, attrs))
        elif own.ndim == 0 and name != _FEATURE:
            coordinates[name] = own

    labelled = import_xarray().DataArray(
        values,
        dims=(_FEATURE, *dims),
        coords=coordinates,
        attrs={"_FillValue": np.nan},
    )
    labelled.name = None  # xarray would take the name of a Dask array's tasks.
    return labelled


def _default_dims(image: OpenedImage) -> tuple[str, ...]:
    """Return names for the axes of an image that has none of its own."""
    n_axes = len(image.source.shape)
    is_nifti = image.geometry is not None and image.geometry.source == "nifti"
    if n_axes != 2 or is_nifti:
        return tuple(f"axis{axis}" for axis in range(n_axes))
    geometry = image.geometry
    if geometry is not None and geometry.source == "geotiff" and geometry.steps:
        (_, y_down_a_column, _), (x_along_a_row, _, _), _ = geometry.steps
        if x_along_a_row == y_down_a_column == 0:  # The raster is stored transposed.
            return "x", "y"
    return "y", "x"


def _placed(
    cells: Geometry, dims: tuple[Any, ...], shape: tuple[int, ...], *, has_own: bool
) -> dict[Any, Any]:
    """Return the xarray coordinates that place a map on the ground, by their names.

    `cells` is the geometry of the map, whose two axes have the names `dims` and the
    lengths `shape`. A map that is turned gets the 2-D coordinates "xc" and "yc". Any
    other gets "x" and "y", unless `has_own` says that the image has coordinates along
    its axes, which the caller then uses.
    """
    transform = transform_of(cells)
    is_turned = transform.b != 0 or transform.d != 0
    # An array whose x comes before its y is placed by its own coordinates alone.
    is_transposed = is_turned and transform.is_rectilinear
    attrs = {}
    if not is_transposed:
        attrs["GeoTransform"] = " ".join(map(repr, transform.to_gdal()))
    if cells.crs is not None:
        attrs |= {"crs_wkt": cells.crs, "spatial_ref": cells.crs}
    coordinates: dict[Any, Any] = {}
    if cells.crs is not None or not has_own:
        coordinates["spatial_ref"] = (), 0, attrs

    rows, columns = (np.arange(n_cells) + 0.5 for n_cells in shape)
    if is_turned and not is_transposed:
        x = transform.c + np.add.outer(transform.b * rows, transform.a * columns)
        y = transform.f + np.add.outer(transform.e * rows, transform.d * columns)
        coordinates |= {"xc": (dims, x), "yc": (dims, y)}
    elif is_transposed and not has_own:
        coordinates["x"] = transform.c + transform.b * rows
        coordinates["y"] = transform.f + transform.d * columns
    elif not has_own:
        coordinates["x"] = transform.c + transform.a * columns
        coordinates["y"] = transform.f + transform.e * rows
    return coordinates


def _at_positions(coordinates: Any, positions: Floats) -> Any:
    """Interpolate the coordinates of an axis at `positions`, counted in pixels.

    The last cell may reach past the image, where the last interval is continued.
    """
    if coordinates.dtype.kind in "iuf":
        coordinates = coordinates.astype(float)
    below = np.minimum(positions, len(coordinates) - 2).astype(int)
    intervals = coordinates[below + 1] - coordinates[below]
    return coordinates[below] + (positions - below) * intervals
