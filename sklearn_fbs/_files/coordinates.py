"""Find the geometry of a DataArray from its coordinates and their units.

The transform that rioxarray stores is not used, as it is stale once the array has been
sliced or sorted.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from .crs import on_map, rasterio
from .geometry import Geometry, if_sound, measured
from .units import Length, parse_length

# The usual names of a map's x and y. A rotated grid's are "xc" and "yc", so those win.
_MAP_COORDINATES = (
    ("xc", "yc"),
    ("x", "y"),
    ("easting", "northing"),
    ("lon", "lat"),
    ("longitude", "latitude"),
)
_NO_UNIT = ("", "1", "none", "unknown")
_EVEN = 0.1  # of a step, as coordinates may have been rounded to float32


class CrsUnit(NamedTuple):
    """The unit in which a coordinate system counts."""

    is_angle: bool
    size: float
    """The radians in the unit if it is an angle, and otherwise the metres."""


def crs_of(array: Any) -> str | None:
    """Return a DataArray's coordinate system as well-known text, if it has one."""
    for coordinate in array.coords.variables.values():
        if crs := coordinate.attrs.get("crs_wkt"):
            return crs
    return None


@lru_cache(maxsize=64)
def crs_unit(crs: str) -> CrsUnit:
    """Return the unit of a coordinate system that is given as well-known text."""
    parsed = rasterio("crs").CRS.from_user_input(crs)
    _, size = parsed.units_factor
    return CrsUnit(parsed.is_geographic, size)


def stated_unit(coordinate: Any) -> str | None:
    """Return a coordinate's unit as its attributes spell it, if they state one."""
    attributes = coordinate.attrs
    unit = str(attributes.get("units", attributes.get("unit", ""))).strip()
    return None if unit.lower() in _NO_UNIT else unit


def length_unit(coordinate: Any) -> Length | None:
    """Return a coordinate's unit, if it states one that is a length."""
    unit = stated_unit(coordinate)
    return None if unit is None else parse_length(unit)


def geometry_of_coordinates(array: Any, dims: Sequence[Hashable]) -> Geometry | None:
    """Return the geometry of a DataArray along `dims`, or None if it states none.

    Evenly spaced x and y give a position, even without a coordinate system. Any other
    dimension has a spacing if its coordinate is even and in a unit of length.
    """
    geometry = _map_geometry(array, dims)
    sides = [_side(array, dim) for dim in dims]
    stated = [side for side in sides if side is not None]
    if not stated:
        return geometry
    if geometry is None:
        if crs_of(array) is not None:  # A map's unit need not be true on the ground.
            return None
        geometry = Geometry((math.nan,) * len(dims), stated[0].unit)
    if geometry.unit is None:
        return geometry
    spacing = list(geometry.spacing)
    for axis, side in enumerate(sides):
        if side is not None and math.isnan(spacing[axis]):
            spacing[axis] = side.in_unit(geometry.unit)
    return replace(geometry, spacing=tuple(spacing))


def _side(array: Any, dim: Hashable) -> Length | None:
    """Return the even distance between pixels along `dim`, if it is a stated length."""
    coordinate = array.coords.variables.get(dim)
    if coordinate is None or (unit := length_unit(coordinate)) is None:
        return None
    step = _even_step(np.asarray(coordinate.values, float))
    if step is None:
        return None
    return Length(abs(step) * unit.multiple, unit.unit)


def _even_step(line: Array) -> float | None:
    """Return the step between the values of a 1-D array, or None if it is not even."""
    even, step = np.linspace(line[0], line[-1], len(line), retstep=True)
    if np.abs(line - even).max() <= _EVEN * abs(step):
        return float(step)
    return None


def _map_geometry(array: Any, dims: Sequence[Hashable]) -> Geometry | None:
    """Return the geometry that a DataArray's x and y give, if they are an even grid.

    Positions are in the unit of the coordinate system, or without one in that of x.
    """
    coordinates = _x_and_y(array)
    if coordinates is None:
        return None
    origin, steps = np.zeros(2), np.zeros((len(dims), 2))
    for column, coordinate in enumerate(coordinates):
        values = np.asarray(coordinate.values, float)
        origin[column] = values.flat[0]
        for axis, dim in enumerate(coordinate.dims):
            first_line = np.moveaxis(values, axis, -1)[(0,) * (values.ndim - 1)]
            step = _even_step(first_line)
            if step is None:
                return None
            steps[dims.index(dim), column] = step
    shape = [array.sizes[dim] for dim in dims]

    crs = crs_of(array)
    if crs is None:
        return _without_crs(origin, steps, coordinates)
    scales = []
    for coordinate in coordinates:
        scale = _scale_to_crs(coordinate, crs)
        if scale is None:
            flaw = (
                f"its coordinates are in {stated_unit(coordinate)!r}, which cannot be "
                f"converted to the unit of its coordinate system."
            )
            return replace(_plane(origin, steps), flaw=flaw)
        scales.append(scale)
    return on_map(origin * scales, steps * scales, shape, crs)


def _x_and_y(array: Any) -> tuple[Any, Any] | None:
    """Return a map's two coordinates, found by name or by CF's attribute "axis"."""
    by_name = {str(name).lower(): own for name, own in array.coords.items()}
    for x, y in _MAP_COORDINATES:
        if x in by_name and y in by_name:
            return by_name[x], by_name[y]
    by_axis = {str(own.attrs.get("axis")): own for own in by_name.values()}
    if "X" in by_axis and "Y" in by_axis:
        return by_axis["X"], by_axis["Y"]
    return None


def _without_crs(origin: Array, steps: Array, coordinates: tuple[Any, Any]) -> Geometry:
    """Return the geometry of a grid whose x and y belong to no coordinate system."""
    x_unit, y_unit = map(length_unit, coordinates)
    if x_unit is not None and y_unit is not None:
        scales = np.array([1, y_unit.in_unit(x_unit.unit) / x_unit.multiple])
        geometry = _plane(origin * scales, steps * scales)
        spacing = tuple(side * x_unit.multiple for side in geometry.spacing)
        return replace(geometry, spacing=spacing, unit=x_unit.unit)
    if any(map(_is_in_degrees, coordinates)):
        flaw = (
            "its coordinates are degrees, but it has no coordinate system. Give it "
            "one, as with rioxarray's array.rio.write_crs(4326)."
        )
        return replace(_plane(origin, steps), flaw=flaw)
    return _plane(origin, steps)


def _is_in_degrees(coordinate: Any) -> bool:
    """Return whether a coordinate is in degrees, by its unit or else by its name."""
    unit = stated_unit(coordinate)
    if unit is not None:
        return unit.lower().startswith("deg")
    return str(coordinate.name).lower() in ("lon", "lat", "longitude", "latitude")


def _plane(origin: Array, steps: Array) -> Geometry:
    """Return the geometry of a grid with `origin` and `steps` in x and y of no unit."""
    in_space = [(*step, 0) for step in steps]
    geometry = measured(steps, None, source="geotiff")
    return geometry.placed([*origin, 0], [*in_space, (0, 0, 1)])


def _scale_to_crs(coordinate: Any, crs: str) -> float | None:
    """Return the factor from a coordinate's unit to that of `crs`, if there is one."""
    unit = stated_unit(coordinate)
    if unit is None:
        return 1.0
    target = if_sound(crs_unit, crs)
    if target is None:  # The system cannot be read, so it will give no spacing.
        return 1.0
    length = parse_length(unit)
    if target.is_angle and unit.lower().startswith("deg"):
        size = math.radians(1)
    elif target.is_angle and unit.lower().startswith("rad"):
        size = 1.0
    elif not target.is_angle and length is not None:
        size = length.in_unit("m")
    else:
        return None
    # The two kinds of foot are often confused. They differ by two parts in a million,
    # which would shift a grid that lies far from the origin by whole pixels.
    if math.isclose(size, target.size, rel_tol=1e-5):
        return 1.0
    return size / target.size
