"""Exact simulation of fractional Brownian sheets by circulant embedding.

A sheet is the running sum, along every axis, of a stationary field whose covariance is
a product of those of fractional Gaussian noise. Mirrored about a lag m, an axis's
covariance is that of a periodic series of 2m values, whose Fourier coefficients are
independent. So those are drawn, transformed back, cut to length and summed.

References
----------
Davies and Harte (1987), "Tests for Hurst effect", Biometrika 74, 95-101.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from .._arguments import check_n_samples, check_shape, generator
from .._typing import Floats

_CHUNK = 2**16  # values transformed at a time


def make_fbs(
    shape: int | Sequence[int],
    hurst: float | Sequence[float],
    *,
    n_samples: int | None = None,
    random_state: int | np.random.Generator | np.random.RandomState | None = None,
) -> Floats:
    """Draw exact fractional Brownian sheets.

    The covariance is the product over the axes of
    ``(s**(2 H) + t**(2 H) - abs(s - t)**(2 H)) / 2``, and index ``k`` along an axis
    is ``t = k + 1``.

    Parameters
    ----------
    shape : int or sequence of int
        Size of one sheet, in any number of dimensions.
    hurst : float or sequence of float
        The exponent of all axes, or of each, strictly between 0 and 1.
    n_samples : int, default=None
        Number of independent sheets to stack. None gives one, with no leading axis.
    random_state : int, Generator or RandomState, default=None
        Source of randomness. Pass an integer for the same sheets on every call.

    Returns
    -------
    ndarray
        The sheets as float64, of shape ``shape`` or ``(n_samples, *shape)``.

    Examples
    --------
    >>> from sklearn_fbs import make_fbs
    >>> make_fbs((64, 128), (0.3, 0.8), n_samples=5, random_state=0).shape
    (5, 64, 128)
    """
    lengths = check_shape(shape)
    exponents = np.asarray(hurst)
    if (
        exponents.dtype.kind != "f"
        or exponents.shape not in ((), (len(lengths),))
        or not np.all((exponents > 0) & (exponents < 1))
    ):
        raise ValueError(
            f"hurst must be one number strictly between 0 and 1, or one for each of "
            f"the {len(lengths)} axes; got {hurst!r}."
        )
    sheets = np.empty((check_n_samples(n_samples), *lengths))
    spectra = [
        _amplitudes(int(length), float(exponent))
        for length, exponent in np.broadcast(lengths, exponents)
    ]
    _fill(sheets, spectra, generator(random_state))
    return sheets[0] if n_samples is None else sheets


def noise_covariance(n_lags: int, hurst: float) -> Floats:
    """Return the covariance of fractional Gaussian noise, from lag 0 to `n_lags`.

    At lag k it is ``(|k + 1|^(2H) - 2 |k|^(2H) + |k - 1|^(2H)) / 2``.
    """
    lags, power = np.arange(2.0, n_lags + 1), 2 * hurst
    # The second difference of lag^(2H), in a form that does not cancel at long lags.
    ahead = np.expm1(power * np.log1p(1 / lags))
    behind = np.expm1(power * np.log1p(-1 / lags))
    return np.r_[1, 2 ** (power - 1) - 1, lags**power * (ahead + behind) / 2]


def _amplitudes(length: int, hurst: float) -> Floats:
    """Return the standard deviations of the Fourier coefficients of one axis's noise.

    The period is 2m, for an m of at least `length`, and the shape is (m + 1,). The
    eigenvalues e of the circulant covariance are the DCT-I of the lags up to m. The
    real and the imaginary part of coefficient k each have the variance m e[k].
    """
    half = fft.next_fast_len(length, real=True)
    # These eigenvalues are never negative for fractional noise, bar round-off.
    variances = np.maximum(fft.dct(noise_covariance(half, hurst), type=1), 0) * half
    variances[[0, -1]] *= 2  # the two coefficients that have no imaginary part
    return np.sqrt(variances)


def _fill(sheets: Floats, spectra: list[Floats], rng: np.random.Generator) -> None:
    """Fill `sheets`, of shape (n, *shape), with independent sheets.

    `spectra` holds the `_amplitudes` of each axis. With no axis left, a sheet is one
    standard normal number.

    The real and imaginary parts of the Fourier coefficients along the first axis
    are themselves independent sheets of one dimension less. Drawing them so needs
    twice the memory of a sheet, where embedding all axes at once needs 2^d times.
    """
    if not spectra:
        rng.standard_normal(out=sheets)
        return
    amplitudes, length = spectra[0], sheets.shape[1]
    n_lines = math.prod(sheets.shape[2:])
    batch_size = max(1, _CHUNK // (length * n_lines))
    n_lines_at_once = max(1, _CHUNK // length)
    for start in range(0, len(sheets), batch_size):
        batch = sheets[start : start + batch_size].reshape(-1, length, n_lines)
        # The axes are: sheet, frequency, real or imaginary part, and line.
        parts = np.empty((len(batch), len(amplitudes), 2, n_lines))
        _fill(parts.reshape(-1, *sheets.shape[2:]), spectra[1:], rng)
        for first in range(0, n_lines, n_lines_at_once):
            lines = slice(first, first + n_lines_at_once)
            real, imaginary = parts[..., lines].transpose(2, 0, 3, 1)
            spectrum = np.empty(real.shape, complex)
            np.multiply(real, amplitudes, out=spectrum.real)
            np.multiply(imaginary, amplitudes, out=spectrum.imag)
            increments = fft.irfft(spectrum, overwrite_x=True)[..., :length]
            batch[..., lines] = increments.cumsum(axis=-1).swapaxes(1, 2)
