"""Tell what kind of collection `X` is, and cut it into chunks for the workers."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

import numpy as np
from scipy import sparse

from .._files import StoredImage, is_raster
from .._messages import Sample
from .._warnings import Naming
from .arrays import as_array, recall, snapshot
from .layout import Layout
from .parallel import Pace

_FORMS = (
    "Pass a stack of shape (n_samples, *image_shape), flat rows with image_shape, or "
    "a list of arrays or file paths."
)

_CHUNK_PIXELS = 2**22
_SMALL_FILE = 2**18  # bytes


@dataclass(frozen=True)
class Samples:
    """A stack that can be sliced, or a list or an iterator of images and paths."""

    items: Any
    tabular: bool = False
    """Whether `X` was 2-D, so that scikit-learn keeps track of its columns."""
    columns: tuple[object, ...] = ()
    """The names of those columns, if `X` was a data frame."""
    naming: Naming | None = None
    """Gives a sample's name, in place of its position and path."""
    inspect: bool = False
    """Whether someone will read each result, so that it pays to check the pixels."""
    layout: Layout | None = None
    """How to read the windows of a map, whose maker reports on them all at once."""
    _paths: dict[int, Any] = field(default_factory=dict)

    @property
    def stacked(self) -> bool:
        """Whether a slice of `items` is one array."""
        return not isinstance(self.items, list | Iterator)

    @property
    def count(self) -> int | None:
        """The number of samples, which an iterator does not tell."""
        if isinstance(self.items, Iterator):
            return None
        return self.items.shape[0] if self.stacked else len(self.items)

    def chunks(self, pace: Pace) -> Iterator[tuple[int, Any]]:
        """Yield runs of samples of bounded size, each after the index of its first."""
        start = 0
        for chunk in self._slices(pace.n_workers) if self.stacked else self._runs(pace):
            pace.n_taken += len(chunk)
            pace.small_files = not self.stacked and _are_small_files(chunk)
            yield start, chunk
            start += len(chunk)

    def _slices(self, n_workers: int) -> Iterator[Any]:
        """As few as memory allows, and equal, as the samples of a stack cost alike."""
        n_samples, *shape = self.items.shape
        # A slice of an array is no copy, and a lone worker need not keep in step.
        is_free = n_workers == 1 and isinstance(self.items, np.ndarray)
        budget = _CHUNK_PIXELS * (4 if is_free else 1)
        most = max(budget // max(math.prod(shape), 256), 1)
        n_chunks = min(math.ceil(n_samples / most / n_workers) * n_workers, n_samples)
        for i in range(n_chunks):
            start, stop = (k * n_samples // n_chunks for k in (i, i + 1))
            yield as_array(self.items[start:stop])

    def _runs(self, pace: Pace) -> Iterator[list[Any]]:
        chunk, n_pixels, size = [], 0, pace.chunk_size()
        is_stream = self.count is None
        for index, item in enumerate(self.items):
            if is_path(item):
                self._paths[index] = item = os.fspath(item)
            else:
                if type(item) is not np.ndarray or is_stream:
                    item = recall(item) or (snapshot(item) if is_stream else item)
                pixels = _pixels(item)
                n_pixels += pixels.size if isinstance(pixels, np.ndarray) else 0
            chunk.append(item)
            if len(chunk) >= size or n_pixels >= _CHUNK_PIXELS:
                yield chunk
                chunk, n_pixels, size = [], 0, pace.chunk_size()
        if chunk:
            yield chunk

    def name(self, index: int) -> Any:
        """How messages refer to a sample that has been in a chunk."""
        if self.naming:
            return self.naming(index)
        return Sample(index, self._paths.get(index))


def _pixels(item: Any) -> Any:
    return item.pixels if isinstance(item, StoredImage) else item


def _are_small_files(items: list[Any]) -> bool:
    """Judge by the first. Some paths name what only this process has open."""
    own = "/dev/fd", "/dev/std", "/proc/"
    if all(isinstance(item, str) and not item.startswith(own) for item in items):
        with suppress(OSError, ValueError):
            return os.path.getsize(items[0]) < _SMALL_FILE
    return False


def is_path(item: object) -> bool:
    """Whether `item` names a file."""
    return type(item) is not np.ndarray and isinstance(item, (str, os.PathLike))


def as_samples(X: Any) -> Samples:
    """Sort `X` into a stack, rows, a list or a stream."""
    if isinstance(X, Samples):
        return X
    if sparse.issparse(X):
        raise TypeError("Sparse input is not supported: convert it with X.toarray().")
    if is_path(X):
        raise ValueError(
            f"X is a single path, {os.fspath(X)!r}. Pass a list of image files, such "
            f"as sorted(Path(folder).glob('*.png')), or [path] for one."
        )
    # A DICOM dataset can be iterated, but what it yields is the patient's record.
    if isinstance(X, Mapping | Set) or hasattr(X, "group_dataset"):
        cure = "Pass X.values()." if type(X) is dict else _FORMS
        raise ValueError(f"X is a {type(X).__name__}, which has no rows. {cure}")
    if isinstance(X, Iterator):
        first = list(islice(X, 1))
        X = chain(first, X)
        if first and not _is_table(first):
            return Samples(X)
    if isinstance(X, Iterable) and not hasattr(X, "__array__"):
        items = list(X)
        if not _is_table(items):
            return _listed(items)
        X = items
    if is_raster(X) and X.ndim > 2:
        return _listed(list(X))
    if _is_lazy_stack(X):
        return Samples(X)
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
            return Samples(column, tabular=array.ndim == 2)
    if array.dtype.kind == "S":
        raise ValueError("X holds bytes. Convert paths to text with os.fsdecode.")
    if array.ndim < 2:
        raise ValueError(
            f"X has shape {array.shape}, with no axis for the samples. Reshape your "
            f"data with X[None] if it is one signal. {_FORMS}"
        )
    return Samples(array, array.ndim == 2, tuple(getattr(X, "columns", ())))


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


def _listed(items: list[Any]) -> Samples:
    if not items:
        raise ValueError(f"X is empty: at least 1 sample is needed. {_FORMS}")
    return Samples(items)
