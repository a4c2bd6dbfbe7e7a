"""Encode a feature map as a file that lies where its image does."""

import gzip
import json
import math
import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._extras import import_extra
from .._warnings import warn
from .blocks import BlockedMap
from .crs import rasterio
from .geometry import UNITS, Geometry
from .write_geotiff import write_geotiff

Encoder = Callable[[str, BlockedMap], None]
"""Writes a map to a path, whatever the ending of that path."""

_FORMATS = {
    ".tif": "tiff",
    ".tiff": "tiff",
    ".nii": "nifti",
    ".nii.gz": "nifti",
    ".npy": "npy",
}
_N_AXES = {"tiff": (2, 3), "nifti": (1, 2, 3)}  # that a format can hold
_NIFTI_UNITS = {"m": "meter", "mm": "mm", "um": "micron"}
_NEAREST_NIFTI_UNITS = {"km": "m", "nm": "um"}


def map_encoder(
    path: str | os.PathLike[str], geometry: Geometry | None, n_axes: int
) -> Encoder:
    """Choose by the ending of `path` how to write a map, or refuse to write it.

    `geometry` is that of the map's cells. There is a warning if the format cannot keep
    its position. Only a GeoTIFF is written without holding the whole map in memory.
    """
    name = os.fspath(path)
    ending = next(filter(name.lower().endswith, _FORMATS), None)
    if ending is None:
        raise ValueError(
            f"Cannot tell a format from '{name}'. End it in .tif, .tiff, .nii, .nii.gz "
            f"or .npy."
        )
    geometry = geometry or Geometry((math.nan,) * n_axes)
    if len(geometry.spacing) != n_axes:
        raise ValueError(
            f"The geometry has {len(geometry.spacing)} axes, not {n_axes}."
        )
    kind = _FORMATS[ending]
    if kind in _N_AXES and n_axes not in _N_AXES[kind]:
        raise ValueError(
            f"A {ending} file cannot hold a map of {n_axes} axes. End '{name}' in .npy."
        )

    best_ending = _ending_that_keeps(geometry)
    is_placed = best_ending is not None and _FORMATS[best_ending] == kind
    encoder: Encoder = _write_npy
    if kind == "nifti":
        _library("nibabel")  # A missing library is named before the work.
        is_gzipped = ending == ".nii.gz"
        encoder = partial(_write_nifti, geometry, is_placed, is_gzipped)
    elif kind == "tiff" and is_placed:
        rasterio("io")
        encoder = partial(write_geotiff, geometry)
    elif kind == "tiff":
        _library("tifffile")
        encoder = partial(_write_imagej, geometry)

    if geometry.origin is not None and best_ending is None:
        warn(
            f"'{name}' will not say where the map lies, as its image does. No format "
            f"can, as its slices or pages are not one even grid in space."
        )
    elif geometry.origin is not None and not is_placed:
        warn(
            f"'{name}' will not say where the map lies, as its image does. End it in "
            f"{best_ending} to keep the position."
        )
    return encoder


def _ending_that_keeps(geometry: Geometry) -> str | None:
    """Return the ending of the format that can keep a position, if any format can."""
    if geometry.moving_axes != [0, 1, 2] or geometry.frames:
        return None
    if geometry.source == "geotiff":
        return ".tif"
    return ".nii.gz" if len(geometry.spacing) <= 3 else None


def _library(name: str) -> Any:
    """Import a module of the io extra, or say that writing the map needs it."""
    return import_extra(name, extra="io", purpose="Writing this format")


def _write_npy(path: str, blocked: BlockedMap) -> None:
    """Write a map as a NumPy array of shape (*grid, n_features)."""
    values = blocked.gather()
    with open(path, "wb") as file:
        np.lib.format.write_array_header_1_0(
            file, np.lib.format.header_data_from_array_1_0(values)
        )
        file.write(values.data)  # Unlike numpy.save, this says why a write fails.


def _write_imagej(geometry: Geometry, path: str, blocked: BlockedMap) -> None:
    """Write a map as an ImageJ TIFF, with a labelled channel for each feature."""
    values = blocked.gather(np.float32, n_copies=2)
    names = list(map(str, blocked.names))
    *depth, height, width = geometry.spacing
    notes: dict[str, Any] = {
        "axes": "ZCYX" if depth else "CYX",
        "mode": "grayscale",
        "Labels": names * math.prod(blocked.grid[:-2]),
        # Without lookup tables, channels cannot be told from tifffile's plain stacks.
        "LUTs": [np.tile(np.arange(256, dtype=np.uint8), (3, 1))] * len(names),
    }
    resolution = None
    if math.isfinite(height * width):
        resolution = 1 / width, 1 / height
        if geometry.unit:
            notes["unit"] = geometry.unit
        if depth:  # even if it is NaN, as ImageJ takes a missing depth for 1
            notes["spacing"] = depth[0]
    pages = np.moveaxis(values, -1, -3)
    with open(path, "wb") as file:
        _library("tifffile").imwrite(
            file, pages, imagej=True, resolution=resolution, metadata=notes
        )


def _write_nifti(
    geometry: Geometry,
    is_placed: bool,
    is_gzipped: bool,
    path: str,
    blocked: BlockedMap,
) -> None:
    """Write a map as NIfTI, with the features along the fourth axis.

    Without `is_placed`, the header holds the spacing of the geometry but no position.
    """
    nibabel = _library("nibabel")
    values = blocked.gather(np.float32, n_copies=3)
    three_axes = (*blocked.grid, 1, 1)[:3]
    shape = (*three_axes, len(blocked.names))
    kind = nibabel.Nifti1Image if max(shape) < 2**15 else nibabel.Nifti2Image
    image = kind(values.reshape(shape), None)

    header, unit, sides = image.header, geometry.unit, np.array(geometry.spacing, float)
    if unit in _NEAREST_NIFTI_UNITS:
        sides *= UNITS[unit] / UNITS[_NEAREST_NIFTI_UNITS[unit]]
        unit = _NEAREST_NIFTI_UNITS[unit]
    header.set_xyzt_units(_NIFTI_UNITS.get(unit or "", "unknown"))
    if is_placed:
        qform_code, sform_code = geometry.codes
        header.set_qform(geometry.affine, qform_code)
        tolerance = 1e-4 * np.nanmin(sides)
        if not np.allclose(header.get_qform(), geometry.affine, atol=tolerance):
            header["qform_code"] = 0  # A qform cannot hold a shear, but an sform can.
            sform_code = sform_code or qform_code
        header.set_sform(geometry.affine, sform_code)
    else:
        header["pixdim"][1 : len(sides) + 1] = np.nan_to_num(sides)
    header["descrip"] = b"sklearn_fbs features, named in the header's comment"
    comment = json.dumps({"features": list(map(str, blocked.names))}).encode()
    header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", comment))

    data = image.to_bytes()
    if is_gzipped:
        data = gzip.compress(data, compresslevel=1, mtime=0)
    with open(path, "wb") as file:
        file.write(data)
