import ast
import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_fbs import (
    RoughnessTransformer,
    UndefinedEstimateWarning,
    feature_map,
    make_surface,
)
from sklearn_fbs._samples import Planes


@pytest.fixture(scope="module")
def terrain():
    slope = np.indices((96, 200)).sum(axis=0)
    return (make_surface((96, 200), 0.8, random_state=0) + slope).astype(np.float32)


def window_by_window(image, transformer, window, step):
    starts = [
        (np.arange(0, n, step) + (step - window) // 2).clip(0, n - window)
        for n in image.shape[:2]
    ]
    crops = [
        image[top : top + window, left : left + window]
        for top in starts[0]
        for left in starts[1]
    ]
    rows = transformer.fit_transform(crops)
    return rows.reshape(len(starts[0]), len(starts[1]), -1)


@pytest.mark.filterwarnings("ignore::sklearn_fbs.UndefinedEstimateWarning")
@pytest.mark.parametrize("gaps", ["none", "scattered", "coast", "island"])
def test_a_cell_is_the_row_of_its_window(terrain, rng, gaps):
    rows, columns = np.indices(terrain.shape)
    mask = {
        "none": False,
        "scattered": rng.random(terrain.shape) < 0.03,
        "coast": 2 * rows + columns < 110,
        "island": np.hypot(rows - 48, columns - 100) > 24,
    }
    image = np.ma.array(terrain, mask=mask[gaps])
    transformer = RoughnessTransformer(
        wavelengths=(4, 9, 18), spacing=(1.5, 1), nan_policy="omit"
    )
    cells = feature_map(image, transformer, 48, 12, min_valid=0)
    assert np.isfinite(cells).any()
    assert_allclose(cells, window_by_window(image, transformer, 48, 12), rtol=1e-9)


def test_each_channel_has_its_own_columns(terrain):
    image = np.stack([terrain, 3 * terrain[::-1]], axis=-1)
    transformer = RoughnessTransformer(channel_axis=-1, channels="each")
    expected = window_by_window(image, transformer, 48, 16)
    assert_allclose(feature_map(image, transformer, 48, 16), expected, rtol=1e-9)


@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_extreme_values_keep_their_heights(terrain, factor):
    image = terrain.astype(float)
    expected = factor * feature_map(image, RoughnessTransformer(), 48, 16)
    assert_allclose(
        feature_map(factor * image, RoughnessTransformer(), 48, 16), expected
    )


@pytest.mark.parametrize(
    ("value", "nan_policy", "is_answered"),
    [(np.nan, "omit", True), (np.nan, "raise", False), (np.inf, "omit", False)],
)
def test_one_filtering_answers_all_windows_but_those_with_forbidden_pixels(
    terrain, value, nan_policy, is_answered
):
    pixels = terrain[None].copy()
    pixels[0, :10, :10] = value
    transformer = RoughnessTransformer(nan_policy=nan_policy)
    starts = [np.array([0, 10])] * 2
    rows = transformer._window_features(Planes(pixels, 0.0), starts, (48, 48))
    assert np.isfinite(rows[..., 0]).tolist() == [[is_answered, True], [True, True]]


def test_both_cures_for_a_window_that_is_too_small_work(terrain):
    with pytest.warns(UndefinedEstimateWarning, match="larger window") as record:
        cells = feature_map(
            terrain, RoughnessTransformer(wavelengths=(4, 8, 32)), 48, 16
        )
    assert np.isfinite(cells[..., :2]).all()
    assert np.isnan(cells[..., 2:]).all()
    message = str(record[0].message)
    band = ast.literal_eval(re.search(r"wavelengths=(\(.*?\))", message)[1])
    side = int(re.search(r"needs (\d+) x", message)[1])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        feature_map(terrain, RoughnessTransformer(wavelengths=band), 48, 16)
        feature_map(terrain, RoughnessTransformer(wavelengths=(4, 8, 32)), side, 16)
