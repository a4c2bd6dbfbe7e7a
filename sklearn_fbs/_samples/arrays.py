"""Convert the things that hold pixels to arrays, where np.asarray would lose some."""

from __future__ import annotations

import os
from contextlib import suppress
from typing import Any

import numpy as np

from .._files import (
    StoredImage,
    UnreadableFileError,
    attempt,
    from_dataset,
    pixel_limit,
    read_image,
)
from .._files.data_array import from_data_array, masked_values
from .._messages import Message
from .._typing import Array
from .crops import make_crop, recall
from .pillow import from_pillow

_crop = make_crop  # Pickles of versions 0.2 and 0.3 look for it under this name.


def as_array(values: Any) -> Array:
    """Convert to a plain or a masked array, without a copy where possible."""
    if type(values) is np.ndarray:
        return values
    if _reader(type(values)) is from_data_array:  # which may be a stack of images
        return masked_values(values)
    if hasattr(values, "__dask_graph__"):  # whose own conversion drops the mask
        values = values.compute()
    if stored := as_stored_image(values):
        values = stored.pixels
        if stored.has_alpha and values.shape[-1] == 2:  # An array's alpha is fourth.
            values = values[..., [0, 0, 0, 1]]
    elif isinstance(values, list | tuple) and _needs_care(values):
        values = np.ma.stack([as_array(part) for part in values])
    array = np.asanyarray(values)
    if array.dtype == object and _is_nullable_frame(values):
        return values.to_numpy(dtype=float, na_value=np.nan)
    if np.ma.isMaskedArray(array):
        return np.ma.array(np.asarray(array), mask=np.ma.getmask(array))
    return np.asarray(array)


def as_stored_image(values: Any, *, indices: bool = False) -> StoredImage | None:
    """A Pillow image, pydicom dataset or DataArray as its file is read, or None."""
    if not (read := _reader(type(values))):
        return None
    try:
        return attempt("", read, values, pixel_limit(), indices)
    except UnreadableFileError as error:
        cause = error.cause
    kind = type(values).__name__
    raise ValueError(Message("it is a {} that cannot be read: {}", kind, cause))


def open_image(image: Any, *, indices: bool = False) -> StoredImage | None:
    """A path's or an object's pixels, if it says anything about them."""
    if isinstance(image, str | os.PathLike):
        return read_image(image, pixel_limit(), indices=indices)
    return recall(image) or as_stored_image(image, indices=indices)


def snapshot(values: Any) -> Any:
    """A sample as it is now, before its generator reuses the buffer or the file."""
    if isinstance(values, np.ndarray) and not isinstance(values, np.memmap):
        return values.copy(order="K")
    with suppress(ImportError, MemoryError, OSError, ValueError):  # a worker reports it
        if _reader(type(values)) is from_data_array:
            values = values.copy()
        return as_stored_image(values) or values
    return values


def _reader(kind: type) -> Any:
    """Recognise the types of Pillow, xarray and pydicom without importing them."""
    if hasattr(kind, "to_masked_array"):
        return from_data_array
    if hasattr(kind, "getexif"):
        return from_pillow
    return from_dataset if hasattr(kind, "group_dataset") else None


def _needs_care(values: Any) -> bool:
    """Whether nested lists hold a masked array, or an image of another library."""
    # Looking at the types first keeps long lists of numbers quick.
    kinds = set(map(type, values))
    if any(issubclass(kind, np.ma.MaskedArray) or _reader(kind) for kind in kinds):
        return True
    return bool(kinds) and kinds <= {list, tuple} and any(map(_needs_care, values))


def _is_nullable_frame(values: Any) -> bool:
    dtypes = getattr(values, "dtypes", None)
    if dtypes is None or not hasattr(values, "iloc"):
        return False
    return all(
        dtype.kind in "biuf" for dtype in (dtypes if values.ndim > 1 else [dtypes])
    )
