"""The work on one chunk of samples: read them, run a kernel, and make their rows."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._messages import Message
from .._typing import Array, Floats, Spacing
from .._warnings import Causes
from .._wavelets import Kernel, Shape, Tables, merge
from .._wavelets.advice import try_shorter_wavelets
from .errors import READ_ERRORS, SampleError, SampleMemoryError, cause_of
from .layout import OMIT_ADVICE, Planes
from .reader import ImageReader
from .samples import Chunk
from .traits import Traits

FeatureFunction = Callable[[Tables, Causes], Floats]
"""Returns a row for each plane of some tables, and adds to the causes of NaN rows."""

_MAX_WAITING_BYTES = 2**22  # of sums and of copied pixels, before the kernel runs
_BYTES_PER_SUM = 8  # as the sums are float64


@dataclass
class Report:
    """All that a worker found in one chunk, for the caller to gather and warn of.

    `causes` says why samples have no features, and `traits` which samples have a
    property such as a bit depth. Both count samples from the start of `X`.
    """

    n_samples: int
    tables: list[Tables] = field(default_factory=list)
    causes: Causes = field(default_factory=dict)
    traits: Traits = field(default_factory=dict)


@dataclass(frozen=True)
class Worker:
    """The work to do on each sample, wherever its chunk runs."""

    kernel: Kernel
    examine: Callable[..., Any] | None = None
    """Looks at the pixels themselves. It takes the planes' sample indices, their
    spacing, the planes and their masks, and returns `Tables.examination`."""
    features: FeatureFunction | None = None
    """Computes `Tables.features`, if the rows need nothing that `fit` learns."""
    keeps_tables: bool = True
    """Whether the caller needs the kernel's statistics beside those features."""

    def run(self, reader: ImageReader, chunk: Chunk) -> Report:
        """Read and measure the samples of one chunk."""
        report = Report(len(chunk.items))
        if not self._measure_alike(reader, chunk, report):
            self._measure_each(reader, chunk, report)
        report.tables = merge(report.tables)
        if self.features is None:
            return report
        for i, tables in enumerate(report.tables):
            # Settings that do not suit these samples are for the caller to judge.
            with suppress(ValueError):
                tables = replace(tables, features=self.features(tables, report.causes))
                if not self.keeps_tables:
                    tables = replace(tables, parts=None)
                report.tables[i] = tables
        return report

    def _measure_alike(self, reader: ImageReader, chunk: Chunk, report: Report) -> bool:
        """Measure a chunk of plain grey arrays of one shape and type into `report`.

        This is a shortcut: only the first array goes through the reader's checks, which
        hold for the others too. Return False, having done nothing, if the chunk holds
        anything else.
        """
        arrays = chunk.items
        if not _are_like_arrays(arrays):
            return False
        if reader.checks_background or reader.layout.missing_value is not None:
            return False
        try:
            first, traits = reader.read(arrays[0])
            sums_shape = self._sums_shape(first.pixels.shape, first.spacing)
        except ValueError:
            return False
        if first.pixels[0].size != arrays[0].size or traits:
            return False

        planes = list(arrays)
        if arrays[0].shape != first.pixels[0].shape:
            planes = [array.reshape(first.pixels[0].shape) for array in planes]
        # A plane that is too small has no sums, so 1 is added to keep this above 0.
        bytes_per_plane = _BYTES_PER_SUM * (math.prod(sums_shape) + 1)
        batch_size = _MAX_WAITING_BYTES // bytes_per_plane + 1
        for start in range(0, len(planes), batch_size):
            some = planes[start : start + batch_size]
            batch = _Batch(
                rows=chunk.start + start + np.arange(len(some)),
                planes=some,
                masks=[None] * len(some),
                precision=np.full(len(some), first.precision),
                example=first,
            )
            self._measure_batches(reader, [batch], report)
        return True

    def _measure_each(self, reader: ImageReader, chunk: Chunk, report: Report) -> None:
        """Read a chunk's samples one by one, and add what is measured to `report`.

        Samples wait until they take `_MAX_WAITING_BYTES`, so that those that are alike
        can go to the kernel in one call.
        """
        waiting: dict[Any, list[tuple[int, Planes]]] = defaultdict(list)

        def measure_waiting() -> None:
            """Measure the samples that have been read, and let go of them."""
            batches = [_Batch.of(alike) for alike in waiting.values()]
            self._measure_batches(reader, batches, report)
            waiting.clear()

        sums_shape_of = cache(self._sums_shape)
        n_bytes = 0
        for index, item in enumerate(chunk.items, chunk.start):
            try:
                planes, traits = reader.read(item)
                shape = planes.pixels.shape
                sums_shape = sums_shape_of(shape, planes.spacing)
            except (*READ_ERRORS, TypeError, ValueError) as error:
                if not reader.skips_bad_samples:
                    measure_waiting()  # An earlier sample may be bad too.
                _fail(reader, report, index, error)
                continue
            for trait in traits:
                report.traits.setdefault(trait, []).append(index)
            key = len(shape), shape[0], sums_shape, planes.spacing, planes.orientation
            waiting[key].append((index, planes))
            n_bytes += _BYTES_PER_SUM * math.prod(sums_shape)
            if not _is_view(planes, item):
                n_bytes += planes.pixels.nbytes
            if n_bytes > _MAX_WAITING_BYTES:
                measure_waiting()
                n_bytes = 0
            del planes  # or it would be held while the next file is decoded
        measure_waiting()

    def _sums_shape(self, shape: Shape, spacing: Spacing) -> Shape:
        """Return the shape of the kernel's sums for one plane of a sample.

        `shape` is that of the sample, with its channels first.
        """
        return self.kernel.at(spacing, len(shape) - 1).sums_shape(shape[1:])

    def _measure_batches(
        self, reader: ImageReader, batches: list[_Batch], report: Report
    ) -> None:
        """Add the batches' tables to `report`, and deal with their bad samples.

        If the reader skips those, they are added to ``report.causes``. Otherwise the
        error of the one that comes first in `X` is raised.
        """
        errors: dict[int, Exception] = {}
        for batch in batches:
            report.tables += self._measure(batch, reader.layout.omit_missing, errors)
        for index in sorted(errors):
            _fail(reader, report, index, errors[index])

    def _measure(
        self, batch: _Batch, omit_missing: bool, errors: dict[int, Exception]
    ) -> list[Tables]:
        """Run the kernel on a batch, and return the tables of its good samples.

        Planes with missing pixels get a `Tables` apart from those with none. A sample
        is bad if it has infinity, has NaN without `omit_missing`, or does not fit in
        memory even by itself. Its error is added to `errors`, under the sample's index.
        """
        rows, planes, masks, precision, example = batch
        n_channels = len(example.pixels)
        kernel = self.kernel.at(example.spacing, planes[0].ndim)
        kernel = kernel.oriented(example.orientation)
        try:
            parts, pixels = kernel(planes, masks, precision)
        except MemoryError:
            if len(rows) == n_channels:
                errors[int(rows[0]) // n_channels] = MemoryError()
                return []
            retried = []
            for single in batch.split():
                retried += self._measure(single, omit_missing, errors)
            return retried
        tables = Tables(
            rows,
            parts,
            pixels,
            parts.log2_detail,
            n_channels,
            spacing=example.spacing,
            orientation=example.orientation,
        )
        if self.examine is not None:
            examination = self.examine(tables.samples, example.spacing, planes, masks)
            tables = replace(tables, examination=examination)

        is_masked = pixels.n_pixels < pixels.shapes.prod(axis=1)
        is_infinite = pixels.log2_power == np.inf
        if not (is_masked | is_infinite).any():
            return [tables]
        faults = {"infinity (inf). Set such pixels to NaN": is_infinite}
        if not omit_missing:
            faults["NaN"] = is_masked
        for fault, is_faulty in faults.items():
            error = ValueError(Message("it contains {}. {}", fault, OMIT_ADVICE))
            errors.update(dict.fromkeys(tables.samples[is_faulty].tolist(), error))
        is_good = ~np.isin(tables.samples, list(errors))
        is_region = is_good & is_masked
        # A region may be too ragged for the wavelet. Its cause can then suggest a
        # shorter one, which must be tried now, while the pixels are at hand.
        shorter = try_shorter_wavelets(
            kernel, parts, is_region, planes, masks, precision
        )
        complete = tables[is_good & ~is_masked]
        regions = replace(tables, masked=True, shorter=shorter)[is_region]
        return [group for group in (complete, regions) if len(group) > 0]


class _Batch(NamedTuple):
    """Planes that a kernel can take in one call, with an entry for each plane."""

    rows: Array
    """The index of each plane, which is ``sample * n_channels + channel``."""
    planes: list[Array]
    masks: list[Array | None]
    precision: Floats
    example: Planes
    """One sample, whose channels, spacing and orientation all the others share."""

    @classmethod
    def of(cls, samples: list[tuple[int, Planes]]) -> _Batch:
        """Make a batch from pairs of a sample's index and its planes."""
        rows, planes, masks, precision = [], [], [], []
        for index, sample in samples:
            n_channels = len(sample.pixels)
            for channel in range(n_channels):
                rows.append(index * n_channels + channel)
                planes.append(sample.pixels[channel])
                masks.append(None if sample.mask is None else sample.mask[channel])
                precision.append(sample.precision)
        return cls(np.array(rows), planes, masks, np.array(precision), sample)

    def split(self) -> list[_Batch]:
        """Return a batch of its own for each sample of this batch."""
        n_channels = len(self.example.pixels)
        starts = range(0, len(self.rows), n_channels)
        runs = [slice(start, start + n_channels) for start in starts]
        return [
            _Batch(
                self.rows[run],
                self.planes[run],
                self.masks[run],
                self.precision[run],
                self.example,
            )
            for run in runs
        ]


def _fail(reader: ImageReader, report: Report, index: int, error: Exception) -> None:
    """Raise the error of sample `index`, or report it if bad samples are skipped."""
    if reader.skips_bad_samples:
        report.causes[index] = cause_of(error)
    elif isinstance(error, MemoryError):
        raise SampleMemoryError(index, cause_of(error)) from None
    elif isinstance(error, (*READ_ERRORS, TypeError)):
        raise error
    else:
        raise SampleError(index, cause_of(error)) from None


def _are_like_arrays(items: Any) -> bool:
    """Return whether a list or a stack holds real arrays of one shape and type."""
    if type(items) is np.ndarray:
        return items.dtype.kind in "biuf"
    if set(map(type, items)) != {np.ndarray} or items[0].dtype.kind not in "biuf":
        return False
    return len({(array.shape, array.dtype) for array in items}) == 1


def _is_view(planes: Planes, item: Any) -> bool:
    """Return whether `planes` hold no memory but that of the caller's array `item`."""
    if planes.mask is not None or type(item) is not np.ndarray:
        return False
    owner = planes.pixels.base
    return owner is not None and (owner is item or owner is item.base)
