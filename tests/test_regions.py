import nibabel
import numpy as np
import pytest
import tifffile
from joblib import parallel_config
from numpy.testing import assert_array_equal
from PIL import Image

from sklearn_fbs import HurstSheetEstimator, UndefinedEstimateWarning, extract_regions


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
    assert_array_equal(omit.fit_transform(regions.values()), omit.fit_transform(holed))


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
    with pytest.warns(UndefinedEstimateWarning, match="sample 1: too small"):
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
        (np.eye(4)[[1, 0, 2, 3]], "orientation: ARS against RAS"),
        (np.diag([1, 1, 2, 1]), r"voxel size: \(1, 1, 2\) against \(1, 1, 1\)"),
        (np.eye(4) + np.eye(4, k=3) / 2, r"position: .* \(0.5, 0, 0\) against \(0, 0"),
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
    assert_array_equal(
        each[:, 9:12], grey.fit_transform(extract_regions(stack[3], labels).values())
    )
    assert_array_equal(
        each[:, 9:12], grey.fit_transform([crop[..., 3] for crop in crops])
    )
    crops = extract_regions(stack[:3], labels).values()
    with pytest.raises(ValueError, match="Set channel_axis=0"):
        grey.fit(crops)
    assert_array_equal(colour, grey.set_params(channel_axis=0).fit_transform(crops))


def test_masks_that_may_not_mean_their_values_are_warned_of(image, labels):
    mask = Image.fromarray(np.uint8(labels == 0)).convert("P")
    mask.putpalette([255, 255, 255, 0, 0, 0])
    with pytest.warns(UserWarning, match="white as index 0"):
        extract_regions(image, mask)
    soft = np.uint8(255 * (labels > 0))
    soft[0, :20] = range(20)
    with pytest.warns(UserWarning, match="20 values.*threshold"):
        extract_regions(image, Image.fromarray(soft))
