import dataclasses
import pickle

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scipy import ndimage
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from tolerances import assert_round_off

from sklearn_fbs import (
    HurstSheetEstimator,
    UndefinedEstimateWarning,
    WaveletLogVarianceTransformer,
    estimate_hurst,
    hurst_map,
    make_fbs,
)
from sklearn_fbs._regression import Model
from sklearn_fbs._wavelets import Kernel


def test_fit_transform_passes_over_the_pixels_once(sheets, monkeypatch):
    seen, original = [], Kernel.sums

    def spy(kernel, planes, masks):
        seen.append(len(planes))
        return original(kernel, planes, masks)

    monkeypatch.setattr(Kernel, "sums", spy)
    HurstSheetEstimator(min_octave="auto").fit_transform(sheets)
    assert sum(seen) == len(sheets)


def test_the_functions_run_no_pooled_fit(sheets, monkeypatch):
    monkeypatch.delattr(Model, "pooled")
    assert_round_off(hurst_map(sheets[0])[0, 0, :2], estimate_hurst(sheets[0]).hurst)


def test_each_image_uses_all_of_its_own_octaves(sheets):
    large = make_fbs((300, 80), 0.5, random_state=0)
    (result,) = HurstSheetEstimator().fit(sheets).estimate([large])
    assert [j.tolist() for j in result.octaves] == [[1, 2, 3, 4, 5], [1, 2, 3, 4]]
    assert_round_off(result.hurst, estimate_hurst(large).hurst)


def test_grid_search_over_pixels_with_per_axis_ranges():
    X = np.concatenate(
        [
            make_fbs((64, 64), h, n_samples=15, random_state=i)
            for i, h in enumerate([0.4, 0.55])
        ]
    )
    pipeline = make_pipeline(
        HurstSheetEstimator(), StandardScaler(), LogisticRegression()
    )
    grid = {"hurstsheetestimator__min_octave": [(2, 2), (1, 1)]}
    search = GridSearchCV(pipeline, grid, cv=3, n_jobs=2).fit(X, np.repeat([0, 1], 15))
    assert search.best_score_ > 0.95
    assert len(set(search.cv_results_["mean_test_score"])) == 2


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"method": "ols", "min_octave": 2, "sampling": "continuous"},
        {"min_octave": (2, 1), "max_octave": (4, 2), "sampling": "area"},
        {"min_octave": "auto", "noise_floor": True},
    ],
)
def test_a_precomputed_table_gives_the_numbers_of_the_pixels(params):
    X = make_fbs((130, 70), (0.3, 0.7), n_samples=5, random_state=0)
    table = (
        WaveletLogVarianceTransformer().set_output(transform="pandas").fit_transform(X)
    )
    pixels = HurstSheetEstimator(**params)
    precomputed = HurstSheetEstimator(precomputed=True, image_shape=(130, 70), **params)
    assert_round_off(precomputed.fit_transform(table), pixels.fit_transform(X))
    assert_round_off(precomputed.hurst_, pixels.hurst_)
    assert precomputed.estimate(table)[0].fit_pvalue == pixels.estimate(X)[0].fit_pvalue


def test_a_precomputed_table_of_each_channel_with_a_nan_row(sheets):
    X = sheets.reshape(2, 3, 64, 64)
    layout = {"channel_axis": 0, "channels": "each", "image_shape": (3, 64, 64)}
    table = WaveletLogVarianceTransformer(**layout).fit_transform(X)
    table[1] = np.nan
    with pytest.warns(
        UndefinedEstimateWarning, match="sample 1: the precomputed table"
    ):
        features = HurstSheetEstimator(precomputed=True, **layout).fit_transform(table)
    assert_round_off(features[0], HurstSheetEstimator(**layout).fit_transform(X)[0])
    assert np.isnan(features[1]).all()


def test_a_table_that_does_not_fit_is_refused():
    X = make_fbs((130, 70), 0.5, n_samples=2, random_state=0)
    table = (
        WaveletLogVarianceTransformer().set_output(transform="pandas").fit_transform(X)
    )
    for wrong, params, message in [
        (table, {"image_shape": (64, 64)}, "give 9 columns"),
        (table, {"wavelet": "haar"}, "give 42 columns"),
        (table, {"image_shape": (70, 130)}, "column 3 is 'log_variance_2_1'"),
        (X, {}, r"X has shape \(2, 130, 70\)"),
        (["a.png"], {}, "table of numbers"),
        (table + 1j, {}, "table of numbers"),
        (table * np.inf, {}, "sample 0: it contains infinity"),
    ]:
        estimator = HurstSheetEstimator(precomputed=True, image_shape=(130, 70))
        with pytest.raises(ValueError, match=message):
            estimator.set_params(**params).fit(wrong)


def test_results_for_each_channel(sheets):
    X = sheets.reshape(2, 3, 64, 64)
    fitted = HurstSheetEstimator(channel_axis=0, channels="each").fit(X)
    assert_round_off(fitted.estimate(X)[1][2].hurst, estimate_hurst(X[1, 2]).hurst)
    assert_allclose(fitted.hurst_[1], HurstSheetEstimator().fit(X[:, 1]).hurst_)
    assert fitted.log2_c_.shape == (3,)


def test_the_result(sheets):
    result = estimate_hurst(sheets[0], min_octave=(1, 2))
    expected = reference.table(sheets[0]).reshape(3, 3)[:, 1:]
    assert_allclose(result.log_variance, expected)
    assert_allclose(result.hurst_stderr**2, np.diag(result.covariance)[:2])
    assert result.noise_variance is None
    low, high = result.confidence_interval()
    assert_allclose(high - low, 2 * 1.959964 * result.hurst_stderr, rtol=1e-6)
    assert_allclose(result.confidence_interval(1e-9), [result.hurst] * 2)
    assert result.fractal_dimension == 3 - min(result.hurst)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    with pytest.raises(ValueError, match="confidence_level"):
        result.confidence_interval(95)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.log2_c = 0


def words(image, **params):
    return " ".join(repr(estimate_hurst(image, **params)).split())


def test_the_repr_says_when_the_intervals_do_not_hold(sheets):
    assert "95% interval" in words(sheets[0])
    for sheet in sheets:
        assert ("do not hold" in words(sheet)) == (
            estimate_hurst(sheet).fit_pvalue < 0.05
        )
    blurred = words(ndimage.gaussian_filter(sheets[0], (0, 2)))
    assert "rejected at the 5% level, so the intervals do not hold" in blurred
    assert "axis 1 lies outside (0, 1)" in blurred
    assert "too few bands to test" in words(sheets[0, 0, :20])
    smooth = make_fbs((128, 128), 0.9, random_state=0)
    assert "too few vanishing moments" in words(smooth, wavelet="haar")
    with pytest.warns(UndefinedEstimateWarning) as record:
        assert "No estimate: flat" in words(np.ones((64, 64)))
    assert len(record) == 1


def test_one_image_with_an_unmarked_background_is_warned_of(sheets):
    image = np.where(reference.outside_disc(64), -9999, sheets[0])
    with pytest.warns(UserWarning, match=r"21% of .* missing_values=-9999\.0 and nan_"):
        estimate_hurst(image)
    marked = estimate_hurst(image, missing_values=-9999, nan_policy="omit")
    assert_allclose(marked.hurst, (0.3, 0.7), atol=0.15)


def test_a_pickled_result_names_no_private_module(sheets):
    for model in "sheet", "surface":
        result = estimate_hurst(sheets[0], model=model)
        assert b"sklearn_fbs." not in pickle.dumps(result, protocol=0)
