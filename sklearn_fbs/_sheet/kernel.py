"""The moments of each band of the hyperbolic wavelet transform."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array, Floats, Octaves
from .._wavelets import FilterBank, Kernel, PixelStatistics, Shape
from .._wavelets.filters import filter_first_axis
from .._wavelets.kernel import as_floats, sum_powers


class Moments(NamedTuple):
    """The table of the bands of several planes."""

    moments: Floats
    """Shape (n_planes, n_orders, *n_octaves): (2 / q) log2 mean ``abs(d)**q``. It is
    -inf in a band of nothing but round-off, and NaN in one with no coefficient."""
    counts: Floats
    """Shape (n_planes, *n_octaves): the coefficients that touch neither the border nor
    a missing pixel."""
    log2_detail: Floats
    depth: Array
    """The octave up to which the bands that are alike along all axes are filled."""


@dataclass(frozen=True)
class HyperbolicKernel(Kernel):
    """Gives the `Moments` of every band, for each order q."""

    crops = False  # which would move the places at which it decimates

    bank: FilterBank
    orders: tuple[float, ...] = (2.0,)
    marginals: bool = False
    """Whether each axis of the table starts at octave 0, unfiltered, and not at 1."""

    @property
    def max_order(self) -> float:
        return max(2, *self.orders)

    def n_octaves(self, shape: Shape) -> Octaves:
        return tuple(len(self.bank.counts(length)) for length in shape)

    def sums_shape(self, shape: Shape) -> Shape:
        n_octaves = self.n_octaves(shape)
        sizes = [(n + self.marginals) * all(n_octaves) for n in n_octaves]
        return len(self.orders) + 1, *sizes

    def add_sums(self, plane: Array, mask: Array | None, sums: Floats) -> None:
        for band, coefficients in self._bands(as_floats(plane, mask), ()):
            for row, order in enumerate(self.orders):
                sums[row][band], sums[-1][band] = sum_powers(coefficients, order)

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

    def c_settings(self, sums_shape: Shape) -> tuple[Any, ...]:
        return (
            self.bank.low,
            self.bank.high,
            np.array(self.orders, float),
            self.marginals,
        )

    def table(self, sums: Floats, pixels: PixelStatistics) -> Moments:
        n_octaves = sums.shape[2:]
        per_plane = (-1, 1, *[1] * len(n_octaves))
        moments = np.log2(sums[:, :-1] / sums[:, -1:])
        moments *= 2 / np.reshape(self.orders, per_plane[:1] + per_plane[2:])
        # The rounding of the pixels is white noise, the same in every band.
        error = pixels.precision.reshape(per_plane) + _round_off(self, n_octaves)
        floor = pixels.log2_power.reshape(per_plane) + 2 * np.log2(error)
        moments[moments <= floor] = -np.inf
        moments += 2 * pixels.exponents.reshape(per_plane)
        alike = np.arange(int(self.marginals), min(n_octaves))
        index: Any = (..., 0, *[alike] * len(n_octaves))
        diagonal = moments[index]
        detail = diagonal[:, 0] / 2 if sums.size else np.full(len(sums), np.nan)
        depth = np.isfinite(diagonal).cumprod(axis=1).sum(axis=1, keepdims=True)
        return Moments(moments, sums[:, -1], detail, depth.repeat(len(n_octaves), 1))


@lru_cache(maxsize=64)
def _round_off(kernel: HyperbolicKernel, n_octaves: Shape) -> Floats:
    depth = np.maximum(np.indices(n_octaves) - kernel.marginals, 0).sum(axis=0)
    return kernel.bank.round_off(depth)


def _details(values: Floats, bank: FilterBank) -> Iterator[Floats]:
    """The details along the first axis at each octave, without border coefficients."""
    taps = np.array([bank.low, bank.high])
    for _ in bank.counts(len(values)):
        values, detail = filter_first_axis(values, taps, stride=2)
        yield detail
