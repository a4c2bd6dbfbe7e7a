"""The moments of each band of the hyperbolic wavelet transform.

The hyperbolic transform is a whole one-dimensional wavelet transform along each axis in
turn, so a *band* has an octave of its own along every axis. With its n coefficients d
that touch neither the border nor a missing pixel, a band's moment of order q is

    (2 / q) log2(sum |d|^q / n).

For q = 2 this is the log-variance that Liang Wu and Yiming Ding regress on the octaves,
in "Wavelet-based Estimator for the Hurst Parameters of Fractional Brownian Sheet". The
factor 2 / q gives every order the same slope on a Gaussian field.

The NumPy implementation here defines the sums, and `kernel.c` gives them faster.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array, Floats, Octaves
from .._wavelets import FilterBank, Kernel, PixelStatistics, Shape
from .._wavelets.filters import filter_first_axis
from .._wavelets.kernel import as_floats, sum_powers


class Moments(NamedTuple):
    """The moments and the counts of the bands of several planes."""

    moments: Floats
    """Shape (n_planes, n_orders, *n_octaves): (2 / q) log2 mean ``abs(d)**q``. It is
    -inf in a band of nothing but round-off, and NaN in one with no coefficient."""
    counts: Floats
    """Shape (n_planes, *n_octaves): the coefficients that touch neither the border nor
    a missing pixel."""
    log2_detail: Floats
    """Shape (n_planes,): half of the first moment of the band at octave 1."""
    depth: Array
    """Shape (n_planes, n_axes), with equal columns: the last octave j up to which the
    bands (j, j, ...) all have a finite moment."""


@dataclass(frozen=True)
class HyperbolicKernel(Kernel):
    """The kernel whose table is the `Moments` of every band, for each of `orders`."""

    # Cropping would move the places at which the transform decimates.
    crops = False

    bank: FilterBank
    orders: tuple[float, ...] = (2.0,)
    marginals: bool = False
    """Whether each axis of the table starts at octave 0, unfiltered, and not at 1."""

    @property
    def first_octave(self) -> int:
        """The octave at which each axis of the table starts."""
        return 0 if self.marginals else 1

    @property
    def max_order(self) -> float:
        """The highest power of the pixels in the sums."""
        return max(2, *self.orders)

    def n_octaves(self, shape: Shape) -> Octaves:
        """Return the coarsest octave along each axis of a plane that has no gaps."""
        return tuple(len(self.bank.counts(length)) for length in shape)

    def sums_shape(self, shape: Shape) -> Shape:
        """Return (n_orders + 1, *n_bands), for each order's sums and then the counts.

        A plane has no band at all if any axis is shorter than the filters.
        """
        n_octaves = self.n_octaves(shape)
        if min(n_octaves) == 0:
            n_bands = [0] * len(shape)
        else:
            n_bands = [last - self.first_octave + 1 for last in n_octaves]
        return len(self.orders) + 1, *n_bands

    def add_sums(self, plane: Array, mask: Array | None, sums: Floats) -> None:
        """Write each band's sums of ``abs(d)**q``, and its count, to `sums`."""
        counts = sums[-1]
        for band, coefficients in self._bands(as_floats(plane, mask), ()):
            for row, order in enumerate(self.orders):
                sums[row][band], counts[band] = sum_powers(coefficients, order)

    def _bands(self, values: Floats, band: Shape) -> Iterator[tuple[Shape, Floats]]:
        """Yield the index in the table, and the coefficients, of each band of `values`.

        `band` holds the indices along the axes that are transformed already. Each call
        transforms the first axis and moves it to the end, until all are done.
        """
        if len(band) == values.ndim:
            yield band, values
            return
        first_to_last = (*range(1, values.ndim), 0)
        for index, detail in enumerate(self._details(values)):
            yield from self._bands(detail.transpose(first_to_last), (*band, index))

    def _details(self, values: Floats) -> Iterator[Floats]:
        """Yield the coefficients along the first axis, for each octave of the table."""
        if self.marginals:
            yield values
        taps = np.array([self.bank.low, self.bank.high])
        for _ in self.bank.counts(len(values)):
            values, detail = filter_first_axis(values, taps, stride=2)
            yield detail

    def c_settings(self, sums_shape: Shape) -> tuple[Any, ...]:
        """Return the arguments of `kernel.c`: the filters, orders and `marginals`."""
        return (
            self.bank.low,
            self.bank.high,
            np.array(self.orders, float),
            self.marginals,
        )

    def table(self, sums: Floats, pixels: PixelStatistics) -> Moments:
        """Turn sums of shape (n_planes, n_orders + 1, *n_bands) into moments."""
        n_bands = sums.shape[2:]
        n_axes = len(n_bands)
        # These shapes broadcast a value for each order, or each plane, over the bands.
        per_order = (-1,) + (1,) * n_axes
        per_plane = (*per_order, 1)
        powers, counts = sums[:, :-1], sums[:, -1]
        moments = np.log2(powers / counts[:, None])
        moments *= 2 / np.reshape(self.orders, per_order)
        # The rounding of the pixels is white noise, the same in every band.
        error = pixels.precision.reshape(per_plane) + _round_off(self, n_bands)
        floor = pixels.log2_power.reshape(per_plane) + 2 * np.log2(error)
        moments[moments <= floor] = -np.inf
        moments += 2 * pixels.exponents.reshape(per_plane)

        # The diagonal is the bands (j, j, ...) from octave 1, for the first order.
        indices = np.arange(1 - self.first_octave, min(n_bands))
        on_diagonal: Any = (..., 0) + (indices,) * n_axes
        diagonal = moments[on_diagonal]
        log2_detail = diagonal[:, 0] / 2 if sums.size else np.full(len(sums), np.nan)
        is_unbroken = np.logical_and.accumulate(np.isfinite(diagonal), axis=1)
        depth = is_unbroken.sum(axis=1, keepdims=True).repeat(n_axes, axis=1)
        return Moments(moments, counts, log2_detail, depth)


@lru_cache(maxsize=64)
def _round_off(kernel: HyperbolicKernel, n_bands: Shape) -> Floats:
    """Return the filters' rounding error in each band, with the shape `n_bands`.

    It is for pixels of size 1. Octave j follows j - 1 low-pass steps along its axis.
    """
    octaves = np.indices(n_bands) + kernel.first_octave
    n_low_passes = np.maximum(octaves - 1, 0).sum(axis=0)
    return kernel.bank.round_off(n_low_passes)
