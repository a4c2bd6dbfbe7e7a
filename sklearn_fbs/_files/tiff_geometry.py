"""The geometry of a GeoTIFF, an OME-TIFF or an ImageJ file. Dots per inch are none."""

import math
from typing import Any, NamedTuple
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


class _Length(NamedTuple):
    """The size of a pixel along one axis."""

    value: float
    unit: str
    """The name of the unit, which is empty if there is none."""


def tiff_geometry(page: Any, axes: str, shape: tuple[int, ...]) -> Geometry | None:
    """Return the geometry that a TIFF's page states, or None if it states none.

    `shape` is that of the image once it is upright, and `axes` has tifffile's letter
    for each axis along which the pages run.
    """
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
    lengths = {
        axis: _in_a_known_unit(size)
        for axis, size in sizes.items()
        if axis in axes and 0 < size.value < math.inf
    }
    if not lengths:
        return None

    # The first axis sets the unit. A length that cannot be converted to it is left out.
    unit = next(iter(lengths.values())).unit
    sides = {}
    for axis, length in lengths.items():
        if length.unit == unit:
            sides[axis] = length.value
        elif length.unit and unit:
            sides[axis] = length.value * (UNITS[length.unit] / UNITS[unit])
    return Geometry(tuple(sides.get(axis, math.nan) for axis in axes), unit or None)


def _in_a_known_unit(length: _Length) -> _Length:
    """Convert a length to one of `UNITS`, or drop its unit if that is not known."""
    spelling = length.unit.lower().removesuffix("s")
    unit, factor = _SPELLINGS.get(spelling, ("", 1.0))
    return _Length(length.value * factor, unit)


def _ome_sizes(xml: str) -> dict[str, _Length]:
    """Return the sizes of a pixel that OME-XML states, by the letter of each axis."""
    pixels = ElementTree.fromstring(xml).findall(".//{*}Pixels")[0]
    return {
        axis: _Length(float(size), pixels.get(f"PhysicalSize{axis}Unit", "um"))
        for axis in "XYZ"
        if (size := pixels.get(f"PhysicalSize{axis}"))
    }


def _imagej_sizes(page: Any, notes: dict[str, Any]) -> dict[str, _Length]:
    """Return the sizes of a pixel in an ImageJ file, by the letter of each axis.

    `notes` are the settings that ImageJ writes in the page's description.
    """
    unit = str(notes.get("unit", ""))
    sizes = {}
    for axis in "XY":
        n_pixels, n_units = page.tags.valueof(f"{axis}Resolution", (0, 0))
        sizes[axis] = np.divide(n_units, n_pixels).item()
    # ImageJ turns the dots per inch of any picture into a calibration in inches.
    if unit.startswith(("inch", "pixel")):
        return {}
    if not unit and sizes["X"] == sizes["Y"] == 1:
        return {}
    # ImageJ leaves out a depth of exactly one unit, and reads a missing one as that.
    sizes["Z"] = notes.get("spacing", 1 if unit else 0)
    return {
        axis: _Length(float(size), str(notes.get(f"{axis.lower()}unit", unit)))
        for axis, size in sizes.items()
    }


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
