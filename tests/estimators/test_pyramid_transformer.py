import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage
from skimage import data
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from tolerances import assert_round_off

from sklearn_fbs import UndefinedEstimateWarning
from sklearn_fbs._estimators.pyramid import PyramidTextureTransformer as Pyramid

PHOTOGRAPHS = data.brick(), data.grass(), data.gravel()
GRASS = PHOTOGRAPHS[1][:65, :97]
VOLUME = PHOTOGRAPHS[2].ravel()[: 17 * 25 * 21].reshape(17, 25, 21)
SIGNAL = PHOTOGRAPHS[1][7, :257]

each_form = pytest.mark.parametrize(
    "image", [SIGNAL, GRASS, VOLUME], ids=["signal", "image", "volume"]
)


def features(*images, **params):
    return Pyramid(**params).fit_transform(images)


def tiles(rows, size=32):
    """Tiles from some rows of the photographs, and their labels."""
    corners = [(i, j) for i in rows for j in range(0, 512 - size, size)]
    X = [p[i : i + size, j : j + size] for p in PHOTOGRAPHS for i, j in corners]
    return np.array(X), np.repeat(range(3), len(corners))


def classifier(**params):
    return make_pipeline(Pyramid(**params), StandardScaler(), SVC(C=100))


def test_the_names_and_values_are_a_promise():
    transformer = Pyramid().fit([GRASS])
    names = transformer.get_feature_names_out().tolist()
    assert len(set(names)) == len(names) == 110
    (row,) = transformer.transform([GRASS])
    for column, name, value in [
        (0, "log_moment_q0.5_gradient_1", 0.114218),
        (9, "log_moment_q2_checker_1", 3.807664),
        (10, "corr_gradient_1_pit_1", 0.147070),
        (31, "relative_mean_bend_1", -0.091286),
        (34, "anisotropy_hessian_1", 0.120134),
        (58, "corr_gradient_1_gradient_2", 0.579062),
        (62, "variance_kept_gradient_1", 0.335596),
        (66, "relative_mean_bend_2", -0.117997),
        (104, "anisotropy_hessian_3", 0.208444),
        (105, "mean_log_moment", 8.635145),
        (108, "intensity_asinh_skewness", -0.260948),
    ]:
        assert (names[column], row[column]) == (name, pytest.approx(value, abs=1e-6))


@each_form
def test_turns_flips_and_transposes_change_nothing_if_they_keep_the_grid(image):
    turned = [np.flip(image, axis) for axis in range(image.ndim)] + [image.T]
    if image.ndim > 1:
        turned += [np.rot90(image), np.moveaxis(image, 0, -1)]
    first, *others = features(image, *turned, max_octave=3)
    assert_allclose(others, [first] * len(others), atol=1e-9)


@pytest.mark.parametrize("angle", [90, 180, 30, 45])
def test_other_turns_change_much_less_than_the_texture_does(angle):
    def middle(image):
        return image[128:384, 128:384]

    upright = features(*map(middle, PHOTOGRAPHS))
    turned = features(
        *(
            middle(ndimage.rotate(p, angle, reshape=False, output=float))
            for p in PHOTOGRAPHS
        )
    )
    distances = np.median(abs(upright[:, None] - turned), axis=-1)
    to_others = distances[~np.eye(3, dtype=bool)].reshape(3, 2)
    assert (distances.diagonal() < to_others.min(axis=1) / 2).all()


@pytest.mark.parametrize(
    "image", [SIGNAL, GRASS, VOLUME, GRASS > 120, GRASS.clip(max=110)], ids=range(5)
)
@pytest.mark.parametrize(
    ("gain", "offset"),
    [(1, 1e6), (1e30, 0), (1e-30, 0), (1e300, 0), (1e-300, 0), (0.3, -7)],
)
def test_gain_and_offset_move_only_their_columns(image, gain, offset):
    transformer = Pyramid(max_octave=3)
    before, after = transformer.fit_transform([image, image * float(gain) + offset])
    column = transformer.get_feature_names_out().tolist().index
    mean = column("intensity_mean")
    after[mean] = (after[mean] - offset) / gain
    after[column("intensity_log_std")] -= np.log2(gain)
    after[column("mean_log_moment")] -= 2 * np.log2(gain)
    assert_allclose(after, before, atol=1e-8)


def test_a_negative_swaps_pits_and_peaks():
    transformer = Pyramid()
    positive, negative = transformer.fit_transform([GRASS, 255 - GRASS])
    names = transformer.get_feature_names_out()
    pits, peaks = ([f"q2_{kind}" in name for name in names] for kind in ("pit", "peak"))
    assert_allclose(positive[pits], negative[peaks], atol=1e-9)
    assert not np.allclose(positive[pits], positive[peaks], atol=0.01)


ROW, COLUMN = np.indices((64, 64))
PLAIN = {
    "flat patch": np.where((ROW < 40) & (COLUMN > 9), 7, GRASS[:64, :64]),
    "saturated half": np.where(ROW < 32, 255, GRASS[:64, :64]),
    "binary": GRASS[:64, :64] > 120,
    "one pixel": (ROW == 9) & (COLUMN == 20),
    "step": ROW > 30,
    "stripes": ROW % 2,
    "checkerboard": (ROW + COLUMN) % 2,
    "ramp": ROW + 2 * COLUMN,
    "bowl": (ROW - 30) ** 2 + (COLUMN - 30) ** 2,
}


@pytest.mark.parametrize("name", PLAIN)
def test_plain_images_have_finite_features_that_ignore_round_off(name):
    first, second = features(PLAIN[name], PLAIN[name] / 7 + 0.1, max_octave=4)
    assert np.isfinite(first).all()
    assert_allclose(first[:-5], second[:-5], atol=1e-6)


@pytest.mark.parametrize("value", [0, 0.1, -1e200])
def test_a_constant_image_has_no_answer(rng, value):
    round_off = value * (1 + rng.integers(2, size=GRASS.shape) * 2e-16)
    with pytest.warns(UndefinedEstimateWarning, match="1, sample 2: flat") as record:
        rows = features(GRASS, np.full((9, 9), value), round_off)
    assert len(record) == 1
    assert np.isnan(rows[1:]).all()
    assert_round_off(rows[:1], features(GRASS))


@pytest.mark.parametrize(
    ("shape", "octave"),
    [
        ((8, 8), 1),
        ((8, 8, 8), 1),
        ((32, 32), 2),
        ((64, 64), 3),
        ((176, 176), 4),
        ((177, 177), 5),
        ((800, 800), 5),
        ((8, 2000), 2),
        ((32, 32, 32), 3),
    ],
)
def test_auto_follows_the_size(rng, shape, octave):
    transformer = Pyramid()
    assert np.isfinite(transformer.fit_transform([rng.random(shape)])).all()
    assert transformer.max_octave_ == octave


def test_auto_follows_the_median_image_as_far_as_the_smallest_can(rng):
    large = [rng.random((200, 200))] * 2
    assert Pyramid().fit([*large, rng.random((40, 40))]).max_octave_ == 5
    assert Pyramid().fit([*large, rng.random((20, 40))]).max_octave_ == 4
    assert Pyramid(max_octave=None).fit(large).max_octave_ == 7
    assert Pyramid(min_octave=6).fit(large).max_octave_ == 6


def test_a_rare_small_image_that_costs_octaves_is_named(rng):
    X = [*rng.random((30, 64, 64)), rng.random((4, 4))]
    with pytest.warns(UserWarning, match="because of sample 30"):
        assert Pyramid().fit(X).max_octave_ == 1


def test_an_image_that_is_too_small_is_told_the_size_that_works():
    fitted = Pyramid().fit([GRASS])
    with (
        pytest.warns(UserWarning, match="train with max_octave=1"),
        pytest.warns(UndefinedEstimateWarning, match="too small.* 9 pixels a side"),
    ):
        rows = fitted.transform([GRASS[:9, :9], GRASS[:8], GRASS[:2], GRASS[:0]])
    assert np.isfinite(rows[0]).all()
    assert np.isnan(rows[1:]).all()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"min_octave": 0}, "min_octave must be one integer"),
        ({"max_octave": (2, 3)}, "max_octave must be .* holds for all axes"),
        ({"max_octave": "all"}, "max_octave must be 'auto'"),
        ({"min_octave": 3, "max_octave": 2}, "max_octave of at least 3"),
        ({"max_octave": 7}, r"\(65, 97\) stop at octave 6.* max_octave <= 6"),
        ({"min_octave": 7}, "min_octave <= 6"),
    ],
)
def test_impossible_bounds_say_what_would_work(params, message):
    with pytest.raises(ValueError, match=message):
        Pyramid(**params).fit([GRASS])


def test_the_bounds_can_be_searched():
    grid = {
        "pyramidtexturetransformer__min_octave": np.arange(1, 3),
        "pyramidtexturetransformer__max_octave": [2, 4, "auto"],
    }
    search = GridSearchCV(classifier(), grid, cv=2, error_score="raise")
    assert search.fit(*tiles([0, 100])).score(*tiles([300, 400])) > 0.9


def test_a_signal_has_no_column_that_needs_two_axes(rng):
    rows = features(*rng.random((5, 600)))
    assert rows.shape == (5, 53)
    assert (rows.std(axis=0) > 1e-6).all()


def test_a_row_does_not_depend_on_its_neighbours():
    X, _ = tiles([0])
    fitted = Pyramid().fit(X)
    assert_round_off(fitted.transform(X)[:5], [fitted.transform([x])[0] for x in X[:5]])


@each_form
def test_a_rectangular_region_has_the_features_of_its_crop(image):
    masked = np.pad(image.astype(float), (5, 70), constant_values=np.nan)
    assert_round_off(features(masked, nan_policy="omit"), features(image))


@pytest.mark.parametrize("outside", [0, -1e300, np.inf, np.nan])
def test_values_outside_the_region_change_nothing(rng, outside):
    mask = (np.hypot(ROW - 30, COLUMN - 33) > 25) | (rng.random(ROW.shape) < 0.03)
    image = GRASS[:64, :64]
    X = (np.ma.array(x, mask=mask) for x in (image, np.where(mask, outside, image)))
    first, second = features(*X, nan_policy="omit")
    assert np.isfinite(first).all()
    assert_round_off(first, second)


@pytest.mark.parametrize("outline", ["disc", "holes"])
def test_a_classifier_of_crops_knows_regions_of_other_outlines(rng, outline):
    model = classifier(nan_policy="omit").fit(*tiles([0, 64, 128, 192], size=64))
    X, y = tiles([256, 320, 384, 448], size=64)
    mask = rng.random(ROW.shape) < 0.03
    if outline == "disc":
        mask = np.hypot(ROW - 31.5, COLUMN - 31.5) > 32
    assert model.score(np.where(mask, np.nan, X), y) >= model.score(X, y) - 0.02


@pytest.mark.parametrize(
    "region", [ROW < 8, ROW == COLUMN, (ROW + COLUMN) % 2, ROW < 0]
)
def test_a_region_with_no_solid_patch_has_no_answer(region):
    X = [np.where(region, GRASS[:64, :64], np.nan)]
    with pytest.warns(
        UndefinedEstimateWarning, match="the region is (too small|empty)"
    ):
        assert np.isnan(features(*X, nan_policy="omit", max_octave=3)).all()
