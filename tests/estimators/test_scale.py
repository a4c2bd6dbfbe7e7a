import warnings

import numpy as np
import pytest
from skimage import data

from sklearn_fbs import (
    HurstSheetEstimator,
    WaveletLogVarianceTransformer,
    make_fbs,
    make_surface,
)

TILES = np.array(
    [
        photograph()[row : row + 64, :64]
        for photograph in (data.brick, data.grass, data.gravel)
        for row in range(0, 512, 64)
    ]
)


def warns(fitted, X):
    with warnings.catch_warnings(record=True) as record:
        warnings.simplefilter("always")
        fitted.transform(X)
    return any("The scale of these images" in str(w.message) for w in record)


def test_another_unit_is_warned_of(Transformer):
    fitted = Transformer().fit(TILES)
    with pytest.warns(UserWarning, match="about 255 times smaller.*fit again"):
        fitted.transform(TILES / 255)
    assert warns(fitted, TILES.astype(np.uint16) * 257)
    assert warns(fitted, TILES * 1e250)
    assert all(warns(fitted, [tile / 255]) for tile in TILES)
    assert warns(Transformer().fit(TILES / 255), TILES)
    assert warns(Transformer().fit(TILES.astype(np.uint16) * 257), TILES)


def test_ordinary_changes_are_not(Transformer):
    fitted = Transformer().fit(TILES)
    for X in (
        TILES / 8,
        TILES * 8.0,
        TILES + 1e5,
        TILES[:8],
        [TILES[9] * 0.02],
        [TILES[9] // 128],
        [*TILES, TILES[0] / 255],
        np.zeros((5, 64, 64)),
    ):
        assert not warns(fitted, X)


def test_a_unit_that_fit_has_seen_is_not(Transformer):
    assert not warns(Transformer().fit([*TILES, *TILES[:5] / 255]), TILES / 255)


def test_a_smoother_and_larger_field_is_not(Transformer, kind):
    is_for_surfaces = kind in ("surface", "anisotropy", "roughness")
    make = make_surface if is_for_surfaces else make_fbs
    rough = make((64, 64), 0.1, n_samples=5, random_state=0)
    smooth = make((256, 256), 0.95, n_samples=5, random_state=0)
    assert not warns(Transformer().fit(rough), smooth)
    assert not warns(Transformer().fit(smooth), rough)


def test_a_precomputed_table_is_checked_too():
    tables = [
        WaveletLogVarianceTransformer().fit_transform(X) for X in (TILES, TILES / 255)
    ]
    fitted = HurstSheetEstimator(precomputed=True, image_shape=(64, 64)).fit(tables[0])
    assert [warns(fitted, table) for table in tables] == [False, True]
