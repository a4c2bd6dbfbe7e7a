import pickle
import tracemalloc

import nibabel
import numpy as np
import pytest
from fields import SHEAR, angle_of, grain_of, results_of, sheared, turn
from numpy.testing import assert_allclose
from scipy import ndimage
from skimage import data
from tolerances import assert_round_off

from sklearn_fbs import (
    AnisotropyEstimator,
    UndefinedEstimateWarning,
    estimate_anisotropy,
    make_surface,
)


@pytest.fixture(scope="module")
def grooved():
    return sheared(96, SHEAR, 0.7, 1, seed=0)[0]


def words(result):
    return " ".join(repr(result).split())


def true_ratio(matrix, hurst):
    """From the spectrum |k|^-(2H + 2), whose fourth moments make the tensor."""
    turns = np.linspace(0, np.pi, 2000, endpoint=False)
    k = np.array([np.cos(turns), np.sin(turns)])
    power = np.linalg.norm(np.linalg.solve(matrix.T, k), axis=0) ** -(2 * hurst + 2)
    low, high = np.linalg.eigvalsh(k * power @ k.T)
    return np.sqrt(high / low)


@pytest.mark.parametrize("hurst", [0.3, 0.7])
def test_exact_elliptical_surfaces(hurst):
    results = results_of(AnisotropyEstimator(), sheared(128, SHEAR, hurst, 80, seed=1))
    errors = turn([r.angle for r in results], angle_of(grain_of(SHEAR)))
    assert abs(errors.mean()) < 0.5
    assert np.sqrt(np.mean(errors**2)) < 1.3
    assert np.mean(abs(errors) < [1.96 * r.angle_stderr for r in results]) >= 0.9
    ratio = np.mean([r.ratio for r in results])
    assert ratio == pytest.approx(true_ratio(SHEAR, hurst), rel=0.1)


@pytest.mark.parametrize(
    ("side", "steps", "least"),
    # Under 50 pixels a side the test is conservative.
    [(96, (1, 1), 0.02), (128, (1, 2), 0.02), (96, (1, 2), 0)],
)
def test_the_isotropy_test_keeps_its_level(side, steps, least):
    X = make_surface((side, side), 0.5, n_samples=300, random_state=2)
    results = results_of(AnisotropyEstimator(spacing=steps), X[..., :: steps[1]])
    assert least <= np.mean([r.isotropy_pvalue < 0.05 for r in results]) <= 0.1
    best = max(results, key=lambda result: result.isotropy_pvalue)
    assert "No grain was detected" in words(best)


@pytest.mark.parametrize("holes", [False, True])
def test_the_tensor_is_that_of_scipys_gaussian_derivatives(grooved, holes):
    image, sigma = grooved.copy(), 4 / np.pi
    if holes:
        image[40:44, 10:50] = np.nan
    a, b, c = (
        ndimage.gaussian_filter(image - np.nanmean(image), sigma, order, radius=5)
        - ndimage.gaussian_filter(np.ones(image.shape), sigma, order, radius=5)
        * (image - np.nanmean(image))
        for order in [(2, 0), (1, 1), (0, 2)]
    )
    hessian = np.array([[a, b], [b, c]])[..., 5:-5, 5:-5]
    tensor = np.nanmean(np.einsum("ik...,kj...->ij...", hessian, hessian), axis=(2, 3))
    values, vectors = np.linalg.eigh(tensor)
    result = estimate_anisotropy(image, max_octave=2, nan_policy="omit")
    assert result.angle == pytest.approx(angle_of(vectors[:, 0]), abs=0.1)
    assert result.ratio == pytest.approx(np.sqrt(values[1] / values[0]), rel=0.005)


@pytest.mark.parametrize(
    ("phase", "spacing", "angle", "way"),
    [
        ((1, 0), 1, 0, "from left to right"),
        ((1, 1), 1, 45, "from lower left to upper right"),
        ((0, 1), 1, 90, "from top to bottom"),
        ((1, -1), 1, 135, "from upper left to lower right"),
        ((1, 1), (3**0.5, 1), 60, "from lower left to upper right"),
        ((1, 1), (3.08, 1), 72, "from lower left to upper right"),
    ],
)
def test_the_angle_is_that_of_the_picture(rng, phase, spacing, angle, way):
    stripes = np.sin(np.tensordot(phase, np.indices((80, 80)), 1) / 2)
    result = estimate_anisotropy(
        stripes + rng.normal(size=(80, 80)) / 99, spacing=spacing
    )
    assert abs(turn(result.angle, angle)) < 0.2
    assert 0 <= result.angle < 180
    assert abs(turn(angle_of(result.direction), angle)) < 0.2
    assert way in words(result)


def test_the_angle_follows_a_real_texture_as_it_turns():
    brick = data.brick()[100:340, 100:340].astype(float)
    outside = np.hypot(*np.indices(brick.shape) - 119.5) > 115
    turns = np.arange(0, 180, 20)
    discs = [
        np.ma.array(ndimage.rotate(brick, a, reshape=False), mask=outside)
        for a in turns
    ]
    angles = AnisotropyEstimator(nan_policy="omit").fit_transform(discs)[:, 0]
    assert abs(turn(angles, angles[0] + turns)).max() < 1.5


def test_a_volume():
    matrix = np.array([[1, 0, 0], [1, 1, 0], [0, 1, 1]])
    estimator = AnisotropyEstimator()
    (row,) = estimator.fit_transform(X := sheared(32, matrix, 0.5, 1, seed=3))
    assert list(estimator.get_feature_names_out()) == [
        *(f"direction_axis{axis}" for axis in range(3)),
        "ratio",
    ]
    assert np.degrees(np.arccos(abs(row[:3] @ grain_of(matrix)))) < 3
    (result,) = estimator.estimate(X)
    assert_round_off(result.direction, row[:3])
    assert np.isnan(result.angle)
    assert "The grain runs along (" in words(result)


def test_tilt_gain_and_position_change_nothing(grooved):
    rows, columns = np.indices(grooved.shape)
    moved = np.pad(grooved, [(3, 8), (1, 0)], constant_values=np.nan)
    X = [grooved, 1e200 * grooved, grooved + 30 * rows - 7 * columns + 1e4, moved]
    features = AnisotropyEstimator(nan_policy="omit").fit_transform(X)
    assert_allclose(features, features[[0, 0, 0, 0]], rtol=1e-8)


def test_the_grain_can_turn_with_scale():
    rows, columns = np.indices((160, 160))
    image = np.sin(2 * np.pi * rows / 5.5) + 2 * np.sin(2 * np.pi * columns / 24)
    by_scale = estimate_anisotropy(image).by_scale
    assert_allclose(by_scale["wavelength"], 2 ** np.array([2.5, 3.5, 4.5]))
    assert_allclose(turn(by_scale["angle"][[0, 2]], [0, 90]), 0, atol=1)


def test_wavelengths_compare_files_of_unlike_spacing(tmp_path):
    fine = sheared(192, SHEAR, 0.7, 1, seed=4)[0]
    paths = [tmp_path / "fine.nii", tmp_path / "coarse.nii"]
    for path, step in zip(paths, (1, 2), strict=True):
        nibabel.save(
            nibabel.Nifti1Image(fine[::step], np.diag([step, 1, 1, 1.0])), path
        )
    estimator = AnisotropyEstimator(spacing="file", unit="um", wavelengths=(8e3, 32e3))
    assert_allclose(*estimator.fit_transform(paths), rtol=0.02)
    with pytest.warns(UserWarning, match="very unequal sides.*spacing='file'"):
        AnisotropyEstimator().fit(paths[1:])


@pytest.mark.parametrize("wavelengths", [(1, 8), (8, 400)])
def test_the_range_that_is_advised_works(grooved, wavelengths):
    with pytest.warns(UndefinedEstimateWarning, match="can supply") as record:
        assert np.isnan(estimate_anisotropy(grooved, wavelengths=wavelengths).ratio)
    ends = str(record[0].message).rstrip(".").split("can supply ")[1].split(" to ")
    assert estimate_anisotropy(grooved, wavelengths=tuple(map(float, ends))).ratio > 1


def test_images_with_no_direction(grooved):
    X = [
        grooved[:11, :11],
        grooved[:10],
        np.add(*np.indices((40, 40))),
        grooved * np.nan,
    ]
    estimator = AnisotropyEstimator(nan_policy="omit")
    with pytest.warns(UndefinedEstimateWarning, match="11 x 11.*2: flat.*3: .* empty"):
        results = estimator.fit([grooved]).estimate(X)
    assert [np.isnan(result.ratio) for result in results] == [False, True, True, True]
    assert "too small to tell" in words(results[0])
    assert "No estimate: flat" in words(results[2])


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"min_octave": 5}, "leave no octave"),
        ({"max_octave": (3, 3)}, "max_octave must be one integer"),
        ({"max_octave": 3, "wavelengths": (4, 16)}, "takes the place of max_octave"),
    ],
)
def test_wrong_settings_are_named(grooved, params, message):
    with pytest.raises(ValueError, match=message):
        estimate_anisotropy(grooved, **params)


def test_workers_and_pickles_give_the_same(grooved):
    X = [grooved, grooved.T, grooved[:50]] * 3
    estimator = pickle.loads(pickle.dumps(AnisotropyEstimator(n_jobs=2).fit(X)))
    assert_round_off(estimator.transform(X), AnisotropyEstimator().fit_transform(X))
    assert b"sklearn_fbs." not in pickle.dumps(estimator.estimate(X))


def test_an_image_is_never_held_whole_as_floats(rng):
    image = rng.integers(256, size=(4000, 1000), dtype=np.uint8)
    tracemalloc.start()
    AnisotropyEstimator().fit([image])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * image.size


@pytest.mark.parametrize(
    "params",
    [
        {"wavelengths": (4, 1e30)},
        {"wavelengths": (1e-30, 1e30)},
        {"wavelengths": (1e-30, 1e-29), "spacing": 1e30},
        {"wavelengths": (1e29, 1e30), "spacing": 1e-30},
        {"spacing": (1, 1e6)},
        {"spacing": (1e30, 1e-30)},
        {"min_octave": 40, "max_octave": 40},
    ],
)
def test_scales_far_out_of_reach_cost_nothing(grooved, params):
    tracemalloc.start()
    with pytest.warns(UndefinedEstimateWarning, match="out of reach|too small"):
        assert np.isnan(estimate_anisotropy(grooved, **params).ratio)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6


def test_extreme_settings_that_are_in_reach(grooved):
    expected = estimate_anisotropy(grooved, max_octave=5)
    for spacing in 1e-30, 1e30:
        result = estimate_anisotropy(grooved, spacing=spacing, max_octave=10**9)
        assert result.angle == pytest.approx(expected.angle)
        assert result.angle_stderr == pytest.approx(expected.angle_stderr)
