"""What every kernel does: from grey planes and their masks to small tables."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._typing import Array, Floats

Shape = tuple[int, ...]

# Powers of pixels stay within this many bits of 1, which leaves room in a double for
# sums above them and for small coefficients below.
_SAFE_BITS = 256


class PixelStatistics(NamedTuple):
    """What is known of the pixels of several planes. Each has a row for each plane."""

    shapes: Array
    n_pixels: Array
    """Those that are not missing."""
    exponents: Array
    """The sums are those of the pixels times ``2**-exponents``. Nearly always 0."""
    log2_power: Floats
    """log2 of the mean square of the pixels, after that scaling."""
    precision: Floats
    """Machine epsilon of the type that the pixels were stored in; 0 for integers."""

    def of(self, planes: Any) -> PixelStatistics:
        """Those of some of the planes."""
        return PixelStatistics(*(column[planes] for column in self))


@dataclass(frozen=True)
class Kernel(ABC):
    """Sums over a plane, in C or else by the NumPy twin, and the table made of them."""

    name: ClassVar[str]
    """The C is in ``c/{name}.c``."""

    @abstractmethod
    def sums_shape(self, shape: Shape) -> Shape:
        """The shape of the sums of a plane. It is empty if the plane is too small."""

    @abstractmethod
    def numpy_sums(self, plane: Floats) -> Floats:
        """The definition of the sums, for a plane whose missing pixels are NaN."""

    @abstractmethod
    def c_settings(self) -> tuple[Any, ...]:
        """The arguments of the C function after the batch."""

    @abstractmethod
    def tables(self, sums: Floats, pixels: PixelStatistics) -> Floats:
        """Turn the sums of several planes into what the estimator needs of each."""

    @abstractmethod
    def log2_detail(self, tables: Floats) -> Floats:
        """log2 of the size of the finest details in each table, in the pixels' unit."""

    @property
    def max_order(self) -> float:
        """The highest power of the pixels in the sums."""
        return 2

    def __call__(
        self, planes: list[Array], masks: list[Array | None], precision: Floats
    ) -> tuple[Floats, PixelStatistics]:
        """Measure planes that share a `sums_shape`.

        A pixel is missing if it is NaN or True in the mask. A plane with infinity
        has an infinite `log2_power`, and a table that means nothing.
        """
        shapes = np.array([plane.shape for plane in planes])
        exponents = np.zeros(len(planes), int)
        with np.errstate(all="ignore"):
            sums, n_missing, energy = self.sums(planes, masks)
            n_pixels = shapes.prod(axis=1) - n_missing.astype(int)
            log2_power = np.log2(energy / np.maximum(n_pixels, 1))
            # Only the rare plane whose powers left the range of floats is read twice.
            for i in np.flatnonzero(abs(log2_power) * self.max_order > 2 * _SAFE_BITS):
                peak = _peak(planes[i], masks[i])
                if 0 < peak < np.inf:
                    exponents[i] = np.frexp(peak)[1]
                    scaled = np.ldexp(planes[i], -exponents[i], dtype=peak.dtype)
                    (sums[i],), _, (energy[i],) = self.sums([scaled], [masks[i]])
                    log2_power[i] = np.log2(energy[i] / n_pixels[i])
            pixels = PixelStatistics(shapes, n_pixels, exponents, log2_power, precision)
            return self.tables(sums, pixels), pixels

    def sums(
        self, planes: list[Array], masks: list[Array | None]
    ) -> tuple[Floats, Floats, Floats]:
        """Each plane's sums, its number of missing pixels and its sum of squares."""
        shape = self.sums_shape(planes[0].shape)
        sums, totals = np.zeros((len(planes), *shape)), np.zeros((len(planes), 2))
        module = compiled_module(self.name)
        if module and sums.size:
            # C reads every real type but long double.
            planes = [p if p.itemsize <= 8 else p.astype(float) for p in planes]
            module.sums((planes, masks, sums, totals), *self.c_settings())
            return sums, totals[:, 0], totals[:, 1]
        for i, (plane, mask) in enumerate(zip(planes, masks, strict=True)):
            values = np.ascontiguousarray(plane, dtype=float)
            if mask is not None:
                values = np.where(mask, np.nan, values)
            if sums.size:
                sums[i] = self.numpy_sums(values)
            total, count = sum_powers(values, 2)
            totals[i] = values.size - count, total
        return sums, totals[:, 0], totals[:, 1]


def sum_powers(values: Floats, order: float) -> tuple[float, int]:
    """The sum of ``abs(values)**order`` without the NaNs, and how many it counts."""
    values = values.ravel("K")
    total = (
        np.einsum("i,i", values, values) if order == 2 else (abs(values) ** order).sum()
    )
    if math.isnan(total):
        return sum_powers(values[~np.isnan(values)], order)
    return total, values.size


def _peak(plane: Array, mask: Array | None) -> np.floating[Any]:
    """The largest magnitude of the pixels that are not missing."""
    dtype = np.result_type(plane, float)
    present = True if mask is None else ~mask
    low, high = (
        extreme.reduce(plane, None, dtype, initial=0, where=present)
        for extreme in (np.fmin, np.fmax)
    )
    return max(high, -low)


@cache
def compiled_module(name: str) -> ModuleType | None:
    """The fastest build of a kernel that this processor can run, if there is any."""
    module = None
    try:
        module = import_module(f"._{name}", __package__)
        if module.has_avx2():
            module = import_module(f"._{name}_avx2", __package__)
    except ImportError:
        pass
    return module


def describe_kernels() -> str:
    """Say in words whether C or NumPy does the work."""
    builds = set()
    for kernel in Kernel.__subclasses__():
        module = compiled_module(kernel.name)
        avx2 = module and module.__name__.endswith("_avx2")
        builds.add("NumPy" if not module else "C with AVX2" if avx2 else "C")
    return " and ".join(sorted(builds))
