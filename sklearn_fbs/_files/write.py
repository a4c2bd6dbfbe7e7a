"""Encode a feature map as a file that lies where its image does."""

import gzip
import io
import json
import math
import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._extras import import_extra
from .._typing import Array
from .._warnings import warn
from .crs import rasterio
from .geometry import UNITS, Geometry

Encoder = Callable[[Array, Sequence[str]], bytes]

_ENDINGS = ".tif", ".tiff", ".nii", ".nii.gz", ".npy"
_NIFTI_UNITS = {"m": "meter", "mm": "mm", "um": "micron"}


def map_encoder(
    path: str | os.PathLike[str], geometry: Geometry | None, n_axes: int
) -> Encoder:
    """Choose by its ending how to write a map with this geometry, or refuse to.

    The encoder takes values of shape (*grid, n_features), and the features' names.
    """
    name = os.fspath(path)
    ending = next(filter(name.lower().endswith, _ENDINGS), None)
    if ending is None:
        raise ValueError(
            f"Cannot tell a format from '{name}'. End it in {', '.join(_ENDINGS[:-1])} "
            f"or {_ENDINGS[-1]}."
        )
    geometry = geometry or Geometry((math.nan,) * n_axes)
    if len(geometry.spacing) != n_axes:
        raise ValueError(
            f"The geometry has {len(geometry.spacing)} axes, not {n_axes}."
        )
    kind, keeper = ending[:4], _ending_that_keeps(geometry)
    if n_axes not in {".tif": (2, 3), ".nii": (1, 2, 3)}.get(kind, (n_axes,)):
        raise ValueError(
            f"A {ending} file cannot hold a map of {n_axes} axes. End '{name}' in .npy."
        )
    keeps = keeper.startswith(kind)
    encode: Encoder = _npy
    if kind == ".nii":
        encode = partial(_nifti, _library("nibabel"), geometry, keeps, ending != kind)
    elif kind == ".tif" and keeps:
        encode = partial(_geotiff, rasterio("io"), geometry)
    elif kind == ".tif":
        encode = partial(_imagej, _library("tifffile"), geometry)
    if geometry.origin is not None and not keeps:
        cure = "No format can, as its slices or pages are not one even grid in space."
        warn(
            f"'{name}' will not say where the map lies, as its image does. "
            + (f"End it in {keeper} to keep the position." if keeper else cure)
        )
    return encode


def _ending_that_keeps(geometry: Geometry) -> str:
    if geometry.moving_axes != [0, 1, 2] or geometry.frames:
        return ""
    if geometry.source == "geotiff":
        return ".tif"
    return ".nii.gz" if len(geometry.spacing) <= 3 else ""


def _library(name: str) -> Any:
    return import_extra(name, extra="io", purpose="Writing this format")


def _npy(values: Array, names: Sequence[str]) -> bytes:
    np.save(file := io.BytesIO(), np.asarray(values, np.float64))
    return file.getvalue()


def _geotiff(
    memory_io: Any, geometry: Geometry, values: Array, names: Sequence[str]
) -> bytes:
    down, across, _, centre = geometry.affine[:2].T
    matrix = np.column_stack([across, down, centre - (down + across) / 2])
    height, width, n_bands = values.shape
    with memory_io.MemoryFile() as memory:
        with memory.open(
            *("GTiff", width, height, n_bands, geometry.crs),
            transform=rasterio("transform").Affine(*matrix.flat),
            dtype="float32",
            nodata=math.nan,
            interleave="band",
        ) as target:
            target.write(np.moveaxis(values, -1, 0).astype(np.float32))
            target.descriptions = tuple(map(str, names))
        return memory.read()


def _imagej(
    tifffile: Any, geometry: Geometry, values: Array, names: Sequence[str]
) -> bytes:
    *depth, height, width = geometry.spacing
    notes: dict[str, Any] = {
        "axes": "ZCYX"[-values.ndim :],
        "mode": "grayscale",
        "Labels": list(map(str, names)) * math.prod(values.shape[:-3]),
        # Without lookup tables, channels cannot be told from tifffile's plain stacks.
        "LUTs": [np.tile(np.arange(256, dtype=np.uint8), (3, 1))] * len(names),
    }
    resolution = None
    if math.isfinite(height * width):
        resolution = 1 / width, 1 / height
        notes |= {"unit": geometry.unit} if geometry.unit else {}
        notes |= {"spacing": depth[0]} if depth and math.isfinite(depth[0]) else {}
    pages, file = np.moveaxis(values, -1, -3).astype(np.float32), io.BytesIO()
    tifffile.imwrite(file, pages, imagej=True, resolution=resolution, metadata=notes)
    return file.getvalue()


def _nifti(
    nibabel: Any,
    geometry: Geometry,
    is_placed: bool,
    is_gzipped: bool,
    values: Array,
    names: Sequence[str],
) -> bytes:
    shape = (*(*values.shape[:-1], 1, 1)[:3], len(names))
    kind = nibabel.Nifti1Image if max(shape) < 2**15 else nibabel.Nifti2Image
    image = kind(values.reshape(shape).astype(np.float32), None)
    header, unit, sides = image.header, geometry.unit, np.array(geometry.spacing, float)
    if unit in ("km", "nm"):  # which NIfTI lacks
        unit, own = {"km": "m", "nm": "um"}[unit], unit
        sides *= UNITS[own] / UNITS[unit]
    header.set_xyzt_units(_NIFTI_UNITS.get(unit or "", "unknown"))
    if is_placed:
        affine, (qform, sform) = geometry.affine, geometry.codes
        header.set_qform(affine, qform)
        if not np.allclose(header.get_qform(), affine, atol=1e-4 * np.nanmin(sides)):
            header["qform_code"], sform = 0, sform or qform  # It cannot hold a shear.
        header.set_sform(affine, sform)
    else:
        header["pixdim"][1 : len(sides) + 1] = np.nan_to_num(sides)
    header["descrip"] = b"sklearn_fbs features, named in the header's comment"
    comment = json.dumps({"features": list(map(str, names))}).encode()
    header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", comment))
    data = image.to_bytes()
    return gzip.compress(data, compresslevel=1, mtime=0) if is_gzipped else data
