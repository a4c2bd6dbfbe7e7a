"""JPEG, decoded by libjpeg-turbo.

Through Pillow, a flag that any other library may set (`LOAD_TRUNCATED_IMAGES`) would
decide whether damage is reported.
"""

import re
import struct
from typing import BinaryIO

import numpy as np

from .color import cmyk_to_rgb, invert
from .errors import damaged
from .libraries import library
from .limit import check_shape
from .orientation import exif_orientation, upright
from .stored import StoredImage, flat_picture

_SEGMENT = re.compile(rb"\xff([\xc0-\xcf\xda-\xfe])(..)", re.DOTALL)
_FRAME_MARKERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_SCAN_MARKER = 0xDA
_END_OF_IMAGE = b"\xff\xd9"


def read(file: BinaryIO, max_pixels: int, indices: bool) -> StoredImage:
    """Read a JPEG's main picture."""
    data = file.read()
    frame, exif, scan_start = _read_header(data)
    bits, height, width, n_channels = struct.unpack_from(">BHHB", frame)
    check_shape((height, width), max_pixels)

    # libjpeg fills with mid-grey whatever a short file leaves out.
    if (end := data.find(_END_OF_IMAGE, scan_start)) < 0:
        raise damaged()
    decode = library("imagecodecs", "JPEG").jpeg8_decode
    pixels = decode(data)
    # A cut file may have been given a new end marker. Bytes added before the marker
    # change the picture only if the decoder was still hungry.
    if np.all(pixels[-1, -1] == 2 ** (bits - 1)):
        extended = decode(data[:end] + bytes(64) + data[end:])
        if not np.array_equal(pixels, extended):
            raise damaged()

    if n_channels == 4:  # Everyone follows Adobe in storing the inks inverted.
        pixels = cmyk_to_rgb(invert(pixels, bits), bits)
    return flat_picture(upright(pixels, exif_orientation(exif)))


def _read_header(data: bytes) -> tuple[bytes, bytes, int]:
    """Return the frame header, the EXIF block and where the first scan starts."""
    frame = exif = b""
    position = 2
    while segment := _SEGMENT.search(data, position):
        position = segment.start(2) + int.from_bytes(segment[2], "big")
        marker, body = ord(segment[1]), data[segment.end() : position]
        if marker in _FRAME_MARKERS:
            frame = frame or body
        elif body.startswith(b"Exif\0\0"):
            exif = exif or body
        elif marker == _SCAN_MARKER:
            return frame, exif, position
    raise damaged()
