"""The samplings' tables, against slow formulas that share no code with them."""

import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose
from scipy.special import hyp1f1

from sklearn_fbs._surface.sampling import departures_of
from sklearn_fbs._wavelets import filter_bank, line_model

N_OCTAVES = 4


def octave_filters(wavelet):
    """The taps that give each octave's coefficients from the samples."""
    wavelet, taps = pywt.Wavelet(wavelet), np.ones(1)
    for level in range(N_OCTAVES):
        spread = np.eye(1, 2**level)[0]
        yield np.convolve(taps, np.kron(wavelet.dec_hi, spread))
        taps = np.convolve(taps, np.kron(wavelet.dec_lo, spread))


def tabulated_steps(wavelet, name, hurst, width, sides):
    """The rise of the log-variance from each octave to the next, along axis 0."""
    table = departures_of(filter_bank(wavelet), name, sides, (0,))
    log2_width = None if width is None else np.log2([width])
    found = table.at(np.array([[hurst]]), log2_width, N_OCTAVES)
    return np.diff(found.value[0, 0]) + 2 * hurst + 1


@pytest.mark.parametrize(
    ("wavelet", "hurst", "sigma", "n_axes"),
    [
        ("db3", 0.23, 0.4, 2),
        ("db3", 1.3, 1.7, 2),
        ("db3", 0.7, 0.1, 3),
        ("haar", 0.6, 1, 1),
    ],
)
def test_a_blur_has_the_hypergeometric_variogram(wavelet, hurst, sigma, n_axes):
    variances = []
    for taps in octave_filters(wavelet):
        x = (np.arange(1 - len(taps), len(taps)) / (2 * sigma)) ** 2
        variogram = hyp1f1(-hurst, n_axes / 2, -x) - 1
        variances.append(abs(np.correlate(taps, taps, "full") @ variogram))
    found = tabulated_steps(wavelet, "blurred", hurst, sigma, (1.0,) * n_axes)
    assert_allclose(found, np.diff(np.log2(variances)), atol=0.002)


@pytest.mark.parametrize(
    ("name", "hurst", "cutoff", "sides"),
    [
        ("fourier", 0.2, None, (1.0, 1.0)),
        ("fourier", 0.8, None, (1.0, 0.4)),
        ("cutoff", 0.3, 2, (1.0, 1.0)),
        ("cutoff", 0.9, 5.3, (1.0, 1.0)),
    ],
)
def test_a_band_limit_gives_the_sum_over_its_frequencies(name, hurst, cutoff, sides):
    along = (np.arange(500) + 0.5) / 500 / (cutoff or 2)
    k = np.hypot(along[:, None], along / sides[1])
    line = (k ** (-2 - 2 * hurst) * (k * (cutoff or 0) < 1)).sum(axis=1)
    phases = np.exp(2j * np.pi * along)
    variances = [abs(np.polyval(t, phases)) ** 2 @ line for t in octave_filters("db3")]
    found = tabulated_steps("db3", name, hurst, cutoff, sides)
    assert_allclose(found, np.diff(np.log2(variances)), atol=0.002)


@pytest.mark.parametrize("wavelet", ["haar", "db3"])
def test_a_fourier_sheet_and_a_fourier_signal_agree(wavelet):
    # One is worked out over lags, and the other over frequencies.
    line = line_model(filter_bank(wavelet), "fourier")
    for hurst in 0.1, 0.45, 0.8:
        profile, _ = line.profile(np.array([hurst]), np.arange(N_OCTAVES) + 1)
        found = tabulated_steps(wavelet, "fourier", hurst, None, (1.0,))
        assert_allclose(found, np.diff(profile[0]), atol=0.002)
