"""Turn a picture upright, as its EXIF or TIFF orientation asks."""

import struct
from contextlib import suppress

from .._typing import Array

ORIENTATION_TAG = 274


def upright(pixels: Array, orientation: int) -> Array:
    """Apply `orientation` to the first two axes. Values outside 2..8 do nothing."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    return pixels


def exif_orientation(exif: bytes) -> int:
    """Find the orientation in an EXIF block; 1 if it is absent or unreadable.

    Pillow's parser warns about any damaged tag, and a warning cannot be silenced for
    one thread.
    """
    exif = exif.removeprefix(b"Exif\0\0")
    order = "<" if exif.startswith(b"II") else ">"
    with suppress(struct.error):
        (start,) = struct.unpack_from(order + "I", exif, 4)
        (n_tags,) = struct.unpack_from(order + "H", exif, start)
        for entry in range(start + 2, start + 2 + 12 * n_tags, 12):
            tag, kind = struct.unpack_from(order + "HH", exif, entry)
            if tag == ORIENTATION_TAG:
                short_or_long = "I" if kind == 4 else "H"
                return struct.unpack_from(order + short_or_long, exif, entry + 8)[0]
    return 1
