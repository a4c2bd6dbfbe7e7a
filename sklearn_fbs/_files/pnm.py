"""Read PBM, PGM and PPM, which Pillow would rescale and, in colour, cut to 8 bits."""

import math
import re
from typing import BinaryIO

import numpy as np

from .._typing import Array
from .errors import damaged, several_images
from .limit import check_shape
from .raw import read_raw
from .stored import StoredImage, flat_picture

_COMMENT = rb"#[^\r\n]*[\r\n]"
_NUMBER = rb"(?:\s|%b)+(\d+)" % _COMMENT
# The magic number, the width, the height and, but for a bitmap, the maximum value.
_HEADER = re.compile(
    rb"P(?:[14]%b|[2356]%b)(?:\s|%b)" % (_NUMBER * 2, _NUMBER * 3, _COMMENT)
)
_MAX_HEADER_BYTES = 2**16
# The magic numbers of the forms that are text, have one bit a pixel, or are RGB.
_PLAIN = (b"P1", b"P2", b"P3")
_BITMAP = (b"P1", b"P4")
_COLOUR = (b"P3", b"P6")


def read(file: BinaryIO, max_pixels: int, indices: bool) -> StoredImage:
    """Read a PBM, PGM or PPM file, plain or binary, and leave its values unscaled."""
    header = _HEADER.match(file.read(_MAX_HEADER_BYTES))
    if header is None:
        raise damaged("its header is incomplete")
    magic = header[0][:2]
    is_bitmap = magic in _BITMAP
    numbers = [int(field) for field in header.groups() if field]
    width, height = numbers[:2]
    check_shape((height, width), max_pixels)
    maximum = 1 if is_bitmap else numbers[2]
    if not 0 < maximum < 2**16:
        raise damaged(f"its maximum value is {maximum}")
    shape = (height, width, 3) if magic in _COLOUR else (height, width)
    dtype = np.min_scalar_type(maximum)

    file.seek(header.end())
    if magic in _PLAIN:
        pixels = _parse_plain(file.read(), shape, dtype, bitmap=is_bitmap)
    elif is_bitmap:
        packed = _read_binary(file, (height, math.ceil(width / 8)), dtype)
        pixels = np.unpackbits(packed, axis=1, count=width)
    else:
        pixels = _read_binary(file, shape, dtype)
    if is_bitmap:  # It can only store black as 1, so writers save a mask's True as 0.
        pixels = pixels == 0
    return flat_picture(pixels)


def _read_binary(file: BinaryIO, shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """Read big-endian values, and refuse a file in which another picture follows."""
    start = file.tell()
    values = np.array(read_raw(file, shape, dtype.newbyteorder(">")))
    file.seek(start + values.nbytes)
    if _HEADER.match(file.read(_MAX_HEADER_BYTES).lstrip()):
        raise several_images("one follows another")
    return values


def _parse_plain(
    text: bytes, shape: tuple[int, ...], dtype: np.dtype, *, bitmap: bool
) -> Array:
    """Parse the decimal values that follow the header of a plain file."""
    # A bitmap's digits need no spaces between them.
    words = re.findall(rb"\S" if bitmap else rb"\S+", re.sub(_COMMENT, b" ", text))
    if len(words) != math.prod(shape):
        raise damaged(f"it has {len(words)} values, not {math.prod(shape)}")
    values = np.fromiter(map(int, words), np.int64)
    if values.min() < 0 or values.max() > np.iinfo(dtype).max:
        raise damaged("a value is out of range")
    return values.astype(dtype).reshape(shape)
