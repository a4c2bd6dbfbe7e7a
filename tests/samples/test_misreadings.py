"""Inputs that can be read in a way that the user did not mean."""

import re
from pathlib import Path

import nibabel
import numpy as np
import pytest
from PIL import Image
from rasters import save_mosaic
from scipy.ndimage import gaussian_filter
from sklearn.pipeline import make_pipeline
from tolerances import assert_round_off

from sklearn_fbs import (
    HurstSheetEstimator,
    RoughnessTransformer,
    WaveletLogVarianceTransformer,
    estimate_hurst,
    feature_map,
    make_surface,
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


def test_a_grey_image_for_a_fit_on_colour_is_told_so(rng):
    colour = rng.normal(size=(2, 40, 40, 3))
    fitted = HurstSheetEstimator(channels="each", channel_axis=-1).fit(colour)
    with pytest.raises(ValueError, match=r"1 channel\(s\), but .* samples with 3"):
        fitted.transform(colour[..., :1])


def test_heights_in_pixels_of_a_file_with_a_spacing_get_a_warning(rng, tmp_path):
    path = tmp_path / "a.nii"
    nibabel.Nifti1Image(rng.normal(size=(64, 64)), np.diag([2, 2, 2, 1])).to_filename(
        path
    )
    with pytest.warns(UserWarning, match="in pixels, although .* 2 x 2 mm.*spacing=1"):
        in_pixels = RoughnessTransformer(wavelengths=(4, 8)).fit_transform([path])
    for cure in (
        {"wavelengths": (4, 8), "spacing": 1},
        {"wavelengths": (8, 16), "spacing": "file", "unit": "mm"},
    ):
        assert_round_off(RoughnessTransformer(**cure).fit_transform([path]), in_pixels)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning:rasterio")
@pytest.mark.parametrize("has_gap", [False, True])
def test_the_gaps_of_a_mosaic_with_no_nodata_value_get_a_warning(tmp_path, has_gap):
    heights = 100 + make_surface((96, 96), 0.7, random_state=0).astype("f4")
    if has_gap:
        heights[32:64, 32:64] = -9999
    path = save_mosaic(tmp_path, heights, 32)
    omit = RoughnessTransformer(nan_policy="omit")
    expected = omit.fit_transform([path])
    path.write_text(re.sub("<NoDataValue>.*</NoDataValue>", "", path.read_text()))
    if has_gap:
        omit.set_params(missing_values=0)
        for measure in estimate_hurst, lambda x: feature_map(x, RoughnessTransformer()):
            with pytest.warns(UserWarning, match="gaps of a mosaic.*missing_values=0"):
                measure(path)
    assert_round_off(omit.fit_transform([path]), expected)


def test_the_rounding_of_a_smooth_surface_gets_a_caveat_whose_cure_works():
    def eight_bits(hurst):
        heights = make_surface((256, 256), hurst, random_state=0)
        return np.uint8((heights - heights.min()) * 255 / np.ptp(heights) + 0.5)

    def speaks_of_rounding(result):
        return any("whole numbers" in caveat for caveat in result.caveats)

    assert not speaks_of_rounding(estimate_hurst(eight_bits(0.2), model="surface"))
    rounded = estimate_hurst(eight_bits(0.8), model="surface")
    assert speaks_of_rounding(rounded)
    assert rounded.common_hurst < 0.77
    cured = estimate_hurst(eight_bits(0.8), model="surface", noise_floor=True)
    assert not speaks_of_rounding(cured)
    assert cured.common_hurst == pytest.approx(0.8, abs=0.03)


def test_a_hump_in_the_spectrum_is_not_taken_for_a_blur_with_a_negative_exponent(rng):
    noise = rng.normal(size=(256, 256))
    weave = gaussian_filter(noise, 1) - gaussian_filter(noise, 2)
    heights = weave + 0.002 * make_surface((256, 256), 0.5, random_state=0)
    assert estimate_hurst(heights, model="surface", sampling="blurred").common_hurst < 0
    with pytest.warns(UserWarning, match="sampling='auto'"):
        result = estimate_hurst(heights, model="surface", sampling="auto")
    assert result.common_hurst > 0


@pytest.mark.parametrize("width", [2, 4])
def test_means_over_oblong_pixels_are_not_taken_for_square_ones(width):
    fine = make_surface((512, 1024), 0.5, n_samples=4, random_state=0)
    means = fine.reshape(4, 64, 8, -1, 8 * width).mean(axis=(2, 4))
    estimator = HurstSheetEstimator(model="surface", spacing=(1, width), wavelet="db2")
    (result,) = estimator.set_params(sampling="area").fit(means).estimate(means[:1])
    assert estimator.hurst_[0] > 0.58
    assert "oblong" in " ".join(result.caveats)
    estimator.set_params(sampling="auto").fit(means)
    assert estimator.sampling_ == "area"
    assert estimator.hurst_ == pytest.approx([0.5, 0.5], abs=0.04)
