"""Rasters that are read from disk by windows."""

import sys

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.transform import Affine
from rasterio.vrt import WarpedVRT
from rasters import ROTATED, save_geotiff, save_mosaic
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_fbs import (
    HurstSheetEstimator,
    estimate_hurst,
    feature_map,
    hurst_map,
    load_image,
)
from sklearn_fbs._files import Raster, read_image
from sklearn_fbs._files.crs import crs_of_tags
from sklearn_fbs._maps.grid import Grid, choose_block_shape
from sklearn_fbs._maps.sources import RasterSource
from sklearn_fbs._samples import Layout

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
TILED = {"tiled": True, "blockxsize": 32, "blockysize": 32, "compress": "deflate"}


def surface_model(**params):
    return HurstSheetEstimator(model="surface", nan_policy="omit", **params)


def masked(heights):
    return np.ma.masked_equal(heights, -9999)


def save_as(kind, folder, heights):
    path = folder / "dem.tif"
    if kind == "vrt":
        return save_mosaic(folder, heights, 50)
    if kind in ("mask", "msk"):
        save_geotiff(path, heights)
        with (
            rasterio.Env(GDAL_TIFF_INTERNAL_MASK=kind == "mask"),
            rasterio.open(path, "r+") as file,
        ):
            file.write_mask(heights != -9999)
        return path
    save_geotiff(path, heights, nodata=-9999, **(TILED if kind == "tiled" else {}))
    if kind == "cog":
        rasterio.shutil.copy(path, folder / "cog.tif", driver="COG", blocksize=64)
        return folder / "cog.tif"
    return path


@pytest.mark.parametrize("kind", ["tiled", "striped", "cog", "vrt", "mask", "msk"])
def test_a_raster_over_the_limit_gives_the_map_of_its_array(
    tmp_path, heights, streamed, kind
):
    path = save_as(kind, tmp_path, heights)
    with pytest.raises(ValueError, match="over the limit"):
        load_image(path)
    found = feature_map(path, surface_model(spacing="file", unit="m"), 40, 12)
    expected = feature_map(masked(heights), surface_model(spacing=(3, 2)), 40, 12)
    assert np.isnan(expected[-1, -1]).all()
    assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("step", [3, 70, 10**18])
def test_no_read_is_over_the_limit(tmp_path, heights, streamed, monkeypatch, step):
    path = save_geotiff(tmp_path / "dem.tif", heights[:100])
    sizes, read_box = [], Raster._read_box

    def spy(self, dataset, window):
        sizes.append(window.width * window.height)
        return read_box(self, dataset, window)

    monkeypatch.setattr(Raster, "_read_box", spy)
    found = hurst_map(path, 40, step, model="surface", n_jobs=2)
    assert_allclose(found, hurst_map(heights[:100], 40, step, model="surface"))
    assert 0 < max(sizes) <= 10_000


def test_a_window_over_the_limit_is_refused(tmp_path, heights, streamed):
    with pytest.raises(ValueError, match=r"window=\(101, 101\) holds more pixels"):
        feature_map(save_as("tiled", tmp_path, heights), surface_model(), 101)


@pytest.mark.parametrize("tile_shape", [(512, 512), (1, 50_000)])
@pytest.mark.parametrize("step", [1, 8, 100, 3000, 10**18])
@pytest.mark.parametrize("n_features", [2, 200])
def test_a_block_is_small_whatever_the_step(tile_shape, step, n_features):
    raster = Raster("", "", "", (50_000, 50_000), 1, None, False, None, tile_shape)
    grid = Grid.covering(raster.shape, 64, step)
    source = RasterSource(raster, Layout())
    shape = choose_block_shape(grid, source, n_features=n_features)
    block = grid[tuple(slice(0, n) for n in shape)]
    height, width = (run.stop - run.start for run in block.pixels)
    assert height * width <= 5e6
    assert np.prod(block.shape) * n_features <= 2**21
    if tile_shape[0] == 1 and step <= 100:
        assert width > 4 * height  # or each strip would be decoded very many times


@pytest.mark.parametrize("channels", ["gray", "each"])
def test_colour_and_alpha(tmp_path, rng, streamed, channels):
    bands = rng.integers(1, 256, size=(4, 110, 120), dtype=np.uint8)
    bands[3, :, 80:] = 0
    path = save_geotiff(tmp_path / "photo.tif", bands, photometric="rgb", alpha="yes")
    opaque = np.ma.array(bands[:3], mask=np.broadcast_to(bands[3] == 0, (3, 110, 120)))
    expected = feature_map(opaque, surface_model(channel_axis=0, channels=channels), 40)
    found = feature_map(path, surface_model(channels=channels), 40)
    assert_allclose(found, expected, atol=1e-8)
    with pytest.warns(UserWarning, match="Transparent pixels") as record:
        feature_map(path, HurstSheetEstimator(channels=channels), 40)
    assert len(record) == 1


@pytest.mark.parametrize(
    "options", [{"photometric": "miniswhite"}, {"extratags": [(274, "H", 1, 6)]}]
)
def test_a_tiff_that_gdal_reads_otherwise_is_read_whole(
    tmp_path, heights, streamed, options
):
    tifffile.imwrite(tmp_path / "a.tif", heights, **options)
    with pytest.raises(ValueError, match="over the limit"):
        feature_map(tmp_path / "a.tif", surface_model())


def test_later_steps_learn_what_they_do_from_the_array(tmp_path, heights, streamed):
    path = save_as("tiled", tmp_path, heights)
    found, expected = (
        feature_map(image, make_pipeline(surface_model(), StandardScaler()), 40, 20)
        for image in (path, masked(heights))
    )
    assert_allclose(found, expected, atol=1e-8)


def test_an_island_in_a_sea_of_nodata_is_found(
    tmp_path, heights, monkeypatch, streamed
):
    monkeypatch.setattr("sklearn_fbs._maps.fit._MAX_ROUNDS", 0)
    sea = np.full_like(heights, -9999)
    sea[100:140, 20:60] = heights[:40, :40]
    estimator = surface_model()
    found = feature_map(
        save_as("tiled", tmp_path, sea), estimator, 40, 20, min_valid=0.5
    )
    assert np.isfinite(estimator.hurst_).all()
    assert_allclose(found, feature_map(masked(sea), surface_model(), 40, 20))


def test_a_truncated_raster_is_named(tmp_path, heights, streamed):
    path = save_as("tiled", tmp_path, heights)
    path.write_bytes(path.read_bytes()[:-30_000])
    with pytest.raises(ValueError, match=r"dem\.tif.*truncated"):
        feature_map(path, surface_model())


def test_the_size_of_gdals_cache_is_restored(tmp_path, heights, streamed):
    before = rasterio.env.get_gdal_config("GDAL_CACHEMAX")
    feature_map(save_as("tiled", tmp_path, heights), surface_model(n_jobs=2))
    assert rasterio.env.get_gdal_config("GDAL_CACHEMAX") == before


def test_without_rasterio_a_geotiff_is_read_whole(tmp_path, heights, monkeypatch):
    path, vrt = save_as("tiled", tmp_path, heights), save_as("vrt", tmp_path, heights)
    (tmp_path / "dem.tif.aux.xml").write_text("<PAMDataset/>")
    monkeypatch.setattr("sklearn_fbs._maps.image.BLOCK_PIXELS", 1000)
    crs_of_tags.cache_clear()
    for name in [name for name in sys.modules if name.startswith("rasterio")]:
        monkeypatch.setitem(sys.modules, name, None)
    expected = feature_map(masked(heights), surface_model())
    assert_array_equal(feature_map(path, surface_model()), expected)
    with pytest.raises(ImportError, match=r"\[geo\]"):
        load_image(vrt)


def test_a_named_vrt_is_an_image_like_any_other(tmp_path, heights):
    vrt = save_mosaic(tmp_path, heights, 50)
    assert_array_equal(load_image(vrt).filled(-9999), heights, strict=True)
    assert_array_equal(load_image(vrt).mask, heights == -9999)
    params = {"model": "surface", "nan_policy": "omit"}
    found = estimate_hurst(vrt, spacing="file", unit="m", **params)
    assert_allclose(
        found.hurst, estimate_hurst(masked(heights), spacing=(3, 2), **params).hurst
    )
    with pytest.raises(ValueError, match=r"only if its name ends in \.vrt"):
        load_image(vrt.rename(tmp_path / "mosaic.tif"))


def test_vrts_that_gdal_writes(tmp_path, heights):
    path = save_geotiff(tmp_path / "dem.tif", heights, ROTATED, nodata=-9999)
    rasterio.shutil.copy(path, tmp_path / "dem.img", driver="HFA")
    rasterio.shutil.copy(tmp_path / "dem.img", tmp_path / "plain.vrt", driver="VRT")
    found, expected = (read_image(p, 2**30) for p in (tmp_path / "plain.vrt", path))
    assert_array_equal(found.pixels, expected.pixels)
    assert_allclose(found.geometry.affine, expected.geometry.affine)
    with rasterio.open(path) as source, WarpedVRT(source, crs="EPSG:32633") as warped:
        rasterio.shutil.copy(warped, tmp_path / "warped.vrt", driver="VRT")
        assert load_image(tmp_path / "warped.vrt").shape == warped.shape


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("/vsicurl/tile.tif", "only local files"),
        ("scheme:///tile.tif", "only local files"),
        ("gone.tif", r"gone\.tif' is not a file"),
        ("service.xml", "not read through a VRT"),
    ],
)
def test_a_vrt_may_draw_on_local_pixels_only(
    tmp_path, heights, monkeypatch, source, message, nested
):
    vrt = save_mosaic(tmp_path, heights, 150)
    text = vrt.read_text()
    (tmp_path / "service.xml").write_text("<GDAL_WMS></GDAL_WMS>")
    (tmp_path / "inner.vrt").write_text(text.replace("tile_0_0.tif", source))
    vrt.write_text(text.replace("tile_0_0.tif", "inner.vrt" if nested else source))
    monkeypatch.setattr(
        "sklearn_fbs._files.raster.open_dataset",
        lambda *args: pytest.fail("GDAL was given the VRT."),
    )
    for use in load_image, hurst_map:
        with pytest.raises(ValueError, match=message):
            use(vrt)


def test_a_coordinate_system_beside_the_file_is_used(tmp_path, heights, monkeypatch):
    from pyproj import CRS

    utm_3d = CRS.from_epsg(32632).to_3d().to_wkt()
    path = save_geotiff(tmp_path / "dem.tif", heights[:100], crs=utm_3d)
    assert (tmp_path / "dem.tif.aux.xml").exists()
    own, given = surface_model(spacing="file", unit="m"), surface_model(spacing=(3, 2))
    assert_allclose(own.fit_transform([path]), given.fit_transform([heights[:100]]))
    monkeypatch.setenv("SKLEARN_FBS_MAX_PIXELS", "10000")
    assert_allclose(feature_map(path, own), feature_map(heights[:100], given))


def test_a_pictures_position_and_nodata_beside_it_are_used(tmp_path, rng):
    pixels = rng.integers(4, size=(1, 20, 30), dtype=np.uint8)
    path = save_geotiff(tmp_path / "a.tif", pixels, ROTATED, nodata=0)
    expected = read_image(path, 2**30)
    rasterio.shutil.copy(path, tmp_path / "b.tif", driver="GTiff", profile="baseline")
    rasterio.shutil.copy(path, tmp_path / "c.jpg", driver="JPEG", worldfile="yes")
    for name in "b.tif", "c.jpg":
        found = read_image(tmp_path / name, 2**30)
        assert_allclose(found.geometry.affine, expected.geometry.affine)
        assert found.geometry.spacing_in("m") == pytest.approx((3, 2))
        assert found.unmasked_nodata == 0


def test_a_nodata_value_beside_a_file_is_masked_in_a_map_and_else_warned_of(
    tmp_path, heights
):
    heights[:30, :30] = -9999
    marked = save_geotiff(tmp_path / "a.tif", heights, nodata=-9999)
    path = tmp_path / "b.tif"
    rasterio.shutil.copy(marked, path, driver="GTiff", profile="baseline")
    model = surface_model()
    assert_allclose(feature_map(path, model), feature_map(marked, model), atol=1e-8)
    with pytest.warns(UserWarning, match=r"b\.tif.*aux\.xml.*missing_values=-9999"):
        model.fit([path])
    cured = model.set_params(missing_values=-9999).fit_transform([path, marked])
    assert_allclose(*cured)


def test_statistics_beside_a_file_change_nothing(tmp_path, heights):
    turned = Affine(0, 2, 5e5, 3, 0, 5e6)
    path = save_geotiff(tmp_path / "dem.tif", heights, turned, point=True)
    before = read_image(path, 2**30).geometry
    with rasterio.open(path) as file:
        file.stats()
    assert (tmp_path / "dem.tif.aux.xml").exists()
    assert read_image(path, 2**30).geometry == before


@pytest.mark.parametrize("nodata", [-3.4e38, np.nan])
def test_nodata_is_matched_as_when_the_file_is_read_whole(
    tmp_path, heights, monkeypatch, nodata
):
    heights[:, 70:] = np.nan if np.isnan(nodata) else np.finfo(np.float32).min
    path = save_geotiff(tmp_path / "dem.tif", heights, nodata=nodata)
    expected = feature_map(path, surface_model(), 40)
    monkeypatch.setenv("SKLEARN_FBS_MAX_PIXELS", "4000")
    assert_allclose(feature_map(path, surface_model(), 40), expected, atol=1e-8)


def test_a_damaged_tile_of_a_mosaic_is_an_error(tmp_path, heights):
    vrt = save_mosaic(tmp_path, heights, 50, compress="deflate")
    tile = tmp_path / "tile_50_50.tif"
    for length in 4000, 20:
        tile.write_bytes(tile.read_bytes()[:length])
        with pytest.raises(ValueError, match=r"tile_50_50\.tif"):
            feature_map(vrt, surface_model())
