"""What a worker does: read a chunk of samples, and hand their planes to the kernel."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cache
from numbers import Number
from typing import Any

import numpy as np

from .._files import StoredImage, UnreadableFileError, pixel_limit, read_image
from .._kernels import Kernel
from .._messages import Message, message_of
from .._warnings import Causes
from .arrays import as_array, as_stored_image
from .layout import OMIT_ADVICE, Layout, Planes
from .notices import Traits, background_of, traits_of
from .samples import is_path
from .tables import Form, Tables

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
    tables: list[Tables] = field(default_factory=list)
    failures: Causes = field(default_factory=dict)
    traits: Traits = field(default_factory=dict)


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
    # Another process keeps the folder and the environment that it started with.
    folder: str = field(default_factory=_current_folder)
    max_pixels: int = field(default_factory=pixel_limit)

    def __call__(self, start: int, items: Any) -> Report:
        """Measure a list or a stack of samples, the first of which is `start`."""
        report = Report(len(items))
        # The samples whose planes the kernel can take in one call.
        batches: dict[Any, list[tuple[int, Planes]]] = defaultdict(list)
        sums_shape, n_bytes = cache(self.kernel.sums_shape), 0
        for index, item in enumerate(items, start):
            try:
                planes = self._planes(index, item, report.traits)
            except (*READ_ERRORS, TypeError, ValueError) as error:
                if not self.keep_going:
                    self._flush(batches, report)  # an earlier sample may be bad too
                self._fail(report, index, error)
                continue
            shape = planes.pixels.shape
            sums = sums_shape(shape[1:])
            batches[len(shape), shape[0], sums].append((index, planes))
            n_bytes += 8 * math.prod(sums)
            if not _is_view(planes, item):
                n_bytes += planes.pixels.nbytes
            if n_bytes > _MAX_WAITING_BYTES:
                self._flush(batches, report)
                n_bytes = 0
            del planes  # or it would be held while the next file is decoded
        self._flush(batches, report)
        return report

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
            report.failures[index] = cause_of(error)
        elif isinstance(error, MemoryError):
            raise _SampleMemoryError(index, cause_of(error)) from None
        elif isinstance(error, (*READ_ERRORS, TypeError)):
            raise error
        else:
            raise SampleError(index, cause_of(error)) from None

    def _flush(
        self, batches: dict[Any, list[tuple[int, Planes]]], report: Report
    ) -> None:
        """Measure the batches, and empty them."""
        errors: dict[int, Exception] = {}
        for batch in batches.values():
            report.tables += self._measure(batch, errors)
        batches.clear()
        for index in sorted(errors):
            self._fail(report, index, errors[index])

    def _measure(
        self, batch: list[tuple[int, Planes]], errors: dict[int, Exception]
    ) -> list[Tables]:
        """The tables of a batch. The samples that have none are added to `errors`."""
        indices, samples = zip(*batch, strict=True)
        channels = range(len(samples[0].pixels))
        try:
            values, pixels = self.kernel(
                [sample.pixels[c] for sample in samples for c in channels],
                [
                    None if s.mask is None else s.mask[c]
                    for s in samples
                    for c in channels
                ],
                np.repeat([sample.precision for sample in samples], len(channels)),
            )
        except MemoryError:
            if len(batch) > 1:
                return [
                    tables for one in batch for tables in self._measure([one], errors)
                ]
            errors[indices[0]] = MemoryError()
            return []
        rows = np.add.outer(np.multiply(indices, len(channels)), channels).ravel()
        tables = Tables(len(channels), rows, values, pixels)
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
        parts = tables[good & ~masked], replace(tables[good & masked], masked=True)
        return [part for part in parts if len(part.rows)]


def _is_view(planes: Planes, item: Any) -> bool:
    """Whether `planes` hold no memory but that of the caller's own array."""
    is_array = planes.mask is None and type(item) is np.ndarray
    owner = planes.pixels.base
    return is_array and owner is not None and (owner is item or owner is item.base)
