"""The cosine transform of a sheet's increments, and what its bins should hold."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy  # which imports its slow `interpolate` only when that is used
from scipy import fft
from scipy.special import expit, logit

from .._typing import Array, Floats, Octaves
from .._wavelets import Kernel, PixelStatistics, Shape
from .._wavelets.kernel import as_floats
from .simulate import noise_covariance

MIN_SIDE = 8
LOGITS = np.linspace(logit(0.001), logit(0.999), 49)
"""The exponents that are tabulated. In their logit, curves are smooth at the ends."""


class Spectrum(NamedTuple):
    """The table of several planes."""

    log_means: Floats
    """Shape (n_planes, *n_bins): log2 of the mean squares; -inf if only round-off."""
    log2_detail: Floats


@dataclass(frozen=True)
class CosineKernel(Kernel):
    """Differences once along each axis, and sums the squares of the DCT in bins."""

    def n_octaves(self, shape: Shape) -> Octaves:
        return tuple((n.bit_length() - 1) * (n >= MIN_SIDE) for n in shape)

    def sums_shape(self, shape: Shape) -> Shape:
        is_enough = min(shape) >= MIN_SIDE
        return 2, *(len(bin_edges(n - 1)) - 1 if is_enough else 0 for n in shape)

    def add_sums(self, plane: Array, mask: Array | None, sums: Floats) -> None:
        plane = as_floats(plane, mask)
        for axis in range(plane.ndim):
            plane = np.diff(plane, axis=axis)
        # Increments span few scales, unlike the pixels, so single precision holds them.
        # That halves the time at the awkward lengths of 2^k - 1.
        exponent = np.frexp(max(plane.max(), -plane.min()))[1]
        single = np.multiply(
            plane, np.ldexp(1.0, -exponent), out=np.empty(plane.shape, "f4")
        )
        squares = np.square(
            fft.dctn(single, norm="ortho", overwrite_x=True), dtype=float
        )
        sums[1] = 1
        for axis, n in reversed(list(enumerate(plane.shape))):
            squares = np.add.reduceat(squares, bin_edges(n)[:-1], axis=axis)
            sums[1].swapaxes(axis, -1)[...] *= np.diff(bin_edges(n))
        sums[0] = np.ldexp(squares, 2 * exponent)

    def table(self, sums: Floats, pixels: PixelStatistics) -> Spectrum:
        energy, counts = sums.reshape(len(sums), 2, sums[0, 0].size).swapaxes(0, 1)
        log_means = np.log2(energy / counts)
        overall = np.log2(energy.sum(axis=1) / counts.sum(axis=1))
        error = 2 ** (sums.ndim / 2) * (pixels.precision + np.finfo(float).eps)
        overall[overall <= pixels.log2_power + 2 * np.log2(error / 2)] = -np.inf
        # An exact zero, as from integers, must not weigh in without bound.
        log_means = np.maximum(log_means, overall[:, None] - 100)
        log_means[np.isneginf(overall)] = -np.inf
        log_means += 2 * pixels.exponents[:, None]
        return Spectrum(
            log_means.reshape(sums[:, 0].shape), overall / 2 + pixels.exponents
        )


@lru_cache(maxsize=1024)
def bin_edges(n: int) -> Array:
    """Geometric edges for the low frequencies of `n` increments, and even ones."""
    edges = np.r_[np.geomspace(1, n, 15), np.linspace(0, n, 9)]
    return np.unique(edges.round().astype(int))


@lru_cache(maxsize=512)
def log_variances(n: int, averaged: bool) -> Any:
    """From the logit of H to the natural log of each bin's mean variance."""
    edges = bin_edges(n)
    sums = [
        np.add.reduceat(_variances(_covariance(n, h, averaged)[:n]), edges[:-1])
        for h in expit(LOGITS)
    ]
    return scipy.interpolate.CubicSpline(LOGITS, np.log(sums / np.diff(edges)))


@lru_cache(maxsize=512)
def squared_correlations(n: int, averaged: bool) -> Any:
    """From the logit of H to the covariance of the bins' relative errors, over 2."""
    edges, nodes = bin_edges(n), LOGITS[::4]
    # Away from the diagonal it is smooth but for parity, so 4 pairs stand for a bin.
    starts = np.linspace(edges[:-1], edges[1:] - 2, 4).round().astype(int)
    some = np.unique(np.clip([starts, starts + 1], 0, n - 1))
    member = np.eye(len(edges) - 1)[edges.searchsorted(some, "right") - 1]
    member *= np.diff(edges) / member.sum(axis=0)
    corner = fft.dct(np.arange(n) == 0, norm="ortho")[some]
    cosines = np.cos(np.pi * some / n)
    is_coupled = (some[:, None] - some) % 2 == 0
    np.fill_diagonal(is_coupled, False)
    gaps = np.where(is_coupled, cosines[:, None] - cosines, np.inf)
    matrices = []
    for hurst in expit(nodes):
        covariance = _covariance(n, hurst, averaged)
        # The cosines diagonalise a Toeplitz matrix but for terms from its two corners.
        products = np.outer(fft.dct(np.diff(covariance), norm="ortho")[some], corner)
        between = member.T @ ((products - products.T) / gaps) ** 2 @ member
        variances = _variances(covariance[:n])
        total, within = np.add.reduceat([variances, variances**2], edges[:-1], axis=1)
        matrices.append((between + np.diag(within)) / np.outer(total, total))
    return scipy.interpolate.CubicSpline(nodes, matrices)


def _covariance(n: int, hurst: float, averaged: bool) -> Floats:
    """That of the increments of points or of pixel means, at lags up to `n`."""
    if not averaged:
        return noise_covariance(n, hurst)
    points, power = noise_covariance(n + 1, hurst), 2 * hurst
    means = points[:-1] + np.diff(np.r_[points[1], points], 2) / 12
    # The exact form cancels at long lags, where that series has long converged.
    integral = np.abs(np.arange(-2.0, min(n, 32) + 3)) ** (power + 2)
    means[:33] = np.diff(integral, 4) / (2 * (power + 1) * (power + 2))
    return means


def _variances(covariance: Floats) -> Floats:
    """The diagonal of C S C', for the DCT C and the Toeplitz matrix S."""
    n = len(covariance)
    tapered = fft.rfft(covariance * np.arange(n, 0, -1), 2 * n)[:n].real
    variances = 2 * tapered - n * covariance[0]
    sines = np.sin(np.pi * np.arange(1, n) / n)
    variances[1:] += 2 * fft.rfft(covariance, 2 * n)[1:n].imag / sines
    return variances / n
