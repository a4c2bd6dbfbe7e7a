"""Read WebP files with libwebp, as Pillow applies its own pixel limit to them."""

import struct
from typing import BinaryIO

from .errors import several_images
from .libraries import library
from .limit import check_shape
from .orientation import exif_orientation, upright
from .raw import require_size
from .stored import StoredImage, flat_picture

_FILE_HEADER_BYTES = 12
_CHUNK_HEADER = struct.Struct("<4sI")


def read(file: BinaryIO, max_pixels: int, indices: bool) -> StoredImage:
    """Read a still WebP, and turn it upright."""
    data = file.read()
    # The whole file is one chunk, which holds the others.
    _, size = _CHUNK_HEADER.unpack_from(data)
    end = _CHUNK_HEADER.size + size
    require_size(file, end)
    check_shape(_shape(data), max_pixels)

    exif = b""
    n_frames = 0
    position = _FILE_HEADER_BYTES
    while position + _CHUNK_HEADER.size <= end:
        name, size = _CHUNK_HEADER.unpack_from(data, position)
        start = position + _CHUNK_HEADER.size
        if name == b"ANMF":
            n_frames += 1
        elif name == b"EXIF":
            exif = data[start : start + size]
        position = start + size + size % 2  # A chunk is padded to an even length.
    if n_frames > 1:
        raise several_images("it is an animation")

    pixels = library("imagecodecs", "WebP").webp_decode(data)
    return flat_picture(upright(pixels, exif_orientation(exif)))


def _shape(data: bytes) -> tuple[int, int]:
    """Return the (height, width) that the first chunk of a WebP file states."""
    kind = data[12:16]
    if kind == b"VP8X":  # The extended format has each side, less 1, in 24 bits.
        height, width = divmod(int.from_bytes(data[24:30], "little"), 2**24)
        return height + 1, width + 1
    if kind == b"VP8L":  # The lossless format has each side, less 1, in 14 bits.
        height, width = divmod(int.from_bytes(data[21:25], "little") % 2**28, 2**14)
        return height + 1, width + 1
    # The lossy format has each side in the low 14 of 16 bits.
    width, height = struct.unpack_from("<HH", data, 26)
    return height % 2**14, width % 2**14
