"""BMP, decoded by Pillow."""

from typing import Any, BinaryIO

import numpy as np

from .._typing import Array
from .libraries import library
from .limit import check_shape
from .raw import require_size
from .stored import StoredImage, flat_picture


def read(file: BinaryIO, max_pixels: int, indices: bool) -> StoredImage:
    """Read a BMP, with its palette expanded."""
    # Unlike Image.open, the plugin does not apply Pillow's own pixel limit.
    with library("PIL.BmpImagePlugin", "BMP").BmpImageFile(file) as image:
        check_shape((image.height, image.width), max_pixels)
        codec, _, start, layout = image.tile[0]
        if codec == "raw":  # Pillow pads these if LOAD_TRUNCATED_IMAGES is set.
            require_size(file, start + image.height * layout[1])
            if image.mode in ("1", "L"):
                return flat_picture(_read_grey(file, image, indices))
        expand = image.mode == "P" and not indices
        return flat_picture(np.asarray(image.convert("RGB") if expand else image))


def _read_grey(file: BinaryIO, image: Any, indices: bool) -> Array:
    """Unpack at the header's depth. Pillow guesses it from a grey palette's length."""
    file.seek(0)
    data = file.read()
    bits = data[24 if data[14] == 12 else 28]  # The oldest header has 12 bytes.
    _, _, start, (_, *rows) = image.tile[0]
    packing = "P" if bits == 8 else f"P;{bits}"
    unpack = library("PIL.Image", "BMP").frombytes
    levels = np.asarray(unpack("P", image.size, data[start:], "raw", packing, *rows))
    if indices or image.mode == "L":
        return levels
    return levels > 0 if bits == 1 else levels * np.uint8(255)
