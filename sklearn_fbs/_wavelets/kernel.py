"""What every kernel does: from grey planes and their masks to small tables."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._compiled import compiled_module, describe_kernels  # noqa: F401
from .._typing import Array, Floats, Octaves, Spacing

Shape = tuple[int, ...]

STOP: ContextVar[bytes | bytearray] = ContextVar("stop", default=b"\0")
"""A byte that is set to end a kernel early, as only the main thread sees Ctrl-C."""

# Powers of pixels stay within this many bits of 1, which leaves room in a double for
# sums above them and for small coefficients below.
SAFE_BITS = 256
_STRIP_PIXELS = 2**20


class PixelStatistics(NamedTuple):
    """What is known of the pixels of several planes. Each has a row for each plane."""

    shapes: Array
    boxes: Array
    """The sides of the box that the kernel worked in."""
    n_pixels: Array
    """Those that are not missing."""
    exponents: Array
    """The sums are those of the pixels times ``2**-exponents``. Nearly always 0."""
    log2_power: Floats
    """log2 of the mean square of the pixels, after that scaling."""
    precision: Floats
    """Machine epsilon of the type that the pixels were stored in; 0 for integers."""


@dataclass(frozen=True)
class Kernel(ABC):
    """Sums over a plane, in C or else by the NumPy twin, and the table made of them."""

    crops: ClassVar[bool] = True
    """Whether it works in the smallest box around the pixels that are present."""

    @abstractmethod
    def n_octaves(self, shape: Shape) -> Octaves:
        """The coarsest octave along each axis of a whole plane."""

    @abstractmethod
    def sums_shape(self, shape: Shape) -> Shape:
        """The shape of the sums of a plane. It is empty if the plane is too small."""

    @abstractmethod
    def add_sums(self, plane: Array, mask: Array | None, sums: Floats) -> None:
        """The twin, which defines the sums. It reads the plane with `as_floats`."""

    @abstractmethod
    def table(self, sums: Floats, pixels: PixelStatistics) -> Any:
        """Turn the sums of several planes into a named tuple of arrays.

        It must also give `log2_detail`, the size of each plane's finest details. With a
        wavelet, it gives `depth` too: the octaves that a plane fills along each axis.
        """

    def at(self, spacing: Spacing, n_axes: int) -> Kernel:
        """The kernel for such planes, which raises ValueError if they do not suit."""
        return self

    def c_settings(self, sums_shape: Shape) -> tuple[Any, ...] | None:
        """The arguments of the C after the batch, or None if it cannot do the work."""
        return None

    @property
    def max_order(self) -> float:
        """The highest power of the pixels in the sums."""
        return 2

    def __call__(
        self, planes: list[Array], masks: list[Array | None], precision: Floats
    ) -> tuple[Any, PixelStatistics]:
        """Measure planes that share a `sums_shape`.

        A pixel is missing if it is NaN or True in the mask. A plane with infinity
        has an infinite `log2_power`, and a table that means nothing.
        """
        shapes = np.array([plane.shape for plane in planes])
        exponents = np.zeros(len(planes), int)
        with np.errstate(all="ignore"):
            sums, totals = self.sums(planes, masks)
            n_pixels = shapes.prod(axis=1) - totals[:, 0].astype(int)
            log2_power = np.log2(totals[:, 1] / np.maximum(n_pixels, 1))
            # Only the rare plane whose powers left the range of floats is read twice.
            for i in np.flatnonzero(abs(log2_power) * self.max_order > 2 * SAFE_BITS):
                peak = _peak(planes[i], masks[i])
                if 0 < peak < np.inf:
                    exponents[i] = np.frexp(peak)[1]
                    scaled = np.ldexp(planes[i], -exponents[i], dtype=peak.dtype)
                    (sums[i],), (totals[i],) = self.sums([scaled], [masks[i]])
                    log2_power[i] = np.log2(totals[i, 1] / n_pixels[i])
            boxes = totals[:, 2:].astype(int)
            pixels = PixelStatistics(
                shapes, boxes, n_pixels, exponents, log2_power, precision
            )
            return self.table(sums, pixels), pixels

    def sums(
        self, planes: list[Array], masks: list[Array | None], *, twin: bool = False
    ) -> tuple[Floats, Floats]:
        """Each plane's sums, and its totals.

        Those are the number of missing pixels, the sum of the squares of the others,
        and the sides of the box, which are 0 if that holds no pixel.
        """
        shape = self.sums_shape(planes[0].shape)
        sums = np.zeros((len(planes), *shape))
        totals = np.zeros((len(planes), 2 + planes[0].ndim))
        settings = None if twin or not sums.size else self.c_settings(shape)
        if settings is not None and (module := compiled_module(type(self))):
            # A long double may be too wide for the C, or in an order that NumPy hides.
            planes = [p.astype(float) if p.dtype.char == "g" else p for p in planes]
            module.sums((planes, masks, sums, totals, STOP.get()), *settings)
            return sums, totals
        for i, (plane, mask) in enumerate(zip(planes, masks, strict=True)):
            energy, count = 0.0, 0
            for rows in _strips(plane):
                own = sum_powers(as_floats(plane, mask, rows), 2)
                energy, count = energy + own[0], count + own[1]
            n_missing = plane.size - count
            if self.crops and n_missing:
                box = present_box(plane, mask)
                plane, mask = plane[box], mask if mask is None else mask[box]
            if sums.size and plane.size:
                self.add_sums(plane, mask, sums[i])
            totals[i] = n_missing, energy, *plane.shape
        return sums, totals


def as_floats(plane: Array, mask: Array | None, part: Any = ...) -> Floats:
    """A part of a plane in C order, with NaN for its missing pixels."""
    if STOP.get()[0]:
        raise KeyboardInterrupt
    values = np.ascontiguousarray(plane[part], dtype=float)
    return values if mask is None else np.where(mask[part], np.nan, values)


def sum_powers(values: Floats, order: float) -> tuple[float, int]:
    """The sum of ``abs(values)**order`` without the NaNs, and how many it counts."""
    values = values.ravel("K")
    total = (
        np.einsum("i,i", values, values) if order == 2 else (abs(values) ** order).sum()
    )
    if math.isnan(total):
        return sum_powers(values[~np.isnan(values)], order)
    return total, values.size


def present_box(plane: Array, mask: Array | None) -> tuple[slice, ...]:
    """The smallest box around the pixels that are not missing."""
    filled, axes = [np.zeros(n, bool) for n in plane.shape], set(range(plane.ndim))
    for rows in _strips(plane):
        missing = np.isnan(plane[rows]) | (False if mask is None else mask[rows])
        for axis, own in enumerate([filled[0][rows], *filled[1:]]):
            own |= ~missing.all(axis=tuple(axes - {axis}))
    places = map(np.flatnonzero, filled)
    return tuple(slice(i[0], i[-1] + 1) if len(i) else slice(0, 0) for i in places)


def _strips(plane: Array) -> list[slice]:
    """Runs of rows that are small enough to copy."""
    n_rows = max(_STRIP_PIXELS * len(plane) // max(plane.size, 1), 1)
    return [slice(start, start + n_rows) for start in range(0, len(plane), n_rows)]


def _peak(plane: Array, mask: Array | None) -> np.floating[Any]:
    """The largest magnitude of the pixels that are not missing."""
    dtype = np.result_type(plane, float)
    present = True if mask is None else ~mask
    low, high = (
        extreme.reduce(plane, None, dtype, initial=0, where=present)
        for extreme in (np.fmin, np.fmax)
    )
    return max(high, -low)
