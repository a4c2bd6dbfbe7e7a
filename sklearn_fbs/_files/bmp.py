"""Read BMP files with Pillow."""

from typing import Any, BinaryIO

import numpy as np

from .._typing import Array
from .libraries import library
from .limit import check_shape
from .raw import require_size
from .stored import StoredImage, flat_picture

_OLDEST_HEADER_BYTES = 12


def read(file: BinaryIO, max_pixels: int, indices: bool) -> StoredImage:
    """Read a BMP, and look up its palette unless `indices` is true."""
    # Unlike Image.open, the plugin does not apply Pillow's own pixel limit.
    with library("PIL.BmpImagePlugin", "BMP").BmpImageFile(file) as image:
        check_shape((image.height, image.width), max_pixels)
        codec, _, start, codec_arguments = image.tile[0]
        if codec == "raw":  # Pillow pads these if LOAD_TRUNCATED_IMAGES is set.
            _, row_bytes, _ = codec_arguments
            require_size(file, start + image.height * row_bytes)
            if image.mode in ("1", "L"):
                return flat_picture(_read_grey(file, image, indices))
        if image.mode == "P" and not indices:
            return flat_picture(np.asarray(image.convert("RGB")))
        return flat_picture(np.asarray(image))


def _read_grey(file: BinaryIO, image: Any, indices: bool) -> Array:
    """Unpack an uncompressed grey BMP at the bit depth that its header states.

    Pillow guesses the depth from the length of a grey palette, and can be wrong.
    """
    file.seek(0)
    data = file.read()
    header_bytes = data[14]
    bits = data[24] if header_bytes == _OLDEST_HEADER_BYTES else data[28]
    _, _, start, (_, row_bytes, row_order) = image.tile[0]
    packing = "P" if bits == 8 else f"P;{bits}"
    unpacked = library("PIL.Image", "BMP").frombytes(
        "P", image.size, data[start:], "raw", packing, row_bytes, row_order
    )
    levels = np.asarray(unpacked)
    if indices or image.mode == "L":
        return levels
    # The palette holds only black and white.
    if bits == 1:
        return levels > 0
    return levels * np.uint8(255)
