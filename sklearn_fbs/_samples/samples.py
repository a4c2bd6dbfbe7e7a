"""Tell what kind of collection `X` is, and cut it into chunks for the workers."""

import math
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
import scipy  # which imports its slow `sparse` only when that is used

from .._files import IMAGE_SUFFIXES, StoredImage, is_raster
from .._messages import Sample
from .._warnings import Naming
from .arrays import as_array, snapshot
from .crops import recall
from .parallel import Pace, Task
from .reader import ImageReader, is_path

_ACCEPTED_INPUTS = (
    "Pass a stack of shape (n_samples, *image_shape), flat rows with image_shape, or "
    "a list of arrays or file paths."
)
_CHUNK_PIXELS = 2**22
_LEAST_SAMPLE_PIXELS = 256  # that a sample counts for, as its table takes memory too
_LONE_WORKER_FACTOR = 4  # by which one worker's slices of an array may be larger
_SMALL_FILE_BYTES = 2**18
_PATHS_OF_THIS_PROCESS = "/dev/fd", "/dev/std", "/proc/"


class Chunk(NamedTuple):
    """Consecutive samples, which one worker reads and measures."""

    start: int
    """The index of the first of them."""
    items: Any
    """A list of images and paths, or a stack."""


@dataclass(frozen=True)
class Samples:
    """The samples of one call, with the settings by which to go through them."""

    items: Any
    """A stack that can be sliced, or a list or an iterator of images and paths."""
    reader: ImageReader
    n_jobs: int | None = 1
    progress: bool = False
    """Whether to show a progress bar."""
    quiet: bool = False
    """Whether the caller will itself report the samples that have no answer."""
    max_slice_size: int = sys.maxsize
    """The most samples in a slice of a stack, for work whose results are large."""
    tabular: bool = False
    """Whether `X` was 2-D, so that scikit-learn keeps track of its columns."""
    columns: tuple[object, ...] = ()
    """The names of those columns, if `X` was a data frame."""
    naming: Naming | None = None
    """Returns a sample's name for messages, in place of its position and path."""
    _paths: dict[int, str] = field(default_factory=dict)

    @property
    def stacked(self) -> bool:
        """Return whether a slice of `items` is one array."""
        return not isinstance(self.items, list | Iterator)

    @property
    def in_memory(self) -> bool:
        """Return whether any thread can take the samples at no cost in memory."""
        return isinstance(self.items, list | np.ndarray)

    @property
    def count(self) -> int | None:
        """Return the number of samples, or None for an iterator."""
        if isinstance(self.items, Iterator):
            return None
        return self.items.shape[0] if self.stacked else len(self.items)

    def name(self, index: int) -> Any:
        """Return how messages refer to a sample that has been put in a chunk."""
        if self.naming is not None:
            return self.naming(index)
        return Sample(index, self._paths.get(index))

    def tasks(self, pace: Pace) -> Iterator[Task]:
        """Yield the samples in chunks of bounded memory, as tasks for the workers."""
        start = 0
        for items in self._slices(pace.n_workers) if self.stacked else self._runs(pace):
            suits_processes = not self.stacked and _are_small_files(items)
            yield Task(Chunk(start, items), len(items), suits_processes)
            start += len(items)

    def _slices(self, n_workers: int) -> Iterator[Any]:
        """Cut a stack into as few equal slices as memory and the workers allow."""
        n_samples, *shape = self.items.shape
        max_pixels = _CHUNK_PIXELS
        if n_workers == 1 and self.in_memory:
            # Slices are kept small to bound memory and to share the work evenly. But a
            # slice of an array is no copy, and a lone worker has no one to share with.
            max_pixels *= _LONE_WORKER_FACTOR
        max_size = max(max_pixels // max(math.prod(shape), _LEAST_SAMPLE_PIXELS), 1)
        max_size = min(max_size, self.max_slice_size)
        n_rounds = math.ceil(n_samples / max_size / n_workers)
        n_slices = min(n_rounds * n_workers, n_samples)
        for i in range(n_slices):
            start, stop = i * n_samples // n_slices, (i + 1) * n_samples // n_slices
            yield as_array(self.items[start:stop])

    def _runs(self, pace: Pace) -> Iterator[list[Any]]:
        """Cut a list or a stream into a list of consecutive samples for each chunk.

        A chunk ends at the size that `pace` asks for, or at `_CHUNK_PIXELS`. Each path
        is also noted in `_paths`, so that messages can name its file.
        """
        is_stream = self.count is None
        run, n_pixels, size = [], 0, pace.chunk_size(0)
        for index, item in enumerate(self.items):
            if type(item) is np.ndarray and not is_stream:
                n_pixels += item.size
            elif is_path(item):
                self._paths[index] = item = os.fspath(item)
            else:
                item = _detach(item, is_stream)
                pixels = item.pixels if isinstance(item, StoredImage) else item
                if isinstance(pixels, np.ndarray):
                    n_pixels += pixels.size
            run.append(item)
            if len(run) >= size or n_pixels >= _CHUNK_PIXELS:
                yield run
                run, n_pixels, size = [], 0, pace.chunk_size(index + 1)
        if run:
            yield run


def _detach(item: Any, is_stream: bool) -> Any:
    """Return an image in a form that can wait for a worker and be sent to one.

    A region is unwrapped into its pixels and metadata. An image from a stream is
    copied, as its generator may reuse the buffer or the file.
    """
    if (region := recall(item)) is not None:
        return region
    return snapshot(item) if is_stream else item


def _are_small_files(items: list[Any]) -> bool:
    """Return whether all items are paths that any process can open, the first small.

    The size of the first file is taken to stand for all.
    """
    for item in items:
        if not isinstance(item, str) or item.startswith(_PATHS_OF_THIS_PROCESS):
            return False
    try:
        return os.path.getsize(items[0]) < _SMALL_FILE_BYTES
    except (OSError, ValueError):
        return False


def as_samples(X: Any, reader: ImageReader) -> Samples:
    """Sort a user's `X` into a stack, rows, a list or a stream, or refuse it."""
    _refuse_other_containers(X)
    if isinstance(X, Iterator):
        first = list(islice(X, 1))
        X = chain(first, X)
        if first and not _is_table(first):
            return Samples(X, reader)
    if isinstance(X, Iterable) and not hasattr(X, "__array__"):
        X = list(X)
        if not X:
            raise ValueError(
                f"X is empty: at least 1 sample is needed. {_ACCEPTED_INPUTS}"
            )
        if not _is_table(X):
            return Samples(X, reader)
    if is_raster(X) and X.ndim > 2:
        return as_samples(list(X), reader)
    if _is_lazy_stack(X):
        return Samples(X, reader)

    array = as_array(X)
    if array.ndim > 0 and len(array) == 0:
        return as_samples([], reader)
    if array.ndim == 2 and array.shape[1] == 0:
        raise ValueError(
            f"X has 0 feature(s) (shape={array.shape}) while a minimum of 1 is "
            f"required. {_ACCEPTED_INPUTS}"
        )
    if array.dtype.kind in "OUT" and array.ndim > 0 and array.size == len(array):
        column = array.ravel().tolist()
        if any(is_path(item) or np.ndim(item) > 0 for item in column):
            return Samples(column, reader, tabular=array.ndim == 2)
    if array.dtype.kind == "S":
        raise ValueError("X holds bytes. Convert paths to text with os.fsdecode.")
    if array.ndim < 2:
        raise ValueError(
            f"X has shape {array.shape}, with no axis for the samples. Reshape your "
            f"data with X[None] if it is one signal. {_ACCEPTED_INPUTS}"
        )
    columns = tuple(getattr(X, "columns", ()))
    return Samples(array, reader, tabular=array.ndim == 2, columns=columns)


def _refuse_other_containers(X: Any) -> None:
    """Raise an error that says what to pass, if `X` is no sequence of samples."""
    if scipy.sparse.issparse(X):
        raise TypeError("Sparse input is not supported: convert it with X.toarray().")
    if is_path(X) and os.path.isdir(X):
        raise ValueError(
            f"X is a folder. Pass the list of its images, which with pathlib's Path "
            f"is: {_line_that_lists(os.fspath(X))}"
        )
    if is_path(X):
        raise ValueError(
            f"X is a single path, {os.fspath(X)!r}. Pass a list of image files, such "
            f"as sorted(Path(folder).glob('*.png')), or [path] for one."
        )
    if hasattr(type(X), "dataobj"):  # a nibabel image, which would pass for a stack
        raise ValueError(
            f"X is one {type(X).__name__}, which has no rows. Pass [X] to measure it "
            f"as one sample."
        )
    # A DICOM dataset can be iterated, but what it yields is the patient's record.
    if isinstance(X, Mapping | Set) or hasattr(X, "group_dataset"):
        cure = "Pass X.values()." if type(X) is dict else _ACCEPTED_INPUTS
        raise ValueError(f"X is a {type(X).__name__}, which has no rows. {cure}")


def _line_that_lists(folder: str) -> str:
    """Return a line of Python that lists the images in a folder and its subfolders."""
    suffixes = set()
    for _, _, names in islice(os.walk(folder), 1000):
        for name in names:
            for suffix in IMAGE_SUFFIXES:
                if name.lower().endswith(suffix):
                    suffixes.add(name[-len(suffix) :])  # in the file's own case
    if len(suffixes) > 1:
        return (
            f"sorted(path for path in Path({folder!r}).rglob('*') "
            f"if path.name.endswith({tuple(sorted(suffixes))}))"
        )
    return f"sorted(Path({folder!r}).rglob('*{min(suffixes, default='.png')}'))"


def _is_lazy_stack(X: Any) -> bool:
    """Return whether `X` is an HDF5, Zarr or Dask stack, which is read in slices."""
    if isinstance(X, np.ndarray) or not hasattr(X, "__getitem__"):
        return False
    has_dtype = isinstance(getattr(X, "dtype", None), np.dtype)
    return has_dtype and len(X.shape) > 2 and all(length > 0 for length in X.shape)


def _is_table(items: list[Any]) -> bool:
    """Return whether `items` are numbers, or equally long lists of numbers or paths.

    Such items make up one array together, and are not each an image.
    """
    if all(isinstance(row, list | tuple) and row for row in items):
        are_flat = all(is_path(row[0]) or np.isscalar(row[0]) for row in items)
        return are_flat and len(set(map(len, items))) == 1
    return all(np.isscalar(item) and not is_path(item) for item in items)
