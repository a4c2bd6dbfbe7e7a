"""Surfaces from textbook definitions, which use none of the package's code.

An isotropic surface in d dimensions has the spectrum |k|^(-d - 2H). Each function
filters white noise, and returns an array of shape (count, *shape).
"""

import itertools
import math

import numpy as np
from scipy import fft


def _filtered(shape, hurst, count, seed, response, n_aliases, spacing=1.0):
    """Sample a surface whose spectrum an instrument has multiplied by `response`.

    That is a function of the frequencies along the axes. Sampling adds to each
    frequency its aliases, of which `n_aliases` are taken on either side.
    """
    sides = np.broadcast_to(spacing, len(shape))
    cycles = [*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1])]
    cycles = np.meshgrid(*cycles, indexing="ij", sparse=True)
    spectrum = 0
    for alias in itertools.product(range(-n_aliases, n_aliases + 1), repeat=len(shape)):
        k = [(f + m) / side for f, m, side in zip(cycles, alias, sides, strict=True)]
        squared = sum(own**2 for own in k)
        law = np.where(squared > 0, squared, np.inf) ** -(len(shape) / 2 + hurst)
        spectrum = spectrum + law * response(k)
    rng = np.random.default_rng(seed)
    noises = (fft.rfftn(rng.normal(size=shape)) for _ in range(count))
    return np.array([fft.irfftn(noise * np.sqrt(spectrum), shape) for noise in noises])


def fourier(shape, hurst, count, seed, cutoff=0.0, spacing=1.0):
    """Keep the frequencies of the grid, less those of wavelengths below `cutoff`."""

    def response(k):
        return sum(own**2 for own in k) * cutoff**2 <= 1

    return _filtered(shape, hurst, count, seed, response, 0, spacing)


def blurred(shape, hurst, count, seed, sigma, spacing=1.0):
    """Blur with a Gaussian of the standard deviation `sigma`, and sample at points."""

    def response(k):
        return np.exp(-((2 * np.pi * sigma) ** 2) * sum(own**2 for own in k))

    return _filtered(shape, hurst, count, seed, response, 1, spacing)


def pixel_means(shape, hurst, count, seed):
    """Average over each pixel."""

    def response(k):
        return math.prod(np.sinc(own) ** 2 for own in k)

    return _filtered(shape, hurst, count, seed, response, 4)


def with_noise(fields, share, seed):
    """Add white noise of a `share` of the root mean square step between pixels."""
    sigma = share * np.sqrt(np.mean(np.diff(fields) ** 2))
    return fields + sigma * np.random.default_rng(seed).normal(size=fields.shape)
