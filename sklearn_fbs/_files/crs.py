"""Map coordinates: their true size on the ground, with rasterio to interpret them."""

import io
import re
from collections.abc import Sequence
from functools import lru_cache
from importlib.util import find_spec
from types import ModuleType
from typing import Any

import numpy as np

from .._extras import import_extra
from .._typing import Array
from .geometry import Geometry, if_sound, measured
from .libraries import library

_MAX_DISTORTION = 0.01  # up to which a projection's own unit is taken at its word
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
    """Import a module of the geo extra."""
    return import_extra(f"rasterio.{part}", extra="geo", purpose="A coordinate system")


@lru_cache(maxsize=64)
def crs_of_tags(tags: tuple[tuple[Any, ...], ...], unit_code: int | None) -> str | None:
    """The coordinate system that GDAL reads from a GeoTIFF's keys and linear unit."""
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
    unit = _LOCAL_UNITS.get(unit_code or 0)
    return unit and re.sub(r"UNIT\[.*?\](?=,AXIS)", f"UNIT[{unit}]", crs)


def on_map(origin: Any, steps: Any, shape: Sequence[int], crs: str | None) -> Geometry:
    """The geometry of a grid with `origin` and `steps` in a map's x and y."""
    centre = origin + np.dot(np.subtract(shape, 1) / 2, steps)
    metres = if_sound(_in_metres, steps, centre, crs) if crs else None
    if metres is not None:
        geometry = measured(metres, "m", source="geotiff", crs=crs)
    else:
        flaw = "" if if_sound(find_spec, "rasterio") else _NO_EXTRA
        geometry = measured(steps, None, source="geotiff", crs=crs, flaw=flaw)
    in_space = [(*step, 0) for step in steps]
    return geometry.placed([*origin, 0], [*in_space, (0, 0, 1)])


def reproject(points: Array, source: str, target: str) -> Array:
    """Rows of x, y and z, in another coordinate system."""
    transform = rasterio("warp").transform
    return np.transpose(transform(_parsed(source), _parsed(target), *points.T))


@lru_cache(maxsize=64)
def _parsed(crs: str) -> Any:
    return rasterio("crs").CRS.from_user_input(crs)


def _in_metres(steps: Array, centre: Array, crs: str) -> Array | None:
    """The steps as they are on the ground at the centre of the grid."""
    name, factor = _parsed(crs).units_factor
    if _parsed(crs).is_geographic:
        nudge = 1e-6 / factor
        return steps @ _ground(crs, *centre, nudge)
    if name == "unknown":
        return None
    # Most projections are nearly true to scale. Web Mercator is twice too large at 60°.
    # The scale varies slowly, so the tiles of a district can share it.
    near = np.round(centre * factor, -3) / factor
    ground = if_sound(_ground, crs, *near, 1 / factor)
    if ground is not None:
        scales = np.linalg.svd(ground / factor, compute_uv=False)
        if np.abs(scales - 1).max() > _MAX_DISTORTION:
            return steps @ ground
    return steps * factor


@lru_cache(maxsize=1024)
def _ground(crs: str, x: float, y: float, nudge: float) -> Array:
    """The metres in space that a unit of x and a unit of y cover, at one point."""
    radius, inverse = map(float, _ELLIPSOID.findall(crs)[0])
    space = f"+proj=geocent +a={radius} +f={inverse and 1 / inverse}"
    points = reproject(np.array([x, y, 0]) + nudge * np.eye(3, k=-1), crs, space)
    return np.asarray_chkfinite(points[1:] - points[0]) / nudge
