"""The statistics of model="surface", on fields whose exponents are known."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scipy import ndimage
from summaries import between, collect, coverage, results, rmse

from sklearn_fbs import HurstSheetEstimator, estimate_hurst, make_fbs, make_surface


def surfaces(X, **params):
    return results(X, model="surface", **params)


def bias(found, hurst):
    return np.abs(collect(found, "hurst").mean(axis=0) - hurst).max()


def rejected(found, test):
    return np.mean(collect(found, f"{test}_pvalue") < 0.05)


def tiles(X, side):
    """Cut surfaces into squares, whose fine coefficients are all but independent."""
    n = X.shape[1] // side
    X = X[:, : n * side, : n * side].reshape(-1, n, side, n, side)
    return X.swapaxes(2, 3).reshape(-1, side, side)


@pytest.fixture(scope="module", params=[0.3, 0.8])
def hurst(request):
    return request.param


@pytest.fixture(scope="module")
def large(hurst):
    return make_surface((256, 256), hurst, n_samples=40, random_state=0)


def test_accuracy(large, hurst):
    found = surfaces(large)
    assert bias(found, hurst) < 0.003
    assert rmse(found, hurst).mean() < {0.3: 0.0055, 0.8: 0.008}[hurst]
    constant = reference.log2_constant(hurst)
    assert collect(found, "log2_c").mean() == pytest.approx(constant, abs=0.015)
    assert found[0].fractal_dimension == pytest.approx(3 - hurst, abs=0.03)


@pytest.mark.parametrize("method", ["gls", "ols"])
def test_intervals_and_tests_are_calibrated(large, hurst, method):
    found = surfaces(tiles(large, 64), method=method)
    assert between(coverage(found, hurst), 0.9, 0.98)
    assert between(rejected(found, "fit"), 0.02, 0.1)
    assert between(rejected(found, "equal_hurst"), 0.02, 0.1)
    estimates = np.column_stack([collect(found, "hurst"), collect(found, "log2_c")])
    expected = collect(found, "covariance").mean(axis=0)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_allclose(np.cov(estimates.T) / scale, expected / scale, atol=0.25)


def test_intervals_hold_where_the_filters_are_wider_than_the_subregions(large, hurst):
    assert coverage(surfaces(tiles(large, 85), min_octave=3), hurst).min() > 0.9
    assert coverage(surfaces(tiles(large[:4], 20)), hurst).min() > 0.9


def test_blur_is_rejected(large):
    blurred = ndimage.gaussian_filter(large[:4], (0, 1, 1))
    assert rejected(surfaces(tiles(blurred, 64)), "fit") > 0.9


def test_auto_leaves_out_the_octaves_that_blur_has_bent(large):
    auto = HurstSheetEstimator(model="surface", min_octave="auto")
    assert auto.fit(large[:9]).min_octave_ == 1
    assert auto.fit(ndimage.gaussian_filter(large[:9], (0, 0.5, 0.5))).min_octave_ > 1


def test_a_gain_that_varies_fivefold_causes_no_bias(large, hurst):
    X = tiles(large, 128)
    found = surfaces((X - X.mean(axis=(1, 2), keepdims=True)) * np.geomspace(1, 5, 128))
    assert bias(found, hurst) < 0.005
    assert coverage(found, hurst).min() > 0.88


def test_unequal_spacing_leaves_the_exponents_equal(large, hurst):
    found = surfaces(large[:, ::5, ::4])
    assert bias(found, hurst) < 0.015
    assert np.median(collect(found, "equal_hurst_pvalue")) > 0.2


def test_pixel_means(hurst, rng):
    means = reference.draw_fields((24, 24), reference.pixel_means(hurst), 2000, rng)
    point, area = (
        HurstSheetEstimator(model="surface", sampling=sampling).fit(means).hurst_
        for sampling in ("point", "area")
    )
    assert_allclose(area, hurst, atol=0.01)
    assert point.min() > hurst + 0.15


def test_the_noise_floor_recovers_8_bits_and_noise(large, hurst, rng):
    found = surfaces(list(map(reference.to_8_bits, large)), noise_floor=True)
    assert rmse(found, hurst).max() < 0.025
    X = tiles(large, 128)
    X = X + 0.5 * rng.normal(size=X.shape)
    assert bias(surfaces(X), hurst) > 0.08
    found = surfaces(X, noise_floor=True)
    assert coverage(found, hurst).min() > 0.9
    assert np.median(collect(found, "noise_variance")) == pytest.approx(0.25, rel=0.1)


def test_pure_noise_says_nothing_of_the_exponents(rng):
    found = surfaces(rng.normal(size=(20, 80, 80)), noise_floor=True)
    assert collect(found, "hurst_stderr").min() >= 0.5
    assert_allclose(collect(found, "noise_variance"), 1, atol=0.08)
    assert all("No surface can be told" in repr(result) for result in found)


def test_intervals_inside_a_disc(large, hurst):
    X = np.where(reference.outside_disc(64), np.nan, tiles(large, 64))
    found = surfaces(X, nan_policy="omit")
    assert bias(found, hurst) < 0.006
    assert between(coverage(found, hurst), 0.92, 0.98)


def test_pooling_matches_its_standard_error(large, hurst):
    scores = []
    for views in tiles(large, 42).reshape(-1, 12, 42, 42):
        mixed = [*views[:6], *(1000 * views[6:, :, :20])]
        fitted = HurstSheetEstimator(model="surface").fit(mixed)
        scores.append((fitted.hurst_ - hurst) / fitted.hurst_stderr_)
    assert_allclose(np.mean(scores, axis=0), 0, atol=0.3)
    assert_allclose(np.std(scores, axis=0), 1, atol=0.2)


@pytest.mark.parametrize("params", [{}, {"min_octave": (2, 3), "max_octave": 4}])
def test_pooling_one_image_gives_its_own_result(large, params):
    fitted = HurstSheetEstimator(model="surface", **params).fit(large[:1])
    result = estimate_hurst(large[0], model="surface", **params)
    assert_allclose(fitted.hurst_, result.hurst)
    assert_allclose(fitted.hurst_stderr_, result.hurst_stderr)
    assert fitted.log2_c_ == pytest.approx(result.log2_c)


def test_operator_scaling(rng):
    hurst = 0.35, 0.7
    X = reference.draw_fields((40, 40), reference.operator_scaling(*hurst), 500, rng)
    found = surfaces(X)
    assert bias(found, hurst) < 0.01
    assert coverage(found, hurst).min() > 0.8  # its lines have long memory
    assert rejected(found, "equal_hurst") > 0.9


def test_intervals_widen_where_distant_lines_are_alike():
    # A sheet's lines are fractional Brownian motions too, but far from independent.
    found = surfaces(make_fbs((128, 128), 0.5, n_samples=300, random_state=0))
    assert bias(found, 0.5) < 0.015
    assert coverage(found, 0.5).min() > 0.85


def test_signals_and_volumes():
    found = surfaces(make_surface(1024, 0.7, n_samples=500, random_state=1))
    assert bias(found, 0.7) < 0.004
    assert between(coverage(found, 0.7), 0.92, 0.98)
    assert np.isnan(collect(found, "equal_hurst_pvalue")).all()
    found = surfaces(make_surface((40, 40, 40), 0.4, n_samples=5, random_state=2))
    assert bias(found, 0.4) < 0.015
