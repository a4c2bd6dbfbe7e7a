"""Missing pixels in GeoTIFFs, with GDAL as the second reader."""

import numpy as np
import pytest
import rasterio
import tifffile
from numpy.testing import assert_array_equal

from sklearn_fbs._files import load_image

pytestmark = pytest.mark.filterwarnings(
    "ignore::rasterio.errors.NotGeoreferencedWarning",
    "ignore::PendingDeprecationWarning:rasterio",
)
TILES = {"tiled": True, "blockxsize": 16, "blockysize": 16}
LOWEST = np.finfo("f4").min


def create(path, bands, **options):
    count, height, width = bands.shape
    dtype = bands.dtype.name
    return rasterio.open(
        path, "w", "GTiff", width, height, count, dtype=dtype, **options
    )


def read_like_gdal(path):
    """Assert that the values and the mask are GDAL's, and return them."""
    image = load_image(path)
    with rasterio.open(path) as source:
        expected = np.moveaxis(source.read(masked=True), 0, -1).reshape(image.shape)
    assert_array_equal(np.ma.getdata(image), expected.data, strict=True)
    assert_array_equal(np.ma.getmaskarray(image), np.ma.getmaskarray(expected))
    assert image.flags.c_contiguous
    assert image.flags.writeable
    return image


@pytest.mark.parametrize("n_bands", [1, 3])
@pytest.mark.parametrize(
    ("dtype", "nodata"),
    [
        *[("u1", 0), ("u1", 255), ("u2", 65535), ("i2", -9999), ("u4", 2**32 - 1)],
        *[("i4", -(2**31)), ("f4", -9999), ("f4", np.nan), ("f4", float(LOWEST))],
        *[("f8", -9999.9), ("f8", -np.inf)],
    ],
)
def test_nodata(path, noise, dtype, nodata, n_bands):
    bands = noise(n_bands, 20, 35, dtype=dtype)
    bands[0, 2, 3] = nodata
    with create(path, bands, nodata=nodata, compress="deflate") as target:
        target.write(bands)
    assert read_like_gdal(path).mask[2, 3].any()


@pytest.mark.parametrize(
    ("dtype", "text", "values", "n_masked"),
    [
        ("u1", "-9999", [0, 241, 255], 0),
        ("u1", "nan", [0, 1], 0),
        ("i2", "-1.5", [0, -1, -2], 1),
        ("i8", str(2**63 - 1), [2**63 - 1, 2**63 - 2], 1),
        ("f4", "-3.40282e+38", [LOWEST, 0], 1),
        ("f4", "-3.4e+38", [LOWEST, -3.4e38, 0], 2),
        ("f4", "-9999,5", [-9999.5, -9999], 1),
        ("f4", "1.#QNAN", [np.nan, 1], 1),
        ("f4", "-1.#INF", [-np.inf, np.inf, -1], 1),
        ("f8", "-9999", [-9999, -9999.001, -9999.01], 2),
    ],
)
def test_nodata_as_other_programs_write_it(path, dtype, text, values, n_masked):
    tifffile.imwrite(path, np.array([values], dtype), extratags=[(42113, "s", 0, text)])
    assert np.ma.count_masked(read_like_gdal(path)) == n_masked


def test_nodata_that_is_no_number(path, noise):
    tifffile.imwrite(path, noise(5, 7), extratags=[(42113, "s", 0, "none")])
    with pytest.raises(ValueError, match="nodata value 'none'"):
        load_image(path)


def test_mask_follows_palette_orientation_and_pages(path, noise):
    indices, palette = noise(2, 5, 7) % 4, noise(3, 256)
    tags = [(42113, "s", 0, "3"), (274, "H", 1, 6)]
    tifffile.imwrite(path, indices, colormap=palette.astype("u2"), extratags=tags)
    turned, image = np.rot90(indices, -1, (1, 2)), load_image(path)
    assert_array_equal(image.data, palette.T[turned])
    assert_array_equal(image.mask, np.stack([turned == 3] * 3, axis=-1))


@pytest.mark.parametrize("internal", [True, False])
@pytest.mark.parametrize("n_bands", [1, 3])
def test_mask_band(path, noise, n_bands, internal):
    bands, valid = noise(n_bands, 20, 35), noise(20, 35, dtype="?")
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=internal),
        create(path, bands, **TILES) as target,
    ):
        target.write(bands)
        target.write_mask(valid)
        target.build_overviews([2])
    assert np.ma.count(read_like_gdal(path)) == n_bands * valid.sum()


def test_mask_band_does_not_hide_nodata(path, noise):
    bands, valid = noise(1, 20, 35) % 9, noise(20, 35, dtype="?")
    with create(path, bands, nodata=0) as target:
        target.write(bands)
        target.write_mask(valid)
    assert_array_equal(load_image(path).mask, ~valid | (bands[0] == 0))


@pytest.mark.parametrize("nodata", [None, np.nan])
@pytest.mark.parametrize("compress", ["lerc", "lerc_deflate", "lerc_zstd"])
@pytest.mark.parametrize(
    ("n_bands", "options"), [(1, {}), (2, {"interleave": "band", **TILES}), (3, TILES)]
)
def test_lerc_keeps_nan(path, noise, n_bands, options, compress, nodata):
    if n_bands == 3 and rasterio.__gdal_version__.startswith("3.6"):
        pytest.skip("This GDAL cannot write NaN in interleaved bands.")
    bands = noise(n_bands, 20, 35, dtype="f4")
    bands[0, 2, 3] = bands[:, 18, 33] = np.nan
    with create(path, bands, compress=compress, nodata=nodata, **options) as target:
        target.write(bands)
    try:
        with rasterio.open(path) as written:
            written.read()
    except rasterio.errors.RasterioIOError:
        pytest.skip("Before libtiff 4.6.1, GDAL cannot read such a file of its own.")
    assert np.isnan(np.ma.getdata(read_like_gdal(path))).sum() == 1 + n_bands


def test_lerc_keeps_alpha(path, check, noise):
    bands = noise(4, 20, 35)
    bands[3] = 255
    bands[:, 2, 3] = 0
    with create(path, bands, compress="lerc", photometric="rgb", alpha="yes") as target:
        target.write(bands)
    check(np.moveaxis(bands, 0, -1), has_alpha=True)


@pytest.mark.parametrize("nodata", [None, -9999, np.nan])
@pytest.mark.parametrize("compress", [None, "lzw", "lerc"])
@pytest.mark.parametrize("layout", [TILES, {"blockysize": 16}])
def test_sparse_file(path, noise, layout, compress, nodata):
    bands = noise(1, 56, 32, dtype="f4")
    options = {"sparse_ok": True, "compress": compress, "nodata": nodata}
    with create(path, bands, **options, **layout) as target:
        for top in (0, 32):
            target.write(bands[:, top : top + 16], window=((top, top + 16), (0, 32)))
    with tifffile.TiffFile(path) as tiff:
        assert 0 in tiff.pages[0].databytecounts
    assert np.ma.count_masked(read_like_gdal(path)) == (24 * 32 if nodata else 0)
