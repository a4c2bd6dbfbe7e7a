"""Read the size of a pixel from an OME-TIFF or from a TIFF in ImageJ's style."""

import math
from typing import Any, NamedTuple
from xml.etree import ElementTree

from .geometry import Geometry
from .orientation import ORIENTATION_TAG, TRANSPOSING
from .units import parse_length


class _Side(NamedTuple):
    """The size of a pixel along one axis, with its unit as the file spells it."""

    size: float
    unit: str


def microscopy_geometry(page: Any, page_axes: str) -> Geometry | None:
    """Return the spacing of the upright image, or None if the file states none.

    `page` is the image's first page, and `page_axes` has tifffile's letter for each
    axis that the pages run along, such as "TZ". Dots per inch are not a spacing.
    """
    tiff = page.parent
    if tiff.is_ome:
        sides = _ome_sides(tiff.ome_metadata)
    elif tiff.is_imagej:
        sides = _imagej_sides(page, tiff.imagej_metadata)
        # ImageJ takes a stack that only counts its images for slices.
        page_axes = page_axes.replace("I", "Z")
    else:
        return None
    if page.tags.valueof(ORIENTATION_TAG, 1) in TRANSPOSING:
        axes = page_axes + "XY"
    else:
        axes = page_axes + "YX"
    sides = {
        axis: side
        for axis, side in sides.items()
        if axis in axes and 0 < side.size < math.inf
    }
    if not sides:
        return None

    # The first side sets the unit. Sides that cannot be put in it count as unstated.
    first = parse_length(next(iter(sides.values())).unit)
    spacing = {}
    for axis, side in sides.items():
        length = parse_length(side.unit)
        if first is not None and length is not None:
            spacing[axis] = side.size * length.in_unit(first.unit)
        elif first is None and length is None:
            spacing[axis] = side.size
    unit = None if first is None else first.unit
    return Geometry(tuple(spacing.get(axis, math.nan) for axis in axes), unit)


def _ome_sides(xml: str) -> dict[str, _Side]:
    """Return the sides that OME-XML states for its first image, by axis letter."""
    pixels = ElementTree.fromstring(xml).findall(".//{*}Pixels")[0]
    return {
        axis: _Side(float(size), pixels.get(f"PhysicalSize{axis}Unit", "um"))
        for axis in "XYZ"
        if (size := pixels.get(f"PhysicalSize{axis}"))
    }


def _imagej_sides(page: Any, description: dict[str, Any]) -> dict[str, _Side]:
    """Return the sides that ImageJ shows for a calibrated file, by axis letter."""
    sizes = {}
    for axis in "XY":
        n_pixels, length = page.tags.valueof(f"{axis}Resolution", (1, 1))
        sizes[axis] = length / n_pixels if n_pixels else math.nan
    unit = str(description.get("unit", ""))
    # ImageJ turns the dots per inch of any picture into a calibration in inches.
    if unit.startswith(("inch", "pixel")):
        return {}
    if not unit and sizes["X"] == sizes["Y"] == 1:
        return {}

    # ImageJ ignores the sign of the depth, and leaves out a depth of exactly 1.
    if "spacing" in description:
        sizes["Z"] = abs(float(description["spacing"]))
    elif unit:
        sizes["Z"] = 1.0
    return {
        axis: _Side(size, str(description.get(f"{axis.lower()}unit", unit)))
        for axis, size in sizes.items()
    }
