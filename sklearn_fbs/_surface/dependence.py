"""The working model of a surface: how its wavelet coefficients depend on each other.

The covariance of the bands depends on how neighbouring lines are related, which the
exponents along the axes do not fix. An isotropic surface stands in for the true one,
as a working correlation does in generalised estimating equations: it gives the weights,
while the standard errors come mostly from the data.

Up to a constant, |r|^(2H) is a mixture of Gaussian covariances exp(-r² / w²), in which
the width w has the weight w^(2H) d ln w. A Gaussian is a product over the axes, so each
sum of squared covariances over all lags splits into sums along one axis. Parseval's
theorem turns those into means over frequencies.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import gamma

from .._typing import Floats
from .._wavelets import FilterBank, line_model
from .._wavelets.covariance import MAX_OCTAVE, pixel_offsets
from .._wavelets.line import locate
from .sampling import TABULATED

_NODES = np.linspace(0.05, 0.95, 10)  # the exponents that are tabulated
_N_COMPUTED = 6  # octaves, after which each is a scaled copy of the last
_ORDER = 3  # how many octaves before it each of those depends on
_N_LAGS = 2048
_FREQUENCIES = (np.arange(_N_LAGS) + 0.5) / (2 * _N_LAGS)  # those of a DCT-III
_GAUSSIAN_WIDTHS = 2 ** np.arange(-4, 9.5, 0.5)
# log2 of a sampling's own widths, in pixels. Wider ones would reach the last octaves.
_LOG2_WIDTHS = {"blurred": np.arange(-4, 2.75, 0.5), "cutoff": np.arange(1, 4.75, 0.5)}


@lru_cache(maxsize=32)
def working_model(bank: FilterBank, sampling: str, n_axes: int) -> WorkingModel:
    """Return the model for a wavelet, a sampling and a number of axes, built once."""
    return WorkingModel(bank, sampling, n_axes)


class Dependence(NamedTuple):
    """How the undecimated coefficients of an unbounded field are related.

    The first axis of each array runs over fields, and the others over octaves.
    """

    length: Floats
    """The sum of the squared correlations along a line: so many are worth one."""
    width: Floats
    """The number of neighbouring lines that are worth one, along each other axis."""
    same_axis: Floats
    """The correlation of the mean squares of two octaves along one axis."""
    other_axis: Floats
    """The correlation of the mean squares of two octaves along different axes."""

    def up_to(self, n_octaves: int) -> Dependence:
        """Return the dependence of the finest octaves alone."""
        return Dependence(
            length=self.length[:, :n_octaves],
            width=self.width[:, :n_octaves],
            same_axis=self.same_axis[:, :n_octaves, :n_octaves],
            other_axis=self.other_axis[:, :n_octaves, :n_octaves],
        )


class WorkingModel:
    """The model of one `line`, and the dependence of the coefficients of all lines."""

    def __init__(self, bank: FilterBank, sampling: str, n_axes: int) -> None:
        """Tabulate the dependence for each exponent, and each width of the sampling."""
        self.sampling, self.n_axes = sampling, n_axes
        self.corrects_bias = sampling != "continuous"
        if sampling in TABULATED:  # Its table is added to a plain power law.
            self.line = line_model(bank, "continuous", 0)
        else:
            n_across = n_axes - 1 if sampling == "area" else 0
            self.line = line_model(bank, sampling, n_across)
        # Above this, coefficients have long memory: `length` and `width` diverge.
        self.max_hurst = bank.vanishing_moments - n_axes / 4
        self._highest_node = self.max_hurst - 0.1
        self.knots = np.unique(_NODES.clip(max=max(self._highest_node, 0.06)))
        """The dependence is smooth between these exponents, and constant beyond."""

        self._log2_widths = _LOG2_WIDTHS.get(sampling, np.zeros(1))
        gains, white = _gains(bank), np.ones((1, _N_LAGS))
        by_width = [
            _dependence(gains, *_mixture(sampling, width, n_axes), n_axes)
            for width in np.exp2(self._log2_widths)
        ]
        signal = Dependence(*map(np.concatenate, zip(*by_width, strict=True)))
        noise = _dependence(gains, white, np.ones((1, 1)), n_axes)
        self._signal = _extend(signal, n_axes, widening=2)
        self._noise = _extend(noise, n_axes, widening=1)

    def dependence(
        self, hurst: Floats, n_octaves: int, log2_width: Floats | None = None
    ) -> Dependence:
        """Return the dependence of an isotropic surface for each of some exponents.

        A sampling that has a width needs log2 of that too, in pixels, for each.
        """
        row, inside = locate(_NODES, np.minimum(hurst, self._highest_node))
        share = (inside - _NODES[row]) / (_NODES[1] - _NODES[0])
        # The interpolation is linear. A corner is some rows and their weights.
        corners = [(row, 1 - share), (row + 1, share)]
        if log2_width is not None:
            nodes = self._log2_widths
            column, inside = locate(nodes, log2_width)
            share = (inside - nodes[column]) / (nodes[1] - nodes[0])
            widths = [(column, 1 - share), (column + 1, share)]
            # The table runs through all the exponents for one width after another.
            corners = [
                (row + len(_NODES) * column, hurst_weight * width_weight)
                for row, hurst_weight in corners
                for column, width_weight in widths
            ]
        parts = []
        for table in self._signal.up_to(n_octaves):
            terms = [(table[rows].T * weight).T for rows, weight in corners]
            parts.append(sum(terms[1:], terms[0]))
        return Dependence(*parts)

    def noise_dependence(self, n_octaves: int) -> Dependence:
        """Return the dependence of white noise, with a leading axis of length 1."""
        return self._noise.up_to(n_octaves)


def _gains(bank: FilterBank) -> Floats:
    """Return each octave's squared response, with shape (n_octaves, n_frequencies)."""
    phases = np.exp(2j * np.pi * np.outer(2 ** np.arange(_N_COMPUTED), _FREQUENCIES))
    low, gains = (abs(np.polyval(taps, phases)) ** 2 for taps in (bank.low, bank.high))
    gains[1:] *= low[:-1].cumprod(axis=0)
    return gains


def _mixture(sampling: str, width: float, n_axes: int) -> tuple[Floats, Floats]:
    """Return the spectra of the sampled Gaussian fields along one axis, and weights.

    The spectra have shape (n_gaussians, n_frequencies), and the weights, which mix them
    into a surface, (n_exponents, n_gaussians). `width` is that of the sampling.
    """
    gaussians = _GAUSSIAN_WIDTHS[:, None]
    weights = _GAUSSIAN_WIDTHS ** (2 * _NODES[:, None])
    if sampling == "area":
        offsets, shares = pixel_offsets()
        lags = np.arange(_N_LAGS)[:, None] + offsets
        means = [_gaussian(lags / w) @ shares for w in _GAUSSIAN_WIDTHS]
        return fft.dct(means, type=3), weights
    if sampling == "blurred":
        widened = np.hypot(gaussians, 2 * width)
        covariances = gaussians / widened * _gaussian(np.arange(_N_LAGS) / widened)
        return fft.dct(covariances, type=3), weights
    if sampling in ("fourier", "cutoff"):
        spectra = (
            np.sqrt(np.pi) * gaussians * _gaussian(np.pi * gaussians * _FREQUENCIES)
        )
        if sampling == "cutoff":
            # A ball of frequencies is no product, so a cube of its volume stands in.
            ball = np.pi ** (n_axes / 2) / gamma(n_axes / 2 + 1)
            spectra[:, ball ** (1 / n_axes) / (2 * width) < _FREQUENCIES] = 0
        return spectra, weights
    # The narrowest stands for all narrower ones too, which are white noise on the grid.
    weights[:, 0] /= 1 - 2**-_NODES
    return fft.dct(_gaussian(np.arange(_N_LAGS) / gaussians), type=3), weights


def _gaussian(x: Floats) -> Floats:
    """Return exp(-x²), with a floor that keeps products of two from underflowing."""
    return np.exp(-(x**2).clip(max=300))


def _dependence(
    gains: Floats, spectra: Floats, mixtures: Floats, n_axes: int
) -> Dependence:
    """Return the dependence of each field that a row of `mixtures` makes of `spectra`.

    For a field with the spectrum S, the mean squares of octave j along axis a and of
    octave k along axis b have a covariance in proportion to the mean over frequencies
    of G(j, f_a) G(k, f_b) S(f)², where G is `gains`. In the subscripts below, h is the
    field, j and k are octaves, and s and t are the Gaussians of the mixture.

    The shapes are (n_octaves, n_frequencies) for `gains`, (n_gaussians, n_frequencies)
    for `spectra`, and (n_fields, n_gaussians) for `mixtures`.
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
    """Continue the tables to every octave, by self-similarity.

    `computed` covers the finest octaves, and the result `MAX_OCTAVE` of them. From each
    octave to the next `length` doubles, and `width` grows by the factor `widening`.
    """
    octaves = np.arange(MAX_OCTAVE)
    excess = np.maximum(octaves - _N_COMPUTED + 1, 0)
    # The whole matrix is definite if those of the axes' sum and differences are.
    same = computed.same_axis
    other = computed.other_axis if n_axes > 1 else np.zeros_like(same)
    total, difference = _continue(same + (n_axes - 1) * other), _continue(same - other)
    other = (total - difference) / n_axes
    scale = np.sqrt(np.einsum("hjj->hj", difference + other))
    scale = scale[:, :, None] * scale[:, None, :]
    return Dependence(
        length=computed.length[:, octaves - excess] * 2.0**excess,
        width=computed.width[:, octaves - excess] * widening**excess,
        same_axis=(difference + other) / scale,
        other_axis=other / scale,
    )


def _continue(known: Floats) -> Floats:
    """Extend covariances between octaves, as an autoregression on the few before each.

    The shape goes from (n_fields, n_computed, n_computed) to `MAX_OCTAVE` a side.
    """
    before = slice(-_ORDER - 1, -1)
    coefficients = known[:, -1:, before] @ np.linalg.inv(known[:, before, before])
    innovation = known[:, -1, -1] - (coefficients[:, 0] * known[:, -1, before]).sum(
        axis=1
    )
    added = 0, MAX_OCTAVE - _N_COMPUTED
    matrix = np.pad(known, [(0, 0), added, added])
    for j in range(_N_COMPUTED, MAX_OCTAVE):
        before = slice(j - _ORDER, j)
        matrix[:, j, :j] = matrix[:, :j, j] = (coefficients @ matrix[:, before, :j])[
            :, 0
        ]
        matrix[:, j, j] = innovation + (coefficients[:, 0] * matrix[:, j, before]).sum(
            axis=1
        )
    return matrix
