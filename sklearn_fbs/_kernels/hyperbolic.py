"""The moments of each band of the hyperbolic wavelet transform."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .._typing import Floats
from .filters import FilterBank
from .kernel import Kernel, PixelStatistics, Shape, sum_powers


@dataclass(frozen=True)
class HyperbolicKernel(Kernel):
    """Gives (2 / q) log2 mean ``abs(d)**q`` in every band, for each order q.

    A table has shape (n_orders + 1, *n_octaves). It holds -inf in a band of nothing
    but round-off, and NaN in one with no coefficient. Its last row is the number of
    coefficients: those that touch neither the border nor a missing pixel.
    """

    name = "hyperbolic"

    bank: FilterBank
    orders: tuple[float, ...] = (2.0,)
    marginals: bool = False
    """Whether each axis of the table starts at octave 0, unfiltered, and not at 1."""

    @property
    def max_order(self) -> float:
        return max(2, *self.orders)

    def sums_shape(self, shape: Shape) -> Shape:
        n_octaves = [len(self.bank.counts(length)) for length in shape]
        if 0 in n_octaves:
            return len(self.orders) + 1, *[0] * len(shape)
        return len(self.orders) + 1, *[n + self.marginals for n in n_octaves]

    def numpy_sums(self, plane: Floats) -> Floats:
        sums = np.empty(self.sums_shape(plane.shape))
        for band, coefficients in self._bands(plane, ()):
            for row, order in enumerate(self.orders):
                sums[row][band], sums[-1][band] = sum_powers(coefficients, order)
        return sums

    def _bands(self, values: Floats, band: Shape) -> Iterator[tuple[Shape, Floats]]:
        """Transform the first axis and move it to the end, until all are done."""
        if len(band) == values.ndim:
            yield band, values
            return
        details = chain([values] * self.marginals, _details(values, self.bank))
        for octave, detail in enumerate(details):
            yield from self._bands(
                detail.transpose(*range(1, values.ndim), 0), (*band, octave)
            )

    def c_settings(self) -> tuple[Any, ...]:
        return (
            self.bank.low,
            self.bank.high,
            np.array(self.orders, float),
            self.marginals,
        )

    def tables(self, sums: Floats, pixels: PixelStatistics) -> Floats:
        n_octaves = sums.shape[2:]
        per_plane = (-1, 1, *[1] * len(n_octaves))
        moments = np.log2(sums[:, :-1] / sums[:, -1:])
        moments *= 2 / np.reshape(self.orders, per_plane[:1] + per_plane[2:])
        # The rounding of the pixels is white noise, the same in every band.
        error = pixels.precision.reshape(per_plane) + _round_off(self, n_octaves)
        floor = pixels.log2_power.reshape(per_plane) + 2 * np.log2(error)
        moments[moments <= floor] = -np.inf
        moments += 2 * pixels.exponents.reshape(per_plane)
        return np.concatenate([moments, sums[:, -1:]], axis=1)

    def log2_detail(self, tables: Floats) -> Floats:
        finest: Any = (..., 0, *[int(self.marginals)] * (tables.ndim - 2))
        return tables[finest] / 2


@lru_cache(maxsize=64)
def _round_off(kernel: HyperbolicKernel, n_octaves: Shape) -> Floats:
    depth = np.maximum(np.indices(n_octaves) - kernel.marginals, 0).sum(axis=0)
    return kernel.bank.round_off(depth)


def _details(values: Floats, bank: FilterBank) -> Iterator[Floats]:
    """The details along the first axis at each octave, without border coefficients."""
    taps = np.array([bank.low, bank.high])
    smooth = np.ascontiguousarray(values).reshape(len(values), -1)
    for count in bank.counts(len(values)):
        row, column = smooth.strides
        shape = count, taps.shape[1], smooth.shape[1]
        windows = as_strided(smooth, shape, (2 * row, row, column))
        smooth, detail = (taps @ windows).swapaxes(0, 1)
        yield detail.reshape(count, *values.shape[1:])
