import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from tolerances import assert_round_off

from sklearn_fbs import (
    AnisotropyEstimator,
    HurstSheetEstimator,
    PyramidTextureTransformer,
    RoughnessTransformer,
    UndefinedEstimateWarning,
    feature_map,
    hurst_map,
    make_surface,
    make_texture_transformer,
)
from sklearn_fbs._maps import grid as grid_module
from sklearn_fbs._surface.common_sizes import are_common


def surface_model(**params):
    return HurstSheetEstimator(model="surface", **params)


def crops(image, window, step):
    """The windows, by the rule in the documentation."""
    window, step = (np.broadcast_to(n, len(window)) for n in (window, step))
    shape = np.array(image.shape[: len(window)])
    grid = -(-shape // step)
    starts = (np.array(list(np.ndindex(*grid))) * step + (step - window) // 2).clip(
        0, shape - window
    )
    return tuple(grid), [image[tuple(map(slice, s, s + window))] for s in starts]


def assert_is_the_rows(image, transformer, window, step, **options):
    found = feature_map(image, transformer, window, step, **options)
    grid, expected = crops(image, window, step)
    assert found.shape[:-1] == grid
    assert_allclose(
        found.reshape(len(expected), -1), transformer.transform(expected), atol=1e-8
    )


@pytest.fixture
def surface(monkeypatch):
    # Small parts and blocks, so that there are seams.
    monkeypatch.setattr(grid_module, "_PART_PIXELS", 64**2)
    monkeypatch.setattr(grid_module, "_BLOCK_CELLS", 128)
    return make_surface((101, 130), 0.5, random_state=0)


@pytest.mark.parametrize(
    "transformer",
    [
        HurstSheetEstimator(),
        HurstSheetEstimator(method="mle"),
        surface_model(),
        surface_model(wavelet="db2", sampling="area", max_octave=2, n_jobs=2),
        surface_model(spacing=(2, 3), wavelengths=(7, 30)),
        surface_model(angle=45),
        surface_model(min_octave="auto"),
        AnisotropyEstimator(),
        RoughnessTransformer(),
        PyramidTextureTransformer(),
        make_texture_transformer(),
    ],
    ids=repr,
)
@pytest.mark.parametrize(("window", "step"), [((40, 40), 9), ((37, 48), (50, 7))])
def test_a_cell_is_the_row_of_its_window(surface, transformer, window, step):
    assert_is_the_rows(surface, clone(transformer), window, step)


@pytest.mark.parametrize(
    ("shape", "window"), [((700,), (64,)), ((26, 30, 21), (16,) * 3)]
)
def test_signals_and_volumes(rng, shape, window):
    transformer = surface_model(image_shape=window)
    assert_is_the_rows(rng.normal(size=shape).cumsum(axis=0), transformer, window, 4)


@pytest.mark.parametrize("channels", ["gray", "each"])
def test_colour_arrays_and_files(rng, tmp_path, channels):
    image = rng.integers(256, size=(50, 60, 3), dtype=np.uint8)
    transformer = surface_model(channel_axis=-1, channels=channels)
    assert_is_the_rows(image, transformer, (24, 24), 6)
    Image.fromarray(image).save(tmp_path / "a.png")
    from_file = feature_map(tmp_path / "a.png", surface_model(channels=channels), 24, 6)
    assert_round_off(from_file, feature_map(image, transformer, 24, 6))


@pytest.mark.parametrize("height", [1e9, 1e200])
def test_a_cliff_costs_its_neighbours_no_precision(surface, height):
    surface[:, :40] *= height
    assert_is_the_rows(surface, surface_model(), (32, 32), 8)


def test_the_tabulated_fit_is_the_one_that_is_worked_out(monkeypatch):
    X = np.array(
        [make_surface((40, 40), h, random_state=1) for h in np.arange(1, 50) / 50]
    )
    X = np.concatenate([X, X.cumsum(1).cumsum(2), np.diff(X, prepend=0)])
    for wavelet in "haar", "db3":
        tabulated = surface_model(wavelet=wavelet).fit_transform(X)
        with monkeypatch.context() as patch:
            patch.setattr(
                "sklearn_fbs._surface.model.are_common", lambda s: are_common(s) & False
            )
            assert_allclose(
                tabulated, surface_model(wavelet=wavelet).fit_transform(X), atol=1e-9
            )


@pytest.mark.parametrize("marker", ["nan", "mask", "value"])
def test_windows_with_too_few_pixels_are_nan_in_silence(surface, marker):
    missing = np.zeros(surface.shape, bool)
    missing[:, 83:] = True
    image = np.ma.array(surface, mask=missing)
    if marker != "mask":
        image = image.filled(np.nan if marker == "nan" else -9999)
    transformer = surface_model(nan_policy="omit", missing_values=-9999)
    found = feature_map(image, transformer, 40, 8).reshape(-1, 3)
    kept = np.array([part.mean() <= 0.5 for part in crops(missing, (40, 40), 8)[1]])
    assert_array_equal(np.isnan(found).all(axis=1), ~kept)
    expected = [
        crop
        for crop, own in zip(crops(image, (40, 40), 8)[1], kept, strict=True)
        if own
    ]
    assert_allclose(found[kept], transformer.transform(expected), atol=1e-8)


def test_min_valid_of_the_exponents_own_map(surface):
    surface[:, 70:] = np.nan
    params = {"model": "surface", "nan_policy": "omit"}
    with pytest.warns(UndefinedEstimateWarning):
        everywhere = hurst_map(surface, 32, 8, **params)
    found = hurst_map(surface, 32, 8, min_valid=1, **params)
    assert_round_off(found[:, :5], everywhere[:, :5])
    assert np.isnan(found[:, 5:]).all()
    assert np.isfinite(everywhere[:, 5]).all()


def test_flat_windows_get_one_warning(surface):
    surface[:50, :50] = 3
    with pytest.warns(
        UndefinedEstimateWarning, match=r"window \(0, 0\).*flat"
    ) as record:
        found = feature_map(surface, surface_model(), 32, 8)
    assert len(record) == 1
    assert (
        list(record[0].message.causes)
        == np.flatnonzero(np.isnan(found[..., 0])).tolist()
    )


def test_a_pipeline_is_fitted_in_place_and_spared_the_empty_windows(surface):
    surface[:, 90:] = np.nan
    pipeline = make_pipeline(
        PyramidTextureTransformer(nan_policy="omit"), StandardScaler(), PCA(2)
    )
    found = feature_map(surface, pipeline, 32, 16)
    assert np.isnan(found[:, -1]).all()
    assert_allclose(found[0, :1], pipeline.transform([surface[:32, :32]]))
    assert_allclose(np.nanmean(found, axis=(0, 1)), 0, atol=1e-9)


def test_a_fitted_pipeline_is_left_as_it_is_and_gets_its_data_frames(surface):
    chosen = make_column_transformer((StandardScaler(), ["log2_c"]))
    first = surface_model(image_shape=(32, 32)).set_output(transform="pandas")
    tiles = np.array(crops(surface, (32, 32), 40)[1]).reshape(-1, 32**2)
    pipeline = make_pipeline(first, chosen).fit(tiles)
    before = first.hurst_
    found = feature_map(surface, pipeline, 32, 8)
    assert_allclose(found[0, :1], pipeline.transform(surface[:32, :32].reshape(1, -1)))
    assert first.hurst_ is before


def test_one_progress_bar_counts_the_windows(surface, capsys):
    feature_map(surface, surface_model(verbose=1), 32, 8)
    text = capsys.readouterr().err
    assert "221/221" in text
    assert "image" not in text


@pytest.mark.parametrize(
    ("transformer", "options", "error", "message"),
    [
        (StandardScaler(), {}, TypeError, "must be one of sklearn_fbs's"),
        (make_pipeline(surface_model(), SVC()), {}, TypeError, r"pipeline\[:-1\]"),
        (surface_model(), {"min_valid": 50}, ValueError, "share from 0 to 1"),
        (surface_model(), {"window": 102}, ValueError, "no larger than the image"),
    ],
)
def test_wrong_arguments_are_named(surface, transformer, options, error, message):
    with pytest.raises(error, match=message):
        feature_map(surface, transformer, **options)


def test_a_band_out_of_reach_leaves_the_others_and_is_found_once(surface, monkeypatch):
    n_measured, rows_of = [], RoughnessTransformer._rows

    def spy(self, measured, *args):
        n_measured.append(measured.n_samples)
        return rows_of(self, measured, *args)

    monkeypatch.setattr(RoughnessTransformer, "_rows", spy)
    with pytest.warns(UndefinedEstimateWarning, match="A larger window") as record:
        found = feature_map(
            surface, RoughnessTransformer(wavelengths=(4, 16, 99)), 40, 4
        )
    assert len(record[0].message.causes) == found[..., 0].size
    assert sum(n_measured) < 100  # of 858
    assert np.isnan(found[..., 2:]).all()
    assert_round_off(
        found[..., :2], feature_map(surface, RoughnessTransformer(), 40, 4)
    )


def test_a_map_that_cannot_fit_in_memory_is_refused_before_the_fit():
    transformer = surface_model()
    with pytest.raises(ValueError, match="Use a larger step"):
        feature_map(np.broadcast_to(0.0, (10**6, 10**6)), transformer, 64, 1)
    assert not hasattr(transformer, "hurst_")


def test_a_long_signal_costs_little_memory(rng):
    signal = rng.normal(size=200_000).cumsum()
    tracemalloc.start()
    feature_map(signal, surface_model(), 4096, 512)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30 * signal.nbytes


@pytest.mark.filterwarnings("ignore::sklearn_fbs.UndefinedEstimateWarning")
@pytest.mark.parametrize(
    "transformer", [PyramidTextureTransformer(), HurstSheetEstimator()]
)
def test_lakes_give_the_rows_of_their_windows(surface, transformer):
    surface[:50, :60], surface[55:, :60], surface[:50, 70:] = 3, 5, 3
    surface[20, 100] = 4
    surface[55:, 70:] = np.arange(60)  # which is flat along one axis only
    assert_is_the_rows(surface, transformer, (32, 32), 6)
