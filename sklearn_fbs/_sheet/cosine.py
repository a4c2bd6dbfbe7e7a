"""The cosine transform of a sheet's increments, and what its bins should hold.

Differenced once along each axis, a sheet is stationary. Its covariance is then a
product over the axes of Toeplitz matrices S, each that of fractional Gaussian noise.
The orthonormal discrete cosine transform (DCT-II), with the matrix C, nearly
diagonalises those: the coefficients along an axis have the covariance

    V = C S C',

which is small off its diagonal. So the likelihood needs only the mean squares of the
coefficients, and neighbouring frequencies can share one, in a *bin*.
"""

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
"""The logits of the tabulated exponents, in which curves are smooth at 0 and 1."""

_N_EXACT_LAGS = 33  # beyond which the covariance of pixel means is taken from a series


class Spectrum(NamedTuple):
    """The mean square in each bin of cosine coefficients, for several planes."""

    log_means: Floats
    """Shape (n_planes, *n_bins): log2 of the mean squares; -inf if only round-off."""
    log2_detail: Floats
    """Shape (n_planes,): log2 of the root mean square of the increments."""


@dataclass(frozen=True)
class CosineKernel(Kernel):
    """The kernel whose table is the `Spectrum` of a plane's increments."""

    def n_octaves(self, shape: Shape) -> Octaves:
        """Return floor(log2 n) for each axis of n pixels, or 0 if it is too short."""
        return tuple(n.bit_length() - 1 if n >= MIN_SIDE else 0 for n in shape)

    def sums_shape(self, shape: Shape) -> Shape:
        """Return (2, *n_bins), for the sums of the squares and for their counts."""
        if min(shape) < MIN_SIDE:
            n_bins = [0] * len(shape)
        else:
            n_bins = [len(bin_edges(n - 1)) - 1 for n in shape]
        return 2, *n_bins

    def add_sums(self, plane: Array, mask: Array | None, sums: Floats) -> None:
        """Write each bin's sum of squared coefficients, and its count, to `sums`."""
        energy, counts = sums
        plane = as_floats(plane, mask)
        for axis in range(plane.ndim):
            plane = np.diff(plane, axis=axis)
        # Increments span few scales, unlike the pixels, so single precision holds them.
        # That halves the time at the awkward lengths of 2^k - 1.
        _, exponent = np.frexp(max(plane.max(), -plane.min()))
        scaled = np.empty(plane.shape, np.float32)
        np.multiply(plane, np.ldexp(1.0, -exponent), out=scaled)
        coefficients = fft.dctn(scaled, norm="ortho", overwrite_x=True)
        squares = np.square(coefficients, dtype=float)
        counts[...] = 1
        for axis in reversed(range(plane.ndim)):
            edges = bin_edges(plane.shape[axis])
            squares = np.add.reduceat(squares, edges[:-1], axis=axis)
            counts.swapaxes(axis, -1)[...] *= np.diff(edges)
        energy[...] = np.ldexp(squares, 2 * exponent)

    def table(self, sums: Floats, pixels: PixelStatistics) -> Spectrum:
        """Turn sums of shape (n_planes, 2, *n_bins) into the planes' spectra."""
        energy, counts = sums.reshape(len(sums), 2, sums[0, 0].size).swapaxes(0, 1)
        log_means = np.log2(energy / counts)
        overall = np.log2(energy.sum(axis=1) / counts.sum(axis=1))
        # Each difference doubles the variance of the pixels' rounding errors.
        n_axes = sums.ndim - 2
        error = 2 ** (n_axes / 2) * (pixels.precision + np.finfo(float).eps)
        overall[overall <= pixels.log2_power + 2 * np.log2(error)] = -np.inf
        # An exact zero, as from integers, must not weigh in without bound.
        log_means = np.maximum(log_means, overall[:, None] - 100)
        log_means[np.isneginf(overall)] = -np.inf
        log_means += 2 * pixels.exponents[:, None]
        return Spectrum(
            log_means=log_means.reshape(sums[:, 0].shape),
            log2_detail=overall / 2 + pixels.exponents,
        )


@lru_cache(maxsize=1024)
def bin_edges(n: int) -> Array:
    """Return the edges, from 0 to `n`, of the bins of `n` cosine coefficients.

    Geometric edges follow the power law at low frequencies, and evenly spaced ones keep
    the bins narrow at high frequencies.
    """
    edges = np.r_[np.geomspace(1, n, 15), np.linspace(0, n, 9)]
    return np.unique(edges.round().astype(int))


@lru_cache(maxsize=512)
def log_variances(n: int, averaged: bool) -> Any:
    """Return a spline from the logit of H to ln of the mean of V[k, k] in each bin.

    The axis has `n` increments, of pixel means if `averaged` and else of points. For
    logits of shape (n_images,), the spline gives the shape (n_images, n_bins).
    """
    edges = bin_edges(n)
    sums = [
        np.add.reduceat(_variances(_covariance(n, h, averaged)[:n]), edges[:-1])
        for h in expit(LOGITS)
    ]
    return scipy.interpolate.CubicSpline(LOGITS, np.log(sums / np.diff(edges)))


@lru_cache(maxsize=512)
def squared_correlations(n: int, averaged: bool) -> Any:
    """Return a spline from the logit of H to the matrix R of one axis's bins.

    The relative errors of the mean squares of bins A and B have the covariance 2 R::

        R[A, B] = sum_{k in A, l in B} V[k, l]² / (sum_A V[k, k] sum_B V[l, l]).

    The cosines diagonalise a Toeplitz matrix but for terms from its two corners. So off
    the diagonal V is 0 where k - l is odd, and elsewhere, up to its sign::

        V[k, l] = (a[k] b[l] - a[l] b[k]) / (cos(π k / n) - cos(π l / n)).

    Here a is the DCT of the steps between the covariances at successive lags, and b is
    the first column of C. The axis has `n` increments, of pixel means if `averaged`.
    For logits of shape (n_images,), the spline gives (n_images, n_bins, n_bins).
    """
    edges, nodes = bin_edges(n), LOGITS[::4]
    # Off the diagonal V is smooth but for parity, so four pairs of neighbouring
    # frequencies stand for a bin. `weights` says for how many each one stands.
    starts = np.linspace(edges[:-1], edges[1:] - 2, 4).round().astype(int)
    sampled = np.unique(np.clip([starts, starts + 1], 0, n - 1))
    weights = np.eye(len(edges) - 1)[edges.searchsorted(sampled, "right") - 1]
    weights *= np.diff(edges) / weights.sum(axis=0)
    first_column = fft.dct(np.arange(n) == 0, norm="ortho")[sampled]
    cosines = np.cos(np.pi * sampled / n)
    is_coupled = (sampled[:, None] - sampled) % 2 == 0
    np.fill_diagonal(is_coupled, False)
    gaps = np.where(is_coupled, cosines[:, None] - cosines, np.inf)
    matrices = []
    for hurst in expit(nodes):
        covariance = _covariance(n, hurst, averaged)
        products = np.outer(
            fft.dct(np.diff(covariance), norm="ortho")[sampled], first_column
        )
        between = weights.T @ ((products - products.T) / gaps) ** 2 @ weights
        variances = _variances(covariance[:n])
        total, within = np.add.reduceat([variances, variances**2], edges[:-1], axis=1)
        matrices.append((between + np.diag(within)) / np.outer(total, total))
    return scipy.interpolate.CubicSpline(nodes, matrices)


def _covariance(n: int, hurst: float, averaged: bool) -> Floats:
    """Return the covariance of one axis's increments, at the lags from 0 to `n`.

    For points it is c, that of fractional Gaussian noise. If the pixels are `averaged`
    over their area, it is::

        Δ⁴ |lag|^(2H + 2) / (2 (2H + 1) (2H + 2))  ≈  c + Δ² c / 12,

    where Δ is the central difference.
    """
    if not averaged:
        return noise_covariance(n, hurst)
    points, power = noise_covariance(n + 1, hurst), 2 * hurst
    means = points[:-1] + np.diff(np.r_[points[1], points], 2) / 12
    # The exact form cancels at long lags, where the series has long converged.
    integral = np.abs(np.arange(-2.0, min(n + 1, _N_EXACT_LAGS) + 2)) ** (power + 2)
    means[:_N_EXACT_LAGS] = np.diff(integral, 4) / (2 * (power + 1) * (power + 2))
    return means


def _variances(covariance: Floats) -> Floats:
    """Return the variance V[k, k] of each cosine coefficient, with shape (n,).

    `covariance` holds c at the lags from 0 to n - 1. With w = π k / n, and sums over
    those lags, which two FFTs give::

        n V[k, k] = 2 sum (n - lag) c cos(w lag) - n c[0] - 2 sum c sin(w lag) / sin(w).

    The last term is left out for k = 0.
    """
    n = len(covariance)
    tapered = fft.rfft(covariance * np.arange(n, 0, -1), 2 * n)[:n].real
    variances = 2 * tapered - n * covariance[0]
    sines = np.sin(np.pi * np.arange(1, n) / n)
    variances[1:] += 2 * fft.rfft(covariance, 2 * n)[1:n].imag / sines
    return variances / n
