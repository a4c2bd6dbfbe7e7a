"""The variance of each octave along a line, for the samplings that shape a spectrum.

An isotropic surface in d dimensions has the spectrum |k|^(-d - 2H), and its lines have
f^(-1 - 2H), with frequencies in cycles per pixel. If a sampling leaves a line the
spectrum S, octave j has the variance

    v(j) = integral of G(j, f) S(f) df,  for f from 0 to 1/2,

where G is the squared response of that octave's filter. Each function here returns v
with shape (n_exponents, n_widths, N_OCTAVES), up to a factor for each exponent and
width. All take the same arguments: a filter bank, the exponents, the widths in pixels
of the line, and the pixel's sides across the line as multiples of its side along it.
"""

from functools import lru_cache

import numpy as np
from scipy.special import betainc, erf, gamma

from .._typing import Floats
from .._wavelets import FilterBank
from .._wavelets.covariance import KernelCascade
from .interpolation import Grid

N_OCTAVES = 20
"""So many octaves are worked out, and the last is taken to follow the power law."""

STEPS_PER_OCTAVE = 8
"""The integrals have so many panels in an octave. A cut-off must lie between two."""

_MAX_ZEROS = 4  # more would be lost to round-off when they are divided out of a filter
_LOWEST_FREQUENCY = 2.0 ** -(N_OCTAVES + 8)


def _quadrature() -> tuple[Floats, Floats]:
    """Return Gauss-Legendre frequencies, from 1/2 downwards, and their weights."""
    nodes, weights = np.polynomial.legendre.leggauss(6)
    n_panels = round(-np.log2(2 * _LOWEST_FREQUENCY) * STEPS_PER_OCTAVE)
    places = np.add.outer(np.arange(n_panels), (nodes + 1) / 2) / STEPS_PER_OCTAVE
    frequencies = 0.5 * np.exp2(-places)
    weights = frequencies * weights * np.log(2) / (2 * STEPS_PER_OCTAVE)
    return frequencies.ravel(), weights.ravel()


_FREQUENCIES, _WEIGHTS = _quadrature()


def n_zeros(bank: FilterBank) -> int:
    """Return the vanishing moments that count here. Exponents must stay below that."""
    return min(bank.vanishing_moments, _MAX_ZEROS)


def fourier_variances(
    bank: FilterBank, hurst: Floats, widths: Floats, across: tuple[float, ...]
) -> Floats:
    """Return v for a spectrum that ends at the Nyquist frequency of every axis.

    Write |k|^(-d - 2H) as a mixture of Gaussians, which are products over the axes. Of
    its power law a line then keeps the share

        integral of x^(H + 1/2) e^-x prod(erf(√x / (2 f side))) d ln x / Γ(H + 1/2),

    with the product over the sides `across`. There is no width.
    """
    step = 0.4
    x = np.exp(np.arange(-100, 4, step))
    mixtures = step * x ** (hurst[:, None] + 0.5) * np.exp(-x)
    kept = np.ones((len(x), len(_FREQUENCIES)))
    for side in across:
        kept *= erf(np.sqrt(x)[:, None] / (2 * side * _FREQUENCIES))
    shares = mixtures @ kept / gamma(hurst + 0.5)[:, None]
    return _integrate(bank, hurst, shares[:, None])


def cutoff_variances(
    bank: FilterBank, hurst: Floats, widths: Floats, across: tuple[float, ...]
) -> Floats:
    """Return v for a spectrum with no wavelength below each width λ, in any direction.

    Of its power law a line keeps the share I(1 - λ² f²; (d - 1) / 2, H + 1/2) below
    f = 1 / λ, where I is the regularised incomplete beta function.
    """
    # The share is worked out for λ = 2. A longer λ moves it along the frequencies.
    share = np.ones((len(hurst), len(_FREQUENCIES)))
    if across:
        share = betainc(len(across) / 2, hurst[:, None] + 0.5, 1 - 4 * _FREQUENCIES**2)
    shares = np.zeros((len(hurst), len(widths), len(_FREQUENCIES)))
    for i, width in enumerate(widths):
        n_above = np.count_nonzero(width * _FREQUENCIES > 1)
        shares[:, i, n_above:] = share[:, : len(_FREQUENCIES) - n_above]
    return _integrate(bank, hurst, shares)


def blurred_variances(
    bank: FilterBank, hurst: Floats, widths: Floats, across: tuple[float, ...]
) -> Floats:
    """Return v for point samples of a surface that a Gaussian of each width b blurred.

    The surface is a mixture of fields with the covariances exp(-r² / s), in which s has
    the weight s^H d ln s. The blur widens each to t = s + 4b², and scales its variance
    by (s / t)^(d / 2). So if V(j, t) is the octave's variance for exp(-r² / t),

        v(j) = integral of s^H (s / t)^(d / 2) V(j, t) d ln s.
    """
    grid, log2_gaussians = _gaussian_variances(bank)
    s = np.exp2(np.arange(-70, grid.nodes[-1]))
    t = s + 4 * widths[:, None] ** 2
    stencil = grid.stencil(np.log2(t))
    interpolated = stencil.weights[..., None, :] @ log2_gaussians[stencil.indices]
    shrinking = (s / t)[..., None] ** ((len(across) + 1) / 2)
    mixtures = s ** hurst[:, None]
    # Beyond the widest field, V falls as s^-N for N vanishing moments.
    mixtures[:, -1] /= 1 - np.exp2(hurst - n_zeros(bank))
    return (mixtures @ (shrinking * np.exp2(interpolated[..., 0, :]))).swapaxes(0, 1)


def oblong_variances(
    bank: FilterBank, hurst: Floats, widths: Floats, across: tuple[float, ...]
) -> Floats:
    """Return v for means over oblong pixels, with what square ones do taken out.

    That is the power law, times the variance of means over these pixels, over that of
    means over square ones. `LineModel` holds the latter. There is no width.
    """
    # Both variances vanish at H = 0 and at H = 1.
    inside = hurst.clip(0.02, 0.98)
    oblong = KernelCascade(bank, inside, "area", across).variances
    square = KernelCascade(bank, inside, "area", (1.0,) * len(across)).variances
    power_law = np.exp2(np.outer(2 * hurst + 1, np.arange(N_OCTAVES)))
    return (power_law * (oblong / square)[:, :N_OCTAVES])[:, None]


def gaussian_spectrum(t: Floats, frequencies: Floats) -> Floats:
    """Return the spectrum of samples with the covariance exp(-lag² / t), for each t.

    The shape is (n_t, n_frequencies). A narrow covariance is summed over its few lags,
    and a wide one over the few aliases of its continuous spectrum.
    """
    narrow, wide = t[t < 0.5, None], t[t >= 0.5, None]
    lags, spectra = np.arange(-4, 5), np.empty((len(t), len(frequencies)))
    cosines = np.cos(2 * np.pi * np.outer(lags, frequencies))
    spectra[t < 0.5] = np.exp(-(lags**2) / narrow) @ cosines
    spectra[t >= 0.5] = np.sqrt(np.pi * wide) * sum(
        np.exp(-(np.pi**2 * wide * (frequencies + alias) ** 2).clip(max=200))
        for alias in range(-2, 2)
    )
    return spectra


@lru_cache(maxsize=16)
def _gaussian_variances(bank: FilterBank) -> tuple[Grid, Floats]:
    """Return a grid of log2 t, and log2 V(j, t) on it, with shape (n_t, N_OCTAVES)."""
    grid = Grid(-5, 2 * N_OCTAVES + 8, 1 / 4)
    spectra = gaussian_spectrum(np.exp2(grid.nodes), _FREQUENCIES)
    # The floor that keeps the spectra from underflow must not outweigh their peak.
    spectra[spectra < 1e-60] = 0
    return grid, np.log2(spectra @ (_gains(bank) * _WEIGHTS).T)


def _integrate(bank: FilterBank, hurst: Floats, shares: Floats) -> Floats:
    """Return v for lines that keep the given `shares` of their power law.

    `shares` has shape (n_exponents, n_widths, n_frequencies).
    """
    weights = _WEIGHTS * _FREQUENCIES ** (-1 - 2 * hurst[:, None])
    # Below the lowest frequency the integrand is f^(2N - 1 - 2H), for N vanishing
    # moments. The last node stands for that part too.
    power = 2 * (n_zeros(bank) - hurst)
    lowest = _FREQUENCIES[-1]
    weights[:, -1] += (
        (_LOWEST_FREQUENCY / lowest) ** power / lowest ** (2 * hurst) / power
    )
    return (shares * weights[:, None]) @ _gains(bank).T


@lru_cache(maxsize=16)
def _gains(bank: FilterBank) -> Floats:
    """Return G, each octave's squared response, with shape (N_OCTAVES, n_frequencies).

    The zeros of the high-pass filter at f = 0 are divided out and put back in closed
    form, as their round-off would swamp the power law at low frequencies.
    """
    angles = 2 * np.pi * np.outer(2.0 ** np.arange(N_OCTAVES), _FREQUENCIES)
    quotient, _ = np.polydiv(bank.high, np.poly(np.ones(n_zeros(bank))))
    phases = np.exp(1j * angles)
    gains = abs(np.polyval(quotient, phases)) ** 2
    gains *= (2 * np.sin(angles / 2)) ** (2 * n_zeros(bank))
    gains[1:] *= (abs(np.polyval(bank.low, phases[:-1])) ** 2).cumprod(axis=0)
    return gains
