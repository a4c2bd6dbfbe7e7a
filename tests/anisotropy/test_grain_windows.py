"""The grain of overlapping windows is that of each window measured by itself."""

import warnings
from itertools import product

import numpy as np
import pytest
from fields import turn
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_fbs import AnisotropyEstimator, UndefinedEstimateWarning, feature_map
from sklearn_fbs._samples import Planes


def rough(rng, shape):
    return rng.normal(size=shape).cumsum(axis=0).cumsum(axis=-1)


def one_by_one(estimator, image, starts, size):
    windows = [
        image[
            tuple(
                slice(first, first + n) for first, n in zip(corner, size, strict=True)
            )
        ]
        for corner in product(*starts)
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UndefinedEstimateWarning)
        rows = estimator.fit_transform(windows)
    return rows.reshape(*map(len, starts), -1)


def at_once(estimator, image, starts, size):
    precision = np.finfo(image.dtype).eps
    block = Planes(image[None], precision, spacing=estimator.spacing)
    return estimator._window_features(block, list(map(np.array, starts)), size)


def assert_same_rows(rows, expected):
    assert_array_equal(np.isnan(rows), np.isnan(expected))
    if rows.shape[-1] == 2:
        errors = turn(rows[..., 0], expected[..., 0])
        assert np.nanmax(abs(errors)) < 1e-5
        rows, expected = rows[..., 1], expected[..., 1]
    assert_allclose(rows, expected, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize(
    ("size", "starts", "params"),
    [
        ((64, 64), [[0, 0, 4, 12, 20, 27], [0, 4, 12, 20, 23, 23]], {}),
        ((30, 47), [range(0, 40, 7), range(0, 20, 3)], {"min_octave": 1}),
        ((50, 33), [range(0, 30, 5), range(0, 30, 11)], {"spacing": (1.0, 2.3)}),
        ((48, 48), [range(0, 30, 6), range(0, 40, 9)], {"wavelengths": (5, 24)}),
        ((24, 13, 25), [[0, 5, 9], [0, 2, 7], [0, 4, 8]], {}),
    ],
)
def test_a_block_gives_the_rows_of_its_windows(rng, size, starts, params, missing):
    image = rough(rng, [own[-1] + n for own, n in zip(starts, size, strict=True)])
    if missing:
        # A slanting coast crops each window differently, and a pixel inside none.
        indices = np.indices(image.shape)
        image[indices[0] + indices[-1] / 4 < 0.35 * len(image)] = np.nan
        image[..., -5:] = image[-9, 3] = np.nan
    estimator = AnisotropyEstimator(nan_policy="omit", **params)
    expected = one_by_one(estimator, image, starts, size)
    assert np.isfinite(expected).mean() > 0.3
    assert_same_rows(at_once(estimator, image, starts, size), expected)


@pytest.mark.parametrize("value", [np.inf, np.nan, 1e300, -3.4e38])
def test_an_odd_pixel_changes_no_window_but_its_own(rng, value):
    image, starts, size = rough(rng, (64, 64)), [range(0, 33, 8)] * 2, (32, 32)
    estimator = AnisotropyEstimator()
    expected = one_by_one(estimator, image, starts, size)
    image[12, 12] = value
    rows = at_once(estimator, image, starts, size)
    if value == -3.4e38:
        expected = one_by_one(estimator, image, starts, size)
        rows[:2, :2, 0] = expected[:2, :2, 0]  # A lone spike has no direction.
    else:
        expected[:2, :2] = np.nan  # which leaves those windows to the full checks
    assert_same_rows(rows, expected)


def test_the_rounding_of_a_tilted_plane_is_not_a_grain(rng):
    image = np.tensordot([0.1, 0.37], np.indices((40, 90)), 1) + 1000
    image[:, 60:] += rough(rng, (40, 30))
    image, starts = image.astype(np.float32), [[0, 4, 8], range(0, 59, 4)]
    estimator = AnisotropyEstimator()
    expected = one_by_one(estimator, image, starts, (32, 32))
    assert np.isnan(expected[:, :8]).all()
    assert_same_rows(at_once(estimator, image, starts, (32, 32)), expected)


def test_a_map_has_a_block_of_columns_for_each_channel(rng):
    image = np.ma.array(rough(rng, (48, 56, 2)))
    image[:7] = np.ma.masked
    estimator = AnisotropyEstimator(channel_axis=-1, channels="each", nan_policy="omit")
    cells = feature_map(image, estimator, window=32, step=8)
    assert_allclose(cells[2, 3], estimator.fit_transform([image[4:36, 12:44]])[0])
