"""Slow, direct versions of the mathematics, which share no code with the package."""

from functools import cache
from itertools import product

import numpy as np
import pywt

LOG2_E = np.log2(np.e)


def details(x, wavelet, axis):
    """Each octave's details: pywt.dwt without its border coefficients, repeated."""
    n_taps = pywt.Wavelet(wavelet).dec_len
    octaves = []
    while x.shape[axis] >= n_taps:
        inside = n_taps // 2 - 1 + np.arange((x.shape[axis] - n_taps) // 2 + 1)
        x, detail = (
            part.take(inside, axis) for part in pywt.dwt(x, wavelet, "zero", axis)
        )
        octaves.append(detail)
    return octaves


def bands(image, wavelet="db3", marginals=False):
    """Coefficients by band, in table order. NaN spreads to all that it touches."""
    found = {(): np.array(image, float)}
    for axis in range(np.ndim(image)):
        found = {
            (*band, octave): values
            for band, x in found.items()
            for octave, values in enumerate([x, *details(x, wavelet, axis)])
            if octave or marginals
        }
    return {band: values for band, values in found.items() if any(band)}


def table(image, wavelet="db3", order=2, marginals=False, last=99):
    return np.array(
        [
            2 / order * np.log2(np.nanmean(np.abs(values) ** order))
            for band, values in bands(image, wavelet, marginals).items()
            if max(band) <= last
        ]
    )


def fbm_covariance(length, hurst):
    t = np.arange(1.0, length + 1)
    s, p = t[:, None], 2 * hurst
    return (s**p + t**p - np.abs(s - t) ** p) / 2


def averaged_fbm_covariance(length, hurst):
    """Covariance of the means of fractional Brownian motion over [k, k + 1]."""
    edges, p = np.arange(length + 1.0), 2 * hurst
    own = np.diff(edges ** (p + 1)) / (p + 1)
    primitive = np.abs(edges[:, None] - edges) ** (p + 2) / ((p + 1) * (p + 2))
    return (own[:, None] + own + np.diff(np.diff(primitive, axis=0), axis=1)) / 2


def make_averaged_sheets(shape, hurst, n_samples, rng):
    x = rng.standard_normal((n_samples, *shape))
    for axis, (length, exponent) in enumerate(zip(shape, hurst, strict=True), 1):
        root = np.linalg.cholesky(averaged_fbm_covariance(length, exponent))
        x = np.moveaxis(np.moveaxis(x, axis, -1) @ root.T, -1, axis)
    return x


def coefficient_covariances(covariance, wavelet="db3"):
    """Covariance matrix of the coefficients of each pair of octaves."""
    rows = details(np.eye(len(covariance)), wavelet, 0)
    return [[left @ covariance @ right.T for right in rows] for left in rows]


def dense_g(shape, hurst, table_bands, wavelet="db3"):
    """The paper's G(H), entry by entry, from the covariance of every pair."""
    axes = [
        coefficient_covariances(fbm_covariance(length, exponent), wavelet)
        for length, exponent in zip(shape, hurst, strict=True)
    ]

    def covariance(one, other):
        matrix = np.ones((1, 1))
        for axis, j, k in zip(axes, one, other, strict=True):
            matrix = np.kron(matrix, axis[j - 1][k - 1])
        return matrix

    variance = {band: covariance(band, band)[0, 0] for band in table_bands}
    entries = [
        np.mean(covariance(one, other) ** 2) / (variance[one] * variance[other])
        for one, other in product(table_bands, repeat=2)
    ]
    return 2 * LOG2_E**2 * np.reshape(entries, (len(table_bands), -1))


@cache
def log2_constant(hurst, wavelet="db3"):
    """log2 of -1/2 ∬ ψ(s) ψ(t) |s - t|^(2H), as an integral over frequencies."""
    from scipy.special import gamma

    filters = pywt.Wavelet(wavelet)
    omega = np.arange(0.01, 4000, 0.02)

    def gain(taps, at):
        return np.abs(np.polyval(taps, np.exp(1j * at))) ** 2 / 2

    spectrum = gain(filters.dec_hi, omega / 2)
    for level in range(2, 26):
        spectrum *= gain(filters.dec_lo, omega / 2**level)
    density = gamma(2 * hurst + 1) * np.sin(np.pi * hurst) / omega ** (2 * hurst + 1)
    return np.log2((spectrum * density).sum() * 0.02 / np.pi)


def to_8_bits(image):
    return np.round((image - image.min()) / np.ptp(image) * 255).astype(np.uint8)


def outside_disc(size):
    rows, columns = np.indices((size, size)) - (size - 1) / 2
    return np.hypot(rows, columns) > size / 2


def undecimated_filter(octave, wavelet="db3"):
    """The taps of one octave, from PyWavelets' stationary transform of an impulse."""
    impulse = np.zeros(2 * pywt.Wavelet(wavelet).dec_len << octave)
    impulse[len(impulse) // 2] = 1
    return np.trim_zeros(pywt.swt(impulse, wavelet, octave)[0][1])[::-1]


def undecimated(image, axis, octave, wavelet="db3"):
    """The coefficients along one axis that are clear of the border. NaN spreads."""
    taps = undecimated_filter(octave, wavelet)
    return np.apply_along_axis(np.correlate, axis, np.asarray(image, float), taps)


def field_covariance(shape, variogram):
    """That of a field that is 0 at its first pixel, from a function of the lags."""
    points = np.indices(shape).reshape(len(shape), -1)
    between = variogram(np.abs(points[:, :, None] - points[:, None]))
    return (between[0, :, None] + between[0] - between) / 2


def isotropic(hurst):
    return lambda lags: np.sum(lags**2.0, axis=0) ** hurst


def pixel_means(hurst):
    """The variogram of a surface's means over pixels, by the midpoint rule."""

    def variogram(lags):
        offsets = np.arange(-39.5, 40) / 40
        weights = (1 - np.abs(offsets)) / 40
        squares = (np.arange(lags.max() + 1)[:, None] + offsets) ** 2
        table = np.einsum(
            "asbt,s,t", np.add.outer(squares, squares) ** hurst, weights, weights
        )
        return table[tuple(lags)] - table[0, 0]

    return variogram


def operator_scaling(*hurst):
    top = max(hurst)
    return lambda lags: (
        sum(x ** (2 * h / top) for x, h in zip(lags, hurst, strict=True)) ** top
    )


def draw_fields(shape, variogram, n_samples, rng):
    root = np.linalg.cholesky(field_covariance(shape, variogram)[1:, 1:])
    values = rng.standard_normal((n_samples, len(root))) @ root.T
    return np.pad(values, [(0, 0), (1, 0)]).reshape(n_samples, *shape)
