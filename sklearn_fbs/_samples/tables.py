"""What a kernel made of many images, as the estimators receive it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._kernels import PixelStatistics
from .._messages import Message
from .._typing import Array, Floats
from .._warnings import Causes, Naming


class Form(NamedTuple):
    """What all the samples of a call must share."""

    n_axes: int
    n_channels: int

    def __str__(self) -> str:
        channels = f" with {self.n_channels} channels" if self.n_channels > 1 else ""
        return f"{self.n_axes}-D{channels}"


@dataclass(frozen=True)
class Tables:
    """The tables of one shape, with a row for each plane: a channel of a sample."""

    n_channels: int
    rows: Array
    """Each plane's place: ``sample * n_channels + channel``."""
    values: Floats
    """The tables, as the kernel describes them."""
    pixels: PixelStatistics
    masked: bool = False
    """Whether these planes have missing pixels: all of them do, or none."""

    def __getitem__(self, planes: Array) -> Tables:
        """The planes that are marked."""
        if planes.all():
            return self
        return Tables(
            self.n_channels,
            self.rows[planes],
            self.values[planes],
            self.pixels.of(planes),
            self.masked,
        )

    @property
    def samples(self) -> Array:
        """The sample that each plane belongs to."""
        return self.rows // self.n_channels

    @property
    def shapes(self) -> Array:
        """Shape (n_planes, n_axes): the size of each plane."""
        return self.pixels.shapes

    @property
    def form(self) -> Form:
        """The samples' numbers of axes and of channels."""
        return Form(self.shapes.shape[1], self.n_channels)

    def exclude(self, faults: Mapping[str, Array], causes: Causes) -> Array:
        """Mark the planes with none of the `faults`, and add the others to `causes`."""
        answered = np.ones(len(self.rows), bool)
        for cause, faulty in faults.items():
            answered &= ~faulty
            channels: dict[int, list[str]] = {}
            for row in self.rows[faulty].tolist():
                sample, channel = divmod(row, self.n_channels)
                channels.setdefault(sample, []).append(str(channel))
            for sample, own in channels.items():
                in_some = Message("in channel {}, {}", " and ".join(own), cause)
                causes[sample] = in_some if len(own) < self.n_channels else cause
        return answered


@dataclass(frozen=True)
class Measurements:
    """The tables of all the samples of a call."""

    tables: list[Tables]
    form: Form
    n_samples: int
    name: Naming
    failures: Causes
    """The samples that could not be read or used, with ``on_error="nan"``."""

    def empty_features(self, n_columns: int) -> Floats:
        """NaN, with a row for each plane."""
        return np.full((self.n_samples * self.form.n_channels, n_columns), np.nan)


def merge(parts: Iterable[Tables]) -> list[Tables]:
    """Join the tables that are alike, so that they can be fitted as one batch.

    The groups are put in order, so that no sum depends on the workers.
    """
    groups: dict[Any, list[Tables]] = {}
    for part in parts:
        key = part.form, part.values.shape[1:], part.masked
        groups.setdefault(key, []).append(part)
    merged = []
    for group in groups.values():
        if len(group) == 1:
            merged += group
            continue
        columns = zip(*((t.rows, t.values, *t.pixels) for t in group), strict=True)
        rows, values, *pixels = map(np.concatenate, columns)
        like = group[0]
        merged.append(
            Tables(like.n_channels, rows, values, PixelStatistics(*pixels), like.masked)
        )
    return sorted(merged, key=lambda tables: tables.samples[0])
