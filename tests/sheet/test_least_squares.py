import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import ndimage

from sklearn_fbs import (
    HurstSheetEstimator,
    WaveletLogVarianceTransformer,
    estimate_hurst,
    make_fbs,
)
from sklearn_fbs._regression import Parameters
from sklearn_fbs._sheet import least_squares
from sklearn_fbs._sheet.bands import SheetBands, band_correlation, predict
from sklearn_fbs._wavelets import filter_bank, line_model


def row(image, **params):
    return HurstSheetEstimator(**params).fit_transform([image])[0]


@pytest.mark.parametrize(
    ("shape", "hurst", "first"),
    [
        ((700,), (0.6,), 1),
        ((80, 45), (0.3, 0.8), 1),
        ((160, 100), (0.7, 0.4), 2),
        ((37, 20, 17), (0.5, 0.6, 0.7), 1),
    ],
)
def test_the_papers_two_steps_equal_a_dense_version(shape, hurst, first):
    image = make_fbs(shape, hurst, random_state=0)
    used = {j: d for j, d in reference.bands(image).items() if min(j) >= first}
    table = np.log2([np.mean(d**2) for d in used.values()])
    design = np.column_stack([list(used), np.ones(len(used))])

    def solve(covariance):
        weighted = design.T @ np.linalg.inv(covariance)
        alpha = np.linalg.solve(weighted @ design, weighted @ table)
        return np.r_[(alpha[:-1] - 1) / 2, alpha[-1]]

    params = {"min_octave": first, "sampling": "continuous"}
    pilot = solve(np.eye(len(used)))
    assert_allclose(row(image, method="ols", **params), pilot, atol=1e-10)
    g = reference.dense_g(shape, pilot[:-1].clip(0.001, 0.999), list(used))
    assert_allclose(row(image, **params), solve(g), atol=5e-5)
    assert np.abs(solve(np.diag(np.diag(g))) - solve(g)).max() > 2e-4


def test_g_is_the_covariance_of_the_variances():
    shape, hurst = (40, 38), (0.2, 0.9)
    X = make_fbs(shape, hurst, n_samples=12_000, random_state=0)
    variances = 2 ** WaveletLogVarianceTransformer().fit_transform(X)
    measured = np.cov(variances / variances.mean(axis=0), rowvar=False)

    bands = SheetBands(np.zeros((1, 9)), [np.arange(1, 4)] * 2, np.array([shape]))
    model = line_model(filter_bank("db3"), "point")
    expected = 2 * band_correlation(model, bands, np.array([hurst]))[0]
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_allclose(np.diag(measured / scale), 1, atol=0.08)
    assert_allclose(np.triu((measured - expected) / scale, 1), 0, atol=0.03)
    assert np.triu(expected / scale, 1).max() > 0.06


def masked_bands(table):
    """The bands of a 64x64 image that has lost most of its coarse coefficients."""
    coverage = np.array([[0.9, 0.8, 0.3, 0.7, 0.4, 0.1, 0.5, 0.1, 1 / 16]])
    return SheetBands(table, [np.arange(1, 4)] * 2, np.array([[64, 64]]), coverage)


def test_a_band_left_with_one_coefficient_has_one_degree_of_freedom():
    model = line_model(filter_bank("db3"), "point")
    bands = masked_bands(np.zeros((1, 9)))
    assert bands.n_coefficients(model)[0, -1] == 1
    correlation = band_correlation(model, bands, np.array([[0.9, 0.9]]))
    assert correlation[0, -1, -1] == pytest.approx(1, abs=1e-12)


def test_a_masked_fit_leaves_no_weighted_residual(rng, monkeypatch):
    monkeypatch.setattr(least_squares, "log_bias", np.zeros_like)
    model = line_model(filter_bank("db3"), "point")
    sheet = Parameters(np.array([[0.1, 0.1]]), np.zeros(1))
    table = predict(model, masked_bands(np.zeros((1, 9))), sheet).log_variance
    bands = masked_bands(table + 0.3 * rng.normal(size=9))
    parameters, weights = least_squares.two_step(model, bands, generalised=True)
    residual = bands.log_means - predict(model, bands, parameters).log_variance
    assert np.abs(weights[0] @ residual[0]).max() < 1e-6


def test_case_5_of_the_papers_table():
    n_ours, n_paper = 100, 500
    X = make_fbs((512, 512), (0.3, 0.8), n_samples=n_ours, random_state=0)
    published = {
        "ols": ([0.2736, 0.7931], [0.0324, 0.0296]),
        "gls": ([0.2719, 0.7980], [0.0153, 0.0150]),
    }
    for method, (mean, std) in published.items():
        paper = HurstSheetEstimator(min_octave=3, sampling="continuous", method=method)
        hurst = paper.fit_transform(X)[:, :2]
        error = np.multiply(std, np.sqrt(1 / n_ours + 1 / n_paper))
        assert np.all(np.abs(hurst.mean(axis=0) - mean) < 3 * error)
        assert np.all(np.abs(hurst.std(axis=0) - std) < 3 * error / np.sqrt(2))
    errors = HurstSheetEstimator().fit_transform(X)[:, :2] - (0.3, 0.8)
    assert np.sqrt(np.mean(errors**2, axis=0)).max() <= 0.003
    assert np.abs(errors.mean(axis=0)).max() <= 0.001


@pytest.mark.parametrize("hurst", [(0.05, 0.95), (0.5, 0.2)])
def test_no_bias_on_small_sheets(hurst):
    X = make_fbs((64, 64), hurst, n_samples=1500, random_state=1)
    for method in "gls", "ols":
        features = HurstSheetEstimator(method=method).fit_transform(X)
        assert_allclose(features[:, :2].mean(axis=0), hurst, atol=0.005)


@pytest.mark.parametrize("hurst", [(0.05, 0.95), (0.3, 0.7)])
def test_log2_c_is_the_papers_constant(rng, hurst):
    constant = sum(map(reference.log2_constant, hurst))
    for sampling, X in {
        "point": make_fbs((256, 256), hurst, n_samples=40, random_state=2),
        "area": reference.make_averaged_sheets((256, 256), hurst, 100, rng),
    }.items():
        means = HurstSheetEstimator(sampling=sampling).fit_transform(X).mean(axis=0)
        assert_allclose(means[:2], hurst, atol=0.002)
        assert means[2] == pytest.approx(constant, abs=0.05)


def test_exponents_are_never_clipped(rng, sheets):
    noise = rng.normal(size=(257, 257))
    assert_allclose(row(noise)[:2], 0, atol=0.02)
    assert_allclose(row(noise, sampling="continuous")[:2], -0.5, atol=0.02)
    assert row(np.diff(noise, axis=0))[0] < -0.3
    assert row(ndimage.gaussian_filter(sheets[0], 2))[:2].min() > 1.5


def test_a_long_signal():
    result = estimate_hurst(make_fbs(2_000_000, 0.9, random_state=0))
    assert result.octaves[0][-1] == 18
    assert abs(result.hurst[0] - 0.9) < 3 * result.hurst_stderr[0] < 0.003


images = st.builds(
    lambda shape, hurst, seed: make_fbs(shape, hurst, random_state=seed),
    st.tuples(st.integers(36, 130), st.integers(36, 130)),
    st.tuples(st.floats(0.05, 0.95), st.floats(0.05, 0.95)),
    st.integers(0, 2**16),
)
options = st.fixed_dictionaries(
    {
        "method": st.sampled_from(["gls", "ols"]),
        "sampling": st.sampled_from(["point", "area", "continuous"]),
    }
) | st.just({"noise_floor": True})


@given(images, options)
def test_transposing_swaps_the_exponents(image, params):
    assert_allclose(row(image.T, **params)[[1, 0, 2]], row(image, **params), atol=1e-6)


@given(images, options, st.sampled_from([1e30, -1e-30, 1e290, 1e-290]))
def test_scaling_moves_only_the_constant(image, params, scale):
    shift = [0, 0, 2 * np.log2(abs(scale))]
    assert_allclose(
        row(scale * image, **params) - shift, row(image, **params), atol=1e-6
    )


@given(images, options, st.lists(st.floats(-100, 100), min_size=9, max_size=9))
def test_polynomial_trends_change_nothing(image, params, coefficients):
    axes = (np.linspace(-1, 1, n) for n in image.shape)
    trend = np.polynomial.polynomial.polygrid2d(*axes, np.reshape(coefficients, (3, 3)))
    assert_allclose(row(image + trend, **params), row(image, **params), atol=1e-6)
