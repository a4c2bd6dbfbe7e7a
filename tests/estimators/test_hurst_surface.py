"""What model="surface" promises of any image, whatever its exponents."""

import pickle

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from sklearn.utils.estimator_checks import check_estimator
from tolerances import assert_round_off

from sklearn_fbs import (
    HurstSheetEstimator,
    UndefinedEstimateWarning,
    estimate_hurst,
    hurst_map,
    make_surface,
)

SETTINGS = [{}, {"method": "ols"}, {"noise_floor": True}, {"sampling": "area"}]


@pytest.fixture(scope="module")
def surface():
    return make_surface((160, 100), 0.7, random_state=0)


def measure(image, **params):
    return estimate_hurst(image, model="surface", **params)


def words(result):
    return " ".join(repr(result).split())


def test_the_table_has_a_row_for_each_axis(surface):
    result = measure(surface, min_octave=(1, 3))
    assert [list(j) for j in result.octaves] == [[1, 2, 3, 4, 5], [3, 4]]
    expected = np.full((2, 5), np.nan)
    for axis, octaves in enumerate(result.octaves):
        for i, octave in enumerate(octaves):
            band = reference.undecimated(surface, axis, octave)
            expected[axis, i] = np.log2(np.mean(band**2))
    assert_allclose(result.log_variance, expected)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_two_octaves_are_compared_over_the_same_places(surface):
    result = measure(surface, min_octave=2, max_octave=3, sampling="continuous")
    fine, coarse = (reference.undecimated(surface, 0, j) for j in (2, 3))
    slope = np.log2(np.mean(coarse**2) / np.mean(fine[10:-10] ** 2))
    assert result.hurst[0] == pytest.approx((slope - 1) / 2)


@pytest.mark.parametrize("params", SETTINGS)
def test_a_region_gives_the_same_result_wherever_it_lies(surface, params):
    region = np.where(reference.outside_disc(50), np.nan, surface[:50, :50])
    first, *others = (
        measure(
            np.pad(region, margins, constant_values=np.nan), nan_policy="omit", **params
        )
        for margins in (0, (1, 0), [(2, 0), (3, 1)], [(300, 7), (0, 90)])
    )
    for other in others:
        assert_allclose(other.hurst, first.hurst, atol=1e-7)
        assert_allclose(other.covariance, first.covariance, rtol=1e-5)
        assert_allclose(other.fit_pvalue, first.fit_pvalue, rtol=1e-5)


@pytest.mark.parametrize("params", SETTINGS)
def test_a_row_depends_on_its_own_image_only(surface, params):
    holed = np.where(np.eye(160, 100, 90), np.nan, surface)
    X = [surface, surface.T, surface[:, :20], surface[::-1], holed, surface[:40, :40]]
    estimator = HurstSheetEstimator(model="surface", nan_policy="omit", **params)
    rows = estimator.fit_transform(X)
    assert_round_off(
        rows, [estimator.transform([x])[0] for x in X], iterated="noise_floor" in params
    )
    assert_round_off(
        rows[:, :2],
        [result.hurst for result in estimator.estimate(X)],
        iterated="noise_floor" in params,
    )
    assert_allclose(rows[1], rows[0, [1, 0, 2]], atol=1e-6)


@pytest.mark.parametrize("params", SETTINGS)
@pytest.mark.parametrize("gain", [1e-250, 1e250])
def test_units_and_a_tilt_change_only_the_constant(surface, params, gain):
    y, x = np.indices(surface.shape)
    plain = measure(surface, **params)
    changed = measure(gain * (surface + 500 + 3 * x - y), **params)
    assert_allclose(changed.hurst, plain.hurst, atol=1e-6)
    assert_allclose(changed.hurst_stderr, plain.hurst_stderr, rtol=1e-4)
    assert changed.log2_c == pytest.approx(plain.log2_c + 2 * np.log2(gain))


def test_images_with_no_answer_are_named_with_their_causes(surface):
    narrow = np.where(np.arange(100) < 12, surface, np.nan)
    X = [surface, surface[:, :9], surface[:3], surface[:, [0] * 50], narrow]
    estimator = HurstSheetEstimator(model="surface", nan_policy="omit")
    with pytest.warns(UndefinedEstimateWarning) as record:
        rows = estimator.fit_transform(X)
    measured = [[1, 1, 1], [1, 0, 0], [0, 1, 0], [0, 0, 0], [1, 0, 0]]
    assert_array_equal(np.isfinite(rows), measured)
    (message,) = (str(warning.message) for warning in record)
    for cause in "sample 2: too small", "sample 3: flat", "sample 4: the region":
        assert cause in message
    assert_allclose(estimator.hurst_, rows[0, :2], atol=0.02)
    assert estimator.log2_c_ == pytest.approx(rows[0, 2])


@pytest.mark.parametrize("params", SETTINGS)
def test_a_lake_that_fills_the_middle_leaves_an_answer(surface, params):
    lake = surface[:80, :80].copy()
    lake[12:-12] = 0
    result = measure(lake, **params)
    assert np.isfinite(result.covariance).all()
    assert np.isfinite(result.confidence_interval()).all()


def test_a_map_is_the_estimate_of_each_window(surface):
    features = hurst_map(surface, 48, 40, model="surface")
    assert_round_off(features[2, 1, :2], measure(surface[80:128, 40:88]).hurst)


def test_wrong_settings_are_named(surface):
    with pytest.raises(ValueError, match="model must be 'sheet' or 'surface'"):
        estimate_hurst(surface, model="terrain")
    with pytest.raises(ValueError, match="precomputed=True needs model='sheet'"):
        measure(np.ones(9), precomputed=True, image_shape=(64, 64))
    with pytest.raises(ValueError, match=r"stop at octave \(5, 4\)"):
        measure(surface, max_octave=6)


def test_the_summary_leads_to_the_right_reading(surface):
    as_sheet = words(estimate_hurst(surface))
    assert "nor does the test of equal exponents" in as_sheet
    assert "use model='surface'" in as_sheet
    right = words(measure(surface))
    assert "do not prove isotropy" in right
    assert "fractal dimension = 2.29" in right
    assert "do not hold" not in right
    blurred = words(measure(ndimage.gaussian_filter(surface, 1)))
    assert "The fit test accepts sampling='blurred'" in blurred
    assert "where no surface has one" in blurred
    assert "fractal dimension" not in blurred
    assert "too few vanishing moments" in words(measure(surface, wavelet="haar"))


@pytest.mark.filterwarnings(
    "ignore:X of shape .* is read as", "ignore::sklearn_fbs.UndefinedEstimateWarning"
)
def test_all_estimator_checks_pass():
    estimator = HurstSheetEstimator(model="surface", wavelet="haar")
    outcomes = check_estimator(estimator, on_fail=None, on_skip=None)
    unpassed = {o["check_name"] for o in outcomes if o["status"] != "passed"}
    assert unpassed <= {"check_array_api_input"}
