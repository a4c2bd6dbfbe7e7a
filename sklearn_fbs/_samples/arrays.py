"""Convert the things that hold pixels to arrays, where np.asarray would lose some."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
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
from .._files.data_array import from_data_array, is_data_array, masked_values
from .._files.nifti import from_nibabel
from .._messages import Message
from .._typing import Array
from .crops import make_crop, recall
from .pillow import from_pillow

_crop = make_crop  # Pickles of versions 0.2 and 0.3 look for it under this name.

_Reader = Callable[[Any, int, bool], StoredImage]

# An attribute by which each library's image class is known, so that none is imported.
_READERS: dict[str, _Reader] = {
    "to_masked_array": from_data_array,
    "getexif": from_pillow,
    "group_dataset": from_dataset,
    "dataobj": from_nibabel,
}


def as_array(values: Any) -> Array:
    """Convert `values` to a plain or a masked array, without a copy where possible."""
    if type(values) is np.ndarray:
        return values
    if is_data_array(values):  # It may be a stack of images, so its axes must stay.
        return masked_values(values)
    if hasattr(values, "__dask_graph__"):  # Dask's own conversion drops the mask.
        values = values.compute()
    stored = as_stored_image(values)
    if stored is not None:
        values = stored.pixels
        if stored.has_alpha and values.shape[-1] == 2:
            values = values[..., [0, 0, 0, 1]]  # An array's alpha comes fourth.
    elif isinstance(values, list | tuple) and _holds_masks_or_images(values):
        values = np.ma.stack([as_array(part) for part in values])
    array = np.asanyarray(values)
    if array.dtype == object and _is_nullable_frame(values):
        return values.to_numpy(dtype=float, na_value=np.nan)
    if np.ma.isMaskedArray(array):
        return np.ma.array(np.asarray(array), mask=np.ma.getmask(array))
    return np.asarray(array)


def as_stored_image(values: Any, *, indices: bool = False) -> StoredImage | None:
    """Read an image of Pillow, pydicom, nibabel or xarray like its file.

    Return None for anything else. With `indices` the values are labels, and are not
    converted for display.
    """
    read = _reader(type(values))
    if read is None:
        return None
    try:
        return attempt("", read, values, pixel_limit(), indices)
    except UnreadableFileError as error:
        cause = error.cause
    kind = type(values).__name__
    raise ValueError(Message("it is a {} that cannot be read: {}", kind, cause))


def open_image(image: Any, *, indices: bool = False) -> StoredImage | None:
    """Read a path, a crop or another library's image, or return None for an array."""
    if isinstance(image, str | os.PathLike):
        return read_image(image, pixel_limit(), indices=indices)
    return recall(image) or as_stored_image(image, indices=indices)


def snapshot(values: Any) -> Any:
    """Return a copy of a sample, before its generator reuses the buffer or the file."""
    if isinstance(values, np.ndarray) and not isinstance(values, np.memmap):
        return values.copy(order="K")
    try:
        stored = as_stored_image(values)
    except (ImportError, MemoryError, OSError, ValueError):
        return values  # A worker will meet the error again, and report it.
    if stored is None:
        return values
    # The other libraries' images have just been decoded into a new array.
    if _reader(type(values)) in (from_data_array, from_nibabel):
        return replace(stored, pixels=stored.pixels.copy(order="K"))
    return stored


def _reader(kind: type) -> _Reader | None:
    """Return the reader for another library's image class, if `kind` is one."""
    for attribute, read in _READERS.items():
        if hasattr(kind, attribute):
            return read
    return None


def _holds_masks_or_images(values: Any) -> bool:
    """Return whether nested lists hold a masked array or another library's image."""
    # Looking at the types first keeps long lists of numbers quick.
    kinds = set(map(type, values))
    if any(issubclass(kind, np.ma.MaskedArray) or _reader(kind) for kind in kinds):
        return True
    return kinds <= {list, tuple} and any(map(_holds_masks_or_images, values))


def _is_nullable_frame(values: Any) -> bool:
    """Return whether `values` is a pandas table or series of numbers and NA."""
    dtypes = getattr(values, "dtypes", None)
    if dtypes is None or not hasattr(values, "iloc"):
        return False
    if values.ndim == 1:
        dtypes = [dtypes]
    return all(dtype.kind in "biuf" for dtype in dtypes)
