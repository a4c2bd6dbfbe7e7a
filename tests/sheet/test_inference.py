import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scipy import ndimage
from summaries import between, collect, coverage, results, rmse

from sklearn_fbs import HurstSheetEstimator, estimate_hurst, make_fbs


@pytest.mark.parametrize(
    ("shape", "hurst", "method"),
    [
        ((4096,), 0.7, "gls"),
        ((4096,), 0.3, "ols"),
        ((64, 64), 0.1, "gls"),
        ((64, 64), 0.8, "ols"),
        ((36, 16, 16), 0.5, "gls"),
    ],
)
def test_intervals_and_tests_are_calibrated(shape, hurst, method):
    found = results(
        make_fbs(shape, hurst, n_samples=1500, random_state=3), method=method
    )
    assert between(coverage(found, hurst), 0.93, 0.97)
    assert between(np.mean(collect(found, "fit_pvalue") < 0.05), 0.02, 0.09)
    equal = collect(found, "equal_hurst_pvalue")
    if len(shape) == 1:
        assert np.isnan(equal).all()
    else:
        assert between(np.mean(equal < 0.05), 0.02, 0.09)


def test_an_interval_is_wide_where_the_slope_is_steep_in_the_exponent():
    result = estimate_hurst(make_fbs((200, 200), 0.5, random_state=10), min_octave=4)
    assert result.hurst[0] < 0.05
    low, high = result.confidence_interval()
    assert high[0] - low[0] > 0.5
    assert result.hurst_stderr[0] > 0.15
    assert result.equal_hurst_pvalue > 0.05


@pytest.mark.parametrize("hurst", [0.2, 0.5])
def test_the_two_coarsest_octaves_alone_are_calibrated(hurst):
    X = make_fbs((80, 80), hurst, n_samples=1000, random_state=13)
    found = results(X, min_octave=3)
    assert between(coverage(found, hurst), 0.92, 0.98)
    assert between(np.mean(collect(found, "equal_hurst_pvalue") < 0.05), 0.02, 0.08)


def test_the_covariance_includes_the_constant():
    found = results(make_fbs((128, 64), (0.25, 0.7), n_samples=1000, random_state=4))
    estimates = np.column_stack([collect(found, "hurst"), collect(found, "log2_c")])
    expected = collect(found, "covariance").mean(axis=0)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_allclose(np.cov(estimates.T) / scale, expected / scale, atol=0.12)


def test_unequal_exponents_are_detected():
    found = results(make_fbs((128, 128), (0.45, 0.55), n_samples=50, random_state=5))
    assert np.mean(collect(found, "equal_hurst_pvalue") < 0.05) > 0.9


def test_an_isotropic_surface_is_rejected(rng):
    frequency = np.hypot(*np.meshgrid(*[np.fft.fftfreq(256)] * 2))
    frequency[0, 0] = np.inf
    spectrum = np.fft.fft2(rng.normal(size=(256, 256))) / frequency**1.7
    result = estimate_hurst(np.fft.ifft2(spectrum).real[:128, :128])
    assert result.fit_pvalue < 1e-10
    assert "rejected" in repr(result)


def test_pooling_matches_its_standard_error():
    X = make_fbs((48, 48), (0.3, 0.7), n_samples=2000, random_state=6)
    scores = []
    for views in X.reshape(200, 10, 48, 48):
        mixed = [*views[:5], *views[5:, :40, :20]]
        fitted = HurstSheetEstimator().fit(mixed)
        scores.append((fitted.hurst_ - (0.3, 0.7)) / fitted.hurst_stderr_)
    assert_allclose(np.mean(scores, axis=0), 0, atol=0.25)
    assert_allclose(np.std(scores, axis=0), 1, atol=0.15)

    fitted = HurstSheetEstimator().fit(X)
    assert np.all(np.abs(fitted.hurst_ - (0.3, 0.7)) < 3 * fitted.hurst_stderr_)
    constant = reference.log2_constant(0.3) + reference.log2_constant(0.7)
    assert fitted.log2_c_ == pytest.approx(constant, abs=0.02)


def test_pooling_one_image_gives_its_own_result(sheets):
    fitted, result = HurstSheetEstimator().fit(sheets[:1]), estimate_hurst(sheets[0])
    assert_allclose(fitted.hurst_, result.hurst, atol=1e-12)
    assert_allclose(fitted.hurst_stderr_, result.hurst_stderr)
    assert fitted.log2_c_ == pytest.approx(result.log2_c)


def test_a_bright_image_does_not_outweigh_the_others(sheets):
    plain = HurstSheetEstimator().fit(sheets)
    sheets[0] *= 2**30
    bright = HurstSheetEstimator().fit(sheets)
    assert_allclose(bright.hurst_, plain.hurst_, atol=1e-10)
    assert bright.log2_c_ == pytest.approx(plain.log2_c_ + 60 / len(sheets))


def test_intervals_inside_a_disc():
    X = make_fbs((200, 200), (0.3, 0.7), n_samples=400, random_state=7)
    X[:, reference.outside_disc(200)] = np.nan
    found = results(X, nan_policy="omit")
    assert_allclose(collect(found, "hurst").mean(axis=0), (0.3, 0.7), atol=0.004)
    assert between(coverage(found, (0.3, 0.7)), 0.92, 0.98)
    assert between(np.mean(collect(found, "fit_pvalue") < 0.05), 0.02, 0.09)


def test_a_rectangular_region_is_like_a_crop():
    sheet = make_fbs((256, 256), (0.3, 0.7), random_state=8)
    crop = estimate_hurst(sheet[:150, :100])
    sheet[150:], sheet[:, 100:] = np.nan, np.nan
    masked = estimate_hurst(sheet, nan_policy="omit")
    assert_allclose(masked.log_variance, crop.log_variance)
    assert [j[-1] for j in masked.octaves] == [4, 4]
    assert_allclose(masked.hurst, crop.hurst, atol=5e-4)
    assert_allclose(masked.hurst_stderr, crop.hurst_stderr, rtol=0.02)


@pytest.fixture(scope="module")
def large():
    return make_fbs((512, 512), (0.3, 0.7), n_samples=20, random_state=9)


def test_the_noise_floor_recovers_8_bit_sheets(large):
    rounded = list(map(reference.to_8_bits, large))
    assert rmse(results(rounded), (0.3, 0.7)).min() > 0.1
    found = results(rounded, noise_floor=True)
    assert rmse(found, (0.3, 0.7)).max() <= 0.015
    assert np.median(collect(found, "noise_variance")) == pytest.approx(
        1 / 12, rel=0.02
    )


def test_the_noise_floor_costs_little_on_clean_sheets(large):
    found = results(large, noise_floor=True)
    assert rmse(found, (0.3, 0.7)).max() <= 0.006
    finest = 2 ** found[0].log_variance[0, 0]
    assert between(collect(found, "noise_variance"), 0, finest / 10)


def test_intervals_cover_under_white_noise(rng):
    X = make_fbs((128, 128), (0.3, 0.7), n_samples=400, random_state=10)
    found = results(X + rng.normal(size=X.shape), noise_floor=True)
    assert between(coverage(found, (0.3, 0.7)), 0.92, 0.98)
    assert collect(found, "noise_variance").mean() == pytest.approx(1, rel=0.01)


def test_intervals_are_wide_where_rounding_drowns_the_signal():
    X = make_fbs((512, 512), 0.8, n_samples=30, random_state=11)
    found = results(list(map(reference.to_8_bits, X)), noise_floor=True)
    assert collect(found, "hurst_stderr").min() > 0.025
    assert coverage(found, 0.8).min() >= 0.85


def test_pure_noise_says_nothing_of_the_exponents(rng):
    found = results(rng.normal(size=(30, 100, 100)), noise_floor=True)
    assert np.isfinite(collect(found, "log2_c")).all()
    assert collect(found, "hurst_stderr").min() >= 0.5
    assert_allclose(collect(found, "noise_variance"), 1, atol=0.06)
    assert all("No sheet can be told" in repr(result) for result in found)


def test_blur_does_not_pass_as_negative_noise(large):
    result = estimate_hurst(ndimage.gaussian_filter(large[0], 0.6), noise_floor=True)
    assert result.noise_variance == 0
    assert result.fit_pvalue < 1e-6


def test_auto_keeps_octave_1_on_clean_sheets():
    X = make_fbs((128, 128), (0.3, 0.7), n_samples=150, random_state=12)
    with pytest.warns(UserWarning, match="no starting octave"):
        chosen = [
            HurstSheetEstimator(min_octave="auto").fit([x]).min_octave_ for x in X
        ]
    assert np.mean(np.equal(chosen, 1)) >= 0.9
    different = [make_fbs((128, 128), h, random_state=0) for h in (0.1, 0.5, 0.9)]
    assert HurstSheetEstimator(min_octave="auto").fit([*X, *different]).min_octave_ == 1


@pytest.mark.parametrize("damage", ["blur", "noise"])
def test_auto_at_least_halves_the_error_on_damaged_sheets(large, rng, damage):
    if damage == "blur":
        X = ndimage.gaussian_filter(large, (0, 1, 1))
    else:
        X = large + 0.5 * rng.normal(size=large.shape)
    auto = HurstSheetEstimator(min_octave="auto").fit(X)
    found = auto.estimate(X)
    assert found[0].octaves[0][0] == auto.min_octave_ > 1
    assert np.all(rmse(found, (0.3, 0.7)) < rmse(results(X), (0.3, 0.7)) / 2)


def test_auto_does_not_cost_most_images_their_rows(large):
    blurred = ndimage.gaussian_filter(large[0], 1)
    X = [blurred, *np.split(blurred[:, :64], 8)]
    with pytest.warns(UserWarning, match="no starting octave"):
        assert np.isfinite(
            HurstSheetEstimator(min_octave="auto").fit_transform(X)
        ).all()


@pytest.mark.parametrize(("max_octave", "coarsest_start"), [(None, 4), (4, 2), (2, 1)])
def test_auto_warns_when_no_start_is_accepted(large, max_octave, coarsest_start):
    X = (
        large[:3]
        + np.swapaxes(large[3:6], 1, 2)
        + 300 * np.sin(np.indices((512, 512)).sum(0) / 6)
    )
    X[:, ::2, ::2] += 5
    with pytest.warns(
        UserWarning, match="no starting octave that the fit test accepts"
    ):
        auto = HurstSheetEstimator(min_octave="auto", max_octave=max_octave).fit(X)
    assert 1 <= auto.min_octave_ <= coarsest_start
    assert np.isfinite(auto.transform(X)).all()
