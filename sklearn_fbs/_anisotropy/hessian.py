"""The Hessian of a plane at one scale, by Gaussian derivative filters.

The Hessian is not computed at every pixel. A *place* is a pixel at which it is, and
the places form a grid whose stride grows with the width of the filters.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from .._typing import Floats
from .._wavelets import Shape
from .._wavelets.filters import filter_first_axis

RADIUS = 4
"""How far a filter reaches from its centre, in standard deviations of its Gaussian."""

_STRIDE = 1.25  # standard deviations between places; closer ones add nothing

Hessian = dict[tuple[int, int], Floats]
"""The second derivative at each place, for each pair of axes (a, b) with a <= b."""


@dataclass(frozen=True)
class AxisFilter:
    """A Gaussian and its first two derivatives, along one axis."""

    width: float
    """The Gaussian's standard deviation, in pixels."""
    side: float
    """The length of a pixel along this axis, as a share of a pixel's longest side."""
    is_reversed: bool = False
    """Whether to set the places as they would be if the axis were stored backwards."""

    @cached_property
    def radius(self) -> int:
        """The number of taps on either side of the centre."""
        return round(RADIUS * self.width)

    @cached_property
    def n_taps(self) -> int:
        """The length of the filters, and so of the shortest axis that has a place."""
        return 2 * self.radius + 1

    @cached_property
    def stride(self) -> int:
        """The number of pixels from one place to the next."""
        return max(int(_STRIDE * self.width), 1)

    @property
    def taps(self) -> Floats:
        """Shape (3, n_taps): the filters for derivatives of the orders 0, 1 and 2."""
        return _derivative_taps(self.width, self.side, self.radius)

    def margin(self, length: Any) -> Any:
        """Return how many pixels to skip, to centre the places on an axis of `length`.

        The first filter starts after that many pixels. `length` may be an array.
        """
        n_spare = (length - self.n_taps) % self.stride
        if self.is_reversed:
            return n_spare - n_spare // 2
        return n_spare // 2

    def n_places(self, length: Any) -> Any:
        """Return how many places fit on an axis of `length`, which may be an array."""
        return (length - self.n_taps) // self.stride + 1

    def apply(
        self, values: Floats, orders: range, phases: Sequence[int]
    ) -> Iterator[Floats]:
        """Yield the derivative of `values` along their first axis, for each order.

        Each of the `phases` is a pixel at which the first filter of a run of places
        starts. The runs follow each other along the *last* axis of a derivative, whose
        shape is ``(*values.shape[1:], n_places)``, so that the next axis comes first.
        """
        values = np.ascontiguousarray(values)
        taps = self.taps[orders.start : orders.stop]
        runs = [filter_first_axis(values[p:], taps, self.stride) for p in phases]
        first_to_last = (*range(1, values.ndim), 0)
        for index in range(len(orders)):
            parts = [run[index].transpose(first_to_last) for run in runs]
            if len(parts) == 1:
                yield parts[0]
            else:
                n_places = sum(part.shape[-1] for part in parts)
                joined = np.empty((*values.shape[1:], n_places))
                yield np.concatenate(parts, axis=-1, out=joined)


@lru_cache(maxsize=256)
def _derivative_taps(width: float, side: float, radius: int) -> Floats:
    """Return the taps (3, 2 * radius + 1) of a Gaussian and its two derivatives.

    With g the sampled Gaussian of sum 1, and v its variance, the derivatives' taps are
    proportional to x g and to (x² - v) g. They are scaled so that they give the exact
    derivatives of any quadratic, for pixels that are `side` long.
    """
    x = np.arange(-radius, radius + 1, dtype=float)
    gaussian = np.exp(-((x / width) ** 2) / 2)
    gaussian /= gaussian.sum()
    first = x * gaussian
    first /= first @ x * side
    second = (x**2 - gaussian @ x**2) * gaussian
    second /= second @ x**2 * side**2 / 2
    return np.array([gaussian, first, second])


def hessian_of(
    values: Floats, filters: Sequence[AxisFilter], phases: Sequence[Sequence[int]]
) -> Hessian:
    """Filter a plane along each axis in turn, to give its Hessian at each place.

    `filters` and `phases` have an entry for each axis, as `AxisFilter.apply` takes it.
    A place whose filters touch a NaN is NaN in every entry.
    """
    # A key lists the axes along which its array has been differentiated so far.
    derivatives: dict[Any, Floats] = {(): values}
    for axis, axis_filter in enumerate(filters):
        previous, derivatives = derivatives, {}
        for axes in list(previous):
            highest = 2 - len(axes)
            lowest = highest if axis == values.ndim - 1 else 0
            orders = range(lowest, highest + 1)
            results = axis_filter.apply(previous.pop(axes), orders, phases[axis])
            for order, result in zip(orders, results, strict=True):
                derivatives[axes + (axis,) * order] = result
    return derivatives


def zero_missing(hessian: Hessian) -> Floats | None:
    """Replace a Hessian's NaNs with 0, in place, and mark the places that are present.

    The marks are 1 and 0. They are None if every place is present.
    """
    # All the filters cover the same pixels, so one entry stands for all.
    missing = np.isnan(hessian[0, 0])
    if not missing.any():
        return None
    for entry in hessian.values():
        entry[missing] = 0
    return (~missing).astype(float)


def squared_entries(hessian: Hessian) -> Iterator[tuple[Shape, Floats]]:
    """Yield each pair of axes (a, b) with a <= b, and the squared Hessian's entry.

    The entry is ``sum_k H[a, k] * H[k, b]``, at each place.
    """

    def entry(a: int, b: int) -> Floats:
        """Return an entry of the Hessian, which is symmetric."""
        return hessian[min(a, b), max(a, b)]

    n_axes = hessian[0, 0].ndim
    for a, b in combinations_with_replacement(range(n_axes), 2):
        product = entry(a, 0) * entry(0, b)
        for k in range(1, n_axes):
            product += entry(a, k) * entry(k, b)
        yield (a, b), product
