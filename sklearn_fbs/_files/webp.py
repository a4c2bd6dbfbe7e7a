"""WebP, decoded by libwebp, as Pillow applies its own pixel limit to this format."""

import struct
from typing import BinaryIO

from .errors import several_images
from .libraries import library
from .limit import check_shape
from .orientation import exif_orientation, upright
from .raw import require_size
from .stored import StoredImage, flat_picture


def read(file: BinaryIO, max_pixels: int, indices: bool) -> StoredImage:
    """Read a still WebP."""
    data = file.read()
    end = 8 + int.from_bytes(data[4:8], "little")
    require_size(file, end)
    check_shape(_shape(data), max_pixels)

    exif, n_frames, position = b"", 0, 12
    while position + 8 <= end:
        name, size = struct.unpack_from("<4sI", data, position)
        n_frames += name == b"ANMF"
        if name == b"EXIF":
            exif = data[position + 8 : position + 8 + size]
        position += 8 + size + size % 2
    if n_frames > 1:
        raise several_images("it is an animation")

    pixels = library("imagecodecs", "WebP").webp_decode(data)
    return flat_picture(upright(pixels, exif_orientation(exif)))


def _shape(data: bytes) -> tuple[int, int]:
    """Read (height, width) from the first chunk: extended, lossless or lossy."""
    if data[12:16] == b"VP8X":
        height, width = divmod(int.from_bytes(data[24:30], "little"), 2**24)
        return height + 1, width + 1
    if data[12:16] == b"VP8L":
        height, width = divmod(int.from_bytes(data[21:25], "little") % 2**28, 2**14)
        return height + 1, width + 1
    width, height = struct.unpack_from("<HH", data, 26)
    return height % 2**14, width % 2**14
