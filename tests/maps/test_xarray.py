"""Maps as DataArrays, and lazy maps of Dask arrays."""

import dask.array as da
import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.transform import Affine
from rasters import NORTH_UP, ROTATED, save_geotiff
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_fbs import HurstSheetEstimator, UndefinedEstimateWarning, feature_map

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
NAMES = ["hurst_axis0", "hurst_axis1", "log2_c"]


def surface_model(**params):
    return HurstSheetEstimator(model="surface", nan_policy="omit", **params)


@pytest.mark.filterwarnings("ignore:Transform that is non-rectilinear")  # rioxarray's
@pytest.mark.parametrize("transform", [NORTH_UP, ROTATED])
@pytest.mark.parametrize("kind", ["path", "loaded", "lazy"])
def test_a_map_is_saved_over_its_raster(tmp_path, heights, transform, kind):
    path = save_geotiff(tmp_path / "dem.tif", heights, transform, nodata=-9999)
    estimator = surface_model(spacing="file", unit="m")
    with rioxarray.open_rasterio(path, chunks=64 if kind == "lazy" else None) as array:
        image = path if kind == "path" else array
        found = feature_map(image, estimator, 40, (16, 12), as_xarray=True)
        assert (found.chunks is not None) == (kind == "lazy")
        found.rio.to_raster(tmp_path / "map.tif")
    assert found.dims == ("feature", "y", "x")
    assert found.feature.values.tolist() == NAMES
    with rasterio.open(tmp_path / "map.tif") as saved:
        assert saved.crs == rasterio.CRS.from_epsg(32632)
        assert np.isnan(saved.nodata)
        assert_allclose(
            saved.transform[:6], np.multiply(transform[:6], [12, 16, 1] * 2)
        )
        expected = feature_map(path, estimator, 40, (16, 12))
        assert_allclose(saved.read().transpose(1, 2, 0), expected, atol=1e-8)


def test_the_map_of_a_transposed_raster_has_its_x_first(tmp_path, heights):
    path = save_geotiff(
        tmp_path / "dem.tif", heights, Affine(0, 2, 5e5, 3, 0, 5e6), nodata=-9999
    )
    found = feature_map(path, surface_model(), 40, (16, 12), as_xarray=True)
    assert found.dims == ("feature", "x", "y")
    assert_allclose(found.x[:2], 5e5 + 2 * np.array([8, 24]))
    assert_allclose(found.y[:2], 5e6 + 3 * np.array([6, 18]))


def test_a_map_keeps_the_names_order_and_units_of_the_axes(heights):
    east = xr.Variable("east", 5 + np.arange(100) / 2, {"units": "km"})
    image = xr.DataArray(
        heights[:, :100].T, dims=("east", "row"), coords={"east": east, "day": 3}
    )
    found = feature_map(image, surface_model(), 40, 40, as_xarray=True)
    assert found.dims == ("feature", "east", "row")
    assert_allclose(found.east, 5 + np.array([19.5, 59.5, 99.5]) / 2)
    assert_allclose(found.row, [19.5, 59.5, 99.5, 139.5])
    assert (found.east.units, found.day) == ("km", 3)


def test_a_signal_in_time(rng):
    times = np.datetime64("2020-01-01", "ns") + np.arange(300) * np.timedelta64(2, "s")
    signal = xr.DataArray(rng.normal(size=300).cumsum(), {"time": times})
    found = feature_map(signal.chunk(70), surface_model(), 100, 100, as_xarray=True)
    assert_array_equal(found.time, times[::100] + np.timedelta64(99, "s"))
    assert_allclose(found.T, feature_map(signal.values, surface_model(), 100, 100))


def test_a_pipeline_names_the_features_and_a_feature_plots(heights):
    from matplotlib.figure import Figure

    for step, names in (
        (PCA(2), ["pca0", "pca1"]),
        (FunctionTransformer(), ["x0", "x1", "x2"]),
    ):
        pipeline = make_pipeline(surface_model(), step)
        found = feature_map(heights[:100], pipeline, 40, as_xarray=True)
        assert found.feature.values.tolist() == names
    axes = Figure().subplots()
    found.sel(feature="x0").plot(ax=axes)
    assert axes.get_xlim() == (-0.5, 199.5)


class Counting:
    """An array on disk, as Dask sees one, that counts the pixels that are read."""

    def __init__(self, values):
        self.values, self.n_read = values, 0
        self.shape, self.dtype, self.ndim = values.shape, values.dtype, values.ndim

    def __getitem__(self, index):
        self.n_read += self.values[index].size
        return self.values[index]


def test_a_lazy_map_reads_only_the_windows_of_the_fit(rng):
    values = Counting(np.broadcast_to(rng.normal(size=(1, 40_000)), (40_000, 40_000)))
    image = (
        da.from_array(values, chunks=250, name=False)
        + da.arange(40_000)[:, None] ** 3 % 17
    )
    found = feature_map(image[:8000, :8000], surface_model(), 32, 4, as_xarray=True)
    assert found.shape == (3, 2000, 2000)
    assert values.n_read < 0.2 * 8000**2


@pytest.mark.parametrize(("step", "as_xarray"), [(5, True), (50, True), (30, False)])
def test_a_masked_colour_dask_array_gives_the_map_of_its_values(rng, step, as_xarray):
    image = np.ma.array(rng.normal(size=(70, 90, 3)))
    image[:, 70:] = np.ma.masked
    estimator = surface_model(channel_axis=-1, channels="each")
    expected = feature_map(image, estimator, 40, step)
    lazy = da.from_array(image, chunks=(33, 41, 1))
    found = feature_map(lazy, estimator, 40, step, as_xarray=as_xarray)
    if as_xarray:
        estimator.set_params(model="sheet")  # which must not reach the lazy map
        found = found.transpose(..., "feature")
    assert_allclose(found, expected, atol=1e-8)


def test_a_lazy_map_warns_of_flat_windows_when_it_is_computed(heights):
    heights[40:80, 40:80] = 0
    image = da.from_array(heights[:80], chunks=80)
    found = feature_map(image, surface_model(), 40, 40, as_xarray=True)
    with pytest.warns(UndefinedEstimateWarning, match=r"window \(1, 1\): flat"):
        found.compute(scheduler="synchronous")


def test_a_lazy_map_on_a_cluster_of_two_processes(tmp_path, heights):
    path = save_geotiff(tmp_path / "dem.tif", heights, nodata=-9999)
    estimator = surface_model(spacing="file", unit="m")
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as cluster,
        Client(cluster),
        rioxarray.open_rasterio(path, chunks=64, masked=True, lock=False) as dem,
    ):
        lazy = feature_map(dem, estimator, 40, 5, as_xarray=True)
        assert lazy.data.npartitions > 2
        found = lazy.compute()
    assert_allclose(
        found.transpose(..., "feature"), feature_map(path, estimator, 40, 5)
    )
