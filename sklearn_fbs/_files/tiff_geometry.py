"""The geometry of a GeoTIFF, an OME-TIFF or an ImageJ file. Dots per inch are none."""

from typing import Any

import numpy as np

from .crs import crs_of_tags, on_map
from .geometry import Geometry, if_sound
from .orientation import ORIENTATION_TAG, upright
from .tiff_microscopy import microscopy_geometry

_SCALE, _TIE_POINTS, _MATRIX, _KEYS = 33550, 33922, 34264, 34735
_CRS_TAGS = {_KEYS: "H", 34736: "d", 34737: "s"}
_RASTER_TYPE, _LINEAR_UNIT = 1025, 3076
_PIXEL_IS_POINT = 2


def tiff_geometry(page: Any, axes: str, shape: tuple[int, ...]) -> Geometry | None:
    """Return the geometry that a TIFF's page states, or None if it states none.

    `shape` is that of the image once it is upright, and `axes` has tifffile's letter
    for each axis along which the pages run.
    """
    orientation = page.tags.valueof(ORIENTATION_TAG, 1)
    if _MATRIX in page.tags or _SCALE in page.tags:
        return _georeferenced(page, orientation, shape)
    return microscopy_geometry(page, axes)


def _georeferenced(page: Any, orientation: int, shape: tuple[int, ...]) -> Geometry:
    """Return the geometry that a page's GeoTIFF tags give to its upright pixels."""
    value = page.tags.valueof
    if _SCALE in page.tags and _TIE_POINTS in page.tags:
        column, row, _, *point = value(_TIE_POINTS)[:5]
        # As for GDAL, north is up whatever the sign.
        steps = np.array([[0, -abs(value(_SCALE)[1])], [value(_SCALE)[0], 0]])
        origin = point - np.dot([row, column], steps)
    else:
        matrix = np.reshape(value(_MATRIX), (4, 4))[:2].T
        steps, origin = matrix[[1, 0]], matrix[3]
    directory = value(_KEYS, ())
    keys = dict(zip(directory[4::4], directory[7::4], strict=False))
    if keys.get(_RASTER_TYPE) != _PIXEL_IS_POINT:
        origin = origin + steps.sum(axis=0) / 2
    if orientation != 1:  # The tags speak of the pixels as they are stored.
        last = page.imagelength - 1, page.imagewidth - 1
        corners = upright(np.moveaxis(np.indices((2, 2)), 0, -1), orientation)
        origin = origin + (corners[0, 0] * last) @ steps
        steps = (corners[[1, 0], [0, 1]] - corners[0, 0]) @ steps
    tags = tuple(_as_written(page.tags[c]) for c in _CRS_TAGS if c in page.tags)
    crs = if_sound(crs_of_tags, tags, keys.get(_LINEAR_UNIT)) if tags else None
    steps = np.vstack([np.zeros((len(shape) - 2, 2)), steps])
    return on_map(origin, steps, shape, crs)


def _as_written(tag: Any) -> tuple[Any, ...]:
    """Return a tag as tifffile writes it: its code, type, count and value."""
    is_text = isinstance(tag.value, str)
    value = tag.value.encode() if is_text else tuple(np.ravel(tag.value).tolist())
    return tag.code, _CRS_TAGS[tag.code], len(value), value
