"""The ways in which a surface becomes pixels, as tables with at most one width.

Along each axis, octave j of a surface with the exponent H has the log-variance

    level + (2H + 1) (j - 1) + departure(H, width, j),

where the departure is what the sampling does, and vanishes at coarse octaves. For point
samples and pixel means, `LineModel` holds it, and the fit has a closed form. The
samplings here are fitted by iteration. They assume that the surface has no grain.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._typing import Floats
from .._wavelets import FilterBank
from .._wavelets.covariance import MAX_OCTAVE
from . import spectra
from .interpolation import Grid

_HURST_STEP = 1 / 16
LOWEST_HURST, _HIGHEST_HURST = -0.25, 3.0
_WIDTH_STEP = 1 / spectra.STEPS_PER_OCTAVE

MAX_ASPECT = 64
"""The most by which a pixel's sides may differ, for one width to suit every table."""


class Sampling(NamedTuple):
    """A way in which a surface becomes pixels."""

    variances: Callable[[FilterBank, Floats, Floats, tuple[float, ...]], Floats]
    """The function of `spectra` that fills the table."""
    log2_widths: Grid | None = None
    """log2 of the widths in the table, in pixels, if the sampling has a width."""
    usual_width: float | None = None
    """log2 of a width that surfaces often have exactly."""


TABULATED = {
    "fourier": Sampling(spectra.fourier_variances),
    # Generators commonly keep just the frequencies within the Nyquist circle.
    "cutoff": Sampling(
        spectra.cutoff_variances, Grid(1, 8, _WIDTH_STEP), usual_width=1
    ),
    "blurred": Sampling(spectra.blurred_variances, Grid(-8, 7, _WIDTH_STEP)),
}
# On oblong pixels, means need a table on top of that of `LineModel`.
_WITH_TABLE = TABULATED | {"area": Sampling(spectra.oblong_variances)}


def has_width(sampling: str) -> bool:
    """Return whether the sampling of this name has a width that is fitted."""
    return sampling in TABULATED and TABULATED[sampling].log2_widths is not None


class Departure(NamedTuple):
    """The effect of a sampling on the log-variances of some images.

    Each array has shape (n_images, n_axes, n_octaves).
    """

    value: Floats
    """What the sampling adds to each log-variance of the power law."""
    in_hurst: Floats
    """The derivative in the exponent of the same axis."""
    in_width: Floats | None
    """The derivative in log2 of the width, if there is one."""


class Departures:
    """A sampling's departures from the power law, along some axes of one pixel shape.

    The width is one true length for all axes. Its unit is the pixel's longest side.
    """

    def __init__(
        self,
        bank: FilterBank,
        name: str,
        sides: tuple[float, ...],
        axes: tuple[int, ...],
    ) -> None:
        """Gather the tables for `axes` of a pixel that has the given `sides`."""
        self._exponents = _exponents(bank)
        self._widths = _WITH_TABLE[name].log2_widths
        self.usual_width = _WITH_TABLE[name].usual_width
        """log2 of a width that surfaces often have exactly, if there is one."""
        tables = []
        for axis in axes:
            across = np.delete(sides, axis) / sides[axis]
            if self._widths is not None:  # a blur and a cut-off ignore the other sides
                across = np.ones_like(across)
            tables.append(_table(bank, name, tuple(across.tolist())))
        self._tables = tables
        self._shifts = np.log2(max(sides) / np.take(sides, axes))
        self.width_bounds = -np.inf, np.inf
        """The least and the greatest log2 of the width."""
        if self._widths is not None:
            lowest, highest = self._widths.nodes[[0, -1]]
            self.width_bounds = lowest, max(highest - self._shifts.max(), lowest + 1)

    @property
    def has_width(self) -> bool:
        """Return whether the departures depend on a width."""
        return self._widths is not None

    def at(self, hurst: Floats, log2_width: Floats | None, n_octaves: int) -> Departure:
        """Return the departures for exponents of shape (n_images, n_axes).

        `log2_width` has shape (n_images,), and is None if the sampling has no width.
        """
        rows = self._exponents.stencil(hurst)
        by_hurst = np.stack([rows.weights, rows.slopes], axis=2)
        if self._widths is None or log2_width is None:
            by_axis = [
                table[rows.indices[:, axis], 0, :n_octaves]
                for axis, table in enumerate(self._tables)
            ]
            # The third axis of the product holds the value, and then its derivative.
            product = by_hurst @ np.stack(by_axis, axis=1)
            return Departure(
                value=product[:, :, 0], in_hurst=product[:, :, 1], in_width=None
            )

        columns = self._widths.stencil(log2_width[:, None] + self._shifts)
        by_width = np.stack([columns.weights, columns.slopes], axis=2)
        # With a width, all axes share one table.
        table = self._tables[0][..., :n_octaves]
        blocks = table[rows.indices[..., None], columns.indices[..., None, :]]
        product = by_hurst @ blocks.reshape(*hurst.shape, 4, -1)
        product = by_width[:, :, None] @ product.reshape(*hurst.shape, 2, 4, n_octaves)
        # Axes 2 and 3 give the order of the derivative in the exponent and the width.
        return Departure(
            value=product[:, :, 0, 0],
            in_hurst=product[:, :, 1, 0],
            in_width=product[:, :, 0, 1],
        )


@lru_cache(maxsize=256)
def departures_of(
    bank: FilterBank, name: str, sides: tuple[float, ...], axes: tuple[int, ...]
) -> Departures:
    """Return the `Departures` for these arguments, which are built once."""
    return Departures(bank, name, sides, axes)


def _exponents(bank: FilterBank) -> Grid:
    """Return the exponents of the tables. They stay below the vanishing moments."""
    highest = min(spectra.n_zeros(bank), _HIGHEST_HURST) - _HURST_STEP
    return Grid(LOWEST_HURST, highest, _HURST_STEP)


@lru_cache(maxsize=64)
def _table(bank: FilterBank, name: str, across: tuple[float, ...]) -> Floats:
    """Return what the sampling `name` adds to the log-variances of a power law.

    The shape is (n_exponents, n_widths, MAX_OCTAVE), and the values are 0 at the
    coarsest octaves. `across` holds the pixel's other sides, as multiples of its side
    along the axis that is filtered.
    """
    sampling, hurst = _WITH_TABLE[name], _exponents(bank).nodes
    widths = np.ones(1)
    if sampling.log2_widths is not None:
        widths = np.exp2(sampling.log2_widths.nodes)
    table = np.log2(sampling.variances(bank, hurst, widths, across))
    table -= np.outer(2 * hurst + 1, np.arange(spectra.N_OCTAVES))[:, None]
    table -= table[..., -1:]
    return np.pad(table, [(0, 0), (0, 0), (0, MAX_OCTAVE - spectra.N_OCTAVES)])
