"""Inputs that can be read in a way that the user did not mean."""

import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from sklearn.pipeline import make_pipeline

from sklearn_fbs import (
    HurstSheetEstimator,
    WaveletLogVarianceTransformer,
    estimate_hurst,
    feature_map,
)


@pytest.mark.filterwarnings("ignore::sklearn_fbs.UndefinedEstimateWarning")
@pytest.mark.parametrize(
    "measure",
    [
        lambda image, **params: estimate_hurst(image, **params),
        lambda image, **params: HurstSheetEstimator(**params).fit([image]),
        lambda image, **params: HurstSheetEstimator(**params).fit(image[None]),
        lambda image, **params: feature_map(image, HurstSheetEstimator(**params), 12),
    ],
    ids=["one image", "list", "stack", "map"],
)
def test_channels_with_no_axis_get_a_warning_whose_cure_works(rng, measure):
    image = rng.normal(size=(64, 64, 13))
    with pytest.warns(UserWarning, match=r"\(64, 64, 13\).*with channel_axis: -1"):
        measure(image, channels="each")
    measure(image, channels="each", channel_axis=-1)


@pytest.mark.filterwarnings("ignore::sklearn_fbs.UndefinedEstimateWarning")
def test_one_image_with_channels_passed_as_a_stack_gets_a_warning(Transformer, rng):
    with pytest.warns(
        UserWarning, match=r"13 channels, pass \[X\] and set channel_axis"
    ):
        Transformer(channels="each").fit(rng.normal(size=(64, 64, 13)))


@pytest.mark.filterwarnings("ignore::sklearn_fbs.UndefinedEstimateWarning")
def test_a_table_that_is_read_as_signals_gets_a_warning_whose_cure_works(sheets):
    pipeline = make_pipeline(WaveletLogVarianceTransformer(), HurstSheetEstimator())
    with pytest.warns(UserWarning, match="precomputed=True, and image_shape"):
        pipeline.fit(sheets)
    pipeline[-1].set_params(precomputed=True, image_shape=(64, 64))
    expected = HurstSheetEstimator().fit_transform(sheets)
    np.testing.assert_allclose(pipeline.fit_transform(sheets), expected)


@pytest.mark.parametrize(
    "names", [["a/1.png", "b/2.png"], ["1.JPG", "a/2.png", "it's/3.tif"]]
)
def test_the_error_for_a_folder_shows_a_line_that_lists_its_images(tmp_path, names):
    (tmp_path / "notes.txt").touch()
    for name in names:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        Image.new("L", (8, 8)).save(tmp_path / name)
    with pytest.raises(ValueError, match="X is a folder") as error:
        HurstSheetEstimator().fit(tmp_path)
    line = re.search(r"sorted\(.*", str(error.value))[0]
    assert eval(line, {"Path": Path}) == [tmp_path / name for name in names]
