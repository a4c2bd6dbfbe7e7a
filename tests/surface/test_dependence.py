import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scipy.signal import fftconvolve
from scipy.stats import qmc

from sklearn_fbs._surface.dependence import working_model
from sklearn_fbs._wavelets import filter_bank


@pytest.mark.parametrize("n_axes", [1, 2, 3, 5])
@pytest.mark.parametrize("hurst", [0.1, 0.5, 0.9])
def test_area_sampling_averages_over_the_whole_pixel(n_axes, hurst):
    one, other = np.split(qmc.Sobol(2 * n_axes, seed=0).random(2**14).T, 2)
    offsets, variances = one - other, []
    for octave in 1, 2, 3, 4:
        taps = reference.undecimated_filter(octave, "db2")
        lags = np.arange(1 - len(taps), len(taps))[:, None]
        squares = (lags + offsets[0]) ** 2 + np.sum(offsets[1:] ** 2, axis=0)
        kernel = -np.mean(squares**hurst, axis=1) / 2
        variances.append(np.correlate(taps, taps, "full") @ kernel)
    line = working_model(filter_bank("db2"), "area", n_axes).line
    (profile,), _ = line.profile(np.array([hurst]), np.arange(1, 5))
    assert_allclose(profile, np.log2(variances / variances[0]), atol=0.004)


@pytest.mark.parametrize("sampling", ["point", "area"])
def test_the_constant_of_a_line_does_not_depend_on_the_other_axes(sampling):
    hurst, finest = np.array([0.6]), []
    for n_axes in 1, 3:
        line = working_model(filter_bank("db3"), sampling, n_axes).line
        (profile,), _ = line.profile(hurst, np.array([12]))
        finest.append(profile - line.constant_offset(hurst)[0])
    assert_allclose(finest, 12 * 2.2, atol=1e-3)


@pytest.mark.parametrize("hurst", [0.15, 0.75])
def test_the_dependence_is_the_sum_of_squared_correlations(hurst):
    kernel = -(np.hypot(*(np.indices((301, 301)) - 150)) ** (2 * hurst)) / 2

    def covariance(*bands):
        one, other = (
            np.expand_dims(reference.undecimated_filter(octave), 1 - axis)
            for axis, octave in bands
        )
        return fftconvolve(kernel, fftconvolve(one, np.flip(other)), "valid")

    def area(one, other):
        variances = covariance(one, one).max() * covariance(other, other).max()
        return np.sum(covariance(one, other) ** 2) / variances

    model = working_model(filter_bank("db3"), "point", 2)
    found = model.dependence(np.array([hurst]), 3)
    own = np.array([area((0, j), (0, j)) for j in (1, 2, 3)])
    assert_allclose((found.length * found.width)[0], own, rtol=0.01)
    for axis, table in enumerate([found.same_axis, found.other_axis]):
        areas = [[area((0, j), (axis, k)) for k in (1, 2, 3)] for j in (1, 2, 3)]
        assert_allclose(table[0], areas / np.sqrt(np.outer(own, own)), atol=0.005)


@pytest.mark.parametrize("wavelet", ["haar", "db2", "db3", "coif5"])
@pytest.mark.parametrize("n_axes", [1, 2, 4])
def test_the_correlations_stay_definite_over_many_octaves(wavelet, n_axes):
    model = working_model(filter_bank(wavelet), "point", n_axes)
    for found in (
        model.dependence(np.linspace(-1, 2, 31), 24),
        model.noise_dependence(24),
    ):
        for others in {n_axes - 1, -(n_axes > 1)}:
            matrix = found.same_axis + others * found.other_axis
            assert np.linalg.eigvalsh(matrix).min() > 0
