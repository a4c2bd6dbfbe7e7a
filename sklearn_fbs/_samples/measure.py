"""What a worker does: read some samples, check them and measure their bands."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import reduce
from itertools import groupby
from typing import Any

import numpy as np

from .._files import read_image
from .._typing import Array, Floats
from .._wavelets import (
    CACHE_PIXELS,
    NotFiniteError,
    check_finite,
    filter_bank,
    log_moments,
)
from .arrays import as_array
from .layout import Layout, Planes
from .parallel import single_threaded_blas
from .source import is_path

_OMIT = "With nan_policy='omit', NaN and masked pixels are left out."


@dataclass(frozen=True)
class Tables:
    """The band moments of planes that have the same octaves, one row for each."""

    n_channels: int
    rows: Array
    """Each plane's place: ``sample * n_channels + channel``."""
    shapes: Array
    """Shape (n_planes, n_axes)."""
    log_moments: Floats
    """Shape (n_planes, n_orders, *n_octaves); see `log_moments`."""
    coverage: Floats | None = None

    @property
    def samples(self) -> Array:
        """The sample that each plane belongs to."""
        return self.rows // self.n_channels

    @property
    def form(self) -> tuple[int, int]:
        """Numbers of axes and of channels, which all samples must share."""
        return self.shapes.shape[1], self.n_channels


def merge(parts: Iterable[Tables]) -> list[Tables]:
    """Join the tables that are alike, so that they can be fitted as one batch."""
    groups: dict[Any, list[Tables]] = {}
    for part in parts:
        key = part.n_channels, part.log_moments.shape[1:], part.coverage is None
        groups.setdefault(key, []).append(part)
    return [
        Tables(
            n_channels,
            np.concatenate([part.rows for part in group]),
            np.concatenate([part.shapes for part in group]),
            np.concatenate([part.log_moments for part in group]),
            None if whole else np.concatenate([part.coverage for part in group]),
        )
        for (n_channels, _, whole), group in groups.items()
    ]


@dataclass
class Findings:
    """A worker's answer. What deserves a warning is data, for the caller to word."""

    n_samples: int
    tables: list[Tables] = field(default_factory=list)
    failures: dict[int, str] = field(default_factory=dict)
    transparent: list[int] = field(default_factory=list)
    bit_depths: dict[int, int] = field(default_factory=dict)
    """A sample of each depth."""


class SampleError(Exception):
    """``SampleError(index, cause)``, for the caller, who knows the sample's name."""


@dataclass(frozen=True)
class Measurer:
    """The settings that a worker needs, and the work."""

    layout: Layout
    wavelet: Any
    orders: tuple[float, ...]
    marginals: bool
    omit_missing: bool
    max_pixels: int
    keep_going: bool = False
    """Whether a bad sample is recorded, and not raised. Files only."""

    def __call__(self, start: int, items: Any) -> Findings:
        """Measure a list or a stack of samples, the first of which is `start`."""
        findings = Findings(len(items))
        with single_threaded_blas():
            for index, batch in _batches(start, items):
                try:
                    self._measure(index, self._read(index, batch, findings), findings)
                except (SampleError, OSError, ValueError, ImportError) as error:
                    if not self.keep_going:
                        raise
                    cause = error.args[1] if isinstance(error, SampleError) else error
                    findings.failures[index] = str(cause)
        findings.tables = merge(findings.tables)
        return findings

    def _read(self, index: int, batch: Any, findings: Findings) -> Planes:
        if not is_path(batch):
            with _blame(index):
                return self.layout.arrays(batch)
        image = read_image(batch, self.max_pixels)  # whose errors name the file
        if image.bit_depth is not None:
            findings.bit_depths.setdefault(image.bit_depth, index)
        with _blame(index):
            return self.layout.file(image)

    def _measure(self, index: int, planes: Planes, findings: Findings) -> None:
        n_images, n_channels = planes.pixels.shape[:2]
        samples = np.arange(index, index + n_images)
        if planes.transparent is not None and not self.omit_missing:
            findings.transparent += samples[_any(planes.transparent)].tolist()
        tables = [
            self._tables(samples[rows], channel, planes, pixels, missing)
            for channel in range(n_channels)
            for rows, pixels, missing in self._split(index, planes, channel)
        ]
        findings.tables += tables  # only now, so that a bad channel leaves nothing

    def _split(
        self, index: int, planes: Planes, channel: int
    ) -> list[tuple[Any, Array, Array | None]]:
        """Part a channel's whole images from those with pixels missing."""
        pixels = planes.pixels[:, channel]
        masks = [] if planes.masked is None else [planes.masked[:, channel]]
        if masks and not self.omit_missing and masks[0].any():
            first = index + int(_any(masks[0]).argmax())
            raise SampleError(first, f"it contains masked entries. {_OMIT}")
        if self.omit_missing and planes.transparent is not None:
            masks.append(planes.transparent)
        if self.omit_missing and pixels.dtype.kind == "f":
            masks.append(np.isnan(pixels))
        missing = reduce(np.logical_or, masks) if masks else None
        if missing is None or not (holed := _any(missing)).any():
            return [(slice(None), pixels, None)]
        if holed.all():  # as a view, since a lone image may be very large
            return [(slice(None), pixels, missing)]
        return [(~holed, pixels[~holed], None), (holed, pixels[holed], missing[holed])]

    def _tables(
        self,
        samples: Array,
        channel: int,
        planes: Planes,
        pixels: Array,
        missing: Array | None,
    ) -> Tables:
        bank, shape = filter_bank(self.wavelet), pixels.shape[1:]
        try:
            if min(shape) < len(bank.low):
                check_finite(pixels, missing)
                table = np.empty((len(pixels), len(self.orders)) + (0,) * len(shape))
                coverage = None
            else:
                table, coverage = log_moments(
                    pixels,
                    bank,
                    precision=planes.precision,
                    orders=self.orders,
                    marginals=self.marginals,
                    missing=missing,
                )
        except NotFiniteError as error:
            (row,) = error.args
            cause = f"it contains NaN. {_OMIT}"
            if self.omit_missing or not np.isnan(pixels[row]).any():
                cause = f"it contains infinity (inf). Set such pixels to NaN. {_OMIT}"
            raise SampleError(int(samples[row]), cause) from None
        n_channels = planes.pixels.shape[1]
        rows = samples * n_channels + channel
        return Tables(n_channels, rows, np.array([shape] * len(rows)), table, coverage)


def _any(images: Array) -> Any:
    return images.any(axis=tuple(range(1, images.ndim)))


@contextmanager
def _blame(index: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise SampleError(index, str(error)) from None


def _batches(start: int, items: Any) -> Iterator[tuple[int, Any]]:
    """Yield paths and cache-sized stacks of arrays, each with its first index."""
    if not isinstance(items, list):
        size = _batch_size(items.shape[1:])
        for first in range(0, len(items), size):
            yield start + first, items[first : first + size]
        return
    arrays = (_as_sample(index, item) for index, item in enumerate(items, start))
    for kind, run in groupby(arrays, _kind):
        alike = list(run)
        size = 1 if kind is None else _batch_size(alike[0].shape)
        for first in range(0, len(alike), size):
            batch = alike[first : first + size]
            if len(batch) > 1:
                stack = np.ma.stack if np.ma.isMaskedArray(batch[0]) else np.stack
                yield start + first, stack(batch)
            else:
                yield start + first, batch[0] if kind is None else batch[0][None]
        start += len(alike)


def _as_sample(index: int, item: Any) -> Any:
    if (type(item) is np.ndarray and item.ndim) or is_path(item):
        return item
    with _blame(index):
        array = as_array(item)
        if not array.ndim:
            raise ValueError(f"it is {item!r}, and not an array or a file path.")
    return array


def _kind(sample: Any) -> Any:
    return None if is_path(sample) else (type(sample), sample.shape, sample.dtype)


def _batch_size(shape: tuple[int, ...]) -> int:
    return max(1, CACHE_PIXELS // max(math.prod(shape), 1))
