"""The files beside a picture in which GDAL keeps what the picture's format cannot."""

import os
from dataclasses import replace

import numpy as np

from .crs import on_map
from .gdal import dataset_geometry, open_dataset
from .geometry import Geometry, if_sound
from .nodata import as_nodata, is_nodata
from .stored import StoredImage

SIDECAR_ENDINGS = (
    ".aux.xml",  # statistics, band names, and a position that the format cannot hold
    ".ovr",  # overviews
    ".ovr.aux.xml",
    ".msk",  # a mask
    ".msk.ovr",
    ".msk.aux.xml",
    ".aux",  # overviews in the format of ERDAS
)
"""What GDAL adds to a file's whole name, to name the files that describe it."""

_DRIVERS = "GTiff", "PNG", "JPEG", "BMP", "WEBP", "PNM"


def with_sidecars(image: StoredImage, path: str) -> StoredImage:
    """Add to a picture the position and the nodata value that are kept beside it.

    They come from GDAL's ``.aux.xml``, or from a world file such as a ``.tfw``. If
    those cannot be read, as without rasterio, the picture is returned as it is. The
    nodata value is only noted, for a warning: missing pixels are an error under the
    default `nan_policy`, so masking them would break backward compatibility.
    """
    if not image.is_picture or not _has_sidecar(path):
        return image
    return if_sound(_read_sidecars, image, path) or image


def sidecar_geometry(
    path: str, own: Geometry | None, shape: tuple[int, ...]
) -> Geometry | None:
    """Return a picture's geometry, given the one that its file states, and its shape.

    As for GDAL, what ``.aux.xml`` says comes before what the file itself says.
    """
    if not _has_sidecar(path):
        return own
    notes = b""
    if os.path.isfile(f"{path}.aux.xml"):
        with open(f"{path}.aux.xml", "rb") as file:
            notes = file.read()

    with open_dataset(path, _DRIVERS) as dataset:
        crs = own.crs if own else None
        # For want of a system GDAL makes up a local one, and guesses metres.
        if dataset.crs and (b"<SRS" in notes or "LOCAL_CS" not in dataset.crs.wkt):
            crs = dataset.crs.to_wkt()
        if own and own.origin and b"<GeoTransform" not in notes:
            steps = np.array(own.steps)[: len(shape), :2]
            return on_map(np.array(own.origin[:2]), steps, shape, crs)
        if dataset.shape != shape:
            return own
        return dataset_geometry(dataset, crs) or own


def _has_sidecar(path: str) -> bool:
    """Return whether a picture has an ``.aux.xml`` or a world file beside it."""
    stem, _, suffix = path.rpartition(".")
    world_file = f"{stem}.{suffix[:1]}{suffix[-1:]}w"  # .tfw for .tif, .pgw for .png
    return os.access(f"{path}.aux.xml", os.F_OK) or os.access(world_file, os.F_OK)


def _read_sidecars(image: StoredImage, path: str) -> StoredImage:
    """Return a picture with the geometry and the nodata value that GDAL finds."""
    pixels = image.pixels
    shape = pixels.shape[:-1] if image.has_channels else pixels.shape
    geometry = sidecar_geometry(path, image.geometry, shape)
    with open_dataset(path, _DRIVERS) as dataset:
        # A palette's nodata value is an index, and not one of the colours returned.
        has_values = dataset.count * np.prod(shape) == pixels.size
        nodata = dataset.nodata if has_values else None
    image = replace(image, geometry=geometry)
    value = None if nodata is None else as_nodata(repr(nodata), pixels.dtype)
    if value is not None and not np.isnan(value):
        is_unmasked = is_nodata(np.asarray(pixels), value) & ~np.ma.getmask(pixels)
        if is_unmasked.any():
            return replace(image, unmasked_nodata=nodata)
    return image
