import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from sklearn_fbs import UndefinedEstimateWarning, make_fbs

pytestmark = pytest.mark.usefixtures("build")

ROWS, COLUMNS = np.indices((64, 64))
FLAT = {
    "zero": np.zeros((64, 64)),
    "constant": np.full((64, 64), 0.1),
    "ramp": 0.1 * ROWS + 0.37 * COLUMNS,
    "saddle": (0.1 * ROWS - 3) * (0.7 * COLUMNS + 1),
    "stripes": np.sin(0.9 * COLUMNS),
    "grid": np.sin(0.9 * COLUMNS) + np.cos(1.3 * ROWS),
    "one line": 0.3 * (ROWS == 20),
    "checkerboard": 0.1 * ((ROWS + COLUMNS) % 2),
}


@pytest.mark.parametrize("wavelet", ["db3", "sym3", "coif1"])
@pytest.mark.parametrize(("dtype", "scale"), [("f8", 1), ("f8", 1e200), ("f4", 1e-20)])
@pytest.mark.parametrize("kind", FLAT)
def test_a_flat_image_gives_a_nan_row_and_one_warning(
    WaveletTransformer, sheets, kind, dtype, scale, wavelet
):
    X = sheets.copy()
    X[3] = FLAT[kind]
    X = (X * scale).astype(dtype)
    with pytest.warns(UndefinedEstimateWarning, match="sample 3: flat") as record:
        features = WaveletTransformer(wavelet=wavelet).fit_transform(X)
    assert len(record) == 1
    assert record[0].filename == __file__
    assert np.isnan(features[3]).all()
    assert_array_equal(
        np.delete(features, 3, axis=0),
        WaveletTransformer(wavelet=wavelet).fit_transform(np.delete(X, 3, axis=0)),
    )


def test_images_that_are_no_sheets_have_finite_features(
    WaveletTransformer, sheets, rng
):
    noise = rng.normal(size=(64, 64))
    X = [
        noise,
        np.diff(np.diff(noise, axis=0), axis=1),
        ndimage.gaussian_filter(sheets[0], 3),
        (ROWS + COLUMNS) % 2 + 0.01 * noise,
        1e9 + noise,
        1 + 1e-10 * noise,
        (1 + 1e-5 * noise).astype(np.float32),
    ]
    assert np.isfinite(WaveletTransformer().fit_transform(X)).all()


def test_a_smooth_sheet_in_single_precision_is_not_flat(WaveletTransformer):
    sheet = make_fbs((512, 512), 0.8, random_state=0)
    assert_allclose(
        WaveletTransformer().fit_transform([sheet.astype(np.float32)]),
        WaveletTransformer().fit_transform([sheet]),
        atol=1e-3,
    )


@pytest.mark.parametrize("dtype", [bool, "u1", "i2", ">u2", "i8", "f2", "f4", object])
def test_the_same_values_in_any_type_give_the_same_features(
    WaveletTransformer, rng, dtype
):
    X = rng.integers(2 if dtype is bool else 256, size=(3, 64, 64))
    assert_array_equal(
        WaveletTransformer().fit_transform(X.astype(dtype)),
        WaveletTransformer().fit_transform(X.astype(float)),
    )


@pytest.mark.parametrize("dtype", ["i1", "i2", "u2", "i4", "i8", "u8"])
def test_extreme_integers_do_not_overflow(WaveletTransformer, rng, dtype):
    limits = np.array([np.iinfo(dtype).min, np.iinfo(dtype).max], dtype)
    X = limits[rng.integers(2, size=(2, 64, 64))]
    assert_array_equal(
        WaveletTransformer().fit_transform(X),
        WaveletTransformer().fit_transform(X.astype(float)),
    )
