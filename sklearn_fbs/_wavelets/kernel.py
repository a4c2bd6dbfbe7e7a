"""The base class of the kernels, which turn planes into small tables of statistics.

A *plane* is one channel of a sample, with any number of axes. A kernel reads its pixels
and adds up a few *sums*, such as the squares of the coefficients of each octave. From
those sums alone it then makes the plane's *table*.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._compiled import compiled_module
from .._typing import Array, Floats, Octaves, Orientation, Spacing

Shape = tuple[int, ...]

STOP: ContextVar[bytes | bytearray] = ContextVar("stop", default=b"\0")
"""A byte that is set to end a kernel early, as only the main thread sees Ctrl-C."""

# Powers of pixels stay within this many bits of 1, which leaves room in a double for
# sums above them and for small coefficients below.
SAFE_BITS = 256
_STRIP_PIXELS = 2**20

# The columns of the totals that `Kernel.sums` returns. binding.c fills the same ones.
_N_MISSING, _ENERGY, _BOX = 0, 1, slice(2, None)


class PixelStatistics(NamedTuple):
    """Facts about the pixels of several planes. Each array has a row for each plane."""

    shapes: Array
    """The shape of each plane."""
    boxes: Array
    """The sides of the box that the kernel worked in."""
    n_pixels: Array
    """The number of pixels that are not missing."""
    exponents: Array
    """The pixels were multiplied by ``2**-exponents`` first. It is nearly always 0."""
    log2_power: Floats
    """The base-2 logarithm of the mean square of the pixels, after that scaling."""
    precision: Floats
    """Machine epsilon of the type that the pixels were stored in; 0 for integers."""


@dataclass(frozen=True)
class Kernel(ABC):
    """A method's sums over a plane, in C or in NumPy, and the table made of them."""

    crops: ClassVar[bool] = True
    """Whether the kernel works in the smallest box around the present pixels."""

    @abstractmethod
    def n_octaves(self, shape: Shape) -> Octaves:
        """Return the coarsest octave along each axis of a plane that has no gaps."""

    @abstractmethod
    def sums_shape(self, shape: Shape) -> Shape:
        """Return the shape of a plane's sums, of size 0 if the plane is too small."""

    @abstractmethod
    def add_sums(self, plane: Array, mask: Array | None, sums: Floats) -> None:
        """Add the sums of one plane to `sums`, which start at zero.

        This NumPy implementation defines the sums, and any C must agree with it. It
        reads the plane with `as_floats`, which lets Ctrl-C stop it.
        """

    @abstractmethod
    def table(self, sums: Floats, pixels: PixelStatistics) -> Any:
        """Turn the sums of several planes into a named tuple of arrays.

        The tuple must also give `log2_detail`, the size of each plane's finest details.
        With a wavelet, it gives `depth` too: the octaves that a plane fills along each
        axis.
        """

    def at(self, spacing: Spacing, n_axes: int) -> Kernel:
        """Return the kernel for planes with this spacing and this number of axes.

        It raises ValueError if the kernel's settings do not suit such planes.
        """
        return self

    def oriented(self, orientation: Orientation) -> Kernel:
        """Return the kernel for planes whose axes point these ways in the world."""
        return self

    def c_settings(self, sums_shape: Shape) -> tuple[Any, ...] | None:
        """Return the settings to pass to the C, or None if no C can do the work."""
        return None

    @property
    def max_order(self) -> float:
        """The highest power of the pixels in the sums."""
        return 2

    def __call__(
        self, planes: list[Array], masks: list[Array | None], precision: Floats
    ) -> tuple[Any, PixelStatistics]:
        """Return the table and the pixel statistics of planes with one `sums_shape`.

        A pixel is missing if it is NaN or True in the mask. A plane with infinity
        has an infinite `log2_power`, and a table that means nothing.
        """
        shapes = np.array([plane.shape for plane in planes])
        exponents = np.zeros(len(planes), int)
        with np.errstate(all="ignore"):
            sums, totals = self.sums(planes, masks)
            n_pixels = shapes.prod(axis=1) - totals[:, _N_MISSING].astype(int)
            log2_power = np.log2(totals[:, _ENERGY] / np.maximum(n_pixels, 1))
            # Only the rare plane whose powers left the range of floats is read twice.
            for i in np.flatnonzero(abs(log2_power) * self.max_order > 2 * SAFE_BITS):
                peak = _peak(planes[i], masks[i])
                if 0 < peak < np.inf:
                    _, exponents[i] = np.frexp(peak)
                    scaled = np.ldexp(planes[i], -exponents[i], dtype=peak.dtype)
                    sums[i : i + 1], totals[i : i + 1] = self.sums([scaled], [masks[i]])
                    log2_power[i] = np.log2(totals[i, _ENERGY] / n_pixels[i])
            boxes = totals[:, _BOX].astype(int)
            pixels = PixelStatistics(
                shapes, boxes, n_pixels, exponents, log2_power, precision
            )
            return self.table(sums, pixels), pixels

    def sums(
        self, planes: list[Array], masks: list[Array | None], *, use_c: bool = True
    ) -> tuple[Floats, Floats]:
        """Return the sums and the totals of the planes, each with a row for a plane.

        A plane's totals are its number of missing pixels, the sum of the squares of the
        others, and the sides of the box that was worked in, which are 0 if it holds no
        pixel. Without `use_c`, the NumPy implementation runs even if there is C.
        """
        shape = self.sums_shape(planes[0].shape)
        sums = np.zeros((len(planes), *shape))
        totals = np.zeros((len(planes), _BOX.start + planes[0].ndim))
        settings = self.c_settings(shape) if use_c and sums.size else None
        module = None if settings is None else compiled_module(type(self))
        if settings is None or module is None:
            for i, (plane, mask) in enumerate(zip(planes, masks, strict=True)):
                self._sum_with_numpy(plane, mask, sums[i], totals[i])
        else:
            # A long double may be too wide for the C, or in an order that NumPy hides.
            planes = [p.astype(float) if p.dtype.char == "g" else p for p in planes]
            module.sums((planes, masks, sums, totals, STOP.get()), *settings)
        return sums, totals

    def _sum_with_numpy(
        self, plane: Array, mask: Array | None, sums: Floats, totals: Floats
    ) -> None:
        """Fill in the sums and the totals of one plane, without the C.

        Both arrays start at zero, and are changed in place. The totals are the number
        of missing pixels, the sum of the squares of the others, and the sides of the
        box that was worked in.
        """
        totals[_N_MISSING] = plane.size
        for rows in _strips(plane):
            energy, n_present = sum_powers(as_floats(plane, mask, rows), 2)
            totals[_ENERGY] += energy
            totals[_N_MISSING] -= n_present
        if self.crops and totals[_N_MISSING] > 0:
            box = present_box(plane, mask)
            plane = plane[box]
            mask = None if mask is None else mask[box]
        totals[_BOX] = plane.shape
        if sums.size and plane.size:
            self.add_sums(plane, mask, sums)


def as_floats(plane: Array, mask: Array | None, part: Any = ...) -> Floats:
    """Return a part of a plane as floats in C order, with NaN for missing pixels.

    It raises KeyboardInterrupt if the kernel has been told to stop.
    """
    if STOP.get()[0]:
        raise KeyboardInterrupt
    values = np.ascontiguousarray(plane[part], dtype=float)
    return values if mask is None else np.where(mask[part], np.nan, values)


def sum_powers(values: Floats, order: float) -> tuple[float, int]:
    """Return the sum of ``abs(values)**order`` without NaN, and its number of terms."""
    values = values.ravel("K")
    if order == 2:
        total = np.einsum("i,i", values, values)
    else:
        total = (abs(values) ** order).sum()
    if math.isnan(total):
        return sum_powers(values[~np.isnan(values)], order)
    return total, values.size


def present_box(plane: Array, mask: Array | None) -> tuple[slice, ...]:
    """Return the smallest box around the pixels that are not missing."""
    # For each axis, whether the slice at each position holds a present pixel.
    occupied = [np.zeros(length, bool) for length in plane.shape]
    for rows in _strips(plane):
        missing = np.isnan(plane[rows])
        if mask is not None:
            missing |= mask[rows]
        for axis, positions in enumerate([occupied[0][rows], *occupied[1:]]):
            other_axes = tuple(other for other in range(plane.ndim) if other != axis)
            positions |= ~missing.all(axis=other_axes)
    places = map(np.flatnonzero, occupied)
    return tuple(slice(i[0], i[-1] + 1) if len(i) else slice(0, 0) for i in places)


def _strips(plane: Array) -> list[slice]:
    """Return runs of rows that cover a plane, each of them small enough to copy."""
    n_rows = max(_STRIP_PIXELS * len(plane) // max(plane.size, 1), 1)
    return [slice(start, start + n_rows) for start in range(0, len(plane), n_rows)]


def _peak(plane: Array, mask: Array | None) -> np.floating[Any]:
    """Return the largest magnitude of the pixels that are not missing."""
    dtype = np.result_type(plane, float)
    present = True if mask is None else ~mask
    low = np.fmin.reduce(plane, None, dtype, initial=0, where=present)
    high = np.fmax.reduce(plane, None, dtype, initial=0, where=present)
    return max(high, -low)
