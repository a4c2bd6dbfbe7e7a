"""Tell what kind of collection `X` is, without touching its pixels."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import as_array

_FORMS = (
    "Pass a stack of shape (n_samples, *image_shape), flat rows with image_shape, or "
    "a list of arrays or file paths."
)


@dataclass(frozen=True)
class Source:
    """Samples, as a list of arrays and paths or as a stack that can be sliced."""

    items: Any
    tabular: bool = False
    """Whether `X` was 2-D, so that scikit-learn keeps track of its columns."""
    columns: tuple[object, ...] = ()
    """The names of those columns, if `X` was a data frame."""
    naming: Callable[[int], str] | None = None
    """Gives a sample's name, in place of its position and path."""

    def __len__(self) -> int:
        return self.items.shape[0] if self.stacked else len(self.items)

    @property
    def stacked(self) -> bool:
        """Whether a slice of `items` is one array."""
        return not isinstance(self.items, list)

    @property
    def paths(self) -> list[Any]:
        """The samples that are files."""
        return [] if self.stacked else list(filter(is_path, self.items))

    def part(self, start: int, stop: int) -> Any:
        """Some of the samples, as a list or as an array."""
        items = self.items[start:stop]
        return as_array(items) if self.stacked else items

    def name(self, index: int) -> str:
        """How messages refer to a sample."""
        if self.naming:
            return self.naming(index)
        item: Any = None if self.stacked else self.items[index]
        return f"sample {index}" + (f" ({os.fspath(item)})" if is_path(item) else "")


def is_path(item: object) -> bool:
    """Whether `item` names a file."""
    return isinstance(item, str | os.PathLike)


def read_source(X: Any) -> Source:
    """Sort `X` into a stack, rows or a list."""
    if sparse.issparse(X):
        raise TypeError("Sparse input is not supported: convert it with X.toarray().")
    if is_path(X):
        raise ValueError(
            f"X is a single path, {os.fspath(X)!r}. Pass a list of image files, such "
            f"as sorted(Path(folder).glob('*.png')), or call estimate_hurst for one."
        )
    if isinstance(X, Mapping | Set):
        raise ValueError(f"X is a {type(X).__name__}, which has no rows. {_FORMS}")
    if isinstance(X, Iterable) and not hasattr(X, "__array__"):
        items = list(X)
        if not _is_table(items):
            return _listed(items)
        X = items
    if _is_lazy_stack(X):
        return Source(X)
    array = as_array(X)
    if array.ndim and not len(array):
        return _listed([])
    if array.ndim == 2 and not array.shape[1]:
        raise ValueError(
            f"X has 0 feature(s) (shape={array.shape}) while a minimum of 1 is "
            f"required. {_FORMS}"
        )
    if array.dtype.kind in "OUT" and array.ndim and array.size == len(array):
        column = array.ravel().tolist()
        if any(is_path(item) or np.ndim(item) for item in column):
            return Source(column, tabular=array.ndim == 2)
    if array.dtype.kind == "S":
        raise ValueError("X holds bytes. Convert paths to text with os.fsdecode.")
    if array.ndim < 2:
        raise ValueError(
            f"X has shape {array.shape}, with no axis for the samples. Reshape your "
            f"data with X[None] if it is one signal. {_FORMS}"
        )
    return Source(array, array.ndim == 2, tuple(getattr(X, "columns", ())))


def _is_lazy_stack(X: Any) -> bool:
    """Whether `X` is an HDF5, Zarr or Dask stack, which can be read in slices."""
    is_array = isinstance(getattr(X, "dtype", None), np.dtype) and hasattr(
        X, "__getitem__"
    )
    return (
        is_array
        and not isinstance(X, np.ndarray)
        and len(X.shape) > 2
        and all(n > 0 for n in X.shape)
    )


def _is_table(items: list[Any]) -> bool:
    """Whether `items` are scalars, or equal lists of them: an array in lists."""
    if items and all(isinstance(row, list | tuple) and row for row in items):
        return len(set(map(len, items))) == 1 and all(
            is_path(row[0]) or np.isscalar(row[0]) for row in items
        )
    return bool(items) and all(np.isscalar(x) and not is_path(x) for x in items)


def _listed(items: list[Any]) -> Source:
    if not items:
        raise ValueError(f"X is empty: at least 1 sample is needed. {_FORMS}")
    return Source(items)
