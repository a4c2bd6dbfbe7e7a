"""Surfaces that were made with an FFT, cut off or blurred, and the choice of those."""

import pickle

import numpy as np
import pytest
from generators import blurred, fourier, pixel_means, with_noise
from numpy.testing import assert_allclose
from scipy import fft, ndimage
from sklearn.base import clone
from summaries import collect, results
from tolerances import assert_round_off

from sklearn_fbs import (
    HurstSheetEstimator,
    UndefinedEstimateWarning,
    estimate_hurst,
    feature_map,
    make_fbs,
    make_surface,
)

SHAPE = 128, 128
AS_BLURRED = {"model": "surface", "sampling": "blurred"}


def measure(image, **params):
    return estimate_hurst(image, model="surface", **params)


def fitted(X, **params):
    return HurstSheetEstimator(model="surface", **params).fit(list(X))


def words(result):
    return " ".join(repr(result).split())


def assert_resolution(result, options):
    """Compare the fitted width with the generator's one option, if it had one."""
    widths = [pytest.approx(width, rel=0.15) for width in options.values()]
    assert [result.resolution] == (widths or [None])


@pytest.fixture(scope="module")
def soft():
    """A surface with H = 0.6, blurred by 1.25 pixels."""
    return blurred((256, 256), 0.6, 1, 0, sigma=1.25)[0]


@pytest.mark.parametrize("model", ["surface", "sheet"])
def test_fourier_signals_have_no_bias_and_their_intervals_and_test_hold(model):
    found = results(fourier((2048,), 0.3, 250, 0), model=model, sampling="fourier")
    errors = collect(found, "common_hurst") - 0.3
    assert abs(errors.mean()) < 0.005
    covered = abs(errors) < 1.96 * collect(found, "common_hurst_stderr")
    assert 0.91 < covered.mean() < 0.99
    assert 0.005 < np.mean(collect(found, "fit_pvalue") < 0.05) < 0.1


def test_a_fourier_sheet():
    frequencies = abs(fft.fftfreq(128))
    frequencies[0] = np.inf
    gain = np.outer(frequencies**-0.8, frequencies**-1.2)
    X = fft.ifft2(fft.fft2(np.random.default_rng(0).normal(size=(20, *SHAPE))) * gain)
    pooled = HurstSheetEstimator(sampling="fourier").fit(X.real)
    assert_allclose(pooled.hurst_, [0.3, 0.7], atol=0.01)


@pytest.mark.parametrize(
    ("sampling", "make", "options"),
    [
        (
            "point",
            lambda s, h, n, seed: make_surface(s, h, n_samples=n, random_state=0),
            {},
        ),
        ("area", pixel_means, {}),
        ("fourier", fourier, {}),
        ("cutoff", fourier, {"cutoff": 2}),
        ("cutoff", fourier, {"cutoff": 6}),
        ("blurred", blurred, {"sigma": 0.6}),
    ],
)
def test_auto_finds_how_the_training_images_were_made(sampling, make, options):
    X = make(SHAPE, 0.3, 24, 0, **options)
    pooled = fitted(X, sampling="auto")
    assert pooled.sampling_ == sampling
    assert_allclose(pooled.hurst_, 0.3, atol=0.035)
    (result,) = pooled.estimate(X[:1])
    assert result.sampling == sampling
    assert_resolution(result, options)


def test_the_intervals_of_one_image_allow_for_the_choice():
    X = fourier((64, 64), 0.5, 20, 0)
    found = [measure(x, sampling="auto") for x in X]
    assert len(set(collect(found, "sampling"))) > 1
    intervals = np.array([result.confidence_interval() for result in found])
    assert np.mean((intervals[:, 0] < 0.5) & (intervals[:, 1] > 0.5)) >= 0.85
    told = measure(X[0], sampling=found[0].sampling)
    assert_round_off(found[0].hurst, told.hurst, iterated=True)
    assert found[0].common_hurst_stderr > 1.5 * told.common_hurst_stderr


@pytest.mark.parametrize(
    ("sampling", "make", "options"),
    [
        ("fourier", fourier, {}),
        ("cutoff", fourier, {"cutoff": 3.0}),
        ("blurred", blurred, {"sigma": 0.7}),
    ],
)
@pytest.mark.parametrize(
    ("shape", "spacing"), [((4096,), 0.5), (SHAPE, (0.5, 1.0)), ((40, 40, 40), 1.0)]
)
def test_the_width_is_one_true_length(sampling, make, options, shape, spacing):
    X = make(shape, 0.6, 6, 0, spacing=spacing, **options)
    pooled = fitted(X, sampling=sampling, spacing=spacing)
    assert (abs(pooled.hurst_ - 0.6) < 3.5 * pooled.hurst_stderr_).all()
    assert pooled.hurst_stderr_.max() < 0.1
    assert_resolution(pooled.estimate([X[0]])[0], options)


def test_a_blur_and_a_noise_floor_together():
    X = with_noise(blurred((256, 256), 0.5, 16, 0, sigma=1), 0.3, seed=1)
    pooled = fitted(X, sampling="blurred", noise_floor=True)
    assert_allclose(pooled.transform(X)[:, :2].mean(), 0.5, atol=0.04)
    assert pooled.estimate(X[:1])[0].resolution == pytest.approx(1, rel=0.15)


def test_noise_does_not_pass_as_negative_blur():
    noisy = with_noise(make_surface((256, 256), 0.8, random_state=0), 0.5, seed=1)
    assert measure(noisy, sampling="blurred").fit_pvalue < 1e-4
    with pytest.warns(UserWarning, match="found no sampling.*add noise_floor=True"):
        assert "The slope changes with scale" in words(measure(noisy, sampling="auto"))
    cured = measure(noisy, sampling="auto", noise_floor=True)
    assert abs(cured.common_hurst - 0.8) < 3 * cured.common_hurst_stderr < 0.2


def test_a_blur_with_an_exponent_below_zero_does_not_pass_for_a_cut_off():
    found = results(fourier((256, 256), 0.5, 30, 0, cutoff=8), **AS_BLURRED)
    assert (collect(found, "common_hurst") < 0).all()
    assert collect(found, "fit_pvalue").max() < 1e-3


def test_the_amplitude_and_local_exponents_are_those_before_the_blur():
    sharp = make_surface((512, 512), 0.6, random_state=0)
    smoothed = ndimage.gaussian_filter(sharp, 2)[::2, ::2]
    result = measure(smoothed, sampling="blurred", spacing=2)
    assert_allclose(result.amplitude, np.std(np.diff(sharp)), rtol=0.15)
    scales = result.by_scale
    assert (abs(scales["hurst"] - 0.6) < 4 * scales["stderr"] + 0.03).all()


def test_a_mask_and_wavelengths(soft):
    hole = np.hypot(*(np.indices(soft.shape) - 100)) < 40
    region = np.where(hole, np.nan, soft)
    result = measure(region, sampling="blurred", nan_policy="omit", wavelengths=(3, 30))
    assert abs(result.common_hurst - 0.6) < 3 * result.common_hurst_stderr < 0.2
    assert result.resolution == pytest.approx(1.25, rel=0.1)
    assert "octaves 1-4" in repr(result)


def test_fourier_keeps_to_the_wavelengths():
    X = fourier(SHAPE, 0.4, 12, 0)
    ranged = fitted(X, sampling="fourier", wavelengths=(3.5, 20))
    assert_allclose(ranged.hurst_, 0.4, atol=0.025)
    whole = fitted(X, sampling="fourier", max_octave=4)
    assert (ranged.hurst_stderr_ > 1.2 * whole.hurst_stderr_).all()


def test_a_map_holds_each_window_s_own_row(soft):
    estimator = fitted([soft], sampling="blurred")
    cells = feature_map(soft[:160, :160], estimator, window=96, step=16)
    window = soft[8:104, 24:120]  # centred on the cell in row 3 and column 4
    assert_round_off(cells[3, 4], estimator.transform([window])[0], iterated=True)


def test_a_row_depends_on_neither_its_neighbours_nor_its_contrast():
    X = blurred((64, 64), 0.5, 5, 0, sigma=0.8)
    estimator = fitted(X, sampling="blurred")
    alone = [clone(estimator).fit_transform([1e40 * x])[0, :2] for x in X]
    assert_round_off(alone, estimator.transform(X)[:, :2], iterated=True)


def test_both_autos_together(soft):
    pooled = fitted([soft], sampling="auto", min_octave="auto")
    assert (pooled.min_octave_, pooled.sampling_) == (1, "blurred")


def test_a_width_needs_three_octaves_and_auto_makes_do_with_two():
    small = make_surface((30, 30), 0.5, random_state=0)
    with pytest.warns(UndefinedEstimateWarning, match="at least 36 x 36"):
        assert np.isnan(measure(small, sampling="blurred").common_hurst)
    result = measure(small, sampling="auto")
    assert result.sampling == "point"
    assert "too few bands" in words(result)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        (
            {"model": "sheet", "sampling": "auto"},
            "sampling='auto' needs model='surface'",
        ),
        ({"model": "sheet", "sampling": "cutoff"}, "'cutoff' needs model='surface'"),
        ({"model": "sheet", "sampling": "fourier", "method": "mle"}, "take sampling="),
        ({"sampling": "blurred", "method": "ols"}, "'blurred' needs method='gls'"),
        ({"sampling": "fourier", "angle": 30}, "'fourier' .* cannot take angle"),
        ({"sampling": "auto", "angle": 30}, "'auto' .* cannot take angle"),
        ({"sampling": "cutoff", "wavelengths": (2, 8)}, r"wavelengths=\(2, 16\)"),
        ({"sampling": "blurred", "max_octave": 2}, "max_octave of at least 3"),
        ({"sampling": "blurred", "spacing": (1, 100)}, "within a factor of 64"),
        ({"angle": 30, "spacing": (1, 1e9)}, "angle needs a step of more than"),
    ],
)
def test_pairings_that_cannot_be_right_are_refused_by_name(soft, params, message):
    with pytest.raises(ValueError, match=message):
        estimate_hurst(soft, **{"model": "surface"} | params)


def test_the_advice_leads_from_the_defaults_to_the_right_exponent(soft):
    assert "use model='surface' and sampling='auto'" in words(estimate_hurst(soft))
    as_points = measure(soft)
    assert b"sklearn_fbs._" not in pickle.dumps(as_points)
    assert "The fit test accepts sampling='blurred'" in words(as_points)
    assert words(as_points).count("rejected") == 1
    assert words(pickle.loads(pickle.dumps(measure(soft)))) == words(as_points)
    right = measure(soft, sampling="auto", spacing=2, unit="m")
    assert right.caveats == []
    assert right.resolution == pytest.approx(2.5, rel=0.1)
    assert f"blurred by {right.resolution:.1f} m" in words(right)
    assert f"HurstResult The Hurst exponent H is {right.common_hurst:.2f}" in words(
        right
    )


def test_the_common_exponent_is_printed_unless_the_axes_differ():
    found = results(make_fbs((32, 256), 0.6, n_samples=60, random_state=0))
    common = collect(found, "common_hurst")
    assert common.std() < collect(found, "hurst").std(axis=0).min()
    assert_allclose(
        common.std(), collect(found, "common_hurst_stderr").mean(), rtol=0.25
    )
    equal = next(result for result in found if result.equal_hurst_pvalue > 0.05)
    assert f"all axes: H = {equal.common_hurst:.4f}" in words(equal)
    unequal = words(estimate_hurst(make_fbs((64, 64), (0.2, 0.8), random_state=0)))
    assert "differs between the axes" in unequal
    assert "all axes" not in unequal


def test_there_is_no_amplitude_where_the_interval_reaches_one():
    X = make_surface(SHAPE, 0.96, n_samples=12, random_state=0)
    found = results(X, model="surface")
    reached = np.array([result.confidence_interval()[1] >= 1 for result in found])
    assert 0 < reached.mean() < 1
    assert (np.isnan(collect(found, "amplitude")) == reached).all()
    assert ["measure Sq" in words(r) for r in found] == reached.any(axis=1).tolist()


def test_a_rejection_says_that_the_amplitude_does_not_hold():
    result = measure(fourier((256, 256), 0.2, 1, 0)[0])
    assert "The amplitude does not hold either." in words(result)


def test_a_fit_that_is_older_than_the_attribute_gets_its_sampling(soft):
    old = fitted([soft], sampling="area")
    del old.sampling_, old._rivals_
    assert pickle.loads(pickle.dumps(old)).sampling_ == "area"
