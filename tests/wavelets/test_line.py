import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

from sklearn_fbs._wavelets import filter_bank, line_model

COVARIANCES = {
    "point": reference.fbm_covariance,
    "area": reference.averaged_fbm_covariance,
}


@pytest.mark.parametrize("sampling", COVARIANCES)
@pytest.mark.parametrize("wavelet", ["haar", "db2", "db3", "sym6"])
@pytest.mark.parametrize("hurst", [0.05, 0.37, 0.93])
def test_variances_and_correlations_equal_the_dense_ones(sampling, wavelet, hurst):
    model = line_model(filter_bank(wavelet), sampling)
    length, hurst = 501, min(hurst, model.max_hurst)
    blocks = reference.coefficient_covariances(
        COVARIANCES[sampling](length, hurst), wavelet
    )
    octaves = np.arange(1, len(blocks) + 1)
    variances = np.array([row[j][0, 0] for j, row in enumerate(blocks)])
    squares = np.array([[np.mean(block**2) for block in row] for row in blocks])
    expected = squares / np.outer(variances, variances)

    profile = model.profile(np.array([hurst]), octaves)[0][0]
    assert_allclose(profile, np.log2(variances / variances[0]), atol=2e-3)
    found = model.squared_correlation(np.array([hurst]), np.array([length]), octaves)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    # Interpolation in H is least exact for Haar, whose R changes fastest.
    tolerance = 0.03 if wavelet == "haar" else 2e-3
    assert_allclose(found[0] / scale, expected / scale, atol=tolerance)


@pytest.mark.parametrize("wavelet", ["haar", "db2", "db3"])
def test_correlations_stay_positive_definite_on_long_axes(wavelet):
    bank, hurst = filter_bank(wavelet), np.linspace(0, 1, 41)
    for length in 4096, 2**20:
        octaves = np.arange(len(bank.counts(length))) + 1
        model = line_model(bank, "point")
        found = model.squared_correlation(hurst, np.full(41, length), octaves)
        scale = np.sqrt(np.einsum("njj->nj", found))
        normalised = found / scale[:, :, None] / scale[:, None, :]
        assert np.linalg.eigvalsh(normalised).min() > 0.01


@pytest.mark.parametrize("sampling", COVARIANCES)
@pytest.mark.parametrize("hurst", [0.05, 0.5, 0.95])
def test_the_constant_is_that_of_the_continuous_wavelet(sampling, hurst):
    finest = reference.coefficient_covariances(COVARIANCES[sampling](16, hurst))[0][0]
    offset = line_model(filter_bank("db3"), sampling).constant_offset(np.array([hurst]))
    assert np.log2(finest[0, 0]) + offset[0][0] == pytest.approx(
        reference.log2_constant(hurst), abs=2e-3
    )


def test_haar_on_brownian_motion_has_a_closed_form():
    octaves = np.arange(1, 25)
    variances = (4.0**octaves + 2) / 12
    model = line_model(filter_bank("haar"), "point")
    profile = model.profile(np.array([0.5]), octaves)[0][0]
    assert_allclose(profile, np.log2(variances / variances[0]), atol=1e-6)


@pytest.mark.parametrize("sampling", ["point", "area", "continuous"])
def test_the_slope_is_monotone_and_inverts_for_every_real_exponent(sampling):
    model = line_model(filter_bank("db3"), sampling)
    hurst, octaves = np.linspace(-2, 3, 5001), np.arange(1, 4)
    weights = np.tile([-0.8, 0.6, 0.2], (len(hurst), 1))
    slope = (model.profile(hurst, octaves)[0] * weights).sum(axis=1)
    assert 0 < np.diff(slope).min() <= np.diff(slope).max() < 0.02
    assert_allclose(model.invert_slope(slope, weights, octaves), hurst, atol=1e-12)
    assert np.abs(np.diff(model.constant_offset(hurst)[0])).max() < 0.2
