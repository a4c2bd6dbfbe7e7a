"""What the log-variances of a fractional Brownian motion should be: a line's model.

With the exponent H, the wavelet coefficients of octave j have a variance v(j; H), where

    log2 v(j; H) / v(1; H) = (2H + 1) (j - 1) + departure(H, j).

This is the line's *profile*. The departure is due to the sampling, and settles to a
constant at coarse octaves. It is tabulated on a grid of H, and interpolated linearly.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._typing import Array, Floats
from .covariance import MAX_OCTAVE, KernelCascade
from .filters import FilterBank

# Everything is tabulated on this grid, which is densest where the curves bend most.
_GRID = 0.5 - 0.499 * np.cos(np.linspace(0, np.pi, 129))
_STEPS = np.diff(_GRID)
EXPONENTS = np.r_[-1e3, _GRID, 1e3]
"""Between neighbours in this list, every profile is linear in the exponent."""
# The constant of the power law tends to zero with H, so its logarithm diverges.
_LOWEST_HURST_OF_CONSTANT = 0.01
_MAX_LAG = 1024
_MIN_EIGENVALUE = 0.05


class _Detail(NamedTuple):
    """The extent to which the correlations of coefficients are tabulated."""

    reach: int
    """The longest lag, in coefficients."""
    max_gap: int
    """The most octaves by which two coefficients may differ."""
    spacing: int
    """The steps of the grid of exponents from one node to the next."""


# With N vanishing moments correlations decay as lag^(2H - 2N), so a small N needs more.
_DETAIL = {
    1: _Detail(reach=256, max_gap=7, spacing=2),
    2: _Detail(reach=32, max_gap=5, spacing=4),
}
_DEFAULT_DETAIL = _Detail(reach=8, max_gap=4, spacing=4)


@lru_cache(maxsize=16)
def line_model(bank: FilterBank, sampling: str, n_across: int = 0) -> LineModel:
    """Return the model for a wavelet and a way of sampling, built once."""
    return LineModel(bank, sampling, n_across)


class LineModel:
    """Expected log-variances and their correlations, as functions of the exponent.

    A band's log-variance is a level, that of the finest band, plus one `profile`
    for each axis. Beyond the range of a sheet, the profile stays as it is at the
    edge and gains a straight line, so every real exponent has one.
    """

    def __init__(self, bank: FilterBank, sampling: str, n_across: int) -> None:
        """Tabulate the profiles, for square pixels with `n_across` further axes."""
        self.bank = bank
        self.corrects_bias = sampling != "continuous"
        # The limit theorem needs this; above it, coefficients have long memory.
        self.max_hurst = bank.vanishing_moments - 0.25
        self._cascade = KernelCascade(bank, _GRID, sampling, (1.0,) * n_across)
        # Each octave's departure from the power law through the first.
        departures = np.log2(self._cascade.variances / self._cascade.variances[:, :1])
        if not self.corrects_bias:
            departures[:] = 0
        self._profiles = departures + np.outer(2 * _GRID + 1, np.arange(MAX_OCTAVE))
        self._by_octave = self._profiles.T.copy()
        self._slopes = np.diff(self._profiles, axis=0) / _STEPS[:, None]
        of_exponents, _ = self.profile(EXPONENTS, np.arange(MAX_OCTAVE) + 1)
        self._of_exponents = of_exponents.T
        self._limit = departures[:, -1]
        detail = _DETAIL.get(bank.vanishing_moments, _DEFAULT_DETAIL)
        self._reach, self._max_gap = detail.reach, detail.max_gap
        self._nodes = slice(None, None, detail.spacing)
        self._lag_table = lru_cache(maxsize=8)(self._build_lag_table)
        self._correlation_table = lru_cache(maxsize=512)(self._build_correlation_table)

    def profile(self, hurst: Floats, octaves: Array) -> tuple[Floats, Floats]:
        """Return log2 v(j; H) / v(1; H) for the variance v, and its derivative in H.

        Each has shape (n_exponents, n_octaves).
        """
        piece, inside = locate(_GRID, hurst)
        used = slice(octaves[0] - 1, octaves[-1])
        slope = self._slopes[:, used].take(piece, axis=0)
        values = slope * (inside - _GRID[piece])[:, None]
        values += self._profiles[:, used].take(piece, axis=0)
        if (hurst == inside).all():
            return values, slope
        beyond, line = (hurst - inside)[:, None], 2.0 * (octaves - 1)
        return values + beyond * line, np.where(beyond == 0, slope, line)

    def slopes(self, weights: Floats, octaves: Array) -> Floats:
        """Return the slope that each row of `weights` finds for each of `EXPONENTS`."""
        return (weights[:, None] @ self._of_exponents[octaves - 1])[:, 0]

    def invert_slope(self, slope: Floats, weights: Floats, octaves: Array) -> Floats:
        """Return the exponents whose profiles have `slope`, measured with `weights`."""
        # One small product for each image keeps rows independent to the last bit.
        profiles = self._by_octave[octaves[0] - 1 : octaves[-1]]
        curves = (weights[:, None] @ profiles)[:, 0]
        inside = np.minimum(np.maximum(slope, curves[:, 0]), curves[:, -1])
        piece = np.maximum((curves >= inside[:, None]).argmax(axis=1), 1) - 1
        rows = np.arange(len(curves))
        low, high = curves[rows, piece], curves[rows, piece + 1]
        within = (inside - low) / (high - low) * _STEPS[piece]
        return _GRID[piece] + within + (slope - inside) / 2

    def constant_offset(
        self, hurst: Floats, log2_spacing: Floats | float = 0
    ) -> tuple[Floats, Floats]:
        """Return what an axis adds to the level to give log2 C, and its slope in H.

        At coarse octaves, log2 v(j) = log2 C + (2H + 1) j + 2H log2 spacing.
        """
        piece, inside = locate(_GRID, np.maximum(hurst, _LOWEST_HURST_OF_CONSTANT))
        slope = (self._limit[piece + 1] - self._limit[piece]) / _STEPS[piece]
        limit = self._limit[piece] + slope * (inside - _GRID[piece])
        rate = 2 * (1 + log2_spacing)
        return limit - (rate * hurst + 1), np.where(hurst == inside, slope, 0) - rate

    def unit_constant(self, hurst: Floats) -> tuple[Floats, Floats]:
        """Return log2 C where a step of 1 has variance 1, and its derivative in H."""
        # The wavelet's variance vanishes as 1 - H, which is taken out of the table.
        smooth = np.log2(self._cascade.variances[:, -1] / (1 - _GRID))
        piece, inside = locate(_GRID, hurst)
        slope = (smooth[piece + 1] - smooth[piece]) / _STEPS[piece]
        value = smooth[piece] + slope * (inside - _GRID[piece]) + np.log2(1 - inside)
        return value - (2 * inside + 1), slope - 1 / (np.log(2) * (1 - inside)) - 2

    def amplitude(self, hurst: Floats, log2_c: Floats) -> Floats:
        """Return the root mean square step at a distance of 1; NaN unless 0 < H < 1."""
        inside = np.where((hurst > 0) & (hurst < 1), hurst, np.nan)
        of_unit_step, _ = self.unit_constant(inside)
        with np.errstate(over="ignore"):
            return np.exp2((log2_c - of_unit_step) / 2)

    def squared_correlation(
        self, hurst: Floats, lengths: Array, octaves: Array
    ) -> Floats:
        """Return R[j, j'], the mean squared correlation of two octaves' coefficients.

        The shape is (n, n_octaves, n_octaves), for n exponents and `lengths` of lines.
        The exponents are clipped to the range of a sheet, and to `max_hurst`.
        """
        distinct = sorted(set(lengths.tolist()))
        used = slice(octaves[0] - 1, octaves[-1])
        # An odd last sample is in no coefficient.
        tables = np.array(
            [self._correlation_table(n - n % 2)[:, used, used] for n in distinct]
        )
        grid = _GRID[self._nodes]
        piece, inside = locate(grid, np.minimum(hurst, self.max_hurst))
        share = (inside - grid[piece]) / (grid[piece + 1] - grid[piece])
        share = share[:, None, None]
        tables = tables.reshape(-1, *tables.shape[2:])
        piece += len(grid) * np.array(distinct).searchsorted(lengths)
        return (1 - share) * tables.take(piece, 0) + share * tables.take(piece + 1, 0)

    def _build_lag_table(self, n_octaves: int) -> tuple[Array, Floats, Array]:
        """Return the squared correlations of coefficients, for each pair of octaves.

        The three arrays are the keys (finer octave, gap, lag) as rows, the squares with
        shape (n_nodes, n_keys), and the index at which each pair of octaves starts.
        """
        n_taps = len(self.bank.low)
        keys, squares = [], []
        for fine in range(n_octaves):
            for gap in range(min(self._max_gap + 1, n_octaves - fine)):
                margin = min(self._reach << gap, _MAX_LAG) + n_taps // 2
                lags = np.arange(-margin, ((n_taps - 1) << gap) + margin)
                keys.append(np.stack(np.broadcast_arrays(fine, gap, lags)))
                squares.append(
                    self._cascade.correlations(fine + 1, gap, lags, self._nodes) ** 2
                )
        starts = np.cumsum([0] + [key.shape[1] for key in keys[:-1]])
        return np.hstack(keys), np.hstack(squares), starts

    def _build_correlation_table(self, length: int) -> Floats:
        """Return the mean squared correlation R of each two octaves' coefficients.

        The line has `length` pixels, and each lag is weighted by its number of pairs of
        coefficients. The shape is (n_nodes, n_octaves, n_octaves), where a *node* is
        one of the exponents at which correlations are tabulated.
        """
        counts = np.array(self.bank.counts(length))
        (fine, gap, lag), squares, starts = self._lag_table(len(counts))
        n_fine, n_coarse = counts[fine], counts[fine + gap]
        first = np.maximum(-(lag >> gap), 0)
        stop = np.minimum(((n_fine - 1 - lag) >> gap) + 1, n_coarse)
        weights = np.maximum(stop - first, 0) / n_fine / n_coarse
        table = np.zeros((len(squares), len(counts), len(counts)))
        row, column = fine[starts], (fine + gap)[starts]
        table[:, row, column] = table[:, column, row] = np.add.reduceat(
            squares * weights, starts, axis=1
        )
        # Between distant octaves, R falls geometrically as the finer one gets finer.
        for j in reversed(range(len(counts) - self._max_gap - 1)):
            far = slice(j + self._max_gap + 1, None)
            near, nearer = table[:, j + 1, far], table[:, j + 2, far]
            table[:, j, far] = table[:, far, j] = near * np.minimum(near / nearer, 1)
        return table if len(counts) <= self._max_gap + 1 else _definite(table)


def _definite(table: Floats) -> Floats:
    """Raise the diagonals of `table` in place where it is near singular, and return it.

    `table` (n_exponents, n_octaves, n_octaves) holds mean squared correlations between
    octaves. They leave out the longest lags, and under long memory that can leave a
    matrix too near to singular for a fit to invert.
    """
    diagonal = np.einsum("njj->nj", table)
    scale = np.sqrt(diagonal)
    lowest = np.linalg.eigvalsh(table / scale[:, :, None] / scale[:, None, :])[:, :1]
    diagonal *= 1 + np.maximum(_MIN_EIGENVALUE - lowest, 0)
    return table


def locate(grid: Floats, hurst: Floats) -> tuple[Array, Floats]:
    """Return the grid's interval for each exponent, and the exponent clipped to it."""
    inside = np.minimum(np.maximum(hurst, grid[0]), grid[-1])
    return grid[1:-1].searchsorted(inside), inside
