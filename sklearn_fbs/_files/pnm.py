"""PBM, PGM and PPM, which Pillow would rescale and, in colour, cut to 8 bits."""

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
_HEADER = re.compile(
    rb"P(?:[14]%b|[2356]%b)(?:\s|%b)" % (_NUMBER * 2, _NUMBER * 3, _COMMENT)
)
_MAX_HEADER_BYTES = 2**16


def read(file: BinaryIO, max_pixels: int, indices: bool) -> StoredImage:
    """Read the plain or the binary form, leaving the values unscaled."""
    if not (header := _HEADER.match(file.read(_MAX_HEADER_BYTES))):
        raise damaged("its header is incomplete")
    width, height, *maxval = (int(field) for field in header.groups() if field)
    check_shape((height, width), max_pixels)
    if maxval and not 0 < maxval[0] < 2**16:
        raise damaged(f"its maximum value is {maxval[0]}")
    magic = header[0][:2]
    shape = (height, width, 3) if magic in (b"P3", b"P6") else (height, width)
    dtype = np.min_scalar_type(max(maxval, default=1))

    file.seek(header.end())
    if magic in (b"P1", b"P2", b"P3"):
        pixels = _parse_plain(file.read(), shape, dtype, bitmap=not maxval)
    else:
        stored_shape = shape if maxval else (height, math.ceil(width / 8))
        pixels = np.array(read_raw(file, stored_shape, dtype.newbyteorder(">")))
        file.seek(header.end() + pixels.nbytes)
        if _HEADER.match(file.read(_MAX_HEADER_BYTES).lstrip()):
            raise several_images("one follows another")
        if not maxval:
            pixels = np.unpackbits(pixels, axis=1, count=width)
    # A bitmap can only store black as 1, so writers save a mask's True as 0.
    return flat_picture(pixels if maxval else pixels == 0)


def _parse_plain(
    text: bytes, shape: tuple[int, ...], dtype: np.dtype, *, bitmap: bool
) -> Array:
    # A bitmap's digits need no spaces between them.
    words = re.findall(rb"\S" if bitmap else rb"\S+", re.sub(_COMMENT, b" ", text))
    if len(words) != math.prod(shape):
        raise damaged(f"it has {len(words)} values, not {math.prod(shape)}")
    values = np.fromiter(map(int, words), np.int64)
    if values.min() < 0 or values.max() > np.iinfo(dtype).max:
        raise damaged("a value is out of range")
    return values.astype(dtype).reshape(shape)
