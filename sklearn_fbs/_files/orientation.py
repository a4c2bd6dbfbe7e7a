"""Turn a picture upright, as its EXIF or TIFF orientation asks."""

import struct
from contextlib import suppress

from .._typing import Array

ORIENTATION_TAG = 274
TRANSPOSING = (5, 6, 7, 8)
"""The orientations under which a picture's rows are stored as columns."""

_LONG = 4  # TIFF's code for a tag of 32 bits
_ENTRY_BYTES = 12


def upright(pixels: Array, orientation: int) -> Array:
    """Apply `orientation` to the first two axes. Values outside 2..8 do nothing."""
    if orientation in TRANSPOSING:
        pixels = pixels.swapaxes(0, 1)
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    return pixels


def exif_orientation(exif: bytes) -> int:
    """Return the orientation in an EXIF block, or 1 if it is absent or unreadable.

    Pillow's parser is not used, as it warns about any damaged tag, and a warning cannot
    be silenced for one thread.
    """
    exif = exif.removeprefix(b"Exif\0\0")
    order = "<" if exif.startswith(b"II") else ">"
    with suppress(struct.error):
        (directory,) = struct.unpack_from(order + "I", exif, 4)
        (n_tags,) = struct.unpack_from(order + "H", exif, directory)
        for index in range(n_tags):
            entry = directory + 2 + index * _ENTRY_BYTES
            tag, kind = struct.unpack_from(order + "HH", exif, entry)
            if tag == ORIENTATION_TAG:
                value_format = "I" if kind == _LONG else "H"
                return struct.unpack_from(order + value_format, exif, entry + 8)[0]
    return 1
