"""Read JPEG files with libjpeg-turbo.

Through Pillow, a flag that any other library may set (`LOAD_TRUNCATED_IMAGES`) would
decide whether damage is reported.
"""

import re
import struct
from typing import BinaryIO

import numpy as np

from .._typing import Array
from .color import cmyk_to_rgb, invert
from .errors import damaged
from .libraries import library
from .limit import check_shape
from .orientation import exif_orientation, upright
from .stored import StoredImage, flat_picture

# A segment starts with 0xFF, a marker, and two bytes for its length, which count too.
_SEGMENT_START = re.compile(rb"\xff[\xc0-\xcf\xda-\xfe]..", re.DOTALL)
_FRAME_MARKERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_SCAN_MARKER = 0xDA
_APP1_MARKER = 0xE1
_EXIF = b"Exif\0\0"
_END_OF_IMAGE = b"\xff\xd9"


def read(file: BinaryIO, max_pixels: int, indices: bool) -> StoredImage:
    """Read the main picture of a JPEG file, and turn it upright."""
    data = file.read()
    frame, exif, scan_start = _read_header(data)
    bits, height, width, n_channels = struct.unpack_from(">BHHB", frame)
    check_shape((height, width), max_pixels)

    pixels = _decode_whole(data, scan_start, bits)
    if n_channels == 4:  # Everyone follows Adobe in storing the inks inverted.
        pixels = cmyk_to_rgb(invert(pixels, bits), bits)
    if exif:
        pixels = upright(pixels, exif_orientation(exif))
    return flat_picture(pixels)


def _read_header(data: bytes) -> tuple[bytes, bytes, int]:
    """Return a JPEG's frame header, its EXIF block and the offset of its first scan."""
    frame = exif = b""
    end = 2
    while segment := _SEGMENT_START.search(data, end):
        _, marker, length_high, length_low = segment[0]
        start = segment.end()
        end = start - 2 + 256 * length_high + length_low
        if marker == _SCAN_MARKER:
            return frame, exif, end
        if marker in _FRAME_MARKERS and not frame:
            frame = data[start:end]
        elif marker == _APP1_MARKER and not exif and data.startswith(_EXIF, start):
            exif = data[start:end]
    raise damaged()


def _decode_whole(data: bytes, scan_start: int, bits: int) -> Array:
    """Decode a JPEG, and refuse one that is cut short.

    libjpeg does not fail on such a file, but fills the rest with mid-grey.
    """
    if data.rfind(_END_OF_IMAGE, scan_start) < 0:
        raise damaged()
    decode = library("imagecodecs", "JPEG").jpeg8_decode
    pixels = decode(data)

    # A cut file may have been given a new end marker. Bytes added before the marker
    # change the picture only if the decoder ran out of data.
    mid_grey = 2 ** (bits - 1)
    if pixels.item(-1) == mid_grey and np.all(pixels[-1, -1] == mid_grey):
        end = data.find(_END_OF_IMAGE, scan_start)
        extended = decode(data[:end] + bytes(64) + data[end:])
        if not np.array_equal(pixels, extended):
            raise damaged()
    return pixels
