import copy
import pickle
from functools import partial

import nibabel
import numpy as np
import pytest
import rasterio
import tifffile
from joblib import Parallel, delayed, parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from tolerances import assert_round_off

from sklearn_fbs import HurstSheetEstimator, UndefinedEstimateWarning, extract_regions
from sklearn_fbs._samples.arrays import recall


@pytest.fixture
def labels():
    labels = np.zeros((100, 90), np.uint8)
    labels[2:50, 5:70], labels[40:99, 30:90] = 3, 200
    return labels


@pytest.fixture
def image(rng):
    return rng.integers(256, size=(100, 90), dtype=np.uint8)


def assert_same(found, expected):
    assert list(found) == list(expected)
    for one, other in zip(found.values(), expected.values(), strict=True):
        assert_array_equal(one.mask, other.mask)
        assert_array_equal(one.data, other.data)


def test_crops_are_the_bounding_boxes(Transformer, image, labels):
    boxes = {3: np.s_[2:50, 5:70], 200: np.s_[40:99, 30:90]}
    expected = {k: np.ma.array(image, mask=labels != k)[b] for k, b in boxes.items()}
    regions = extract_regions(image, labels)
    assert_same(regions, expected)
    assert not np.shares_memory(regions[3], image)
    omit = Transformer(nan_policy="omit")
    holed = [crop.astype(float).filled(np.nan) for crop in expected.values()]
    assert_round_off(omit.fit_transform(regions.values()), omit.fit_transform(holed))


@pytest.mark.parametrize(
    ("convert", "names"),
    [
        (lambda x: x.astype("f4") * 1.0000001, [3, 200]),
        (lambda x: np.where(x, x, np.nan), [3, 200]),
        (lambda x: np.ma.masked_equal(np.where(x, x, 9), 9), [3, 200]),
        (lambda x: x.astype(">i2"), [3, 200]),
        (lambda x: x.astype("u8") << np.uint64(56), [3 << 56, 200 << 56]),
        (lambda x: np.where(x == 3, -1, x.astype(int)), [-1, 200]),
    ],
)
def test_labels_of_any_type(image, labels, convert, names):
    expected = dict(zip(names, extract_regions(image, labels).values(), strict=True))
    assert_same(extract_regions(image, convert(labels)), expected)


def test_a_mask_is_one_region_and_zeros_are_none(image, labels):
    assert list(extract_regions(image, labels > 0)) == [1]
    assert extract_regions(image, 0 * labels) == {}


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA", "P"])
def test_label_pictures(image, labels, tmp_path, rng, mode):
    picture = Image.fromarray(labels).convert(mode)
    if mode == "P":
        picture.putpalette(rng.bytes(768))
    picture.save(tmp_path / "labels.png")
    for source in picture, tmp_path / "labels.png":
        assert_same(extract_regions(image, source), extract_regions(image, labels))


def test_channels_missing_pixels_and_transparency_are_kept(image, labels, tmp_path):
    expected = extract_regions(np.ma.masked_equal(image, 7), labels)
    alpha = np.where(image == 7, 0, 255).astype(np.uint8)
    Image.fromarray(np.dstack([image, alpha])).save(tmp_path / "grey.png")
    assert_same(extract_regions(tmp_path / "grey.png", labels), expected)
    Image.fromarray(np.dstack([image, image, image, alpha])).save(tmp_path / "rgb.png")
    first = np.ma.masked_equal([image] * 3, 7)
    for source, axis in (tmp_path / "rgb.png", -1), (first, 0):
        regions = extract_regions(source, labels)
        assert regions[3].shape[axis] == 3
        assert_same({k: crop.take(1, axis) for k, crop in regions.items()}, expected)


def test_a_thin_region_costs_only_its_own_row(Transformer, rng):
    labels = np.ones((30, 30, 30), int)
    labels[:, :, -2:] = 2
    regions = extract_regions(rng.normal(size=labels.shape), labels)
    with pytest.warns(UndefinedEstimateWarning, match="1: (too small|.*of reach)"):
        features = Transformer(nan_policy="omit").fit_transform(regions.values())
    assert np.isnan(features).any(axis=1).tolist() == [False, True]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (np.transpose, r"shape \(90, 100\), but the image has shape \(100, 90\)"),
        (lambda x: x / 2, "whole numbers, but one is 1.5"),
        (lambda x: x + np.inf, "whole numbers, but one is inf"),
        (lambda x: x.astype(str), "array of whole numbers"),
        (lambda x: Image.fromarray(np.dstack([x, x, 0 * x])), "are colours"),
    ],
)
def test_wrong_labels_are_named(image, labels, spoil, message):
    with pytest.raises(ValueError, match=message):
        extract_regions(image, spoil(labels))


def test_flat_labels_are_not_spread_through_a_volume(image, labels):
    with pytest.raises(ValueError, match="the labels have shape"):
        extract_regions(np.array([image] * 20), labels)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (np.diag([-1, 1, 1, 1]), "orientation: LAS against RAS"),
        (np.eye(4)[[1, 0, 2, 3]], None),
        (np.eye(4) + np.eye(4, k=1) / 5 * [0, 1, 0, 0], "orientation: .* turned"),
        (np.diag([1, 1, 2, 1]), r"voxel size: \(1, 1, 2\) mm against \(1, 1, 1\)"),
        (np.eye(4) + np.eye(4, k=3) / 2, r"position: .* \(3, 2.5, 2.5\) against"),
        (np.eye(4) + np.eye(4, k=3) * 1e-5, None),
    ],
)
def test_nifti_labels_must_lie_on_the_image(tmp_path, change, message):
    paths, voxels = (tmp_path / "a.nii", tmp_path / "b.nii"), np.ones((6, 6, 6), "u1")
    for path, affine in zip(paths, (np.eye(4), change), strict=True):
        nibabel.Nifti1Image(voxels, affine).to_filename(path)
    if message is None:
        assert list(extract_regions(*paths)) == [1]
    else:
        with pytest.raises(ValueError, match=message):
            extract_regions(*paths)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_crops_know_the_channels_of_their_file(labels, rng, tmp_path, backend):
    stack = rng.integers(256, size=(20, *labels.shape), dtype=np.uint8)
    names = {"Name": list("abcdefghijklmnopqrst")}
    tifffile.imwrite(
        tmp_path / "a.ome.tif", stack, metadata={"axes": "CYX", "Channel": names}
    )
    Image.fromarray(np.dstack(stack[:3])).save(tmp_path / "a.png")
    omit = HurstSheetEstimator(nan_policy="omit", n_jobs=2)
    with parallel_config(backend):
        colour = omit.fit_transform(
            extract_regions(tmp_path / "a.png", labels).values()
        )
        crops = extract_regions(tmp_path / "a.ome.tif", labels).values()
        each = omit.set_params(channels="each").fit_transform(crops)
    grey = HurstSheetEstimator(nan_policy="omit")
    with pytest.raises(ValueError, match=r"20 channels.*channels='each'"):
        grey.fit(crops)
    same = partial(
        assert_allclose, rtol=0, atol=1e-13
    )  # the round-off of an older BLAS
    same(each[:, 9:12], grey.fit_transform(extract_regions(stack[3], labels).values()))
    same(each[:, 9:12], grey.fit_transform([crop[..., 3] for crop in crops]))
    crops = extract_regions(stack[:3], labels).values()
    with pytest.raises(ValueError, match="Set channel_axis=0"):
        grey.fit(crops)
    same(colour, grey.set_params(channel_axis=0).fit_transform(crops))


def test_masks_that_may_not_mean_their_values_are_warned_of(image, labels):
    mask = Image.fromarray(np.uint8(labels == 0)).convert("P")
    mask.putpalette([255, 255, 255, 0, 0, 0])
    with pytest.warns(UserWarning, match="white as index 0"):
        extract_regions(image, mask)
    soft = np.uint8(255 * (labels > 0))
    soft[0, :20] = range(20)
    with pytest.warns(UserWarning, match="20 values.*threshold"):
        extract_regions(image, Image.fromarray(soft))


@pytest.mark.parametrize("dtype", [bool, np.uint8])
def test_white_is_zero_masks_mean_what_they_store(image, labels, tmp_path, dtype):
    path, mask = tmp_path / "mask.tif", (labels == 3).astype(dtype)
    tifffile.imwrite(path, mask, photometric=None if dtype is bool else "miniswhite")
    expected = extract_regions(image, mask)
    assert_same(extract_regions(image, path), expected)
    with Image.open(path) as opened:
        assert_same(extract_regions(image, opened), expected)
        opened.load()
        assert_same(extract_regions(image, opened), expected)
    tifffile.imwrite(path, labels != 3)
    with pytest.warns(UserWarning, match="white as index 0"):
        extract_regions(image, path)


@pytest.mark.parametrize("ending", ["bmp", "pbm", "png", "tif"])
def test_bitmaps_give_the_pixels_that_were_true(image, labels, tmp_path, ending):
    Image.fromarray(labels == 3).save(path := tmp_path / f"mask.{ending}")
    assert_same(extract_regions(image, path), extract_regions(image, labels == 3))


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize("nodata", [None, 2])
@pytest.mark.parametrize("bits", [2, 4])
@pytest.mark.parametrize("driver", ["PNG", "GTiff"])
def test_low_depths_are_not_stretched(image, labels, tmp_path, driver, bits, nodata):
    path, labels = tmp_path / "labels", np.digitize(labels, [1, 4]).astype("u1")
    labels[-9:, :9] = 3
    options = {"dtype": "uint8", "nbits": bits, "nodata": nodata}
    with rasterio.open(path, "w", driver, 90, 100, 1, **options) as target:
        target.write(labels, 1)
    expected = extract_regions(image, labels * (labels != nodata))
    assert_same(extract_regions(image, path), expected)
    with Image.open(path) as opened:
        opened.load()
        assert_same(extract_regions(image, opened), expected)


def test_a_mask_is_turned_upright_like_its_image(image, labels, tmp_path):
    exif, paths = Image.Exif(), (tmp_path / "image.png", tmp_path / "labels.png")
    exif[274] = 6
    for path, pixels in zip(paths, (image, labels), strict=True):
        Image.fromarray(np.rot90(pixels)).save(path, exif=exif)
    assert_same(extract_regions(*paths), extract_regions(image, labels))


def test_swapped_arguments_are_refused(rng):
    image, labels = rng.integers(4096, size=(512, 512)), np.ones((512, 512), int)
    with pytest.raises(ValueError, match=r"4095 values.*swapped.*64 labels at a time"):
        extract_regions(labels, image)
    assert len(extract_regions(labels, image * (image <= 64))) == 64
    grains = np.arange(4096).reshape(64, 64).repeat(8, 0).repeat(8, 1)
    assert len(extract_regions(image, grains)) == 4095


def test_crops_survive_copies_and_other_processes(image, labels, tmp_path):
    colours = np.dstack([image, image[::-1], image[:, ::-1]])
    sizes = {"PhysicalSizeX": 2, "PhysicalSizeY": 3}
    tifffile.imwrite(path := tmp_path / "a.ome.tif", colours, metadata=sizes)
    crop = extract_regions(path, labels)[3]
    measure = HurstSheetEstimator(nan_policy="omit").fit_transform
    twins = copy.copy(crop), copy.deepcopy(crop), pickle.loads(pickle.dumps(crop))
    for twin in *twins, crop.copy():
        assert_same({3: twin}, {3: crop})
        assert not np.shares_memory(twin.mask, crop.mask)
        assert recall(twin).geometry.spacing == (3, 2)
    (mapped,) = Parallel(2, max_nbytes=0)([delayed(measure)([crop])])
    assert_round_off(mapped, measure([crop]))
    for other in crop.T, crop[..., 0], crop + 1:
        assert recall(other) is recall(pickle.loads(pickle.dumps(other))) is None
