"""Map coordinates: their true size on the ground, with rasterio to interpret them."""

import io
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from importlib.util import find_spec
from types import ModuleType
from typing import Any

import numpy as np

from .._extras import import_extra
from .._typing import Array
from .geometry import Geometry, if_sound, measured
from .libraries import library

MAX_DISTORTION = 0.01
"""The error of scale up to which a projection's own unit is taken at its word."""

_ELLIPSOID = re.compile(r'(?:SPHEROID|ELLIPSOID)\["[^"]*",([^,]+),([^,\]]+)')
_LOCAL_UNITS = {
    9001: '"metre",1',
    9002: '"foot",0.3048',
    9003: f'"US survey foot",{1200 / 3937}',
}
_NO_EXTRA = (
    "its coordinate system cannot be read without rasterio, which is the 'geo' extra "
    "of sklearn_fbs."
)


def rasterio(part: str) -> ModuleType:
    """Import a module of rasterio, or say that it is in the geo extra."""
    purpose = "A coordinate system or a VRT"
    return import_extra(f"rasterio.{part}", extra="geo", purpose=purpose)


@lru_cache(maxsize=64)
def crs_of_tags(tags: tuple[tuple[Any, ...], ...], unit_code: int | None) -> str | None:
    """Return the coordinate system that GDAL reads from a GeoTIFF's keys, as WKT.

    `tags` are the TIFF tags that hold the keys, and `unit_code` is EPSG's code for the
    linear unit among them.
    """
    # One pixel with those keys, so that all files that share them share the answer.
    file = io.BytesIO()
    place = (33550, "d", 3, (2, 2, 0)), (33922, "d", 6, (0,) * 6)
    pixel = np.zeros((1, 1), np.uint8)
    library("tifffile", "TIFF").imwrite(file, pixel, extratags=[*tags, *place])
    with rasterio("io").MemoryFile(file.getvalue()) as memory, memory.open() as source:
        crs = source.crs.to_wkt() if source.crs else None
    if not crs or not crs.startswith("LOCAL_CS"):
        return crs
    # For want of a system GDAL makes up a local one, and guesses metres.
    if unit_code not in _LOCAL_UNITS:
        return None
    return re.sub(r"UNIT\[.*?\](?=,AXIS)", f"UNIT[{_LOCAL_UNITS[unit_code]}]", crs)


def on_map(origin: Any, steps: Any, shape: Sequence[int], crs: str | None) -> Geometry:
    """Return the geometry of a grid with `origin` and `steps` in a map's x and y.

    `origin` is the centre of the first pixel, and `steps` has a row for each axis. The
    spacing is that on the ground at the centre of a grid of this `shape`.
    """
    centre = origin + np.dot(np.subtract(shape, 1) / 2, steps)
    metres = if_sound(_in_metres, steps, centre, crs) if crs else None
    if metres is not None:
        geometry = measured(metres, "m", source="geotiff", crs=crs)
    else:
        flaw = "" if if_sound(find_spec, "rasterio") else _NO_EXTRA
        geometry = measured(steps, None, source="geotiff", crs=crs, flaw=flaw)
    in_space = [(*step, 0) for step in steps]
    return geometry.placed([*origin, 0], [*in_space, (0, 0, 1)])


def crop_geometry(
    geometry: Geometry, start: Sequence[int], shape: Sequence[int]
) -> Geometry:
    """Return the geometry of the crop of this `shape` that begins at pixel `start`.

    On a map, the crop gets the spacing on the ground at its own centre.
    """
    crop = geometry.sliced(start)
    if crop.crs is None or crop.origin is None:
        return crop
    steps = np.array(crop.steps)[: len(crop.spacing), :2]
    own = on_map(np.array(crop.origin[:2]), steps, shape, crop.crs)
    return replace(crop, spacing=own.spacing, unit=own.unit, flaw=own.flaw)


def ground_steps(geometry: Geometry, pixels: Array) -> Array:
    """Return the steps to the next row and column on the ground, at many pixels.

    `pixels` has rows of (row, column). The result has the shape (n_pixels, 2, 3): two
    vectors in space, in metres. They are NaN for a pixel that is not on the globe.
    """
    assert geometry.crs is not None
    assert geometry.origin is not None
    steps = np.array(geometry.steps)[:2, :2]
    points = geometry.origin[:2] + pixels @ steps
    return steps @ _ground_axes_or_nan(geometry.crs, points)


def is_on_a_globe(geometry: Geometry | None, shape: Sequence[int]) -> bool:
    """Return whether the centre of a picture of `shape` has a place on an ellipsoid."""
    if geometry is None or geometry.crs is None or geometry.origin is None:
        return False
    if len(shape) != 2 or geometry.unit != "m":
        return False
    centre = np.subtract([shape], 1) / 2
    return bool(np.isfinite(ground_steps(geometry, centre)).all())


def has_nominal_spacing(geometry: Geometry) -> bool:
    """Return whether a picture's spacing is its step in its projection's own unit."""
    crs = _parsed(geometry.crs)
    _, metres = crs.units_factor
    nominal = np.linalg.norm(geometry.steps[:2], axis=1) * metres
    return not crs.is_geographic and np.allclose(geometry.spacing, nominal, rtol=1e-9)


def reproject(points: Array, source: str, target: str) -> Array:
    """Convert rows of x, y and z from one coordinate system to another."""
    transform = rasterio("warp").transform
    return np.transpose(transform(_parsed(source), _parsed(target), *points.T))


@lru_cache(maxsize=64)
def _parsed(crs: str) -> Any:
    """Return rasterio's object for a coordinate system that is given as text."""
    return rasterio("crs").CRS.from_user_input(crs)


def _in_metres(steps: Array, centre: Array, crs: str) -> Array | None:
    """Return a grid's steps in metres on the ground, at the point `centre`.

    The result is None if the coordinate system has no known unit.
    """
    name, factor = _parsed(crs).units_factor
    if _parsed(crs).is_geographic:
        return steps @ _ground_axes_at(crs, *centre)
    if name == "unknown":
        return None
    # Most projections are nearly true to scale. Web Mercator is twice too large at 60°.
    # The scale varies slowly, so the tiles of a district can share it.
    near = np.round(centre * factor, -3) / factor
    ground = if_sound(_ground_axes_at, crs, *near)
    if ground is not None:
        scales = np.linalg.svd(ground / factor, compute_uv=False)
        if np.abs(scales - 1).max() > MAX_DISTORTION:
            return steps @ ground
    return steps * factor


@lru_cache(maxsize=1024)
def _ground_axes_at(crs: str, x: float, y: float) -> Array:
    """Return the metres in space that a unit of x and of y cover at a point, (2, 3)."""
    return np.asarray_chkfinite(_ground_axes(crs, np.array([[x, y]]))[0])


def _ground_axes_or_nan(crs: str, points: Array) -> Array:
    """Return the metres that x and y cover at `points`, or NaN off the globe."""
    axes = if_sound(_ground_axes, crs, points)
    if axes is not None:
        return axes
    if len(points) == 1:
        return np.full((1, 2, 3), np.nan)
    # Rasterio refuses all the points for one, so that one is found by halving.
    halves = np.array_split(points, 2)
    return np.concatenate([_ground_axes_or_nan(crs, half) for half in halves])


def _ground_axes(crs: str, points: Array) -> Array:
    """Return the metres in space that a unit of x and a unit of y cover at `points`.

    This is the Jacobian of the map from (x, y) to geocentric coordinates on the
    system's own ellipsoid, by forward differences over a few metres. `points` has the
    shape (n, 2), and the result (n, 2, 3).
    """
    _, factor = _parsed(crs).units_factor  # to radians, or to metres
    nudge = 1e-6 / factor if _parsed(crs).is_geographic else 1 / factor
    radius, inverse_flattening = map(float, _ELLIPSOID.findall(crs)[0])
    flattening = 1 / inverse_flattening if inverse_flattening else 0
    space = f"+proj=geocent +a={radius} +f={flattening}"

    nudged = np.zeros((len(points), 3, 3))  # each point, and its moves along x and y
    nudged[..., :2] = points[:, None] + nudge * np.array([[0, 0], [1, 0], [0, 1]])
    in_space = reproject(nudged.reshape(-1, 3), crs, space).reshape(nudged.shape)
    in_space[np.isinf(in_space)] = np.nan  # A point that fails may raise, or give this.
    return (in_space[:, 1:] - in_space[:, :1]) / nudge
