"""Read Pillow's images as their files would be read."""

from __future__ import annotations

import io
import os
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .._files.errors import Refusal
from .._files.load import read_stream
from .._files.orientation import exif_orientation, upright
from .._files.stored import StoredImage, flat_picture
from .._typing import Array

# Pillow's modes whose values are not brightness, and what they stand for.
_MODES = {
    "P": "RGB",
    "PA": "RGBA",
    "CMYK": "RGB",
    "YCbCr": "RGB",
    "HSV": "RGB",
    "RGBX": "RGB",
}
# From these formats Pillow loses depth, pages, masks or orientation.
_REREAD_FORMATS = ("BMP", "PNG", "PPM", "TIFF")
_CLOSED = (
    "it is closed. Pass its path, or an image.copy() made while its file was open."
)
_LOADING = threading.Lock()  # A list may hold one unread image several times.


def from_pillow(image: Any, max_pixels: int, indices: bool) -> StoredImage:
    """Read a Pillow image from its file if it is unchanged, or else from its pixels.

    With `indices` the values are labels, and a palette is not looked up.
    """
    with _LOADING:
        file = _unchanged_file(image, indices)
    if file is not None:
        try:
            return read_stream(file, max_pixels, indices)
        except ImportError:  # Pillow alone will do, but it scrambles some TIFFs.
            if image.format == "TIFF":
                raise
    with _LOADING:
        _load(image)
    orientation = exif_orientation(image.info.get("exif") or b"")
    return flat_picture(upright(_pixels(image, indices), orientation))


def _pixels(image: Any, indices: bool) -> Array:
    """Return a loaded image's pixels as grey or RGB, with alpha if it has any."""
    if image.mode == "LAB":
        raise Refusal("its mode LAB is not supported. Convert it to RGB or L.")
    if indices and image.mode in ("P", "PA"):
        image = image.getchannel(0)
    elif image.mode in ("1", "L", "P", "RGB") and image.has_transparency_data:
        image = image.convert("LA" if image.mode in ("1", "L") else "RGBA")
    elif image.mode in _MODES:
        image = image.convert(_MODES[image.mode])
    pixels = np.asarray(image)
    if image.mode == "1":  # Pillow's true is a byte of 255.
        pixels = pixels.view(np.uint8) > 0
    return pixels.astype(pixels.dtype.newbyteorder("="), copy=False)


def _unchanged_file(image: Any, indices: bool) -> io.BytesIO | None:
    """Return a copy of the file that an image came from, if it is worth reading again.

    Return None if the image may have been edited since, or if Pillow has lost nothing.
    """
    if image.format not in _REREAD_FORMATS:
        return None
    name = os.fsdecode(getattr(image, "filename", None) or "")
    # The file may be closed or gone, and an unpickled image has lost track of it.
    with suppress(AttributeError, OSError, SyntaxError, ValueError):
        if getattr(image, "is_animated", False) and image.tell():
            return None
        if image.tile:  # It has not been decoded yet, so it cannot have been edited.
            image.fp.seek(0)
            return _file_in_memory(image.fp.read(), name)
        with type(image)(name) as fresh:
            is_exact = image.format in ("BMP", "PNG") and ";16" not in str(fresh.tile)
            # Pillow stretches the low depths that labels may have.
            if (indices or not is_exact) and _contents(fresh) == _contents(image):
                return _file_in_memory(Path(name).read_bytes(), name)
    return None


def _file_in_memory(data: bytes, name: str) -> io.BytesIO:
    """Return a file in memory that has a name, by which its sidecars can be found."""
    file = io.BytesIO(data)
    file.name = name
    return file


def _contents(image: Any) -> tuple[Any, ...]:
    """Return all that an edit may change in an image, for a comparison."""
    return image.tobytes(), image.mode, image.size, image.getpalette()


def _load(image: Any) -> None:
    """Have Pillow decode the image, which must be open and have one frame."""
    file = getattr(image, "fp", None)
    if getattr(image, "tile", None) and (not file or getattr(file, "closed", False)):
        raise Refusal(_CLOSED)
    # The other frames of a camera's MPO file are previews.
    if image.format != "MPO" and getattr(image, "is_animated", False):
        raise Refusal(
            f"it is frame {image.tell()} of several. Pass image.copy() for that frame "
            f"alone, or the path of a TIFF for all its pages."
        )
    try:
        image.load()
    except ValueError as error:
        if "closed" in str(error):
            raise Refusal(_CLOSED) from None
        raise
