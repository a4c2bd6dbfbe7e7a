"""With frame="world", every way to store one ground or one head gives one answer."""

import pickle
from itertools import product

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
import xarray as xr
from fields import SHEAR, angle_of, grain_of, sheared, turn
from numpy.testing import assert_allclose
from rasterio import Affine
from rasters import save_geotiff
from scans import AXIAL, OBLIQUE, save_ct
from tolerances import assert_round_off

from sklearn_fbs import (
    AnisotropyEstimator,
    estimate_anisotropy,
    extract_regions,
    feature_map,
)

ANGLE = 30
FIBRES = np.array([0.8, -0.36, 0.48])


def ridges(points, along, unit=1.0):
    """Sample, at points (..., 3), a field of the world that is constant `along`."""
    waves = np.random.default_rng(0).normal(size=(12, 3))
    waves -= np.outer(waves @ along, along)
    waves *= 0.8 / unit / np.linalg.norm(waves, axis=1, keepdims=True)
    return np.sin(points @ waves.T + np.arange(12)).sum(axis=-1)


def ground(x, y, unit=2.0):
    radians = np.radians(ANGLE)
    phase = (y * np.cos(radians) - x * np.sin(radians)) / unit
    return np.sin(0.7 * phase) + np.sin(0.31 * phase)


def save_ground(path, transform):
    rows, columns = np.indices((64, 72)) + 0.5
    a, b, c, d, e, f = transform[:6]
    heights = ground(a * columns + b * rows + c, d * columns + e * rows + f)
    save_geotiff(path, heights, transform)
    return path


def head(shape, affine):
    indices = np.moveaxis(np.indices(shape), 0, -1)
    return ridges(nibabel.affines.apply_affine(affine, indices), FIBRES, unit=1.5)


def degrees_between(direction, other):
    return np.degrees(np.arccos(abs(direction @ other).clip(max=1)))


def words(result):
    return " ".join(repr(result).split())


def placed(a, b, d, e):
    return Affine(a, b, 500_000, d, e, 4_000_000)


COS, SIN = np.cos(np.radians(24)), np.sin(np.radians(24))
STORAGES = {
    "north-up": placed(2, 0, 0, -2),
    "south-up": placed(2, 0, 0, 2),
    "east to west": placed(-2, 0, 0, -2),
    "transposed": placed(0, 2, -2, 0),
    "oblong": placed(1, 0, 0, -2.5),
    "rotated": placed(2 * COS, 2 * SIN, 2 * SIN, -2 * COS),
    "rotated and oblong": placed(COS, 2 * SIN, SIN, -2 * COS),
}


@pytest.mark.parametrize("storage", STORAGES)
def test_ridges_in_a_geotiff(tmp_path, storage):
    path = save_ground(tmp_path / "dem.tif", STORAGES[storage])
    result = estimate_anisotropy(path, frame="world")
    assert result.angle == pytest.approx(ANGLE, abs=0.2)
    assert_allclose(result.by_scale["angle"][:2], ANGLE, atol=0.2)
    assert_allclose(result.direction, [3**0.5 / 2, 0.5], atol=0.005)
    assert "south-west to north-east, at 30.0 degrees from east" in words(result)
    assert " pixels isotropy" in words(result)

    estimator = AnisotropyEstimator(frame="world")
    for step in 8, 32:  # with one filtering, and window by window
        cells = feature_map(path, estimator, window=32, step=step)
        assert_allclose(cells[..., 0], ANGLE, atol=0.2)


def test_one_call_takes_files_that_are_stored_in_unlike_ways(tmp_path):
    paths = [
        save_ground(tmp_path / f"{i}.tif", transform)
        for i, transform in enumerate(STORAGES.values())
    ]
    estimator = AnisotropyEstimator(
        frame="world", spacing="file", unit="m", wavelengths=(10, 40), n_jobs=2
    )
    assert_allclose(estimator.fit_transform(paths)[:, 0], ANGLE, atol=0.2)
    assert b"sklearn_fbs." not in pickle.dumps(estimator.estimate(paths))


def test_a_region_keeps_the_frame_of_its_raster(tmp_path):
    path = save_ground(tmp_path / "dem.tif", STORAGES["rotated and oblong"])
    labels = 1 + (np.add(*np.indices((64, 72))) > 66)
    estimator = AnisotropyEstimator(frame="world", nan_policy="omit")
    rows = estimator.fit_transform(extract_regions(path, labels).values())
    assert_allclose(rows[:, 0], [ANGLE, ANGLE], atol=0.2)


def test_a_rough_data_array_however_it_is_sorted():
    heights = sheared(128, SHEAR, 0.7, 1, seed=5)[0, :, ::2]
    coordinates = {"y": -np.arange(128.0), "x": 2 * np.arange(64.0)}
    dem = xr.DataArray(heights, coordinates, ("y", "x"))
    expected = estimate_anisotropy(heights, spacing=(1, 2)).angle
    assert abs(turn(expected, angle_of(grain_of(SHEAR)))) < 4
    stored = [dem, dem.sortby("y"), dem.sortby("x", ascending=False), dem.T]
    angles = [estimate_anisotropy(own, frame="world").angle for own in stored]
    assert_round_off(angles, expected)


@pytest.mark.parametrize("step", [8, 40])
def test_the_weak_grain_of_a_window_is_the_same_when_it_is_flipped(rng, step):
    coordinates = {"y": -np.arange(80.0), "x": np.arange(80.0)}
    dem = xr.DataArray(rng.normal(size=(80, 80)), coordinates, ("y", "x"))
    north_up = feature_map(dem, AnisotropyEstimator(), window=40, step=step)
    estimator = AnisotropyEstimator(frame="world")
    turned = feature_map(dem[::-1, ::-1].T, estimator, window=40, step=step)
    assert_round_off(turned.swapaxes(0, 1)[::-1, ::-1], north_up)


def test_the_default_frame_warns_of_a_raster_that_is_not_north_up(tmp_path):
    path = save_ground(tmp_path / "dem.tif", STORAGES["south-up"])
    with pytest.warns(UserWarning, match="frame='world'"):
        assert estimate_anisotropy(path).angle == pytest.approx(180 - ANGLE, abs=0.2)


def test_one_head_in_nifti_files(tmp_path):
    ras = np.diag([1, 1.2, 1.5, 1])
    image = nibabel.Nifti1Image(head((24, 22, 20), ras), ras)
    oblique = np.eye(4)
    oblique[:3, :3] = nibabel.eulerangles.euler2mat(0.4, -0.3, 0.5) @ ras[:3, :3]
    images = [
        image,
        image.as_reoriented([[0, -1], [1, 1], [2, 1]]),
        image.as_reoriented([[2, -1], [0, 1], [1, -1]]),
        nibabel.Nifti1Image(head((24, 22, 20), oblique), oblique),
    ]
    paths = [tmp_path / f"{i}.nii" for i in range(len(images))]
    for own, path in zip(images, paths, strict=True):
        nibabel.save(own, path)
    estimator = AnisotropyEstimator(frame="world", spacing="file", unit="mm")
    rows = estimator.fit_transform(paths)
    assert_allclose(rows[:, :3], np.tile(FIBRES, (4, 1)), atol=0.005)
    names = ["direction_x", "direction_y", "direction_z", "ratio"]
    assert list(estimator.get_feature_names_out()) == names

    with pytest.warns(UserWarning, match="flipped or turned.*frame='world'"):
        AnisotropyEstimator().fit(paths[:2])

    result = estimate_anisotropy(images[2], frame="world")
    assert list(result.by_scale) == ["wavelength", *names]
    assert "(0.80, -0.36, 0.48) towards (right, anterior, superior)" in words(result)


def test_one_head_from_simpleitk_and_in_dicom(tmp_path):
    # Both count x towards the patient's left, and y towards the back.
    row, column = np.reshape(OBLIQUE, (2, 3))
    axes = np.column_stack([np.cross(row, column), column, row])
    affine = np.eye(4)
    affine[:3, :3] = np.diag([-1, -1, 1]) @ axes * [1.25, 0.5, 0.75]
    volume = (1000 * head((16, 40, 28), affine)).astype(np.int16)
    save_ct(tmp_path / "a.dcm", volume, 1.25 * np.arange(16), OBLIQUE)
    image = sitk.GetImageFromArray(volume)
    image.SetSpacing([0.75, 0.5, 1.25])
    image.SetDirection(axes[:, ::-1].ravel().tolist())
    sitk.WriteImage(image, tmp_path / "a.nii")
    for sample in tmp_path / "a.dcm", tmp_path / "a.nii":
        direction = estimate_anisotropy(sample, frame="world").direction
        assert degrees_between(direction, FIBRES) < 0.3


@pytest.mark.parametrize(
    ("cosines", "axes", "phrase"),
    [
        (AXIAL, (0, 1), "from right towards anterior"),
        ((1, 0, 0, 0, 0, -1), (0, 2), "from right towards superior"),
        ((0, 1, 0, 0, 0, -1), (1, 2), "from anterior towards superior"),
    ],
)
def test_a_slice_has_its_angle_in_the_nearest_plane(tmp_path, cosines, axes, phrase):
    vectors = np.reshape(cosines, (2, 3))
    for swap, flip in product((1, -1), repeat=2):
        row, column = vectors[::swap] * [[flip], [1]]
        steps = np.array([0.5 * column, 0.75 * row]) * [-1, -1, 1]
        points = np.moveaxis(np.indices((48, 40)), 0, -1) @ steps
        pixels = 1000 * ground(points[..., axes[0]], points[..., axes[1]], unit=0.75)
        save_ct(tmp_path / "a.dcm", pixels.astype(np.int16), cosines=[*row, *column])
        result = estimate_anisotropy(tmp_path / "a.dcm", frame="world")
        assert f"at 30.0 degrees {phrase}" in words(result)


def test_a_sample_with_no_place_in_the_world_is_refused(tmp_path, rng):
    with pytest.raises(ValueError, match=r"no position.*frame='array'"):
        estimate_anisotropy(rng.normal(size=(32, 32)), frame="world")
    path = save_ground(tmp_path / "dem.tif", placed(2, 1, 0, -2))
    with pytest.raises(ValueError, match="sheared"):
        estimate_anisotropy(path, frame="world")
    with pytest.raises(ValueError, match="frame must be 'array' or 'world'"):
        estimate_anisotropy(path, frame="ground")
