"""What a worker does: read a chunk of samples, and take them to tables or rows."""

from __future__ import annotations

import math
import os
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from .._files import StoredImage, UnreadableFileError, pixel_limit, read_image
from .._messages import Message, message_of
from .._typing import Array, Floats, Spacing
from .._warnings import Causes
from .._wavelets import Form, Kernel, Shape, Tables, merge
from .._wavelets.advice import try_shorter_wavelets
from .arrays import as_array, as_stored_image
from .layout import OMIT_ADVICE, Layout, Planes
from .notices import Traits, background_of, traits_of
from .parallel import in_a_process
from .samples import is_path

READ_ERRORS = OSError, ImportError, MemoryError, UnreadableFileError
"""What a file that cannot be read raises."""

_MAX_WAITING_BYTES = 2**22  # of sums and of copied pixels, before the kernel runs


class SampleError(ValueError):
    """A sample that cannot be used. Only the caller of the loop knows its name."""

    def __init__(self, sample: Any, cause: str) -> None:
        super().__init__(Message("Cannot use {}: {}", sample, cause))
        self.sample, self.cause = sample, cause

    def __reduce__(self) -> tuple[type, tuple[Any, str]]:
        return type(self), (self.sample, self.cause)

    def named(self, name: Any) -> SampleError:
        """The same error, with a name in place of the sample's index."""
        return type(self)(name, self.cause)


class _SampleMemoryError(SampleError, MemoryError):
    """A sample that is too large for the memory that is left."""


def cause_of(error: Exception) -> str:
    """Why a sample failed, without its name."""
    if isinstance(error, SampleError | UnreadableFileError):
        return error.cause
    if isinstance(error, MemoryError):
        return "there is not enough memory for it."
    return getattr(error, "strerror", None) or message_of(error)


def misfit_advice(cause: str) -> Message:
    """Add to `cause` how to go on past a sample that is unlike the others."""
    return Message("{} With {on_error}, it gets a row of NaN.", cause, on_error="nan")


@dataclass
class Report:
    """A worker's answer. Failures and warnings are data, for the caller to word."""

    n_samples: int
    seconds: float = 0
    tables: list[Tables] = field(default_factory=list)
    causes: Causes = field(default_factory=dict)
    traits: Traits = field(default_factory=dict)


class _Batch(NamedTuple):
    """Planes that the kernel can take in one call."""

    rows: Array
    planes: list[Array]
    masks: list[Array | None]
    precision: Floats
    n_channels: int
    spacing: Spacing

    @classmethod
    def of(cls, samples: list[tuple[int, Planes]]) -> _Batch:
        n = len(samples[0][1].pixels)
        return cls(
            np.add.outer([index * n for index, _ in samples], range(n)).ravel(),
            [s.pixels[c] for _, s in samples for c in range(n)],
            [
                s.mask if s.mask is None else s.mask[c]
                for _, s in samples
                for c in range(n)
            ],
            np.repeat([s.precision for _, s in samples], n),
            n,
            samples[0][1].spacing,
        )

    def split(self) -> list[_Batch]:
        """A batch for each sample."""
        n = self.n_channels
        columns: Any = self[:-2]
        starts = range(0, len(self.rows), n)
        return [
            _Batch._make([*(c[i : i + n] for c in columns), *self[-2:]]) for i in starts
        ]


def _current_folder() -> str:
    try:
        return os.getcwd()
    except OSError:  # it has been deleted, so only absolute paths can be read
        return ""


@dataclass(frozen=True)
class Worker:
    """The settings that a worker needs, and the work."""

    kernel: Kernel
    layout: Layout
    keep_going: bool = False
    """Whether a bad sample is reported, and not raised."""
    form: Form | None = None
    """What was fitted, which every sample must match."""
    inspect: bool = False
    """Whether to spend time on looking for a background that was not marked."""
    finish: Callable[[Tables, Causes], Floats] | None = None
    """Gives the features of tables, if those do not depend on the other samples."""
    iterates: bool = False
    """Whether that takes many small steps, for which threads would queue."""
    keep_tables: bool = True
    """Whether the caller needs more than those features."""
    examine: Callable[..., Any] | None = None
    """Gives `Tables.findings`, from the samples, the spacing, planes and masks."""
    # Another process keeps the folder and the environment that it started with.
    folder: str = field(default_factory=_current_folder)
    max_pixels: int = field(default_factory=pixel_limit)

    def __call__(self, chunk: tuple[int, Any]) -> Report:
        """Measure a list or a stack of samples, given after the index of the first."""
        (start, items), began = chunk, time.perf_counter()
        report = Report(len(items))
        if (stack := self._as_planes(start, items)) is None:
            self._read_each(start, items, report)
        else:
            n_sums = math.prod(self._sums_shape(stack.pixels.shape, stack.spacing))
            step = _MAX_WAITING_BYTES // (8 * n_sums + 8) + 1
            for first in range(0, len(items), step):
                planes = list(stack.pixels[first : first + step])
                rows = np.arange(len(planes)) + start + first
                precision = np.full(len(planes), stack.precision)
                batch = _Batch(
                    rows, planes, [None] * len(planes), precision, 1, stack.spacing
                )
                self._flush([batch], report)
        report.tables = merge(report.tables)
        if self.finish and self.iterates:
            report = in_a_process(self._finish, report)
        elif self.finish:
            report = self._finish(report)
        report.seconds = time.perf_counter() - began
        return report

    def _as_planes(self, start: int, items: Any) -> Planes | None:
        """A stack whose samples are planes as they stand, and need no work each."""
        if (
            type(items) is np.ndarray
            and items.dtype.kind in "biuf"
            and not self.inspect
        ):
            with suppress(ValueError):
                first = self._planes(start, items[0], {})
                shape = first.pixels.shape[1:]
                self.kernel.at(first.spacing, len(shape))
                if (
                    math.prod(shape) == items[0].size
                    and self.layout.missing_value is None
                ):
                    return first._replace(pixels=items.reshape(len(items), *shape))
        return None

    def _sums_shape(self, shape: Shape, spacing: Spacing) -> Shape:
        return self.kernel.at(spacing, len(shape) - 1).sums_shape(shape[1:])

    def _finish(self, report: Report) -> Report:
        assert self.finish
        for i, tables in enumerate(report.tables):
            # Settings that do not suit these samples are for the caller to judge.
            with suppress(ValueError):
                features = self.finish(tables, report.causes)
                parts = tables.parts if self.keep_tables else None
                report.tables[i] = replace(tables, features=features, parts=parts)
        return report

    def _read_each(self, start: int, items: Any, report: Report) -> None:
        # The samples whose planes the kernel can take in one call.
        batches: dict[Any, list[tuple[int, Planes]]] = defaultdict(list)

        def flush() -> None:
            self._flush(list(map(_Batch.of, batches.values())), report)
            batches.clear()

        sums_shape, n_bytes = cache(self._sums_shape), 0
        for index, item in enumerate(items, start):
            try:
                planes = self._planes(index, item, report.traits)
                shape = planes.pixels.shape
                sums = sums_shape(shape, planes.spacing)
            except (*READ_ERRORS, TypeError, ValueError) as error:
                if not self.keep_going:
                    flush()  # an earlier sample may be bad too
                self._fail(report, index, error)
                continue
            batches[len(shape), shape[0], sums, planes.spacing].append((index, planes))
            n_bytes += 8 * math.prod(sums)
            if not _is_view(planes, item):
                n_bytes += planes.pixels.nbytes
            if n_bytes > _MAX_WAITING_BYTES:
                flush()
                n_bytes = 0
            del planes  # or it would be held while the next file is decoded
        flush()

    def _planes(self, index: int, item: Any, traits: Traits) -> Planes:
        file, image = None, item
        if type(item) is not np.ndarray:
            file = self._open(item)
            file = file and self.layout.settle(file)
            image = as_array(item) if file is None else file.pixels
        if not image.ndim:
            # Another object's text may be private, such as a patient's record.
            is_plain = item is None or isinstance(item, Number)
            what = item if is_plain else f"of type {type(item).__name__}"
            raise ValueError(f"it is {what}, and not an array or a file path.")
        planes = self.layout.planes(image, file)
        if self.form and self.form != (planes.pixels.ndim - 1, len(planes.pixels)):
            raise self._misfit(index, Form(planes.pixels.ndim - 1, len(planes.pixels)))
        if self.layout.spacing is not None:
            spacing = self.layout.spacing_of(file, planes.pixels.ndim - 1)
            planes = planes._replace(spacing=spacing)
        if planes.mask is not None and not self.layout.omit_missing:
            raise ValueError(
                Message("it contains {}. {}", planes.masked_by, OMIT_ADVICE)
            )
        for trait in traits_of(planes, file, self.layout):
            traits.setdefault(trait, []).append(index)
        if self.inspect and (background := background_of(planes)):
            traits.setdefault(background, []).append(index)
        return planes

    def _open(self, item: Any) -> StoredImage | None:
        """A sample that says what its axes are: a file, or what was read from one."""
        if not is_path(item):
            return item if isinstance(item, StoredImage) else as_stored_image(item)
        path = os.fspath(item)
        try:
            # Joined, and not normalised, which would change what "link/.." means.
            return read_image(path and os.path.join(self.folder, path), self.max_pixels)
        except UnreadableFileError as error:
            raise UnreadableFileError(path, error.cause) from None
        except OSError as error:
            error.filename = path
            raise

    def _misfit(self, index: int, form: Form) -> SampleError:
        cause = Message(
            "it is {0}, and samples that are {0} do not suit a transformer that was "
            "fitted on samples that are {1}. To transform one image, pass [image].",
            form,
            self.form,
        )
        return SampleError(index, cause if self.keep_going else misfit_advice(cause))

    def _fail(self, report: Report, index: int, error: Exception) -> None:
        if self.keep_going:
            report.causes[index] = cause_of(error)
        elif isinstance(error, MemoryError):
            raise _SampleMemoryError(index, cause_of(error)) from None
        elif isinstance(error, (*READ_ERRORS, TypeError)):
            raise error
        else:
            raise SampleError(index, cause_of(error)) from None

    def _flush(self, batches: list[_Batch], report: Report) -> None:
        errors: dict[int, Exception] = {}
        for batch in batches:
            report.tables += self._measure(batch, errors)
        for index in sorted(errors):
            self._fail(report, index, errors[index])

    def _measure(self, batch: _Batch, errors: dict[int, Exception]) -> list[Tables]:
        """The tables of a batch. The samples that have none are added to `errors`."""
        kernel = self.kernel.at(batch.spacing, batch.planes[0].ndim)
        try:
            parts, pixels = kernel(batch.planes, batch.masks, batch.precision)
        except MemoryError:
            if len(alone := batch.split()) > 1:
                return [
                    tables for one in alone for tables in self._measure(one, errors)
                ]
            errors[int(batch.rows[0]) // batch.n_channels] = MemoryError()
            return []
        rows, planes, masks, precision, n_channels, spacing = batch
        detail = parts.log2_detail
        tables = Tables(rows, parts, pixels, detail, n_channels, spacing)
        if self.examine:
            findings = self.examine(tables.samples, spacing, planes, masks)
            tables = replace(tables, findings=findings)
        masked = pixels.n_pixels < pixels.shapes.prod(axis=1)
        infinite = pixels.log2_power == np.inf
        if not (masked | infinite).any():
            return [tables]
        faults = {"infinity (inf). Set such pixels to NaN": infinite}
        if not self.layout.omit_missing:
            faults["NaN"] = masked
        for fault, faulty in faults.items():
            error = ValueError(Message("it contains {}. {}", fault, OMIT_ADVICE))
            errors.update(dict.fromkeys(tables.samples[faulty].tolist(), error))
        good = ~np.isin(tables.samples, list(errors))
        whole, masked = good & ~masked, good & masked
        shorter = try_shorter_wavelets(kernel, parts, masked, planes, masks, precision)
        parts = tables[whole], replace(tables, masked=True, shorter=shorter)[masked]
        return [part for part in parts if len(part.rows)]


def _is_view(planes: Planes, item: Any) -> bool:
    """Whether `planes` hold no memory but that of the caller's own array."""
    is_array = planes.mask is None and type(item) is np.ndarray
    owner = planes.pixels.base
    return is_array and owner is not None and (owner is item or owner is item.base)
