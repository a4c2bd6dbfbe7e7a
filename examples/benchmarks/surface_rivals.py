"""The usual ways to estimate the Hurst exponent of a surface, along each axis."""

from importlib.util import find_spec

import numpy as np
from scipy import fft, signal


def log_slope(x, y):
    return np.polyfit(np.log(x), np.log(y), 1)[0]


def profile_spectrum(z, shortest=4, longest=32):
    """From the profiles' mean periodogram, between two wavelengths in pixels."""
    exponents = []
    for lines in z.T, z:
        frequency, power = signal.periodogram(lines, window="hann", detrend="linear")
        used = (1 / longest <= frequency) & (frequency <= 1 / shortest)
        exponents.append((-log_slope(frequency[used], power.mean(0)[used]) - 1) / 2)
    return exponents


def radial_spectrum(z, shortest=4, longest=32):
    """From the 2-D periodogram averaged over rings, which gives one exponent."""
    window = np.outer(*(signal.get_window("hann", n) for n in z.shape))
    level = signal.detrend(signal.detrend(z, axis=0), axis=1)
    power = np.abs(fft.fft2(level * window)).ravel() ** 2
    frequency = np.hypot(
        *np.meshgrid(*map(fft.fftfreq, z.shape), indexing="ij")
    ).ravel()
    ring = np.rint(frequency * min(z.shape)).astype(int)
    frequency, power = (
        np.bincount(ring, v) / np.bincount(ring) for v in (frequency, power)
    )
    used = (1 / longest <= frequency) & (frequency <= 1 / shortest)
    return [(-log_slope(frequency[used], power[used]) - 2) / 2] * 2


def structure_function(z):
    """From the mean squared differences at lags of 1 to 16 pixels."""
    lags = np.arange(1, 17)
    return [
        log_slope(lags, [np.mean((x[lag:] - x[:-lag]) ** 2) for lag in lags]) / 2
        for x in (z, z.T)
    ]


def second_differences(z):
    """From the mean squared second differences at lags of 1 and 2 pixels."""

    def power(x, lag):
        return np.mean((x[2 * lag :] - 2 * x[lag:-lag] + x[: -2 * lag]) ** 2)

    return [np.log2(power(x, 2) / power(x, 1)) / 2 for x in (z, z.T)]


def scaleinvariance(z):
    """That package's first-order structure function, up to its default lag."""
    from scaleinvariance import structure_function_hurst

    longest = min(z.shape) // 8
    return [structure_function_hurst(z, axis=a, max_sep=longest)[0] for a in (0, 1)]


RIVALS = {
    "Second differences": second_differences,
    "Structure function": structure_function,
    "Radial spectrum": radial_spectrum,
}
if find_spec("scaleinvariance"):
    RIVALS["scaleinvariance"] = scaleinvariance
