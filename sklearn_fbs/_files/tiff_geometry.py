"""The geometry of a GeoTIFF, an OME-TIFF or an ImageJ file. Dots per inch are none."""

import math
from typing import Any
from xml.etree import ElementTree

import numpy as np

from .crs import crs_of_tags, on_map
from .geometry import UNITS, Geometry, if_sound
from .orientation import ORIENTATION_TAG, upright

_SCALE, _TIE_POINTS, _MATRIX, _KEYS = 33550, 33922, 34264, 34735
_CRS_TAGS = {_KEYS: "H", 34736: "d", 34737: "s"}
_RASTER_TYPE, _LINEAR_UNIT = 1025, 3076
_PIXEL_IS_POINT = 2
# Lower-case spellings, each with the nearest of our units and its size in that.
_SPELLINGS = {
    **{name: (name, 1.0) for name in UNITS},
    **dict.fromkeys(("µm", "μm", "\\u00b5m", "micron", "micrometer"), ("um", 1.0)),
    **dict.fromkeys(("å", "\\u00c5", "angstrom"), ("nm", 0.1)),
    **{"meter": ("m", 1.0), "millimeter": ("mm", 1.0), "nanometer": ("nm", 1.0)},
    **{"cm": ("mm", 10.0), "pm": ("nm", 1e-3)},
}


def tiff_geometry(page: Any, axes: str, shape: tuple[int, ...]) -> Geometry | None:
    """That of upright pixels of this `shape`, whose pages run along `axes`."""
    orientation = page.tags.valueof(ORIENTATION_TAG, 1)
    if _MATRIX in page.tags or _SCALE in page.tags:
        return _georeferenced(page, orientation, shape)
    if page.parent.is_ome:
        sizes = _ome_sizes(page.parent.ome_metadata)
    elif page.parent.is_imagej:
        sizes = _imagej_sizes(page, page.parent.imagej_metadata)
    else:
        return None
    axes += "XY" if orientation in (5, 6, 7, 8) else "YX"
    sizes = {a: own for a, own in sizes.items() if a in axes and 0 < own[0] < math.inf}
    if not sizes:
        return None
    units = {
        axis: _SPELLINGS.get(name.lower().removesuffix("s"), (None, 1.0))
        for axis, (_, name) in sizes.items()
    }
    unit = next(iter(units.values()))[0]
    sides = {
        axis: sizes[axis][0]
        * factor
        * (UNITS[own] / UNITS[unit] if own and unit else 1)
        for axis, (own, factor) in units.items()
        if bool(own) == bool(unit)
    }
    return Geometry(tuple(sides.get(axis, math.nan) for axis in axes), unit)


def _ome_sizes(xml: str) -> dict[str, tuple[float, str]]:
    pixels = ElementTree.fromstring(xml).findall(".//{*}Pixels")[0]
    return {
        axis: (float(size), pixels.get(f"PhysicalSize{axis}Unit", "um"))
        for axis in "XYZ"
        if (size := pixels.get(f"PhysicalSize{axis}"))
    }


def _imagej_sizes(page: Any, notes: dict[str, Any]) -> dict[str, tuple[float, str]]:
    unit = str(notes.get("unit", ""))
    pairs = (page.tags.valueof(f"{axis}Resolution", (0, 0)) for axis in "XY")
    sizes = [*(np.divide(b, a).item() for a, b in pairs), notes.get("spacing", 0)]
    # ImageJ turns the dots per inch of any picture into a calibration in inches.
    if unit.startswith(("inch", "pixel")) or (not unit and sizes[:2] == [1, 1]):
        return {}
    return {
        axis: (float(size), str(notes.get(f"{axis.lower()}unit", unit)))
        for axis, size in zip("XYZ", sizes, strict=True)
    }


def _georeferenced(page: Any, orientation: int, shape: tuple[int, ...]) -> Geometry:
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
    is_text = isinstance(tag.value, str)
    value = tag.value.encode() if is_text else tuple(np.ravel(tag.value).tolist())
    return tag.code, _CRS_TAGS[tag.code], len(value), value
