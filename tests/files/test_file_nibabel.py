"""A nibabel image gives what the file that it would be saved as gives."""

import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_fbs import (
    HurstSheetEstimator,
    clean_scan,
    estimate_hurst,
    extract_regions,
    feature_map,
)
from sklearn_fbs._regions import read_pixels

AFFINE = np.array([[0, -2, 0, 9], [1.5, 0, 0, 8], [0, 0, 1, 7], [0, 0, 0, 1]])
IN_MM = {"model": "surface", "wavelet": "db2", "spacing": "file", "unit": "mm"}


@pytest.fixture
def file(tmp_path, noise):
    """A volume that is stored as scaled integers, with a last axis of length 1."""
    voxels = noise(24, 26, 28, 1, dtype="f4").cumsum(axis=0)
    nibabel.Nifti1Image(voxels, AFFINE, dtype="i2").to_filename(tmp_path / "a.nii")
    return tmp_path / "a.nii"


def assert_read_alike(image, file):
    found, expected = read_pixels(image), read_pixels(file)
    assert found.pixels.dtype.isnative
    assert found.has_channels == expected.has_channels
    assert_allclose(found.pixels, expected.pixels, rtol=1e-6)
    assert found.geometry == expected.geometry


def test_as_a_sample_in_a_list_and_in_a_generator(file):
    image = nibabel.load(file)
    assert_read_alike(image, file)
    assert_allclose(
        estimate_hurst(image, **IN_MM).hurst, estimate_hurst(file, **IN_MM).hurst
    )
    measure = HurstSheetEstimator(**IN_MM).fit_transform
    expected = measure([file, file])
    assert_allclose(measure([image, file]), expected)
    assert_allclose(measure(nibabel.load(file) for _ in range(2)), expected)
    assert not image.in_memory
    with pytest.raises(ValueError, match=r"Nifti1Image.*\[X\]"):
        measure(image)


def test_a_generator_may_reuse_its_buffer(noise):
    volumes = noise(3, 20, 20, 20, dtype="f8")

    def images():
        buffer = np.empty(volumes.shape[1:])
        for volume in volumes:
            buffer[...] = volume
            yield nibabel.Nifti1Image(buffer, AFFINE)

    measure = HurstSheetEstimator(wavelet="db2").fit_transform
    assert_allclose(measure(images()), measure(volumes))


def test_as_the_image_of_a_map(file):
    estimator = HurstSheetEstimator(**IN_MM)
    found, expected = (
        feature_map(image, estimator, window=24, step=12)
        for image in (nibabel.load(file), file)
    )
    assert np.isfinite(expected).any()
    assert_allclose(found, expected, atol=1e-6)


def test_as_labels_and_as_their_image(file):
    labels = np.zeros((24, 26, 28), "u1")
    labels[2:9, 3:5, 20:] = 4
    turned = nibabel.as_closest_canonical(nibabel.Nifti1Image(labels, AFFINE))
    for image in file, nibabel.load(file):
        crop = extract_regions(image, turned)[4]
        assert_allclose(crop, nibabel.load(file).get_fdata()[2:9, 3:5, 20:, 0], 1e-6)


def test_a_cleaned_scan_keeps_its_spacing(noise):
    heights = noise(32, 32, 1, dtype="f8")
    cleaned = clean_scan(nibabel.Nifti1Image(heights, AFFINE))
    assert_array_equal(cleaned, clean_scan(heights[..., 0]))
    assert read_pixels(cleaned).geometry.spacing == (1.5, 2)


@pytest.mark.parametrize("affine", [AFFINE, None])
@pytest.mark.parametrize("dtype", [">i2", "f4", [(name, "u1") for name in "RGB"]])
def test_images_that_were_never_saved(tmp_path, affine, dtype):
    voxels = np.arange(120).reshape(4, 5, 6).astype(dtype)
    image = nibabel.Nifti2Image(voxels, affine)
    image.header.set_xyzt_units("micron")
    if affine is not None:
        image.affine[:3, 3] = 0  # which the header does not learn of
    header = image.header.binaryblock
    found = read_pixels(image)
    assert image.header.binaryblock == header
    image.to_filename(tmp_path / "a.nii")
    assert found.geometry == read_pixels(tmp_path / "a.nii").geometry
    assert_read_alike(image, tmp_path / "a.nii")


@pytest.mark.parametrize("name", ["a.mgz", "a.img"])
def test_other_formats_that_nibabel_loads(tmp_path, noise, name):
    voxels = noise(4, 5, 6, dtype="i2")
    nibabel.save(nibabel.Nifti1Image(voxels, AFFINE), tmp_path / name)
    found = read_pixels(nibabel.load(tmp_path / name))
    assert_array_equal(found.pixels, voxels)
    assert found.pixels.dtype.isnative
    assert_allclose(found.geometry.affine, AFFINE, atol=1e-5)


def test_images_that_cannot_be_read(file):
    with pytest.raises(ValueError, match=r"Nifti1Image.*complex64 is not supported"):
        estimate_hurst(nibabel.Nifti1Image(np.zeros((9, 9), "c8"), AFFINE))
    image = nibabel.load(file)
    file.write_bytes(file.read_bytes()[:999])
    with pytest.raises(ValueError, match="truncated"):
        estimate_hurst(image)
    file.unlink()
    with pytest.raises(FileNotFoundError, match=r"a\.nii"):
        estimate_hurst(image)
