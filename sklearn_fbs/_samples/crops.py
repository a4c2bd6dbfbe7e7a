"""Masked arrays that keep their file's metadata, such as its spacing and channels."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from .. import _new_crop
from .._files import Geometry, StoredImage
from .._typing import Array


class Crop(np.ma.MaskedArray):
    """A masked array that knows what its file said, also when copied or pickled.

    An array that is computed or sliced from it does not, as its axes may differ.
    """

    stored_as: StoredImage | None = None
    """The file's metadata, with no pixels."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as plain arrays, which joblib can memory-map, and dictionaries."""
        metadata = None if self.stored_as is None else asdict(self.stored_as)
        return _new_crop, (np.asarray(self), self.mask, self.fill_value, metadata)

    def __deepcopy__(self, memo: Any = None) -> Any:
        return self.copy("K")

    def __copy__(self) -> Any:
        return self.copy("K")

    def copy(self, order: Any = "C") -> Any:
        """Return a copy of the pixels and the mask, with the same metadata."""
        copied = super().copy(order)
        copied.stored_as = self.stored_as
        return copied


def make_crop(
    data: Array, mask: Array, fill_value: Any, stored_as: StoredImage | None
) -> Crop:
    """Return a `Crop` of these pixels and this mask, with the metadata `stored_as`."""
    crop = Crop(np.asarray(data), mask=mask, fill_value=fill_value)
    crop.stored_as = stored_as
    return crop


def rebuild(
    data: Array, mask: Array, fill_value: Any, metadata: dict[str, Any] | None
) -> Crop:
    """Return the `Crop` that was pickled with its metadata as nested dictionaries."""
    if metadata is None:
        return make_crop(data, mask, fill_value, None)
    stored_as = StoredImage(**metadata)
    if metadata["geometry"] is not None:
        stored_as = replace(stored_as, geometry=Geometry(**metadata["geometry"]))
    return make_crop(data, mask, fill_value, stored_as)


def remember(region: StoredImage) -> Array:
    """Return a region's pixels as a masked array that keeps the region's metadata."""
    metadata = replace(region, pixels=np.empty(0))
    return make_crop(region.pixels, np.ma.getmaskarray(region.pixels), None, metadata)


def recall(values: Any) -> StoredImage | None:
    """Return the pixels and metadata of an array from `remember`, or else None."""
    if not isinstance(values, Crop) or values.stored_as is None:
        return None
    return replace(values.stored_as, pixels=values)
