"""The tables of many planes.

A *plane* is one channel of one sample, and its *table* is the statistics that a kernel
gives for it, such as the variance of each band. Tables of one shape are kept in arrays
with a row for each plane, so that they can be fitted together.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._messages import Message
from .._typing import Array, Floats, Orientation, Spacing
from .._warnings import Causes, Naming
from .kernel import PixelStatistics

Columns = TypeVar("Columns")
"""An array with a row for each plane, or a named tuple of such things, or None."""


def take(columns: Columns, rows: Any) -> Columns:
    """Return the same `rows` of every array in `columns`."""
    if isinstance(columns, tuple):
        return type(columns)(*(take(column, rows) for column in columns))
    return columns if columns is None else columns[rows]  # type: ignore[index]


def concatenate(parts: Sequence[Any]) -> Any:
    """Join several `Columns` of one structure, array by array, along their rows."""
    if len(parts) == 1 or parts[0] is None:
        return parts[0]
    if isinstance(parts[0], tuple):
        return type(parts[0])(*map(concatenate, zip(*parts, strict=True)))
    return np.concatenate(parts)


class Form(NamedTuple):
    """The numbers of axes and channels, which all the samples of a call must share."""

    n_axes: int
    n_channels: int

    def __str__(self) -> str:
        if self.n_channels == 1:
            return f"{self.n_axes}-D"
        return f"{self.n_axes}-D with {self.n_channels} channels"


@dataclass(frozen=True)
class Tables:
    """The statistics that a kernel gave for several planes, in arrays of one shape.

    A plane is one channel of a sample. Each array has a row for each plane, and the
    length and the indices of this object count planes.
    """

    rows: Array
    """Shape (n_planes,): each plane's index among all the planes of X, which is
    ``sample * n_channels + channel``."""
    parts: Any
    """The statistics, as the named tuple of arrays that `Kernel.table` returns, or None
    once the features are all that is needed."""
    pixels: PixelStatistics
    log2_detail: Floats
    """The size of each plane's finest details, in the unit of the pixels."""
    n_channels: int = 1
    spacing: Spacing = None
    """The size of a pixel along each axis, which all these planes share."""
    orientation: Orientation = None
    """The direction of each axis in the world, which all these planes share too."""
    features: Floats | None = None
    """Each plane's features, if a worker has worked them out."""
    masked: bool = False
    """Whether these planes have missing pixels: all of them do, or none."""
    shorter: Array | None = None
    """Of masked planes, shape (n_planes, n_wavelets, n_axes): the octaves that shorter
    wavelets would fill, or 0 where they were not tried."""
    examination: Any = None
    """What `Worker.examine` found in the pixels, such as each plane's `caveats`."""

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, planes: Array | slice) -> Tables:
        """Return the tables of the planes in a slice, or of those that a mask marks."""
        if not isinstance(planes, slice) and planes.all():
            return self
        return replace(self, **{n: take(getattr(self, n), planes) for n in _COLUMNS})

    @property
    def samples(self) -> Array:
        """Shape (n_planes,): the index in X of the sample that each plane is from."""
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
        """Return a mask of the planes with no fault, and add the others to `causes`.

        `faults` maps each cause to a mask of the planes that have it. `causes` is
        changed in place, and its keys count samples, not planes. If only some channels
        of a sample have a fault, its cause names them.
        """
        answered = np.ones(len(self), bool)
        for cause, faulty in faults.items():
            answered &= ~faulty
            channels: dict[int, list[str]] = {}
            for row in self.rows[faulty].tolist():
                sample, channel = divmod(row, self.n_channels)
                channels.setdefault(sample, []).append(str(channel))
            for sample, faulty_channels in channels.items():
                causes[sample] = cause
                if len(faulty_channels) < self.n_channels:
                    where = " and ".join(faulty_channels)
                    causes[sample] = Message("in channel {}, {}", where, cause)
        return answered


# The fields of `Tables` that have a row for each plane.
_COLUMNS = (
    "rows",
    "parts",
    "pixels",
    "log2_detail",
    "features",
    "shorter",
    "examination",
)


@dataclass(frozen=True)
class Measurements:
    """The tables of all the samples of a call."""

    tables: list[Tables]
    form: Form
    n_samples: int
    name: Naming
    causes: Causes
    """Why samples could not be used, or were given NaN by a worker."""


def merge(groups: Iterable[Tables]) -> list[Tables]:
    """Join the groups of tables that are alike, so that each is fitted as one batch.

    The groups are put in order, so that no sum depends on the workers.
    """
    kinds: dict[Any, list[Tables]] = {}
    for group in groups:
        table_shape = None if group.parts is None else group.parts[0].shape[1:]
        geometry = group.spacing, group.orientation
        key = group.form, group.masked, geometry, table_shape, group.features is None
        kinds.setdefault(key, []).append(group)
    merged = [
        replace(
            alike[0],
            **{n: concatenate([getattr(t, n) for t in alike]) for n in _COLUMNS},
        )
        for alike in kinds.values()
    ]
    return sorted(merged, key=lambda tables: tables.rows[0])
