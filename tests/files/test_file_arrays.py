"""NIfTI and .npy."""

import gzip
import subprocess
import sys

import nibabel
import numpy as np
import pytest

from sklearn_fbs._files import load_image, read_image


def nifti_bytes(voxels, kind=nibabel.Nifti1Image, order="<", scaling=(None, None)):
    image = kind(voxels, np.eye(4), kind.header_class(endianness=order))
    image.set_data_dtype(voxels.dtype)
    image.header.set_slope_inter(*scaling)
    return image.to_bytes()


def save_npy(path, array):
    with path.open("wb") as file:
        np.save(file, array)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_nifti(path, check, noise, kind, order, pack):
    voxels = noise(4, 1, 6, 3, dtype="i2")
    path.write_bytes(pack(nifti_bytes(voxels[..., None, None], kind, order)))
    check(voxels, is_picture=False, has_channels=False, bit_depth=None)


@pytest.mark.parametrize(("stored", "scaled"), [("i2", "f8"), ("f4", "f4")])
def test_nifti_scaling(path, check, noise, stored, scaled):
    voxels = noise(4, 5, 6, dtype=stored)
    path.write_bytes(nifti_bytes(voxels, scaling=(0.5, -3)))
    check(voxels.astype(scaled) / 2 - 3)


def test_rgb_nifti(path, check, noise):
    colors = noise(4, 5, 6, 3)
    path.write_bytes(nifti_bytes(colors.view([(c, "u1") for c in "RGB"])[..., 0]))
    check(colors, has_channels=True, has_alpha=False)


def test_gzip_checksum_is_verified(path, noise):
    data = bytearray(gzip.compress(nifti_bytes(noise(9, 9, 9)), compresslevel=0))
    data[-20] ^= 1
    path.write_bytes(data)
    with pytest.raises(ValueError, match="CRC"):
        load_image(path)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["?", "<i2", ">i2", "<f4", ">f8"])
def test_npy(path, check, noise, dtype, order):
    array = noise(4, 5, 1, dtype=np.dtype(dtype).newbyteorder("="))
    save_npy(path, array.astype(dtype, order=order))
    check(array, is_picture=False, has_channels=False, bit_depth=None)


@pytest.mark.parametrize(
    "save", [save_npy, lambda path, array: path.write_bytes(nifti_bytes(array))]
)
def test_big_volume_is_mapped_but_loads_into_memory(path, check, noise, save):
    volume = noise(64, 64, 65, dtype="f4")
    save(path, volume)
    pixels = read_image(path, 2**30).pixels
    assert isinstance(pixels, np.memmap)
    assert not pixels.flags.writeable
    check(volume)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([{}, []], dtype=object), "pickled"),
        (np.array(["text"]), "not supported"),
        (np.ones((2, 2), complex), "not supported"),
        (np.ones((0, 2)), "no image"),
    ],
)
def test_npy_that_is_no_image(path, array, cause):
    save_npy(path, array)
    with pytest.raises(ValueError, match=cause):
        load_image(path)


def test_npy_imports_no_extra(path):
    save_npy(path, np.eye(2))
    script = (
        "import sys; from sklearn_fbs._files import load_image;"
        "assert load_image(sys.argv[1]).sum() == 2;"
        "assert not {'PIL', 'imagecodecs', 'nibabel', 'tifffile'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True)


@pytest.mark.parametrize("form", ["sform", "qform", "careless qform", None])
def test_nifti_affine_is_nibabels(tmp_path, noise, form):
    image = nibabel.Nifti1Image(noise(4, 5, 6), None)
    affine = np.array([[0, -2, 0, 9], [3, 0, 0, 8], [0, 0, 1, 7], [0, 0, 0, 1]])
    if form:
        (image.set_sform if form == "sform" else image.set_qform)(affine, code=1)
    data = bytearray(image.to_bytes())
    if form == "careless qform":
        data[76:80] = bytes(4)  # The handedness.
    (path := tmp_path / "a.nii").write_bytes(data)
    geometry = read_image(path, 2**30).geometry
    if form:
        np.testing.assert_allclose(geometry.affine, affine, atol=1e-6)
    else:
        assert geometry.origin is None
