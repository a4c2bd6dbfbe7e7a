"""Convert the things that hold pixels to arrays, where np.asarray would lose some."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np

from .._extras import import_extra
from .._files import StoredImage, picture
from .._typing import Array

# Pillow's modes whose values are not brightness, and what they stand for.
_PILLOW_MODES = {"P": "RGB", "PA": "RGBA", "LA": "RGBA"} | dict.fromkeys(
    ("CMYK", "YCbCr", "HSV"), "RGB"
)
_LOADING = threading.Lock()


def as_array(values: Any) -> Array:
    """Convert to a plain or a masked array, without a copy where possible."""
    if type(values) is np.ndarray:
        return values
    if hasattr(values, "__dask_graph__"):  # whose own conversion drops the mask
        values = values.compute()
    if _is_picture(type(values)):
        values = _as_displayed(values)
    elif isinstance(values, list | tuple) and _needs_care(values):
        values = np.ma.stack([as_array(part) for part in values])
    array = np.asanyarray(values)
    if array.dtype == object and _is_nullable_frame(values):
        return values.to_numpy(dtype=float, na_value=np.nan)
    if np.ma.isMaskedArray(array):
        return np.ma.array(np.asarray(array), mask=np.ma.getmask(array))
    return np.asarray(array)


def as_stored_image(values: Any, *, indices: bool = False) -> StoredImage | None:
    """A Pillow image as its file would be read; None for anything else."""
    if not _is_picture(type(values)):
        return None
    image = _as_displayed(values, indices)
    bands = image.getbands()
    return picture(
        np.asarray(image), has_channels=len(bands) > 1, has_alpha="A" in bands
    )


def _is_picture(kind: type) -> bool:
    return hasattr(kind, "getexif")


def _needs_care(values: Any) -> bool:
    """Whether nested lists hold a masked array or a Pillow image."""
    # Looking at the types first keeps long lists of numbers quick.
    kinds = set(map(type, values))
    if any(issubclass(kind, np.ma.MaskedArray) or _is_picture(kind) for kind in kinds):
        return True
    return bool(kinds) and kinds <= {list, tuple} and any(map(_needs_care, values))


def _is_nullable_frame(values: Any) -> bool:
    dtypes = getattr(values, "dtypes", None)
    if dtypes is None or not hasattr(values, "iloc"):
        return False
    return all(
        dtype.kind in "biuf" for dtype in (dtypes if values.ndim > 1 else [dtypes])
    )


def _as_displayed(image: Any, indices: bool = False) -> Any:
    """A Pillow image turned by its EXIF orientation, in grey or RGB(A)."""
    ops = import_extra("PIL.ImageOps", extra="io", purpose="Reading a Pillow image")
    with _LOADING:  # a list may hold one unread image several times
        image.load()
    image = ops.exif_transpose(image)
    if indices and image.mode in ("P", "PA"):
        return image.getchannel(0)
    if "transparency" in image.info and image.mode in ("1", "L", "P", "RGB"):
        return image.convert("RGBA")
    return (
        image.convert(_PILLOW_MODES[image.mode])
        if image.mode in _PILLOW_MODES
        else image
    )
