"""Labels that were computed with xarray land on the pixels that they came from."""

import numpy as np
import pytest
import rioxarray
import xarray as xr
from numpy.testing import assert_array_equal
from rasters import save_geotiff

from sklearn_fbs import extract_regions

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")

HEIGHTS = np.arange(64.0).reshape(8, 8)
REORDERINGS = {
    "same": lambda labels: labels,
    "sorted": lambda labels: labels.sortby("y"),
    "mirrored": lambda labels: labels.sortby("x", ascending=False),
    "transposed": lambda labels: labels.sortby("y").T,
}


@pytest.fixture
def file(tmp_path):
    return save_geotiff(tmp_path / "dem.tif", HEIGHTS)


@pytest.fixture
def dem(file):
    with rioxarray.open_rasterio(file) as array:
        return array.load().squeeze(drop=True)


def high_ground(dem):
    """Return a mask with the coordinates of `dem`, and no coordinate system."""
    return xr.where(dem > 44, 1, 0).drop_vars("spatial_ref", errors="ignore")


def in_km(array):
    return array.assign_coords(
        {dim: (dim, array[dim].values / 1000, {"units": "km"}) for dim in "xy"}
    )


def assert_is_high_ground(image, labels):
    found = np.sort(extract_regions(image, labels)[1].compressed())
    assert_array_equal(found, np.arange(45, 64))


@pytest.mark.parametrize("reorder", REORDERINGS.values(), ids=REORDERINGS)
def test_labels_without_their_coordinate_system(file, dem, reorder):
    labels = reorder(high_ground(dem))
    for image in file, dem, dem.expand_dims(band=[1]), dem.drop_vars("spatial_ref"):
        assert_is_high_ground(image, labels)
    assert_is_high_ground(file, reorder(xr.where(dem > 44, 1, 0)))
    assert_is_high_ground(dem, labels.expand_dims(band=[1]))


def test_an_image_without_its_coordinate_system(tmp_path, dem):
    labels = save_geotiff(tmp_path / "labels.tif", (HEIGHTS > 44).astype("u1"))
    assert_is_high_ground(dem.drop_vars("spatial_ref").sortby("y"), labels)


def test_coordinates_in_another_unit_or_in_none(file, dem):
    labels = high_ground(in_km(dem)).sortby("y")
    for image in file, dem, in_km(dem):
        assert_is_high_ground(image, in_km(high_ground(dem)).sortby("y"))
    labels.x.attrs = labels.y.attrs = {}
    assert_is_high_ground(in_km(dem), labels)


@pytest.mark.parametrize(
    "rows",
    [
        np.arange(8) ** 2,
        list("abcdefgh"),
        np.arange(8).astype("datetime64[D]").astype("datetime64[ns]"),
    ],
)
def test_coordinates_of_any_name_and_kind(rows):
    image = xr.DataArray(HEIGHTS, {"row": rows}, ("row", "column"))
    assert_is_high_ground(image, high_ground(image)[[3, 7, 1, 0, 2, 6, 5, 4]].T)


def test_labels_that_lie_elsewhere_are_refused(dem):
    labels = high_ground(dem).assign_coords(x=dem.x.values + 2)
    with pytest.raises(ValueError, match=r"position.*NumPy array"):
        extract_regions(dem, labels)
    assert_is_high_ground(dem, labels.values)
    with pytest.raises(ValueError, match="coordinate system"):
        extract_regions(dem, (dem > 44).rio.write_crs(32633))


def test_other_coordinates_that_differ_warn():
    image = xr.DataArray(HEIGHTS, {"row": np.arange(8.0)}, ("row", "column"))
    labels = high_ground(image).assign_coords(row=image.row + 0.3)
    with pytest.warns(UserWarning, match="different coordinates along row"):
        extract_regions(image, labels)
    assert_is_high_ground(image, labels.reindex_like(image, method="nearest"))


def test_other_coordinates_on_a_plain_image_are_matched_by_shape_with_a_warning():
    rows, columns = map(np.arange, HEIGHTS.shape)
    image = xr.DataArray(HEIGHTS, {"y": rows / 2, "x": columns / 2}, ("y", "x"))
    labels = high_ground(image).assign_coords(y=rows, x=columns)
    with pytest.warns(UserWarning, match="matched by shape"):
        assert_is_high_ground(image, labels)
