"""Surfaces from textbook definitions, which use none of the package's code."""

import numpy as np
from scipy import fft


def filtered_noise(shape, gain, count, seed, spacing=1.0):
    """White noise, with each frequency multiplied by a `gain` of its length."""
    sides = np.broadcast_to(spacing, len(shape))
    along = [fft.fftfreq(n, side) for n, side in zip(shape, sides, strict=True)]
    along[-1] = fft.rfftfreq(shape[-1], sides[-1])
    length = np.sqrt(sum(f**2 for f in np.meshgrid(*along, indexing="ij", sparse=True)))
    length.flat[0] = 1
    gains = gain(length)
    gains.flat[0] = 0
    rng = np.random.default_rng(seed)
    for _ in range(count):
        yield fft.irfftn(fft.rfftn(rng.normal(size=shape)) * gains, shape)


def fourier(shape, hurst, count, seed, cutoff=0.0, spacing=1.0):
    """Fields with the spectrum |k|^(-d - 2H), less the wavelengths below `cutoff`."""

    def gain(k):
        return np.where(k * cutoff <= 1, k ** -(len(shape) / 2 + hurst), 0)

    return np.array(list(filtered_noise(shape, gain, count, seed, spacing)))


def blurred(shape, hurst, count, seed, sigma, spacing=1.0, finer=2):
    """Fields that are blurred on a `finer` grid, and then sampled at points."""

    def gain(k):
        return k ** -(len(shape) / 2 + hurst) * np.exp(-2 * (np.pi * sigma * k) ** 2)

    fine_shape, fine_spacing = [finer * n for n in shape], np.divide(spacing, finer)
    fields = filtered_noise(fine_shape, gain, count, seed, fine_spacing)
    return np.array(
        [field[(slice(None, None, finer),) * len(shape)] for field in fields]
    )


def with_noise(fields, share, seed):
    """Add white noise of a `share` of the root mean square step between pixels."""
    sigma = share * np.sqrt(np.mean(np.diff(fields) ** 2))
    return fields + sigma * np.random.default_rng(seed).normal(size=fields.shape)
