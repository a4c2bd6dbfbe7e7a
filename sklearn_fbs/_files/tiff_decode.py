"""Decode one TIFF page, or refuse it. tifffile only logs most damage, and reads on."""

import math
import struct
from typing import Any, BinaryIO

import numpy as np

from .._typing import Array
from .errors import damaged, unsupported
from .libraries import library
from .limit import check_shape
from .nodata import nodata_value
from .raw import require_size

# The tags above this one hold metadata only, which may be broken at no cost.
_LAST_IMAGE_TAG = 532
_JPEG, _LERC = 7, 34887
# No compression, LZW, Deflate, PackBits, LZMA and Zstandard.
_BYTE_STREAMS = (1, 5, 8, 32946, 50013, 32773, 34925, 34926, 50000)


def check_size(page: Any, stack: tuple[int, ...], max_pixels: int) -> None:
    """Apply the pixel limit to a stack of pages like `page`."""
    # Colour is free, but a header must not hide its size in channels or in tiles.
    n_samples = page.samplesperpixel
    bands = (n_samples,) if n_samples > 4 else ()
    sides = [n for n, axis in zip(page.shape, page.axes, strict=True) if axis != "S"]
    check_shape((*stack, *sides, *bands), max_pixels)
    if page.is_tiled:
        check_shape((*page.tile, *bands), max(max_pixels, 2**24))


def channels_last(samples: Array) -> Array:
    """Join the first and last of tifffile's five axes, either of which is samples."""
    return np.moveaxis(samples, 0, -1).reshape(*samples.shape[1:4], -1)


def decode(file: BinaryIO, page: Any) -> Array:
    """Return a page's samples, as (depth, height, width, channels)."""
    header = page.keyframe
    _check_header(file, header)
    if header.is_contiguous and all(page.dataoffsets):
        require_size(file, page.dataoffsets[0] + header.nbytes)
        return channels_last(page.asarray(maxworkers=1).reshape(header.shaped))

    n_segments = math.prod(header.chunked)
    segments = list(zip(page.dataoffsets, page.databytecounts, strict=False))
    if len(segments) < n_segments or any(n and not start for start, n in segments):
        raise damaged("some of its strips or tiles are missing")
    require_size(file, max(start + n for start, n in segments))
    samples = np.empty(header.shaped, header.dtype)
    for index, (start, n_bytes) in enumerate(segments[:n_segments]):
        _, (s, z, y, x, _), (depth, height, width, _) = header.decode(None, index)
        part = samples[s, z : z + depth, y : y + height, x : x + width]
        if n_bytes:
            file.seek(start)
            segment = _decode_segment(file.read(n_bytes), index, page, part.shape)
            part[...] = segment[tuple(map(slice, part.shape))]
        else:  # A sparse file leaves out what GDAL would fill in.
            part[...] = nodata_value(header) or 0
    return channels_last(samples)


def _check_header(file: BinaryIO, header: Any) -> None:
    layout = header.parent.tiff
    file.seek(header.offset)
    (n_tags,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
    for _ in range(n_tags):
        (tag,) = struct.unpack_from(layout.byteorder + "H", file.read(layout.tagsize))
        if tag <= _LAST_IMAGE_TAG and tag not in header.tags:
            raise damaged(f"tag {tag} is unreadable")
    if header.dtype is None or header.dtype.kind not in "biuf":
        raise unsupported(f"TIFF's sample format {header.sampleformat} at this depth")
    if header.compression not in library("tifffile", "TIFF").TIFF.DECOMPRESSORS:
        name = getattr(header.compression, "name", header.compression)
        raise unsupported(f"TIFF's compression {name}")


def _decode_segment(data: bytes, index: int, page: Any, used: tuple[int, ...]) -> Array:
    """Decode a strip or a tile, of which the shape `used` lies inside the image."""
    header = page.keyframe
    if header.compression == _LERC:
        return _decode_lerc(data, header.decode(None, index)[2])
    segment, _, shape = header.decode(
        data, index, jpegtables=page.jpegtables, jpegheader=header.jpegheader
    )
    # Short data is made up for: by libjpeg with grey, and by newer versions of tifffile
    # with a fill value, which a predictor then disguises.
    last = segment[-1, -1, -1, -1]
    may_be_filled = last in (0, header.nodata) or last != last or header.predictor != 1
    if header.compression == _JPEG and not header.jpegheader:
        is_short = data.rfind(b"\xff\xd9") < 0
    elif header.compression in _BYTE_STREAMS and may_be_filled:
        if header.fillorder == 2:
            data = library("imagecodecs", "TIFF").bitorder_decode(data)
        row = math.ceil(shape[2] * np.resize(header.bitspersample, shape[3]).sum() / 8)
        decompress = library("tifffile", "TIFF").TIFF.DECOMPRESSORS[header.compression]
        n_bytes = len(decompress(data, out=math.prod(shape) * header.dtype.itemsize))
        is_short = n_bytes < row * ((used[0] - 1) * shape[1] + used[1])
    else:
        is_short = False
    if is_short:
        raise damaged(f"strip or tile {index} ends too soon")
    return segment


def _decode_lerc(data: bytes, shape: tuple[int, ...]) -> Array:
    """Apply LERC's own mask, which tifffile drops. It stands for NaN, or for alpha."""
    values, valid = library("imagecodecs", "TIFF").lerc_decode(data, masks=True)
    if valid is not None and valid.ndim == 3:  # Bands with unlike masks come first.
        values, valid = np.moveaxis(values, 0, -1), np.moveaxis(valid, 0, -1)
    values = np.atleast_3d(values)
    valid = np.ones_like(values[..., :1], bool) if valid is None else valid
    if values.shape[-1] < shape[-1]:
        values = np.dstack([values, valid * np.uint8(255)])
    elif values.dtype.kind == "f":
        np.copyto(values, np.nan, where=~np.atleast_3d(valid))
    return values[None]
