import pickle
import pickletools
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from scipy.stats import norm
from skimage import data
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from tolerances import assert_round_off

from sklearn_fbs import (
    FisherTextureTransformer,
    PyramidTextureTransformer,
    UndefinedEstimateWarning,
    feature_map,
)
from sklearn_fbs._estimators import fisher
from sklearn_fbs._pyramid.fisher import Mixture
from sklearn_fbs._pyramid.windows import Grid, Region

PHOTOGRAPHS = data.brick(), data.grass(), data.gravel()
TILES = np.array([p[i : i + 32, :32] for p in PHOTOGRAPHS for i in range(0, 128, 32)])
COLOUR = data.immunohistochemistry()[:192, :32].reshape(6, 32, 32, 3)


def small(**params):
    return FisherTextureTransformer(**{"n_components": 3, **params})


@pytest.fixture(scope="module")
def fitted():
    return small().fit(TILES)


@pytest.fixture(scope="module")
def rows(fitted):
    return fitted.transform(TILES)


def test_the_vector_is_the_gradient_of_the_log_likelihood(rng, monkeypatch):
    monkeypatch.setattr("sklearn_fbs._pyramid.fisher._TEMPERATURE", 1)
    points, weights = rng.normal(size=(40, 3)), np.array([0.3, 0.7])
    parameters = np.array([rng.normal(size=(2, 3)), rng.uniform(0.7, 2, (2, 3))])
    means, stds = parameters

    def log_likelihood(parameters):
        densities = norm.pdf(points[:, None], *parameters).prod(axis=-1)
        return np.log(densities @ weights).sum()

    nudges = 1e-6 * np.eye(12).reshape(12, 2, 2, 3)
    slopes = [
        log_likelihood(parameters + nudge) - log_likelihood(parameters - nudge)
        for nudge in nudges
    ]
    information = np.array([1, 2])[:, None, None] * weights[:, None] / stds**2
    gradient = slopes / np.sqrt(information.ravel())
    expected = np.sign(gradient) * np.sqrt(abs(gradient) / abs(gradient).sum())

    mixture = Mixture(-9, 9, 0, np.eye(3), weights, means, stds**2)
    assert_allclose(mixture.fisher_vector(points), expected, atol=1e-6)


def test_a_window_has_the_pyramids_row_of_its_crop_and_its_opponent_colours():
    image = COLOUR[0].astype(float)
    region = Region.of(list(np.moveaxis(image, -1, 0)), [None] * 3, 0)
    grid = Grid(window=16, step=8, n_octaves=2)
    corners = grid.corners(region)
    assert (corners.min(), corners.max()) == (0, 16)

    for (top, left), row in zip(corners, grid.rows(region, corners), strict=True):
        crop = image[top : top + 16, left : left + 16]
        pyramid = PyramidTextureTransformer(max_octave=2)
        assert_allclose(row[:-4], pyramid.fit_transform([crop.mean(-1)])[0], atol=1e-9)
        red, green, blue = crop.reshape(-1, 3).T
        intensity = (red + green + blue) / 3**0.5
        opponents = (red - green) / 2**0.5, (red + green - 2 * blue) / 6**0.5
        for own, opponent in zip(row[-4:].reshape(2, 2).T, opponents, strict=True):
            ratio = opponent.std() / intensity.std()
            assert_allclose(own, [opponent.mean(), np.log2(ratio + 1 / 64)])


def test_a_row_is_the_standardised_pyramid_and_two_vectors_of_length_one(fitted, rows):
    pyramid = PyramidTextureTransformer()
    standard = StandardScaler().fit_transform(pyramid.fit_transform(TILES))
    names = fitted.get_feature_names_out()
    assert len(set(names)) == rows.shape[1] == 75 + 2 * 3 * (48 + 40)
    assert names[:75].tolist() == pyramid.get_feature_names_out().tolist()
    assert_allclose(rows[:, :75], standard / 75**0.5, atol=1e-9)
    for prefix in "fisher_w16_", "fisher_w8_":
        part = rows[:, [name.startswith(prefix) for name in names]]
        assert_allclose(np.linalg.norm(part, axis=1), 1)


def test_it_tells_photographs_apart_without_a_scaler(fitted, rows):
    new = [p[300:332, i : i + 32] for p in PHOTOGRAPHS for i in range(0, 320, 32)]
    classifier = SVC(C=100).fit(rows, np.repeat(range(3), 4))
    assert classifier.score(fitted.transform(new), np.repeat(range(3), 10)) >= 0.9


def test_every_form_of_the_same_images_gives_the_same_rows(rows, tmp_path):
    paths = [tmp_path / f"{index}.png" for index in range(len(TILES))]
    for tile, path in zip(TILES, paths, strict=True):
        Image.fromarray(tile).save(path)

    def one_buffer():
        buffer = np.empty((32, 32))
        for buffer[:] in TILES:
            yield buffer

    class Handle:  # Like an HDF5 dataset, a local class cannot be pickled.
        def __init__(self, tile):
            self.tile = tile

        def __array__(self, dtype=None, copy=None):
            return self.tile

    pillow = (Image.fromarray(tile) for tile in TILES)
    for X in paths, iter(paths), one_buffer(), pillow, map(Handle, TILES):
        assert_round_off(small().fit_transform(X), rows, iterated=True)
    flat = TILES.reshape(len(TILES), -1)
    assert_round_off(
        small(image_shape=(32, 32)).fit_transform(flat), rows, iterated=True
    )


def test_a_stream_of_several_chunks_is_transformed_in_order(fitted, rows):
    stream = (tile for _ in range(4) for tile in TILES)
    assert_round_off(fitted.transform(stream), np.tile(rows, (4, 1)), iterated=True)


def test_neither_the_order_nor_the_workers_change_a_fit_on_a_draw(rng, monkeypatch):
    monkeypatch.setattr(fisher, "_TRAINING_SAMPLES", 8)
    monkeypatch.setattr(fisher, "_TRAINING_WINDOWS", 80)
    expected = small().fit_transform(TILES)
    order = rng.permutation(len(TILES))
    shuffled = small(n_jobs=2).fit_transform(list(TILES[order]))
    assert_round_off(shuffled, expected[order], iterated=True)
    assert abs(small(random_state=1).fit_transform(TILES) - expected).max() > 0.05


def test_the_fit_draws_on_all_the_classes_of_a_sorted_data_set(rng, monkeypatch):
    monkeypatch.setattr(fisher, "_TRAINING_SAMPLES", 30)
    X = rng.normal(size=(90, 8, 8)) + np.repeat([0, 10, 20], 30)[:, None, None]
    transformer = small()
    column = transformer.fit_transform(X)[:, 36]
    assert transformer.get_feature_names_out()[36] == "intensity_mean"
    # The middle class is near the mean that was learned, and the others on each side.
    first, middle, last = column.reshape(3, 30).mean(axis=1)
    assert abs(middle) < (last - first) / 4


def test_memory_beyond_the_output_does_not_follow_the_images(monkeypatch):
    monkeypatch.setattr(fisher, "_TRAINING_SAMPLES", 4)
    monkeypatch.setattr(fisher, "_TRAINING_WINDOWS", 4)
    monkeypatch.setattr("sklearn_fbs._samples.parallel.Pace.chunk_size", lambda *_: 4)

    def extra_bytes(n_samples):
        rng = np.random.default_rng(0)
        tracemalloc.start()
        stream = (rng.normal(size=(64, 64)) for _ in range(n_samples))
        rows = small(window=128).fit_transform(stream)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak - rows.nbytes

    few, many = extra_bytes(8), extra_bytes(32)
    assert many - few < 2 * 64 * 64 * 8  # which is two images, of the 24 more


@pytest.mark.parametrize("unit", [2.0**-40, 2.0**600])
def test_the_unit_of_the_pixels_does_not_matter(rows, unit):
    assert_round_off(small().fit_transform(TILES * unit), rows, iterated=True)


def test_a_region_has_the_row_of_its_crop_whatever_lies_outside(rows, rng):
    framed = np.ma.array(rng.normal(size=(len(TILES), 45, 50)), mask=True)
    framed[:, 5:37, 11:43] = TILES
    assert_round_off(
        small(nan_policy="omit").fit_transform(framed), rows, iterated=True
    )


def test_flat_and_missing_windows_are_left_out(fitted):
    half_flat, disc = TILES[[4, 5]].astype(float)
    half_flat[:, :20] = 255
    disc[np.hypot(*np.ogrid[-16:16, -16:16]) > 16] = np.nan
    transformer = pickle.loads(pickle.dumps(fitted)).set_params(nan_policy="omit")
    assert np.isfinite(transformer.transform([half_flat, disc])).all()


def test_samples_with_no_answer_are_named_once_and_do_not_touch_the_fit(monkeypatch):
    monkeypatch.setattr(fisher, "_TRAINING_WINDOWS", 120)
    bad = [np.ones((32, 32)), TILES[0, :2], "missing.png", TILES[:5], TILES[0] * np.inf]
    with pytest.warns(UndefinedEstimateWarning) as record:
        found = small(on_error="nan").fit_transform(iter([*bad, *TILES]))
    (warning,) = record
    words = "flat", "too small", "No such file", "other samples are 2-D", "infinity"
    for word, cause in zip(words, warning.message.causes.values(), strict=True):
        assert word in cause
    assert "missing.png" in str(warning.message)
    assert np.isnan(found[:5]).all()
    assert_round_off(found[5:], small().fit_transform(TILES), iterated=True)


def test_a_fit_that_learned_nothing_gives_no_numbers():
    with pytest.warns(UndefinedEstimateWarning, match="flat"):
        transformer = small().fit(np.ones((2, 32, 32)))
    with pytest.warns(UndefinedEstimateWarning, match="no training image"):
        assert np.isnan(transformer.transform(TILES[:1])).all()


def test_images_of_mixed_sizes_have_answers_down_to_nine_pixels():
    grass = PHOTOGRAPHS[1]
    X = [grass[:h, :w] for h, w in [(120, 130), (126, 126), (140, 126), (9, 70)]]
    X += [grass[:126, 200:330], grass[:8, :8]]
    transformer = small()
    with pytest.warns(UndefinedEstimateWarning, match=r"9 pixels a side\.$"):
        rows = transformer.fit_transform(X)
    assert (transformer.window_, transformer.max_octave_) == (126 // 6, 3)
    assert np.isfinite(rows[:-1]).all()
    with pytest.warns(UserWarning, match="train on crops of their size"):
        transformer.transform([grass[:20, :20]])


@pytest.mark.parametrize("shape", [(200,), (18, 18, 18), (5, 30, 30), (3, 3)])
def test_signals_volumes_and_tiny_images(shape, rng):
    transformer = small(image_shape=shape)
    rows = transformer.fit_transform(rng.normal(size=(3, *shape)))
    assert np.isfinite(rows).all()
    assert rows.shape[1] == len(set(transformer.get_feature_names_out()))


def test_colours_that_grey_hides_are_seen_and_a_flat_channel_is_no_fault():
    transformer = small(channels="each", channel_axis=-1).fit(COLOUR)
    names = transformer.get_feature_names_out()
    no_blue = COLOUR[0] * [1, 1, 0]
    row, swapped, flat = transformer.transform(
        [COLOUR[0], COLOUR[0, ..., ::-1], no_blue]
    )
    is_fisher = np.array([name.startswith("fisher") for name in names])
    assert np.linalg.norm((row - swapped)[is_fisher]) > 0.2
    assert np.isfinite(flat).all()
    assert not flat[[name.startswith("c2_") for name in names]].any()


def test_a_cell_of_a_map_has_the_row_of_its_window(fitted):
    image = PHOTOGRAPHS[1][:64, :64]
    cells = feature_map(image, fitted, window=32, step=32)
    assert_round_off(cells[1, 0], fitted.transform([image[32:, :32]])[0], iterated=True)


def test_a_pickle_names_no_private_module_and_nothing_of_scikit_learn(fitted, rows):
    stored = pickle.dumps(fitted)
    words = {word for _, word, _ in pickletools.genops(stored) if type(word) is str}
    assert not [word for word in words if word.startswith(("sklearn.", "sklearn_fbs."))]
    assert_round_off(pickle.loads(stored).transform(TILES), rows, iterated=True)


@pytest.mark.parametrize(
    "params",
    [{"window": 5}, {"window": 16.0}, {"n_components": 0}, {"random_state": -1}],
)
def test_wrong_settings_are_named(params):
    with pytest.raises(ValueError, match=f"^{next(iter(params))} must be"):
        small(**params).fit(TILES)
