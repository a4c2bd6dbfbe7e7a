"""What the bands along each axis of a surface should be, and how they should covary.

Each line of a surface is a fractional Brownian motion, so the expected log-variances
are those of a one-dimensional sheet. Their covariance depends on how neighbouring
lines are related, for which an isotropic surface serves as the working model.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._typing import Floats
from .._wavelets import FilterBank, line_model
from .._wavelets.covariance import MAX_OCTAVE, pixel_offsets
from .._wavelets.line import locate

_NODES = np.linspace(0.05, 0.95, 10)  # the exponents that are tabulated
_N_COMPUTED = 6  # octaves, after which each is a scaled copy of the last
_ORDER = 3  # how many octaves before it each of those depends on
_N_LAGS = 2048
_WIDTHS = 2 ** np.arange(-4, 9.5, 0.5)


@lru_cache(maxsize=16)
def working_model(bank: FilterBank, sampling: str, n_axes: int) -> WorkingModel:
    """The model for a wavelet, a way of sampling and a number of axes, built once."""
    return WorkingModel(bank, sampling, n_axes)


class Dependence(NamedTuple):
    """How the undecimated coefficients of an unbounded field are related."""

    length: Floats
    """For each octave, how many coefficients of a line are worth one that is free."""
    width: Floats
    """Likewise, how many neighbouring lines are worth one, along each other axis."""
    same_axis: Floats
    """Correlation of the mean squares of two octaves along one axis."""
    other_axis: Floats
    """The same along two different axes."""

    def up_to(self, n_octaves: int) -> Dependence:
        """That of the finest octaves."""
        return Dependence(
            *(table[:, :n_octaves] for table in self[:2]),
            *(table[:, :n_octaves, :n_octaves] for table in self[2:]),
        )


class WorkingModel:
    """The model of one `line`, and the dependence of the coefficients of all lines."""

    def __init__(self, bank: FilterBank, sampling: str, n_axes: int) -> None:
        averaged, self.n_axes = sampling == "area", n_axes
        self.line = line_model(bank, sampling, averaged * (n_axes - 1))
        # Above this, coefficients have long memory: `length` and `width` diverge.
        self.max_hurst = bank.vanishing_moments - n_axes / 4
        self._highest_node = self.max_hurst - 0.1
        self.knots = np.unique(_NODES.clip(max=max(self._highest_node, 0.06)))
        """The dependence is smooth between these exponents, and constant beyond."""

        # |x|^(2H) is a mixture of Gaussians of all widths, and a Gaussian is a product
        # over the axes, so that every sum over lags factorises.
        mixtures = _WIDTHS ** (2 * _NODES[:, None])
        if not averaged:  # all the narrower ones, which are white noise on the grid
            mixtures[:, 0] /= 1 - 2**-_NODES
        gains, white = _gains(bank), np.ones((1, _N_LAGS))
        signal = _dependence(gains, _gaussian_spectra(averaged), mixtures, n_axes)
        noise = _dependence(gains, white, np.ones((1, 1)), n_axes)
        self._signal = _extend(signal, n_axes, widening=2)
        self._noise = _extend(noise, n_axes, widening=1)

    def dependence(self, hurst: Floats, n_octaves: int) -> Dependence:
        """That of an isotropic surface, for each of some exponents."""
        cell, inside = locate(_NODES, np.minimum(hurst, self._highest_node))
        share = (inside - _NODES[cell]) / (_NODES[1] - _NODES[0])
        parts = []
        for table in self._signal.up_to(n_octaves):
            weight = share.reshape(-1, *[1] * (table.ndim - 1))
            parts.append((1 - weight) * table[cell] + weight * table[cell + 1])
        return Dependence(*parts)

    def noise_dependence(self, n_octaves: int) -> Dependence:
        """That of white noise, with a leading axis of length 1."""
        return self._noise.up_to(n_octaves)


def _gains(bank: FilterBank) -> Floats:
    """Each octave's squared frequency response, at the frequencies of a DCT-III."""
    frequencies = np.pi * (np.arange(_N_LAGS) + 0.5) / _N_LAGS
    phases = np.exp(1j * np.outer(2 ** np.arange(_N_COMPUTED), frequencies))
    low, gains = (abs(np.polyval(taps, phases)) ** 2 for taps in (bank.low, bank.high))
    gains[1:] *= low[:-1].cumprod(axis=0)
    return gains


def _gaussian_spectra(averaged: bool) -> Floats:
    """The spectrum on the grid of a Gaussian covariance of each width."""
    offsets, weights = pixel_offsets() if averaged else (np.zeros(1), np.ones(1))
    lags = np.arange(_N_LAGS)[:, None] + offsets
    covariances = [np.exp(-((lags / w) ** 2).clip(max=500)) @ weights for w in _WIDTHS]
    return fft.dct(covariances, type=3)


def _dependence(
    gains: Floats, spectra: Floats, mixtures: Floats, n_axes: int
) -> Dependence:
    """Sum the squared covariances over all lags, by Parseval's theorem.

    Each row of `mixtures` is a field: the weights of covariances that are products
    over the axes, and have one of `spectra` along each.
    """
    filtered = gains[:, None] * spectra
    twice = np.tensordot(filtered, filtered, (2, 2)) / _N_LAGS
    once = filtered @ spectra.T / _N_LAGS
    plain = spectra @ spectra.T / _N_LAGS
    on_line = mixtures * spectra.mean(axis=1) ** (n_axes - 1)
    variances = on_line @ filtered.mean(axis=2).T
    pairs = mixtures[:, :, None] * mixtures[:, None, :]

    along = np.einsum("hs,ht,jsjt->hj", on_line, on_line, twice)
    same = np.einsum("hst,jskt->hjk", pairs * plain ** (n_axes - 1), twice)
    other = np.einsum("hst,jst,kst->hjk", pairs * plain ** (n_axes - 2), once, once)
    total = np.einsum("hjj->hj", same)
    scale = np.sqrt(total[:, :, None] * total[:, None, :])
    width = (total / along) ** (1 / max(n_axes - 1, 1))
    return Dependence(along / variances**2, width, same / scale, other / scale)


def _extend(computed: Dependence, n_axes: int, widening: float) -> Dependence:
    """Continue the tables to every octave, by self-similarity."""
    octaves = np.arange(MAX_OCTAVE)
    excess = np.maximum(octaves - _N_COMPUTED + 1, 0)
    # The whole matrix is definite if those of the axes' sum and differences are.
    same, other = computed.same_axis, computed.other_axis * (n_axes > 1)
    total, difference = _continue(same + (n_axes - 1) * other), _continue(same - other)
    other = (total - difference) / n_axes
    scale = np.sqrt(np.einsum("hjj->hj", difference + other))
    scale = scale[:, :, None] * scale[:, None, :]
    return Dependence(
        computed.length[:, octaves - excess] * 2.0**excess,
        computed.width[:, octaves - excess] * widening**excess,
        (difference + other) / scale,
        other / scale,
    )


def _continue(known: Floats) -> Floats:
    """Extend covariances as an autoregression on the few octaves before."""
    before = slice(-_ORDER - 1, -1)
    links = known[:, -1:, before] @ np.linalg.inv(known[:, before, before])
    fresh = known[:, -1, -1] - (links[:, 0] * known[:, -1, before]).sum(axis=1)
    matrix = np.pad(known, [(0, 0), *[(0, MAX_OCTAVE - _N_COMPUTED)] * 2])
    for j in range(_N_COMPUTED, MAX_OCTAVE):
        before = slice(j - _ORDER, j)
        matrix[:, j, :j] = matrix[:, :j, j] = (links @ matrix[:, before, :j])[:, 0]
        matrix[:, j, j] = fresh + (links[:, 0] * matrix[:, j, before]).sum(axis=1)
    return matrix
