"""Labels land where SimpleITK, highdicom, nibabel and rasterio put them."""

from itertools import permutations

import highdicom
import nibabel
import numpy as np
import pytest
import rasterio
import SimpleITK as sitk
from nibabel.processing import resample_from_to
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from pydicom.sr.codedict import codes
from rasterio.rio.main import main_group
from rasterio.transform import Affine
from rasters import NORTH_UP, save_geotiff
from scans import AXIAL, OBLIQUE, save_ct

from sklearn_fbs import extract_regions, load_image
from sklearn_fbs._samples.arrays import recall

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning:rasterio")


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def volume():
    return np.arange(8**3, dtype="u2").reshape(8, 8, 8)


@pytest.fixture
def labels():
    labels = np.zeros((8, 8, 8), "u1")
    labels[:2, 1:4, 2:7], labels[1, 5:, :2], labels[4:6, :2, 3:5] = 1, 2, 2
    return labels


def assert_lands(image, source, pixels, labels):
    found, expected = extract_regions(image, source), extract_regions(pixels, labels)
    assert list(found) == list(expected)
    for label, crop in expected.items():
        assert_array_equal(found[label].data, crop.data)
        assert_array_equal(found[label].mask, crop.mask)


def itk_labels(labels, like):
    image = sitk.GetImageFromArray(labels.reshape(like.GetSize()[::-1]))
    image.CopyInformation(like)
    return image


def save_segmentation(source, masks, kind="BINARY"):
    n_segments = masks.shape[-1] if masks.ndim == 4 else int(masks.max())
    tissue = codes.SCT.Tissue
    segments = [
        highdicom.seg.SegmentDescription(n + 1, "part", tissue, tissue, "MANUAL")
        for n in range(n_segments)
    ]
    highdicom.seg.Segmentation(
        *(source, masks, kind, segments, "1.2.4", 1, "1.2.5", 1, *"abcd")
    ).save_as("seg.dcm")


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_nifti_axes_in_any_order_and_direction(volume, labels, order):
    affine = np.array(
        [[0, -2, 0, 9], [2.4, 0, 0.6, 8], [-1.8, 0, 0.8, 7], [0, 0, 0, 1]]
    )
    volume, labels = volume[:7, :, :6], labels[:7, :, :6]
    series = np.stack([volume, volume + 1], axis=-1)
    turned = nibabel.Nifti1Image(labels, affine).as_reoriented(
        np.c_[order, [1, -1, -1]]
    )
    turned.to_filename("labels.nii")
    for pixels in series, volume:
        nibabel.Nifti1Image(pixels, affine).to_filename("image.nii")
        assert_lands("image.nii", "labels.nii", pixels, labels)
    geometry = recall(extract_regions("image.nii", "labels.nii")[1]).geometry
    crop = nibabel.load("image.nii").slicer[:, 1:, 2:]
    assert_allclose(geometry.affine, crop.affine, atol=1e-5)


def test_nifti_labels_without_a_position_or_the_unit(volume, labels):
    affine = np.diag([-20, 20, 30, 1])
    image = nibabel.Nifti1Image(volume, affine)
    image.header.set_xyzt_units("micron")
    image.to_filename("image.nii")
    for own in None, affine, np.diag([-0.02, 0.02, 0.03, 1]):
        nibabel.Nifti1Image(labels, own).to_filename("labels.nii")
        assert_lands("image.nii", "labels.nii", volume, labels)


@pytest.mark.parametrize("cosines", [AXIAL, OBLIQUE])
@pytest.mark.parametrize("part", [np.s_[1], np.s_[1, :6], np.s_[:]])
def test_dicom_with_a_mask_from_simpleitk(volume, labels, part, cosines):
    save_ct("ct.dcm", volume[part], 2 * np.arange(8), cosines)
    mask = itk_labels(labels[part], sitk.ReadImage("ct.dcm"))
    flat = [mask[:, :, 0]] if cosines == AXIAL and mask.GetDepth() == 1 else []
    for own in mask, sitk.DICOMOrient(mask, "RAS"), *flat:
        sitk.WriteImage(own, "labels.nii")
        assert_lands("ct.dcm", "labels.nii", volume[part], labels[part])


def test_a_picture_with_a_mask_from_simpleitk_or_nibabel(volume, labels):
    Image.fromarray(volume[1]).save("a.png")
    sitk.WriteImage(itk_labels(labels[1], sitk.ReadImage("a.png")), "labels.nii")
    assert_lands("a.png", "labels.nii", volume[1], labels[1])
    nibabel.Nifti1Image(labels[1], np.eye(4)).to_filename("labels.nii")
    assert_lands("a.png", "labels.nii", volume[1], labels[1])


@pytest.mark.parametrize("kind", ["BINARY", "FRACTIONAL", "LABELMAP"])
@pytest.mark.parametrize(
    "heights", [range(8), range(8, 0, -1), [0, 1, 2, 3, 5, 7, 9, 12]]
)
def test_segmentation_from_highdicom(volume, labels, heights, kind):
    save_segmentation([save_ct("ct.dcm", volume, heights, OBLIQUE)], labels, kind)
    assert_lands("ct.dcm", "seg.dcm", volume, labels)


def test_segmentation_of_a_series_of_files(volume, labels):
    series = [save_ct(f"{z}.dcm", volume[z], [z]) for z in range(8)]
    save_segmentation(series, labels)
    for z in 0, 1, 5:
        assert_lands(f"{z}.dcm", "seg.dcm", volume[z], labels[z])
    with pytest.raises(ValueError, match="Pass the image that it was drawn on"):
        extract_regions("7.dcm", "seg.dcm")
    sitk.WriteImage(sitk.ReadImage([f"{z}.dcm" for z in range(8)]), "ct.nii")
    assert_lands("ct.nii", "seg.dcm", volume.T, labels.T)


def test_segmentations_that_are_no_label_map(volume, labels):
    source = [save_ct("ct.dcm", volume, range(8))]
    save_segmentation(source, labels)
    with pytest.raises(ValueError, match="the image states none"):
        extract_regions(volume, "seg.dcm")
    save_segmentation(source, np.stack([labels > 0, labels == 2], axis=-1))
    with pytest.raises(ValueError, match="segment 2 overlaps"):
        extract_regions("ct.dcm", "seg.dcm")
    save_segmentation(source, labels / 2, "FRACTIONAL")
    with pytest.raises(ValueError, match="Threshold"):
        extract_regions("ct.dcm", "seg.dcm")


def test_a_frame_that_was_cut_out_of_a_segmentation(volume, labels):
    labels = np.minimum(labels[:2], 1)
    save_segmentation([save_ct("ct.dcm", volume[:2], [1, 0])], labels)
    frame = highdicom.seg.segread("seg.dcm")
    frame.NumberOfFrames, frame.PixelData = 1, frame.PixelData[:8]
    assert_lands("ct.dcm", frame, volume[:2], labels * [[[1]], [[0]]])


def test_interleaved_frames_are_sorted(volume, labels):
    order = [0, 2, 4, 6, 1, 3, 5, 7]
    save_segmentation([save_ct("ct.dcm", volume[order], order)], labels[order])
    assert_array_equal(load_image("ct.dcm"), volume)
    assert_lands("ct.dcm", "seg.dcm", volume, labels)
    with pytest.warns(UserWarning, match="sorted by position"):
        assert_lands("ct.dcm", labels, volume, labels)


def test_dicom_labels_in_the_header_of_their_scan(volume, labels):
    dataset = save_ct("labels.dcm", labels[1])
    dataset.RescaleSlope, dataset.RescaleIntercept = 1, -1024
    assert_lands(volume[1], dataset, volume[1], labels[1])


def test_the_cures_for_scans_work(volume, labels):
    save_ct("ct.dcm", volume, range(8))
    image = sitk.ReadImage("ct.dcm")
    sitk.WriteImage(image, "ct.nii")
    fine = sitk.Expand(itk_labels(labels, image), [2] * 3, sitk.sitkNearestNeighbor)
    sitk.WriteImage(fine, "fine.nii")
    with pytest.raises(ValueError, match=r"voxel size.*SimpleITK\.Resample.*\.npy"):
        extract_regions("ct.dcm", "fine.nii")
    cured = sitk.Resample(fine, image, interpolator=sitk.sitkNearestNeighbor)
    sitk.WriteImage(cured, "cured.nii")
    assert_lands("ct.dcm", "cured.nii", volume, labels)
    with pytest.raises(ValueError, match=r"voxel size.*resample_from_to"):
        extract_regions("ct.nii", "fine.nii")
    cured = resample_from_to(nibabel.load("fine.nii"), nibabel.load("ct.nii"), order=0)
    cured.to_filename("cured.nii")
    assert_lands("ct.nii", "cured.nii", volume.T, labels.T)


@pytest.mark.parametrize(
    ("transform", "options", "message"),
    [
        (NORTH_UP, {"point": True}, None),
        (NORTH_UP, {"crs": None}, None),
        (NORTH_UP, {"crs": "EPSG:32632+5773"}, None),
        (NORTH_UP, {"crs": 32633}, "coordinate system"),
        (Affine(2, 0, 500_002, 0, -3, 5e6), {}, r"position.*\(500010, 4999988\)"),
        (Affine(4, 0, 500_000, 0, -3, 5e6), {}, r"size: \(3, 4\) m against \(3, 2\)"),
    ],
)
def test_geotiff_labels(volume, labels, transform, options, message):
    save_geotiff("image.tif", volume[1])
    save_geotiff("labels.tif", labels[1], transform, **options)
    if not message:
        assert_lands("image.tif", "labels.tif", volume[1], labels[1])
        return
    with pytest.raises(ValueError, match=message) as caught:
        extract_regions("image.tif", "labels.tif")
    command = str(caught.value).partition("as rio ")[2].partition(" does")[0]
    main_group(command.split(), standalone_mode=False)
    with rasterio.open("new.tif") as source:
        assert_lands("image.tif", "new.tif", volume[1], source.read(1))


def test_geotiff_labels_with_south_up(volume, labels):
    save_geotiff("image.tif", volume[:3])
    save_geotiff("labels.tif", labels[1, ::-1], Affine(2, 0, 5e5, 0, 3, 5e6 - 24))
    assert_lands("image.tif", "labels.tif", np.dstack(volume[:3]), labels[1])


@pytest.mark.parametrize("n_channels", [1, 3])
def test_an_itk_mask_that_fits_an_array_either_way_warns(volume, labels, n_channels):
    pixels = np.dstack(volume[:n_channels]).squeeze().astype("u1")
    Image.fromarray(pixels).save("a.png")
    sitk.WriteImage(itk_labels(labels[1], sitk.ReadImage("a.png")), "labels.nii")
    with pytest.warns(UserWarning, match=r"transposed.*load_image\(path\)\.T"):
        assert_lands(pixels, "labels.nii", pixels, labels[1].T)
    assert_lands(pixels, load_image("labels.nii").T, pixels, labels[1])


@pytest.mark.parametrize("part", [np.s_[1], np.s_[:]])
def test_an_itk_mask_with_the_pixels_of_a_dicom_file_warns(volume, labels, part):
    pixels = save_ct("ct.dcm", volume[part], range(8)).pixel_array
    sitk.WriteImage(itk_labels(labels[part], sitk.ReadImage("ct.dcm")), "labels.nii")
    with pytest.warns(UserWarning, match="may be transposed"):
        extract_regions(pixels, "labels.nii")


@pytest.mark.parametrize("part", [np.s_[1, :6], np.s_[:7, :, :6]])
def test_an_itk_mask_that_fits_an_array_one_way(volume, labels, part):
    sitk.WriteImage(sitk.GetImageFromArray(labels[part]), "labels.nii")
    assert_lands(volume[part], "labels.nii", volume[part], labels[part])
    assert_lands(volume[part].T, "labels.nii", volume[part].T, labels[part].T)


def test_a_picture_as_the_mask_of_an_image_from_itk(volume, labels):
    sitk.WriteImage(sitk.GetImageFromArray(volume[1, :6]), "image.nii")
    Image.fromarray(labels[1, :6]).save("labels.png")
    assert_lands("image.nii", "labels.png", volume[1, :6].T, labels[1, :6].T)
    sitk.WriteImage(sitk.GetImageFromArray(volume[1]), "image.nii")
    Image.fromarray(labels[1]).save("labels.png")
    with pytest.warns(UserWarning, match="may be transposed"):
        extract_regions("image.nii", "labels.png")


def test_masks_that_leave_no_doubt_give_no_warning(volume, labels):
    nibabel.Nifti1Image(labels, np.eye(4)).to_filename("labels.nii")
    assert_lands(volume, "labels.nii", volume, labels)
    symmetric = np.maximum(labels, labels.T)
    sitk.WriteImage(sitk.GetImageFromArray(symmetric), "labels.nii")
    assert_lands(volume, "labels.nii", volume, symmetric)
