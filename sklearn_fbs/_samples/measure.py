"""What a worker does: read some samples, check them and measure their bands."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from .._files import read_image
from .._typing import Array
from .._wavelets import NotFiniteError, check_finite, filter_bank, log_moments
from .arrays import as_array, as_stored_image
from .batches import Batch, Sample, join_alike, split_stack
from .layout import Layout, Planes
from .parallel import single_threaded_blas
from .source import is_path
from .tables import Tables, merge

_OMIT = "With nan_policy='omit', NaN and masked pixels are left out."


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
    """Whether a bad sample is recorded, and not raised."""

    def __call__(self, start: int, items: Any) -> Findings:
        """Measure a list or a stack of samples, the first of which is `start`."""
        findings = Findings(len(items))
        if isinstance(items, list):
            batches = join_alike(self._read(start, items, findings))
        else:
            batches = split_stack(start, items)
        with single_threaded_blas():
            for batch in batches:
                self._try(batch, findings)
        findings.tables = merge(findings.tables)
        return findings

    def _read(
        self, start: int, items: list[Any], findings: Findings
    ) -> Iterator[Sample]:
        for index, item in enumerate(items, start):
            try:
                opened = is_path(item) and read_image(item, self.max_pixels)
            except (OSError, ValueError, ImportError) as error:  # which names the file
                if not self.keep_going:
                    raise
                findings.failures[index] = str(error)
                continue
            file = opened or as_stored_image(item)
            if file is None:
                yield Sample(index, _as_array(index, item))
                continue
            if file.bit_depth is not None:
                findings.bit_depths.setdefault(file.bit_depth, index)
            yield Sample(index, file.pixels, file)

    def _try(self, batch: Batch, findings: Findings) -> None:
        """Measure a batch. If that fails, try each sample alone to find the bad."""
        try:
            self._measure(batch, findings)
        except ValueError as error:
            index = int(batch.samples[0])
            if len(batch.samples) > 1:
                for alone in batch.singles():
                    self._try(alone, findings)
            elif self.keep_going:
                findings.failures[index] = str(error)
            else:
                raise SampleError(index, str(error)) from None

    def _measure(self, batch: Batch, findings: Findings) -> None:
        samples, planes = batch.samples, self.layout.planes(batch.pixels, batch.file)
        tables = [
            self._tables(samples[rows], channel, planes, pixels, missing)
            for channel in range(planes.pixels.shape[1])
            for rows, pixels, missing in self._split(planes, channel)
        ]
        findings.tables += tables  # only now, so that a bad channel leaves nothing
        if planes.transparent is not None and not self.omit_missing:
            findings.transparent += samples[_any(planes.transparent)].tolist()

    def _split(
        self, planes: Planes, channel: int
    ) -> list[tuple[Any, Array, Array | None]]:
        """Part a channel's whole images from those with pixels missing."""
        pixels = planes.pixels[:, channel]
        masks = [] if planes.masked is None else [planes.masked[:, channel]]
        if masks and not self.omit_missing and masks[0].any():
            raise ValueError(f"it contains masked entries. {_OMIT}")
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
        except NotFiniteError:
            cause = "NaN"
            if self.omit_missing or not np.isnan(pixels).any():
                cause = "infinity (inf). Set such pixels to NaN"
            raise ValueError(f"it contains {cause}. {_OMIT}") from None
        n_channels = planes.pixels.shape[1]
        rows = samples * n_channels + channel
        return Tables(n_channels, rows, np.array([shape] * len(rows)), table, coverage)


def _any(images: Array) -> Any:
    return images.any(axis=tuple(range(1, images.ndim)))


def _as_array(index: int, item: Any) -> Array:
    try:
        array = as_array(item)
    except ValueError as error:
        raise SampleError(index, str(error)) from None
    if not array.ndim:
        raise SampleError(index, f"it is {item!r}, and not an array or a file path.")
    return array
