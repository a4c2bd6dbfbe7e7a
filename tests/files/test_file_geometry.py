"""Spacing and position as files state them, and the warnings that rest on them."""

import pickle
import sys

import nibabel
import numpy as np
import pytest
import rioxarray
import SimpleITK as sitk
import tifffile
import xarray
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from rasterio.transform import Affine
from rasters import NORTH_UP, ROTATED, save_geotiff
from scans import OBLIQUE, save_ct
from tolerances import assert_round_off

from sklearn_fbs import HurstSheetEstimator, PyramidTextureTransformer, load_image
from sklearn_fbs._files import map_encoder, read_image
from sklearn_fbs._files.crs import crs_of_tags
from sklearn_fbs._samples.arrays import as_stored_image

pytestmark = pytest.mark.filterwarnings(
    "ignore::PendingDeprecationWarning:(rasterio|rioxarray)"
)
FOOT = 1200 / 3937


def geometry_of(path):
    geometry = read_image(path, 2**30).geometry
    assert repr(pickle.loads(pickle.dumps(geometry))) == repr(geometry)
    return geometry


@pytest.mark.parametrize("has_position", [False, True])
@pytest.mark.parametrize(("unit", "mm"), [("unknown", 1), ("micron", 1e-3), (1, 1e3)])
def test_nifti(tmp_path, noise, unit, mm, has_position):
    image = nibabel.Nifti1Image(noise(4, 5, 6, 2), None)
    image.header.set_zooms((1, 2, 3, 4))
    image.header.set_xyzt_units(unit, "sec")
    image.set_sform(np.diag([-1, 2, 3, 1]), int(has_position))
    image.to_filename(path := tmp_path / "a.nii")
    geometry = geometry_of(path)
    assert_allclose(geometry.spacing, (1, 2, 3, nan))
    assert_allclose(geometry.without(-1).spacing_in("mm"), mm * np.arange(1, 4))
    with pytest.raises(ValueError, match=r"^it states no even spacing along axis 3"):
        geometry.spacing_in("mm")


def test_dicom_is_where_simpleitk_says(path, noise):
    save_ct(path, noise(4, 5, 6), [0, 2, 4, 6], OBLIQUE)
    geometry = geometry_of(path)
    assert_allclose(geometry.spacing_in("mm"), (2, 0.5, 0.75))
    point = sitk.ReadImage(path.rename(path.with_name("a.dcm")))
    point = point.TransformIndexToPhysicalPoint((3, 2, 1))
    assert_allclose(geometry.affine @ [1, 2, 3, 1] * [-1, -1, 1, 1], [*point, 1])


@pytest.mark.parametrize("heights", [[0, 1, 2, 4, 5, 6], [0, 0, 1, 1, 2, 2], [0] * 6])
def test_frames_that_are_no_even_stack(path, noise, heights):
    save_ct(path, pixels := noise(6, 9, 9), heights)
    assert_array_equal(load_image(path), pixels)
    assert_allclose(geometry_of(path).spacing, (nan, 0.5, 0.75))
    if any(heights):
        with pytest.warns(UserWarning, match="not one stack"):
            PyramidTextureTransformer().fit([path])


@pytest.mark.parametrize(
    ("crs", "transform", "metres", "options"),
    [
        (32632, NORTH_UP, (3, 2), {}),
        (32632, ROTATED, (3, 2), {"point": True}),
        (2927, Affine(2, 0, 1e6, 0, -3, 5e5), (3 * FOOT, 2 * FOOT), {}),
        (
            2222,
            Affine(1, 0, 7e5, 0, -1, 9e5),
            (0.3048,) * 2,
            {"geotiff_version": "1.1"},
        ),
        # The lengths of a degree at 60 degrees north, and on the equator of the Moon.
        (4326, Affine(1, 0, 0, 0, -1, 62.5), (111_412.3, 55_800.0), {}),
        ("+proj=longlat +R=1737400", Affine(1, 0, 0, 0, -1, 2.5), (30_323.35,) * 2, {}),
        (3857, Affine(2, 0, 0, 0, -2, 8_400_000), (1.000798, 1.002484), {}),
    ],
)
def test_geotiff(path, noise, crs, transform, metres, options):
    geometry = geometry_of(
        save_geotiff(path, noise(2, 5, 7), transform, crs, **options)
    )
    assert_allclose(geometry.spacing_in("m"), metres, rtol=1e-6)
    centre = np.reshape(transform, (3, 3)) @ [4.5, 3.5, 1]
    assert_allclose((geometry.affine @ [3, 4, 0, 1])[:2], centre[:2], rtol=1e-12)


@pytest.mark.parametrize(
    ("transform", "crs", "message"),
    [
        (NORTH_UP, None, "^it states no unit for its spacing.$"),
        (NORTH_UP, 4326, "no unit"),
        (Affine(2, 2, 5e5, 0, -2, 5e6), 32632, "sheared by 45 degrees"),
    ],
)
def test_geotiff_with_no_true_spacing(path, noise, transform, crs, message):
    geometry = geometry_of(save_geotiff(path, noise(5, 7), transform, crs))
    with pytest.raises(ValueError, match=message):
        geometry.spacing_in("m")


@pytest.mark.parametrize(("code", "metres"), [(9001, 1), (9003, FOOT), (0, None)])
def test_the_unit_of_a_local_grid_is_not_guessed(path, noise, code, metres):
    keys = 1, 1, 0, 3, 1024, 0, 1, 1, 3072, 0, 1, 32767, 3076, 0, 1, code
    place = (33550, "d", 3, (1, 1, 0)), (33922, "d", 6, (0,) * 6)
    tifffile.imwrite(path, noise(5, 7), extratags=[*place, (34735, "H", 16, keys)])
    assert geometry_of(path).unit == (metres and "m")
    assert_allclose(geometry_of(path).spacing, metres or 1)


def test_pixels_do_not_need_rasterio(path, check, noise, monkeypatch):
    save_geotiff(path, pixels := noise(5, 7))
    crs_of_tags.cache_clear()
    for name in "rasterio", "rasterio.io":
        monkeypatch.setitem(sys.modules, name, None)
    check(pixels)
    with pytest.raises(ValueError, match="'geo' extra"):
        geometry_of(path).spacing_in("m")
    with pytest.raises(ImportError, match=r"\[geo\]"):
        map_encoder("map.tif", geometry_of(path), 2)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_moves_no_pixel_in_the_world(path, orientation):
    place = [(33550, "d", 3, (2, 3, 0)), (33922, "d", 6, (0, 0, 0, -1, 1.5, 0))]
    rows, columns = np.indices((5, 7))
    world = np.dstack([2.0 * columns, -3.0 * rows, 0 * rows])
    tags = [*place, (274, "H", 1, orientation)]
    tifffile.imwrite(path, world, photometric="rgb", extratags=tags)
    found = geometry_of(path).affine @ [1, 3, 0, 1]
    assert_allclose(found[:3], load_image(path)[1, 3])


@pytest.mark.parametrize(
    ("kind", "notes", "expected"),
    [
        ("imagej", {"unit": "micron", "spacing": 3}, ((3, 0.25, 0.5), "um")),
        ("imagej", {"unit": "cm", "yunit": "mm"}, ((10, 0.25, 5), "mm")),
        ("imagej", {}, ((nan, 0.25, 0.5), None)),
        ("imagej", {"unit": "inch"}, None),
        ("ome", {"PhysicalSizeX": 2, "PhysicalSizeY": 3}, ((nan, 3, 2), "um")),
        (
            "ome",
            {"PhysicalSizeZ": 2, "PhysicalSizeZUnit": "Å"},
            ((0.2, nan, nan), "nm"),
        ),
        ("ome", {"PhysicalSizeX": "wide"}, None),
        ("ome", {}, None),
        ("bigtiff", {}, None),
    ],
)
def test_microscopy(path, noise, kind, notes, expected):
    options = {kind: True, "resolution": (2, 4), "metadata": {"axes": "ZCYX", **notes}}
    tifffile.imwrite(path, noise(6, 2, 5, 7), **options)
    if expected is None:
        assert geometry_of(path) is None
    else:
        assert_allclose(geometry_of(path).spacing, expected[0])
        assert geometry_of(path).unit == expected[1]


def test_broken_geometry_and_dots_per_inch_give_only_pixels(path, check, noise):
    pixels = noise(5, 7)
    tifffile.imwrite(path, pixels, extratags=[(34264, "d", 2, (1, 2))])
    check(pixels, geometry=None)
    dataset = save_ct(path, pixels)
    dataset.ImageOrientationPatient = [1, 0]
    dataset.save_as(path, enforce_file_format=True)
    check(pixels, geometry=None)
    for kind in "PNG", "TIFF":
        Image.fromarray(pixels).save(path, kind, dpi=(300, 300))
        check(pixels, geometry=None)


@pytest.mark.parametrize("transform", [NORTH_UP, ROTATED])
@pytest.mark.parametrize("n_bands", [1, 3])
def test_a_data_array_is_like_its_file(tmp_path, noise, n_bands, transform):
    bands = noise(n_bands, 40, 50, dtype="f4")
    bands[:, :9, :9] = -9999
    path = save_geotiff(tmp_path / "a.tif", bands, transform, nodata=-9999)
    measure = HurstSheetEstimator(nan_policy="omit").fit_transform
    expected, geometry = measure([path, path]), geometry_of(path)
    with rioxarray.open_rasterio(path, chunks={} if n_bands > 1 else None) as array:
        assert_round_off(measure([array, array.squeeze()]), expected)
        assert_round_off(measure(iter([array] * 2)), expected)
        stack = xarray.concat([array[0]] * 2, "time")
        assert_round_off(measure(stack), measure([array[0]] * 2))
        found = as_stored_image(array[:, 3:, ::2]).geometry
        with pytest.raises(ValueError, match="masked entries"):
            HurstSheetEstimator().fit([array])
    assert_allclose(found.spacing_in("m"), (3, 4))
    assert_allclose(found.affine, geometry.sliced((3, 0), (1, 2)).affine, atol=1e-6)


def test_a_spectrum_is_a_signal_with_its_gaps():
    spectrum = xarray.DataArray([1, -9, 3], dims="band", attrs={"missing_value": -9})
    found = as_stored_image(spectrum)
    assert (found.pixels.tolist(), found.has_channels) == ([1, None, 3], False)


def test_mixed_monochrome_warns_and_the_cure_works(tmp_path, noise):
    paths, pixels = [tmp_path / "1.dcm", tmp_path / "2.dcm"], noise(32, 32)
    save_ct(paths[0], 255 - pixels, model="MONOCHROME1")
    save_ct(paths[1], pixels)
    measure = PyramidTextureTransformer().fit_transform
    with pytest.warns(UserWarning, match=r"MONOCHROME1 .*1\.dcm.*MONOCHROME2 .*2\.dcm"):
        measure(paths)
    image = load_image(paths[0])
    assert_allclose(*measure([image.max() - image, paths[1]]), atol=1e-5)


def test_unlike_spacings_warn(tmp_path, noise):
    paths = [tmp_path / f"{name}.ome.tif" for name in "abc"]
    for path, size in zip(paths, [(1, "um"), (1005, "nm"), (1.02, "um")], strict=True):
        notes = dict(zip(["PhysicalSizeX", "PhysicalSizeXUnit"], size, strict=True))
        tifffile.imwrite(path, noise(32, 32), metadata=notes)
    HurstSheetEstimator().fit_transform(paths[:2])
    with pytest.warns(UserWarning, match=r"x 1 um in .*a\.ome.*x 1\.02 um in .*c\.ome"):
        HurstSheetEstimator().fit_transform(paths)
