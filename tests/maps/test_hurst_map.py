import tracemalloc

import numpy as np
import pytest
import tifffile
from tolerances import assert_round_off

from sklearn_fbs import (
    HurstSheetEstimator,
    UndefinedEstimateWarning,
    hurst_map,
    make_fbs,
)
from sklearn_fbs._maps import block


@pytest.mark.parametrize("at_once", [5, 1000])
@pytest.mark.parametrize(
    ("shape", "window", "step", "grid"),
    [
        ((500,), (100,), (70,), (6,)),
        ((100, 131), (40, 32), (25, 33), (3, 4)),
        ((40, 33, 50), (16, 20, 24), (24, 13, 13), (2, 2, 3)),
    ],
)
def test_each_cell_is_the_estimate_of_its_window(
    monkeypatch, shape, window, step, grid, at_once
):
    monkeypatch.setattr(block, "_WINDOWS_AT_ONCE", at_once)
    image = make_fbs(shape, 0.4, random_state=0)
    found = hurst_map(image, window, step, method="ols")
    crops = [
        image[tuple(map(slice, corner, corner + window))]
        for corner in np.array(list(np.ndindex(grid))) * step
    ]
    expected = HurstSheetEstimator(method="ols").fit_transform(crops)
    assert_round_off(found, expected.reshape(*grid, -1))


def test_the_default_step_is_half_a_window():
    image = make_fbs((130, 100), 0.5, random_state=0)
    assert_round_off(hurst_map(image), hurst_map(image, 64, 32))


def test_channels(rng):
    image = rng.normal(size=(64, 80, 3))
    each = hurst_map(image, 32, channel_axis=-1, channels="each", n_jobs=2)
    assert_round_off(each[..., 3:6], hurst_map(image[..., 1], 32))
    grey = HurstSheetEstimator(channel_axis=-1).fit_transform([image[:32, :32]])
    assert_round_off(hurst_map(image, 32, channel_axis=-1)[0, :1], grey)


def test_a_fourth_channel_of_a_file_is_not_taken_for_alpha(rng, tmp_path):
    pixels = rng.integers(1, 256, size=(32, 32, 4), dtype=np.uint8)
    options = {"planarconfig": "contig", "extrasamples": [0, 0, 0]}
    tifffile.imwrite(tmp_path / "a.tif", pixels, photometric="minisblack", **options)
    with pytest.raises(ValueError, match=r"4 channels.*channels='each'"):
        hurst_map(tmp_path / "a.tif", 32)
    each = hurst_map(tmp_path / "a.tif", 32, channels="each")
    assert_round_off(each[..., 9:], hurst_map(pixels[..., 3], 32))


def test_windows_are_named_by_their_cell(rng, monkeypatch):
    monkeypatch.setattr(block, "_WINDOWS_AT_ONCE", 2)
    image = rng.normal(size=(64, 96))
    image[32:, 64:] = np.nan
    with pytest.raises(ValueError, match=r"window \(1, 2\): it contains NaN"):
        hurst_map(image, 32, 32)
    for missing in image, np.ma.masked_invalid(image):
        with pytest.warns(UndefinedEstimateWarning, match=r"window \(1, 2\)") as record:
            found = hurst_map(missing, 32, 32, nan_policy="omit")
        assert len(record) == 1
        assert np.argwhere(np.isnan(found).any(axis=-1)).tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"window": 65}, "no larger than the image"),
        ({"window": 15}, "at least 16"),
        ({"window": (32,) * 3}, "window.*3 values"),
        ({"step": 10**19}, "step=.* is over the limit"),
        ({"window": 10**19}, "window=.* no larger than the image"),
        ({"step": 0}, "step must be a positive integer"),
        ({"window": 32, "max_octave": 3}, "max_octave <= 2"),
        ({"precomputed": True, "image_shape": (64, 64)}, "precomputed"),
    ],
)
def test_wrong_settings_are_named(sheets, params, message):
    with pytest.raises(ValueError, match=message):
        hurst_map(sheets[0], **params)


def test_the_windows_are_never_all_in_memory(rng):
    image = rng.normal(size=(200, 200))
    tracemalloc.start()
    found = hurst_map(image, 64, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < found[..., 0].size * 64 * 64 * 8 / 5
