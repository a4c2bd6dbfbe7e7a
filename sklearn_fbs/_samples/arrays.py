"""Convert the things that hold pixels to arrays, where np.asarray would lose some."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._files import (
    StoredImage,
    UnreadableFileError,
    attempt,
    from_dataset,
    pixel_limit,
)
from .._messages import Message
from .._typing import Array
from .pillow import from_pillow


def as_array(values: Any) -> Array:
    """Convert to a plain or a masked array, without a copy where possible."""
    if type(values) is np.ndarray:
        return values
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
    """A Pillow image or a pydicom dataset as its file is read; else None."""
    if not (read := _reader(type(values))):
        return None
    try:
        return attempt("", read, values, pixel_limit(), indices)
    except UnreadableFileError as error:
        cause = error.cause
    kind = type(values).__name__
    raise ValueError(Message("it is a {} that cannot be read: {}", kind, cause))


def _reader(kind: type) -> Any:
    """Recognise Pillow's and pydicom's types without importing either."""
    if hasattr(kind, "getexif"):
        return from_pillow
    return from_dataset if hasattr(kind, "group_dataset") else None


def _needs_care(values: Any) -> bool:
    """Whether nested lists hold a masked array, a Pillow image or a dataset."""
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
