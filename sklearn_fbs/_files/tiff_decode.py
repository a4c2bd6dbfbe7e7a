"""Decode one TIFF page, or refuse it. tifffile only logs most damage, and reads on.

As in tifffile, a segment is a strip or a tile, and a page's keyframe is the page that
holds its tags. A decoded page has five axes: channels that are stored one after
another, depth, height, width, and channels that are interleaved.
"""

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
# TIFF's codes for compressions.
_JPEG = 7
_LERC = 34887
# No compression, LZW, Deflate, PackBits, LZMA and Zstandard.
_BYTE_STREAMS = (1, 5, 8, 32946, 50013, 32773, 34925, 34926, 50000)
_NO_PREDICTOR = 1
_LOW_BIT_FIRST = 2


def check_size(page: Any, stack_shape: tuple[int, ...], max_pixels: int) -> None:
    """Apply the pixel limit to a stack of pages like `page`, and to each tile."""
    # Colour is free, but a header must not hide its size in channels or in tiles.
    n_channels = page.samplesperpixel
    bands = (n_channels,) if n_channels > 4 else ()
    sides = [n for n, axis in zip(page.shape, page.axes, strict=True) if axis != "S"]
    check_shape((*stack_shape, *sides, *bands), max_pixels)
    if page.is_tiled:
        check_shape((*page.tile, *bands), max(max_pixels, 2**24))


def channels_last(values: Array) -> Array:
    """Turn tifffile's five axes into (depth, height, width, channels)."""
    return np.moveaxis(values, 0, -1).reshape(*values.shape[1:4], -1)


def decode(file: BinaryIO, page: Any) -> Array:
    """Return a page's values, as (depth, height, width, channels)."""
    header = page.keyframe
    _check_header(file, header)
    if header.is_contiguous and all(page.dataoffsets):
        require_size(file, page.dataoffsets[0] + header.nbytes)
        return channels_last(page.asarray(maxworkers=1).reshape(header.shaped))

    n_segments = math.prod(header.chunked)
    segments = list(zip(page.dataoffsets, page.databytecounts, strict=False))
    lacks_offset = any(n_bytes and not start for start, n_bytes in segments)
    if len(segments) < n_segments or lacks_offset:
        raise damaged("some of its strips or tiles are missing")
    require_size(file, max(start + n_bytes for start, n_bytes in segments))
    values = np.empty(header.shaped, header.dtype)
    for index, (start, n_bytes) in enumerate(segments[:n_segments]):
        # Given no data, tifffile's decoder only says where the segment lies.
        _, corner, shape = header.decode(None, index)
        channel, z, y, x, _ = corner
        depth, height, width, _ = shape
        part = values[channel, z : z + depth, y : y + height, x : x + width]
        if n_bytes:
            file.seek(start)
            segment = _decode_segment(file.read(n_bytes), index, page, part.shape)
            part[...] = segment[tuple(slice(0, side) for side in part.shape)]
        else:  # A sparse file leaves out what GDAL would fill in.
            part[...] = nodata_value(header) or 0
    return channels_last(values)


def _check_header(file: BinaryIO, header: Any) -> None:
    """Refuse a page with an unreadable tag, or an unknown type or compression."""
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
    """Decode a strip or a tile, of which a part of shape `used` lies in the image.

    Short data is refused here, as the decoders make up for it: libjpeg with grey, and
    newer versions of tifffile with a fill value.
    """
    header = page.keyframe
    if header.compression == _LERC:
        _, _, shape = header.decode(None, index)
        return _decode_lerc(data, n_channels=shape[-1])
    segment, _, shape = header.decode(
        data, index, jpegtables=page.jpegtables, jpegheader=header.jpegheader
    )
    if header.compression == _JPEG and not header.jpegheader:
        is_short = data.rfind(b"\xff\xd9") < 0  # JPEG's marker for the end
    elif header.compression in _BYTE_STREAMS and _may_be_filled(segment, header):
        is_short = _has_too_few_bytes(data, header, shape, used)
    else:
        is_short = False
    if is_short:
        raise damaged(f"strip or tile {index} ends too soon")
    return segment


def _may_be_filled(segment: Array, header: Any) -> bool:
    """Return whether the end of a decoded segment may be tifffile's fill value."""
    if header.predictor != _NO_PREDICTOR:  # A predictor disguises the fill value.
        return True
    last = segment[-1, -1, -1, -1]
    return last in (0, header.nodata) or bool(np.isnan(last))


def _has_too_few_bytes(
    data: bytes, header: Any, shape: tuple[int, ...], used: tuple[int, ...]
) -> bool:
    """Return whether a segment's data ends before the last row that the image uses.

    `shape` is that of the whole segment and `used` that of its part in the image, both
    as (depth, height, width, channels).
    """
    _, height, width, n_channels = shape
    used_depth, used_height, _, _ = used
    if header.fillorder == _LOW_BIT_FIRST:
        data = library("imagecodecs", "TIFF").bitorder_decode(data)
    decompress = library("tifffile", "TIFF").TIFF.DECOMPRESSORS[header.compression]
    n_bytes = len(decompress(data, out=math.prod(shape) * header.dtype.itemsize))
    pixel_bits = np.resize(header.bitspersample, n_channels).sum()
    row_bytes = math.ceil(width * pixel_bits / 8)
    return n_bytes < row_bytes * ((used_depth - 1) * height + used_height)


def _decode_lerc(data: bytes, n_channels: int) -> Array:
    """Decode a LERC segment, and apply LERC's own mask, which tifffile drops.

    The mask stands for alpha if a channel is lacking, and otherwise for NaN.
    """
    values, valid = library("imagecodecs", "TIFF").lerc_decode(data, masks=True)
    if valid is not None and valid.ndim == 3:  # Bands with unlike masks come first.
        values, valid = np.moveaxis(values, 0, -1), np.moveaxis(valid, 0, -1)
    values = np.atleast_3d(values)
    if valid is None:
        valid = np.ones_like(values[..., :1], bool)
    if values.shape[-1] < n_channels:
        alpha = np.where(valid, np.uint8(255), np.uint8(0))
        values = np.dstack([values, alpha])
    elif values.dtype.kind == "f":
        np.copyto(values, np.nan, where=~np.atleast_3d(valid))
    return values[None]
