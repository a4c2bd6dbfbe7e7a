"""The lengths that DataArrays, ImageJ's stacks and radiographs state."""

import numpy as np
import pytest
import rioxarray  # noqa: F401
import tifffile
import xarray as xr
from numpy import nan
from numpy.testing import assert_allclose
from pydicom import uid
from scans import item

from sklearn_fbs import HurstSheetEstimator, make_surface
from sklearn_fbs._files.units import parse_length
from sklearn_fbs._regions import read_pixels

US_FOOT = 1200 / 3937
SPELLINGS = {
    1000: ["km", "KM", "kilometres", "Kilometer", "1000 m", "1e3*m"],
    1: ["m", "metre", "Meters", " m "],
    1e5: ["100km", "100 km"],
    0.3048: ["ft", "feet", "international_feet", "0.3048 metre"],
    US_FOOT: ["US_survey_foot", "US survey feet", "us-ft", "ftUS", "Foot_US"],
    1e-6: ["um", "µm", "μm", "microns", "micrometre", "\\u00B5m"],
    1e-10: ["Å", "Angstroms"],
    1609.344: ["miles"],
}


def spacing_of(image, unit="m"):
    return read_pixels(image).geometry.spacing_in(unit)


def grid(unit, size, crs=32632, origin=(500_000, 5_000_000), steps=(20, 30)):
    """Return a DataArray whose coordinates count in a unit of this size."""
    coords = {
        dim: (dim, (start + step * np.arange(6)) / size, {"units": unit})
        for dim, start, step in zip("xy", origin, steps, strict=True)
    }
    array = xr.DataArray(np.zeros((6, 6)), coords, ("y", "x"))
    return array if crs is None else array.rio.write_crs(crs)


@pytest.mark.parametrize("metres", SPELLINGS)
def test_coordinates_in_any_unit_of_length(metres):
    for spelling in SPELLINGS[metres]:
        assert_allclose(spacing_of(grid(spelling, metres, crs=None)), (30, 20))
        geometry = read_pixels(grid(spelling, metres)).geometry
        assert_allclose(geometry.spacing_in("m"), (30, 20))
        assert_allclose(geometry.origin, (500_000, 5_000_000, 0))


@pytest.mark.parametrize("spelling", ["ms", "s", "min", "m/s", "m2", "0 m", "", "2"])
def test_other_units_are_no_lengths(spelling):
    assert parse_length(spelling) is None


@pytest.mark.parametrize(("unit", "size"), [("km", 1000), ("m", 1), ("ft", US_FOOT)])
@pytest.mark.parametrize("crs", [2263, "+proj=utm +zone=32 +ellps=WGS84 +units=km"])
def test_a_coordinate_system_that_is_not_in_metres(crs, unit, size):
    array = grid(unit, size, crs, origin=(300_000, 60_000))
    assert_allclose(spacing_of(array), (30, 20), rtol=1e-5)


def test_angles():
    place = {"crs": 4326, "origin": (10, 60), "steps": (1e-3, 1e-3)}
    # The lengths of a degree of latitude and of longitude at 60 degrees, on WGS 84.
    for unit, size in [("degrees_east", 1), ("radians", 180 / np.pi), ("unknown", 1)]:
        assert_allclose(spacing_of(grid(unit, size, **place)), (111.41, 55.8), 1e-3)
    with pytest.raises(ValueError, match="in 'rad', which cannot be converted"):
        spacing_of(grid("rad", 1e7))


@pytest.mark.parametrize(
    ("unit", "names"), [("degrees", {}), ("", {"x": "lon", "y": "lat"})]
)
def test_degrees_need_a_coordinate_system(unit, names):
    array = grid(unit, 1, None, origin=(10, 60), steps=(1e-3, 1e-3)).rename(names)
    with pytest.raises(ValueError, match=r"degrees.*write_crs\(4326\)"):
        spacing_of(array)
    assert_allclose(spacing_of(array.rio.write_crs(4326)), (111.41, 55.8), 1e-3)


def test_a_sheared_grid_has_no_spacing():
    rows, columns = np.indices((6, 6))
    places = {"xc": columns + rows / 2, "yc": rows}
    coords = {name: (("y", "x"), places[name], {"units": "m"}) for name in places}
    with pytest.raises(ValueError, match="sheared"):
        spacing_of(xr.DataArray(np.zeros((6, 6)), coords, ("y", "x")))


def test_dimensions_of_any_name_each_in_its_own_unit():
    units = {"depth": "nm", "y": "mm", "x": "um"}
    coords = {dim: (dim, 2 * np.arange(5), {"units": units[dim]}) for dim in units}
    volume = xr.DataArray(np.zeros((5, 5, 5)), coords, tuple(units))
    for array in volume, volume.rename(x="across", y="along"):
        assert_allclose(spacing_of(array, "um"), (0.002, 2000, 2))
    assert_allclose(spacing_of(volume[:, 0, 0], "nm"), [2])
    with pytest.raises(ValueError, match="no even spacing along axis 0"):
        spacing_of(volume[[0, 1, 4]])


def test_a_stack_in_kilometres_is_measured_in_metres():
    heights = np.stack([make_surface((64, 64), 0.5, random_state=n) for n in (0, 1)])
    coords = {dim: (dim, 0.03 * np.arange(64), {"units": "km"}) for dim in "yx"}
    stack = xr.DataArray(heights, coords, ("time", "y", "x"))
    settings = {"model": "surface", "wavelengths": (60, 480), "unit": "m"}
    assert_allclose(
        HurstSheetEstimator(spacing="file", **settings).fit_transform(stack),
        HurstSheetEstimator(spacing=30, **settings).fit_transform(heights),
    )


@pytest.mark.parametrize(
    ("description", "depth"),
    [
        ("slices=6 unit=\\u00B5m loop=false", 1),
        ("slices=6 unit=micron spacing=2.5", 2.5),
        ("slices=6 unit=micron spacing=-3", 3),
        ("slices=6 unit=micron spacing=0", nan),
        ("slices=6 unit=micron zunit=mm", 1000),
        ("unit=micron", 1),
        ("frames=6 unit=micron", nan),
    ],
)
def test_the_depth_of_an_imagej_stack_is_that_which_imagej_shows(
    path, noise, description, depth
):
    lines = ["ImageJ=1.53t", "images=6", *description.split(), ""]
    options = {"description": "\n".join(lines), "metadata": None, "resolution": (2, 4)}
    tifffile.imwrite(path, noise(6, 5, 7), **options)
    geometry = read_pixels(path).geometry
    assert geometry.unit == "um"
    assert_allclose(geometry.spacing, (depth, 0.25, 0.5))


FACTOR = {"EstimatedRadiographicMagnificationFactor": 1.8}
DISTANCES = {"DistanceSourceToDetector": 660, "DistanceSourceToPatient": 330}
DETECTOR = [0.09, 0.18]


def save_radiograph(path, pixels, **elements):
    dataset = item(SOPClassUID=uid.DigitalXRayImageStorageForPresentation, **elements)
    dataset.set_pixel_data(pixels, "MONOCHROME2", 8)
    dataset.save_as(path, enforce_file_format=True)
    return dataset


@pytest.mark.parametrize(
    ("elements", "height"),
    [
        ({}, 0.09),
        (FACTOR, 0.05),
        (DISTANCES, 0.045),
        (FACTOR | DISTANCES, 0.05),
        (FACTOR | {"PixelSpacing": DETECTOR}, 0.05),
        (FACTOR | {"PixelSpacing": [0.06, 0.12]}, 0.06),
        (
            FACTOR
            | {"PixelSpacing": DETECTOR, "PixelSpacingCalibrationType": "FIDUCIAL"},
            0.09,
        ),
        (FACTOR | {"PixelSpacing": DETECTOR, "ImagerPixelSpacing": None}, 0.09),
        ({"EstimatedRadiographicMagnificationFactor": 0}, 0.09),
        ({"EstimatedRadiographicMagnificationFactor": None}, 0.09),
        (DISTANCES | {"DistanceSourceToPatient": 0}, 0.09),
        (DISTANCES | {"DistanceSourceToPatient": 33}, 0.09),
    ],
)
def test_a_radiograph_has_the_spacing_in_the_patient(path, noise, elements, height):
    elements = {"ImagerPixelSpacing": DETECTOR} | elements
    for image in save_radiograph(path, noise(5, 7), **elements), path:
        assert_allclose(spacing_of(image, "mm"), (height, 2 * height))


def test_the_magnification_of_an_enhanced_radiograph(path, noise):
    def geometry_of(*groups):
        detector = [item(ImagerPixelSpacing=DETECTOR)]
        save_radiograph(
            path,
            noise(2, 5, 7),
            SharedFunctionalGroupsSequence=[
                item(FramePixelDataPropertiesSequence=detector)
            ],
            PerFrameFunctionalGroupsSequence=list(groups),
        )
        return read_pixels(path).geometry

    magnified = item(XRayGeometrySequence=[item(**FACTOR)])
    assert_allclose(geometry_of(magnified, magnified).spacing, (nan, 0.05, 0.1))
    sizes = item(ObjectPixelSpacingInCenterOfBeam=[0.04, 0.08])
    calibrated = item(ProjectionPixelCalibrationSequence=[sizes])
    assert_allclose(geometry_of(calibrated, calibrated).spacing, (nan, 0.04, 0.08))
    other = item(XRayGeometrySequence=[item(**dict.fromkeys(FACTOR, 1.2))])
    assert "differ in magnification" in geometry_of(magnified, other).flaw
