"""Covariances of the wavelet coefficients of fractional Brownian motion.

A sheet's covariance is a product over its axes, so one axis is all that is needed.
Filters that sum to zero see only the kernel -|s - t|^(2H) / 2 of that covariance.

For the low-pass taps h, a level of approximations with the kernel K gives the next

    next K(lag) = sum over s and t of h[s] h[t] K(2 lag + s - t).

The same sum with the high-pass taps, at lag 0, is the variance of that octave.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gamma

from .._typing import Array, Floats
from .filters import FilterBank

MAX_OCTAVE = 40
"""More than any array has, and enough for the variances to reach their power law."""


class KernelCascade:
    """The kernel of each level's approximations, for each exponent in `hurst`.

    Level j is divided by 2^(j (2H + 1)), which leaves the same power law at long
    lags on every level. Only the short lags are stored, so the cost does not depend
    on the length of the data.

    Level 0 holds point samples, unless the `sampling` is "area" or "fourier". On an
    isotropic surface, a pixel's mean also runs `across` the line: those are its other
    sides, as multiples of its side along the line.
    """

    def __init__(
        self,
        bank: FilterBank,
        hurst: Floats,
        sampling: str,
        across: tuple[float, ...] = (),
    ) -> None:
        """Work out the kernel of every level, and the variance of every octave."""
        averaged = sampling == "area"
        self._bank = bank
        self._spread_across = sum(side**2 for side in across) / 6
        self._power = 2 * hurst[:, None]
        n_taps = len(bank.low)
        self._n_near = max(96, 2 * n_taps)
        lags = np.arange(self._n_near)
        p = self._power
        if across:
            near = _pixel_mean_kernel(p, lags, across)
        elif averaged:
            integral = np.abs(np.arange(-1, self._n_near + 1)) ** (p + 2)
            near = -np.diff(integral, 2) / (2 * (p + 1) * (p + 2))
        elif sampling == "fourier":
            near = -(lags**p) / 2 - _beyond_nyquist(p, lags)
        else:
            near = -(lags**p) / 2
        # A level's spread is the second moment of all the smoothing that led to it.
        self._near, self._spread = [near], [1 / 6 if averaged else 0.0]

        smoothing = np.correlate(bank.low, bank.low, "full")
        offsets = np.arange(1 - n_taps, n_taps)
        halve = np.zeros((2 * self._n_near + n_taps, self._n_near))
        for offset, tap in zip(offsets, smoothing, strict=True):
            halve[np.abs(2 * lags + offset), lags] += tap
        spread = float(smoothing @ offsets**2) / 2
        for level in range(MAX_OCTAVE - 1):
            kernel = self._kernel(level, len(halve))
            self._near.append(kernel @ halve / 2 ** (p + 1))
            self._spread.append((self._spread[-1] + spread) / 4)

        # Shape (n_exponents, MAX_OCTAVE), octave j divided by 2^((j - 1) (2H + 1)).
        differencing = np.correlate(bank.high, bank.high, "full")
        self.variances = np.stack(
            [near[:, np.abs(offsets)] @ differencing for near in self._near], axis=1
        )

    def _kernel(self, level: int, n_lags: int) -> Floats:
        """Return a level's kernel, with shape (n_exponents, n_lags) or more lags.

        The short lags are stored. The rest are the power law, as smoothing has bent it.
        """
        p, lags = self._power, np.arange(self._n_near, n_lags)
        bend = (p - 1) * self._spread[level] + self._spread_across / 4**level
        far = -(lags**p) / 2 * (1 + p * bend / (2.0 * lags**2))
        return np.hstack([self._near[level], far])

    def correlations(self, octave: int, gap: int, lags: Array, nodes: slice) -> Floats:
        """Return the correlation of coefficient k of `octave` with k' `gap` above it.

        `lags` are consecutive values of k - 2^gap k', and `nodes` picks exponents.
        """
        bank = self._bank
        coarse = bank.high
        for _ in range(gap):
            spaced = np.zeros(2 * len(coarse) - 1)
            spaced[::2] = coarse
            coarse = np.convolve(spaced, bank.low)
        taps = np.correlate(bank.high, coarse, "full")
        reach = np.arange(2 * lags[0] - len(coarse) + 1, 2 * lags[-1] + len(bank.high))
        kernel = self._kernel(octave - 1, np.abs(reach).max() + 1)
        kernel = kernel[nodes][:, np.abs(reach)]
        windows = sliding_window_view(np.ascontiguousarray(kernel), len(taps), axis=1)
        covariance = np.einsum("hlt,t->hl", windows[:, ::2], taps)
        fine, wide = self.variances[nodes, [octave - 1, octave + gap - 1]].T
        growth = 2 ** (gap * (self._power[nodes, 0] + 1))
        return covariance / np.sqrt(fine * wide * growth)[:, None]


def pixel_offsets() -> tuple[Floats, Floats]:
    """Return nodes and weights for the offset, along an axis, of points in a pixel."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    offsets = np.r_[-1 - nodes, 1 + nodes] / 2
    return offsets, np.tile(weights / 2, 2) * (1 - np.abs(offsets))


def _beyond_nyquist(power: Floats, lags: Array) -> Floats:
    """Return the part of the kernel -lag^p / 2 that frequencies above 1/2 contribute.

    The spectrum is c |f|^(-1 - p), with c = Γ(p + 1) sin(πp / 2) / (2π)^(p + 1). Along
    f = 1/2 + iy its Fourier integral decays instead of oscillating, which suits
    Gauss-Laguerre nodes. `power` has shape (n_exponents, 1), and `lags` count from 0.
    """
    nodes, weights = np.polynomial.laguerre.laggauss(32)
    rates = 2 * np.pi * lags[1:]
    spectrum = (0.5 + 1j * nodes / rates[:, None]) ** (-1 - power[:, :, None])
    integrals = -((-1.0) ** lags[1:]) * (spectrum.imag @ weights) / rates
    constant = gamma(power + 1) * np.sin(np.pi * power / 2) / (2 * np.pi) ** (power + 1)
    return 2 * constant * np.hstack([2**power / power, integrals])


def _pixel_mean_kernel(power: Floats, lags: Array, sides: tuple[float, ...]) -> Floats:
    """Return the mean of -distance^power / 2 between pixels `lags` apart in a line.

    A pixel has the side 1 along the line, and `sides` across it.
    """
    offsets, weights = pixel_offsets()
    across: Array = np.zeros(1)
    shares: Array = np.ones(1)
    for side in sides:
        squares = np.add.outer(across, (side * offsets) ** 2).ravel()
        joint = np.outer(shares, weights).ravel()
        # Merging near neighbours stops the nodes from multiplying with each axis.
        bins = np.unique(np.round(3 * np.log2(squares)), return_inverse=True)[1]
        shares = np.bincount(bins, joint)
        across = np.bincount(bins, joint * squares) / shares
    squares = np.add.outer((lags[:, None] + offsets) ** 2, across)
    return np.array([-(squares ** (p / 2)) @ shares @ weights / 2 for p in power])
