import ast
import re
import tracemalloc

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

from sklearn_fbs import (
    RoughnessTransformer,
    UndefinedEstimateWarning,
    extract_regions,
    make_surface,
)

SIGMA_PER_CUTOFF = np.sqrt(np.log(2) / 2) / np.pi


def heights(image, wavelengths=None, **params):
    params.setdefault("nan_policy", "omit")
    transformer = RoughnessTransformer(wavelengths=wavelengths, **params)
    return transformer.fit_transform([image])[0]


def cause(image, wavelengths, **params):
    with pytest.warns(UndefinedEstimateWarning) as record:
        row = heights(image, wavelengths, **params)
    (warning,) = record
    return row, warning.message.causes[0]


def advised(message):
    return ast.literal_eval(re.search(r"wavelengths=(\(.*?\))", message)[1])


def tilted_wave(shape, spacing, wavelength):
    """A wave of amplitude 3 that is oblique to every axis, on a steep slope."""
    axes = np.ix_(
        *(side * np.arange(n) for n, side in zip(shape, spacing, strict=True))
    )
    direction = np.array([0.6, 0.83, 0.37][: len(shape)])
    direction /= np.linalg.norm(direction)
    along = sum(x * share for x, share in zip(axes, direction, strict=True))
    return 3 * np.sin(2 * np.pi * along / wavelength + 1) + 900 + 7 * sum(axes)


def closed_form(wavelength, a, b):
    gain = 2 ** -((a / wavelength) ** 2) * (1 - 2 ** -((b / wavelength) ** 2))
    return 3 * gain * np.array([1 / np.sqrt(2), 2 / np.pi])


@pytest.fixture(scope="module")
def surface():
    return make_surface((256, 256), 0.7, random_state=0)


@pytest.mark.parametrize("wavelength", [6.1, 11, 19.3])
@pytest.mark.parametrize(
    ("shape", "spacing"),
    [((40_000,), (1.3,)), ((300, 500), (1.3, 0.7)), ((70, 90, 80), (1.5, 1, 1.2))],
)
def test_a_wave_has_the_height_of_the_closed_form(shape, spacing, wavelength):
    wave = tilted_wave(shape, spacing, wavelength)
    found = heights(wave, (6.1, 19.3), spacing=spacing)
    assert_allclose(found, closed_form(wavelength, 6.1, 19.3), rtol=0.005)


@pytest.mark.parametrize("shortest", [2, 2.4, 3, 3.9])
@pytest.mark.parametrize("wavelength", [2.71, 4.13, 9.7])
def test_a_cut_off_of_few_pixels_keeps_its_gain(shortest, wavelength):
    found = heights(tilted_wave((5000,), (1,), wavelength), (shortest, 10))
    assert_allclose(found, closed_form(wavelength, shortest, 10), rtol=0.025)


def test_each_band_equals_scipys_filters_away_from_the_border(surface):
    expected = []
    for a, b, margin in (4, 32, 27), (32, 64, 72):
        smooth = gaussian_filter(surface, a * SIGMA_PER_CUTOFF)
        band = smooth - gaussian_filter(smooth, b * SIGMA_PER_CUTOFF)
        band = band[margin:-margin, margin:-margin]
        expected += [np.sqrt(np.mean(band**2)), np.mean(np.abs(band))]
    assert_allclose(heights(surface, (4, 32, 64)), expected, rtol=1e-9)


def test_the_columns_are_named_by_their_bands(surface):
    def names(**params):
        return list(
            RoughnessTransformer(**params).fit([surface]).get_feature_names_out()
        )

    assert names() == ["sq", "sa"]
    edges = np.array([0.8, 2.5, 8])
    expected = ["sq_0.8_2.5", "sa_0.8_2.5", "sq_2.5_8", "sa_2.5_8"]
    assert names(wavelengths=edges, spacing=0.2) == expected


def test_the_default_band_follows_the_coarsest_spacing(surface):
    found = heights(surface, spacing=(2, 3))
    assert_allclose(found, heights(surface, (12, 48), spacing=(2, 3)))


def test_files_of_unlike_spacings_agree_on_one_band(tmp_path):
    fine = gaussian_filter(make_surface((480, 480), 0.8, random_state=0), 2)
    paths = [tmp_path / f"{step}.tif" for step in (1, 2, 5)]
    for path, step in zip(paths, (1, 2, 5), strict=True):
        pixels = fine[::step, ::step].astype(np.float32)
        scale = {"resolution": (1 / step, 1 / step), "metadata": {"unit": "um"}}
        tifffile.imwrite(path, pixels, imagej=True, **scale)
    transformer = RoughnessTransformer(wavelengths=(12, 48), spacing="file", unit="um")
    assert_allclose(transformer.fit_transform(paths) / heights(fine, (12, 48)), 1, 0.01)


@pytest.mark.parametrize("band", [(2.4, 10), (4, 32), (16, 48)])
def test_scattered_gaps_on_a_steep_slope_change_little(surface, rng, band):
    gaps = rng.random(surface.shape) < 0.02
    slope = 1000 * np.tensordot([1, -2], np.indices(surface.shape), 1)
    level = heights(np.where(gaps, np.nan, surface), band)
    assert_allclose(level, heights(surface, band), rtol=0.01)
    assert_allclose(heights(np.ma.array(surface + slope, mask=gaps), band), level, 1e-7)


def test_pixels_beside_a_large_gap_are_not_counted(surface):
    # Only the two rows beside the gap are rough, and few pixels that count see them.
    image = surface.copy()
    image[:100] = np.nan
    calm = heights(image, (4, 64))
    image[100:102] += 30 * np.random.default_rng(0).normal(size=(2, 256))
    assert_allclose(heights(image, (4, 64)), calm, rtol=0.02)


def test_a_region_has_one_height_however_it_is_cropped():
    volume = make_surface((40, 44, 48), 0.5, random_state=0)
    ball = np.linalg.norm(np.indices(volume.shape) - 19.5, axis=0) < 11
    (crop,) = extract_regions(volume, ball.astype(int)).values()
    found = heights(crop, (3, 10))
    assert_allclose(found, heights(np.where(ball, volume, np.nan), (3, 10)), rtol=1e-9)
    assert_allclose(found, heights(volume, (3, 10)), rtol=0.1)


def test_a_flat_image_and_a_plane_have_no_height():
    assert_allclose(heights(np.full((50, 50), 200, np.uint8)), 0, atol=1e-10)
    assert_allclose(heights(np.indices((50, 50)).sum(axis=0)), 0, atol=1e-10)


@pytest.mark.parametrize("factor", [1e-200, 1e-9, -1e200])
def test_heights_follow_the_unit_of_the_values(surface, factor):
    assert_allclose(heights(surface * factor), abs(factor) * heights(surface), 1e-9)


def test_only_the_band_that_is_out_of_reach_is_nan(surface):
    row, message = cause(surface, (8, 32, 128))
    assert_array_equal(np.isnan(row), [False, False, True, True])
    assert_allclose(row[:2], heights(surface, (8, 32)))
    assert "32 to 128 pixels is out of reach, as it needs 304 x 304 pixels" in message
    assert advised(message) == (32, 100)
    assert np.isfinite(heights(np.resize(surface, (304, 304)), (32, 128))).all()


@pytest.mark.parametrize(
    "band", [(0.1, 0.2), (1, 30), (20, 500), (300, 301), (1e9, 1e20)]
)
@pytest.mark.parametrize("gaps", ["none", "disc", "half"])
def test_the_advised_band_works(surface, band, gaps):
    rows, columns = np.indices((90, 120))
    mask = {
        "none": False,
        "disc": np.hypot(rows - 45, columns - 60) > 25,
        "half": rows < 60,
    }
    image = np.ma.array(surface[:90, :120], mask=mask[gaps])
    lengths = {"spacing": (1.8288, 1.2), "unit": "m"}
    row, message = cause(image, band, **lengths)
    assert np.isnan(row).all()
    assert np.isfinite(heights(image, advised(message), **lengths)).all()
    widest = re.search(r"can supply (\S+) to (\S+) m", message).groups()
    assert np.isfinite(heights(image, tuple(map(float, widest)), **lengths)).all()


@pytest.mark.parametrize(
    "image", [np.eye(9), np.ones((0, 64)), np.full((64, 64), np.nan)]
)
def test_an_image_that_supplies_no_band_gets_no_false_advice(image):
    row, message = cause(image, None)
    assert np.isnan(row).all()
    assert message.endswith("cannot supply even 2 to 4 pixels.")


@pytest.mark.parametrize(
    "edges", [8, (8,), (32, 8), (8, 8), (0, 8), (4, np.inf), "4,8", (8, 8.0000001)]
)
def test_wrong_edges_are_refused(surface, edges):
    with pytest.raises(ValueError, match=r"wavelengths must be .* \(8, 32, 128\)"):
        heights(surface, edges)


def test_a_spacing_from_files_needs_a_unit(surface):
    with pytest.raises(ValueError, match="needs unit"):
        heights(surface, spacing="file")


def test_memory_does_not_grow_with_the_number_of_rows(rng):
    def peak(n_rows):
        image = np.broadcast_to(rng.random(512, np.float32), (n_rows, 512))
        tracemalloc.start()
        try:
            heights(image, (4, 32))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(12_000) < 1.2 * peak(3000)
