"""Each window and region has its own spacing, which pyproj's geodesics confirm."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyproj import CRS, Transformer
from rasterio.transform import Affine
from rasters import save_geotiff

from sklearn_fbs import (
    AnisotropyEstimator,
    HurstSheetEstimator,
    UndefinedEstimateWarning,
    extract_regions,
    feature_map,
    make_surface,
)
from sklearn_fbs._files import read_image
from sklearn_fbs._maps.grid import Grid
from sklearn_fbs._maps.ground import group_by_spacing

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
SHAPE = 240, 160
GRIDS = {
    "degrees": (4326, Affine(0.2, 0, 5, 0, -0.125, 70)),
    "web mercator": (3857, Affine(2e4, 0, 0, 0, -2e4, 1.1e7)),
    "polar stereographic": (3031, Affine(2e4, 0, -5e5, 0, -2e4, 2e6)),
    "equal area": (6933, Affine(1e4, 0, 0, 0, -1e4, 7e6)),
    "far from its meridian": (32632, Affine(1.2e4, 0, 0, 0, -1e4, 5e6)),
}


def geodesic_spacing(crs, transform, row, column):
    """The metres across a pixel along each axis, by the geodesics of the ellipsoid."""
    crs = CRS.from_user_input(crs)
    to_degrees = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform

    def point(down, right):
        place = column + 0.5 + right, row + 0.5 + down, np.ones_like(row)
        return to_degrees(*np.tensordot(np.reshape(transform, (3, 3))[:2], place, 1))

    inverse = crs.get_geod().inv
    height = inverse(*point(-0.5, 0), *point(0.5, 0))[2]
    width = inverse(*point(0, -0.5), *point(0, 0.5))[2]
    return np.stack([height, width], axis=-1)


@pytest.mark.parametrize("name", GRIDS)
def test_each_window_and_region_has_its_own_spacing(tmp_path, name):
    crs, transform = GRIDS[name]
    path = save_geotiff(tmp_path / "a.tif", np.ones(SHAPE, "f4"), transform, crs)
    geometry = read_image(path, 2**30).geometry
    grid = Grid.covering(SHAPE, 20, 7)
    found = np.full((*grid.shape, 2), np.nan)
    for group in group_by_spacing(grid, geometry, geometry.spacing):
        found[group.members] = group.spacing
    centres = np.meshgrid(*(starts + 9.5 for starts in grid.starts), indexing="ij")
    expected = geodesic_spacing(crs, transform, *centres)
    assert np.abs(expected / geometry.spacing - 1).max() > 0.02
    assert_allclose(found, expected, rtol=0.0101)

    labels = np.zeros(SHAPE, int)
    labels[:20, :20], labels[-20:, -20:] = 1, 2
    regions = extract_regions(path, labels)
    assert_allclose(regions[1].stored_as.geometry.spacing, expected[0, 0], rtol=0.01)
    assert_allclose(regions[2].stored_as.geometry.spacing, expected[-1, -1], rtol=0.01)


@pytest.mark.parametrize(
    "params", [{"spacing": "file", "unit": "km"}, {"frame": "world"}]
)
def test_a_grain_of_45_degrees_reads_so_at_every_latitude(tmp_path, params, streamed):
    transform = Affine(0.125, 0, 5, 0, -0.125, 70)
    rows = np.arange(SHAPE[0]) + 0.5
    # Mercator's ordinate is conformal, so these ridges run north-east everywhere.
    north = np.degrees(np.arcsinh(np.tan(np.radians(70 - 0.125 * rows))))
    across = north[:, None] - 0.125 * (np.arange(48) - 24)
    ridges = np.sin(2 * np.pi * across / 3) + np.sin(2 * np.pi * across / 4.3)
    path = save_geotiff(
        tmp_path / "a.tif", ridges, transform, "+proj=longlat +R=6371000"
    )
    estimator = AnisotropyEstimator(**params)
    found = feature_map(path, estimator, 48, 48)
    angles = found[..., list(estimator.get_feature_names_out()).index("angle")]
    assert_allclose(angles, 45, atol=1)


def test_a_cell_is_the_row_of_its_window_at_its_own_spacing(tmp_path):
    crs, transform = GRIDS["degrees"]
    heights = make_surface(SHAPE, 0.6, random_state=0)
    path = save_geotiff(tmp_path / "a.tif", heights, transform, crs)
    own = HurstSheetEstimator(model="surface", spacing="file", unit="m")
    found = feature_map(path, own, 40, 8)
    for cell, first in (0, 0), (-1, 200):
        spacing = geodesic_spacing(
            crs, transform, np.array(first + 19.5), np.array(19.5)
        )
        given = HurstSheetEstimator(model="surface", spacing=tuple(spacing))
        (row,) = given.fit_transform([heights[first : first + 40, :40]])
        assert_allclose(found[cell, 0], row, atol=0.02)


def test_windows_that_a_projection_shears_or_drops_have_no_answer(tmp_path):
    heights = make_surface((96, 192), 0.6, random_state=0)
    transform = Affine(1.9e5, 0, -96 * 1.9e5, 0, -1.9e5, 48 * 1.9e5)
    path = save_geotiff(tmp_path / "a.tif", heights, transform, "ESRI:54009")
    estimator = HurstSheetEstimator(model="surface", spacing="file", unit="km")
    with pytest.warns(UndefinedEstimateWarning) as record:
        found = feature_map(path, estimator, 32, (32, 16))
    causes = record[0].message.causes
    assert "outside the part of the globe" in causes[0]
    assert "shears its pixels" in causes[3]
    assert np.isfinite(found[1]).all()  # along the equator
