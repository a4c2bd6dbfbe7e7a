"""Feature maps, read back by the programs that their users open them with."""

import json

import nibabel
import numpy as np
import pytest
import rasterio
import SimpleITK as sitk
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from rasters import NORTH_UP, ROTATED, save_geotiff
from scans import OBLIQUE, save_ct

from sklearn_fbs._files import BlockedMap, Geometry, map_encoder, read_image

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning:rasterio")
NAMES = ["hurst_axis0", "hurst_axis1", "log2_c"]


@pytest.fixture
def write(tmp_path, noise):
    """Write a map with this geometry, and return its path and values."""

    def write(name, geometry, grid):
        values = noise(*grid, len(NAMES), dtype="f4")
        values.flat[0] = np.nan
        blocks = [(tuple(slice(0, n) for n in grid), values.astype(float))]
        blocked = BlockedMap(tuple(grid), NAMES, tuple(grid), blocks)
        map_encoder(name, geometry, len(grid))(str(tmp_path / name), blocked)
        return tmp_path / name, values

    return write


def coarse(path, step):
    return read_image(path, 2**30).geometry.coarsened(step)


@pytest.mark.parametrize("point", [False, True])
@pytest.mark.parametrize("crs", [32632, None, "+proj=tmerc +lon_0=7 +ellps=GRS80"])
@pytest.mark.parametrize("transform", [NORTH_UP, ROTATED])
def test_geotiff(path, noise, write, transform, crs, point):
    save_geotiff(path, noise(9, 20), transform, crs, point)
    out, values = write("map.TIF", coarse(path, (3, 4)), (3, 5))
    with rasterio.open(path) as image, rasterio.open(out) as found:
        assert (found.crs, list(found.descriptions)) == (crs and image.crs, NAMES)
        assert np.isnan(found.nodata)
        for row, column in (0, 0), (2, 0), (1, 4):
            corner = image.xy(3 * row, 4 * column, offset="ul")
            assert_allclose(found.xy(row, column, offset="ul"), corner, rtol=1e-12)
        assert_array_equal(np.moveaxis(found.read(), 0, -1), values, strict=True)


@pytest.mark.parametrize(("qform", "sform"), [(0, 4), (1, 0), (1, 2)])
def test_nifti(tmp_path, noise, write, qform, sform):
    affine = np.array(
        [[0, -2, 0, 9], [2.4, 0, 0.6, 8], [-1.8, 0, 0.8, 7], [0, 0, 0, 1]]
    )
    image = nibabel.Nifti1Image(noise(6, 9, 8), None)
    image.set_qform(affine, qform)
    image.set_sform(affine, sform)
    image.header.set_xyzt_units("micron")
    image.to_filename(path := tmp_path / "a.nii")
    out, values = write("map.nii.gz", coarse(path, (2, 3, 4)), (3, 3, 2))
    found = nibabel.load(out)
    header = found.header
    assert_allclose(found.affine @ [1, 2, 1, 1], affine @ [2.5, 7, 5.5, 1], atol=1e-5)
    assert_allclose(header.get_zooms()[:3], (6, 6, 4))
    assert (header["qform_code"], header["sform_code"]) == (qform, sform)
    assert header.get_xyzt_units()[0] == "micron"
    assert json.loads(header.extensions[0].get_content()) == {"features": NAMES}
    assert_array_equal(found.get_fdata(), values)


def test_a_shear_is_left_to_the_sform(write):
    steps = [(1, 0, 0), (0.5, 1, 0), (0, 0, 1)]
    geometry = Geometry((1, 1, 1), "mm", "dicom").placed((1, 2, 3), steps)
    found = nibabel.load(write("map.nii", geometry, (2, 2, 2))[0])
    assert found.header["qform_code"] == 0
    assert_array_equal(found.affine, geometry.affine)


@pytest.mark.parametrize("shape", [(6, 9), (6, 6, 9)])
def test_nifti_from_dicom(tmp_path, noise, write, shape):
    save_ct(path := tmp_path / "a.dcm", noise(*shape), 2 * np.arange(6), OBLIQUE)
    n_axes = len(shape)
    out, _ = write("map.nii", coarse(path, (3,) * n_axes), np.array(shape) // 3)
    cell, pixel = ((1, 2, 0), (7, 4, 0)) if n_axes == 2 else ((1, 0, 2), (7, 1, 4))
    found = sitk.ReadImage(out).TransformIndexToPhysicalPoint((*cell, 0))
    expected = sitk.ReadImage(path).TransformIndexToPhysicalPoint(pixel)
    assert_allclose(found[:3], expected, atol=1e-4)


@pytest.mark.parametrize("spacing", [None, (2, 0.25), (3, 2, 0.25)])
def test_imagej(write, spacing):
    grid = (5, 6, 7)[-len(spacing or "yx") :]
    out, values = write("map.tiff", spacing and Geometry(spacing, "um"), grid)
    with tifffile.TiffFile(out) as tiff:
        assert tiff.imagej_metadata["Labels"][-3:] == NAMES
    found = read_image(out, 2**30)
    assert found.has_channels
    assert_array_equal(found.pixels, values, strict=True)
    assert (found.geometry and found.geometry.spacing_in("um")) == spacing


def test_spacing_without_a_position_in_nifti(write):
    out, _ = write("map.nii", Geometry((500, 250), "nm"), (2, 3))
    found = read_image(out, 2**30).geometry
    assert (found.spacing[:2], found.unit, found.origin) == ((0.5, 0.25), "um", None)


def test_a_lost_position_is_warned_of(tmp_path, noise, write):
    save_geotiff(tmp_path / "a.tif", noise(6, 6))
    save_ct(tmp_path / "a.dcm", noise(6, 6))
    save_ct(tmp_path / "uneven.dcm", noise(4, 6, 6), [0, 1, 2, 5])
    for source, name, grid, cure in [
        ("a.tif", "map.nii", (3, 3), r"End it in \.tif"),
        ("a.dcm", "map.tif", (3, 3), r"End it in \.nii\.gz"),
        ("uneven.dcm", "map.nii", (2, 3, 3), "No format can"),
        ("a.tif", "map.npy", (3, 3), r"End it in \.tif"),
    ]:
        with pytest.warns(UserWarning, match=cure):
            out, values = write(name, coarse(tmp_path / source, [2] * len(grid)), grid)
    assert_array_equal(np.load(out), values.astype(float), strict=True)


@pytest.mark.parametrize(("name", "n_axes"), [("a.png", 2), ("a.tif", 1), ("a.nii", 4)])
def test_unsuitable_endings_are_refused_at_once(name, n_axes):
    with pytest.raises(ValueError, match=r"End .*\.npy"):
        map_encoder(name, None, n_axes)
