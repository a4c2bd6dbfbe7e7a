import io

import numpy as np
import pydicom
import pytest
import tifffile
from numpy.testing import assert_array_equal
from pydicom import Dataset, uid
from pydicom.encaps import encapsulate
from pydicom.pixels import apply_color_lut, apply_modality_lut, get_decoder

from sklearn_fbs._files import load_image, read_image
from sklearn_fbs._samples.arrays import as_array, as_stored_image


def item(**elements):
    dataset = Dataset()
    dataset.update(elements)
    return dataset


def scan(pixels, model="MONOCHROME2", **elements):
    dataset = item(PatientName="Secret", SOPClassUID=uid.CTImageStorage, **elements)
    dataset.set_pixel_data(pixels, model, 8 * pixels.itemsize)
    return dataset


def save(path, dataset):
    dataset.save_as(path, enforce_file_format=True)


@pytest.mark.parametrize("frames", [(), (3,)])
@pytest.mark.parametrize(
    "syntax",
    [
        uid.ImplicitVRLittleEndian,
        uid.ExplicitVRLittleEndian,
        uid.DeflatedExplicitVRLittleEndian,
        uid.RLELossless,
    ],
)
def test_modality_rescale(path, check, noise, frames, syntax):
    stored = noise(*frames, 5, 7, dtype="i2")
    dataset = scan(stored, RescaleSlope=0.5, RescaleIntercept=-1024)
    if syntax.is_compressed:
        dataset.compress(syntax)
    dataset.file_meta.TransferSyntaxUID = syntax
    save(path, dataset)
    check(stored / 2 - 1024, has_channels=False, is_picture=True)
    reread = pydicom.dcmread(path)
    check(apply_modality_lut(reread.pixel_array, reread))
    assert_array_equal(as_stored_image(reread).pixels, stored / 2 - 1024)


def test_preamble_may_be_a_tiff_or_absent(path, check, noise):
    stored, tiff = noise(5, 7, dtype="u2"), io.BytesIO()
    tifffile.imwrite(tiff, stored)
    dataset = scan(stored, RescaleSlope=2, RescaleIntercept=0)
    dataset.preamble = tiff.getvalue()[:128]
    save(path, dataset)
    check(stored * 2.0)
    path.write_bytes(path.read_bytes()[132:])
    check(stored * 2.0)
    dataset.preamble = None
    del dataset.file_meta
    dataset.add_new("SpecificCharacterSet", "CS", "ISO_IR 100")
    dataset.save_as(path, implicit_vr=True)
    check(stored * 2.0)


def test_modality_lookup_table(path, check, noise):
    stored, table = noise(5, 7), noise(256, dtype="u2")
    lut = Dataset()
    lut.add_new("LUTDescriptor", "US", [256, 0, 16])
    lut.add_new("LUTData", "OW", table.tobytes())
    save(path, scan(stored, ModalityLUTSequence=[lut]))
    check(table[stored])


def test_enhanced_file_rescales_each_frame(path, check, noise):
    stored = noise(2, 5, 7, dtype="u2")
    groups = [
        item(PixelValueTransformationSequence=[item(RescaleSlope=slope)])
        for slope in (2, 3)
    ]
    save(path, scan(stored, PerFrameFunctionalGroupsSequence=groups))
    check(stored * np.reshape([2.0, 3.0], (2, 1, 1)))
    shared = {"SharedFunctionalGroupsSequence": groups[1:]}
    save(path, scan(stored, PerFrameFunctionalGroupsSequence=[item()] * 2, **shared))
    check(stored * 3.0)


def test_color(path, check, noise):
    colors, indices = noise(2, 5, 7, 3), noise(5, 7)
    save(path, scan(colors, "RGB"))
    check(colors, has_channels=True, has_alpha=False, bit_depth=8)
    dataset = scan(indices, "PALETTE COLOR")
    for color in ("Red", "Green", "Blue"):
        name = f"{color}PaletteColorLookupTable"
        dataset.add_new(f"{name}Descriptor", "US", [256, 0, 16])
        dataset.add_new(f"{name}Data", "OW", noise(512).tobytes())
    save(path, dataset)
    check(apply_color_lut(indices, dataset), has_channels=True)
    assert_array_equal(read_image(path, 35, indices=True).pixels, indices)


@pytest.mark.parametrize(
    ("kind", "value", "limit", "n_masked"),
    [("SS", -2000, None, 1), ("US", 2**16 - 2000, None, 1), ("SS", -1500, -2000, 2)],
)
def test_padding_is_masked(path, kind, value, limit, n_masked):
    stored = np.array([[-2000, -1800], [0, 5]], "i2")
    dataset = scan(stored, RescaleSlope=1, RescaleIntercept=-1024)
    dataset.add_new("PixelPaddingValue", kind, value)
    dataset.add_new("PixelPaddingRangeLimit", kind, limit)
    save(path, dataset)
    assert_array_equal(load_image(path).compressed(), stored.flat[n_masked:] - 1024)


def test_missing_decoder_is_named(path, noise):
    if get_decoder(uid.JPEGLSLossless).is_available:
        pytest.skip("A JPEG-LS decoder is installed.")
    dataset = scan(noise(5, 7))
    dataset.file_meta.TransferSyntaxUID = uid.JPEGLSLossless
    dataset.PixelData = encapsulate([b"\xff\xd8\xff\xd9"])
    save(path, dataset)
    with pytest.raises(ValueError, match=r"JPEG-LS.*Install.*pyjpegls"):
        load_image(path)


@pytest.mark.parametrize("compress", [False, True])
def test_limit_and_truncation(path, noise, compress):
    dataset = scan(noise(2, 16, 20))
    if compress:
        dataset.compress(uid.RLELossless)
    save(path, dataset)
    with pytest.raises(ValueError, match="640 pixels"):
        load_image(path, max_pixels=639)
    data = path.read_bytes()
    for size in range(140, len(data) - 10, 37):
        path.write_bytes(data[:size])
        with pytest.raises(ValueError, match="truncated") as caught:
            load_image(path)
        assert "Secret" not in str(caught.value)


@pytest.mark.parametrize("convert", [as_array, lambda dataset: as_array([dataset] * 2)])
def test_error_about_a_dataset_leaves_out_its_contents(convert):
    with pytest.raises(ValueError, match=r"Dataset.*without pixel data") as caught:
        convert(item(PatientName="Secret"))
    assert "Secret" not in str(caught.value)
