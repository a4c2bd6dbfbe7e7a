"""Read PNG files with libpng, as Pillow cuts 16-bit colour to 8 bits."""

import struct
from typing import BinaryIO

import numpy as np

from .errors import damaged, several_images
from .foreign import load_it_yourself
from .libraries import library
from .limit import check_shape
from .orientation import exif_orientation, upright
from .stored import StoredImage, flat_picture

_CHUNK_HEADER = struct.Struct(">I4s")
_SIGNATURE_BYTES = 8
_CHECKSUM_BYTES = 4
_PALETTE = 3  # the colour type of a picture that has one
_LIBPNG_MAX_SIDE = 1_000_000


def read(file: BinaryIO, max_pixels: int, indices: bool) -> StoredImage:
    """Read a still PNG, and turn it upright.

    libpng expands palettes, transparent colours and depths below 8 bits. With `indices`
    the stored values are restored.
    """
    data = file.read()
    width, height, bits, color_type = struct.unpack_from(">IIBB", data, 16)
    check_shape((height, width), max_pixels)
    chunks = _find_chunks(data)
    if b"fdAT" in chunks:
        raise several_images("it is an animation")
    if max(height, width) > _LIBPNG_MAX_SIDE:
        raise load_it_yourself(
            f"a PNG with a side of more than {_LIBPNG_MAX_SIDE:,} pixels",
            "numpy.asarray(PIL.Image.open(path))",
        )
    pixels = library("imagecodecs", "PNG").png_decode(data)
    if indices and color_type == _PALETTE:
        file.seek(0)
        pixels = np.asarray(library("PIL.PngImagePlugin", "PNG").PngImageFile(file))
    elif bits == 1 and pixels.ndim == 2:
        pixels = pixels > 0
    elif indices and bits < 8:  # Undo the spreading of the grey levels over 0 to 255.
        np.atleast_3d(pixels)[..., 0] //= 255 // (2**bits - 1)
    if b"eXIf" in chunks:
        pixels = upright(pixels, exif_orientation(data[chunks[b"eXIf"]]))
    return flat_picture(pixels)


def _find_chunks(data: bytes) -> dict[bytes, slice]:
    """Return where the contents of each kind of chunk lie, and refuse a cut file."""
    chunks: dict[bytes, slice] = {}
    position = _SIGNATURE_BYTES
    while position + _CHUNK_HEADER.size + _CHECKSUM_BYTES <= len(data):
        size, name = _CHUNK_HEADER.unpack_from(data, position)
        if name == b"IEND":
            return chunks
        start = position + _CHUNK_HEADER.size
        chunks[name] = slice(start, start + size)
        position = start + size + _CHECKSUM_BYTES
    raise damaged()
