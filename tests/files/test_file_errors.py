"""What holds in every format: truncation, the pixel limit, errors and threads."""

import gzip
import io
import logging
import os
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageFile
from scipy.io import savemat

from sklearn_fbs._files import IMAGE_SUFFIXES, load_image, pixel_limit


def pillow(kind, mode="L", **options):
    def write(file, array):
        Image.fromarray(array).convert(mode).save(file, kind, **options)

    return write


def tiff_stack(**options):
    return lambda file, array: tifffile.imwrite(
        file, array.reshape(2, 8, -1), **options
    )


def nifti(pack):
    return lambda file, array: file.write(
        pack(nibabel.Nifti1Image(array, np.eye(4)).to_bytes())
    )


WRITERS = {
    "png": pillow("PNG"),
    "jpeg": pillow("JPEG", "RGB"),
    "jpeg-progressive": pillow("JPEG", progressive=True),
    "bmp": pillow("BMP", "RGB"),
    "bmp-grey": pillow("BMP"),
    "pgm": pillow("PPM"),
    "webp-lossy": pillow("WEBP"),
    "webp-lossless": pillow("WEBP", lossless=True),
    "webp-extended": pillow("WEBP", exif=b"II*\0"),
    "tiff-tags-last": pillow("TIFF", "RGB", compression="tiff_lzw"),
    "tiff-jpeg": pillow("TIFF", compression="jpeg"),
    "tiff-stack": tiff_stack(),
    "tiff-tiled": tiff_stack(metadata=None, tile=(16, 16), compression="zlib"),
    "tiff-imagej": tiff_stack(imagej=True),
    "tiff-imagej-big": tiff_stack(imagej=True, truncate=True),
    "tiff-one-directory": tiff_stack(truncate=True),
    "nii": nifti(bytes),
    "nii.gz": nifti(gzip.compress),
    "npy": np.save,
}


@pytest.fixture(params=WRITERS)
def data(request, path, noise):
    """Write 16 x 20 pixels to `path`, and return the bytes."""
    file = io.BytesIO()
    WRITERS[request.param](file, noise(16, 20))
    path.write_bytes(file.getvalue())
    return file.getvalue()


def test_truncation_never_changes_the_image(path, data, monkeypatch, capfd, caplog):
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    whole = load_image(path)
    messages = []
    for size in np.linspace(12, len(data) - 1, 40, dtype=int):
        path.write_bytes(data[:size])
        try:
            image = load_image(path)
        except ValueError as error:
            messages.append(str(error))
        else:  # Only padding or metadata was lost.
            np.testing.assert_array_equal(image, whole, strict=True)
    assert len(messages) > 30
    assert all(path.name in text and "truncated" in text for text in messages)
    assert capfd.readouterr().err == caplog.text == ""


def test_cut_jpeg_with_a_new_end_marker(path, noise):
    Image.fromarray(noise(64, 64, 3)).save(path, "JPEG")
    path.write_bytes(path.read_bytes()[:1500] + b"\xff\xd9")
    with pytest.raises(ValueError, match="truncated"):
        load_image(path)


def test_corrupt_data_gives_a_plain_error(path, noise):
    Image.fromarray(noise(16, 20)).save(path, "PNG")
    data = bytearray(path.read_bytes())
    data[100] ^= 1
    path.write_bytes(data)
    with pytest.raises(ValueError, match="corrupt") as caught:
        load_image(path)
    assert caught.value.__context__ is None
    assert pickle.loads(pickle.dumps(caught.value)).args == caught.value.args


def test_limit_is_ours_alone(path, data, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    monkeypatch.setenv("SKLEARN_FBS_MAX_PIXELS", "319")
    with pytest.raises(ValueError, match=r"320 pixels.*max_pixels.*SKLEARN_FBS_MAX"):
        load_image(path)
    assert load_image(path, max_pixels=320).size in (320, 3 * 320)
    assert Image.MAX_IMAGE_PIXELS == 10


def test_claim_is_refused_before_decoding(path):
    path.write_bytes(b"P5 32768 32769 255\n")
    with pytest.raises(ValueError, match=f"limit of {2**30}"):
        load_image(path)


@pytest.mark.parametrize("value", [0, -1, 1.5, True, "many"])
def test_limit_is_validated(value, monkeypatch):
    with pytest.raises(ValueError, match="max_pixels must be a positive integer"):
        pixel_limit(value)
    monkeypatch.setenv("SKLEARN_FBS_MAX_PIXELS", str(value))
    with pytest.raises(ValueError, match="SKLEARN_FBS_MAX_PIXELS must be"):
        pixel_limit()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"GIF89a" + bytes(50), "not supported"),
        (pickle.dumps(np.eye(2)), "not supported"),
        (gzip.compress(bytes(1000)), "not supported"),
    ],
    ids=["empty", "gif", "pickle", "gzip"],
)
def test_file_that_is_no_image(path, content, cause):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=f"{path.name}.*{cause}"):
        load_image(path)


def saved(save, *args, **options):
    file = io.BytesIO()
    save(file, *args, **options)
    return file.getvalue()


MATRIX = saved(np.savetxt, np.eye(3))
SOUND_FILES = {
    "text": (MATRIX, "text.*loadtxt"),
    "like-bmp": (b"BMI,age\n21.5,30\n", "text.*loadtxt"),
    "like-pgm": (b"P1 P2 P3\n1 2 3\n", "text.*loadtxt"),
    "latin-1": ("# µm\r\n1;2\r\n".encode("latin-1"), "text.*loadtxt"),
    "utf-8-bom": (MATRIX.decode().encode("utf-8-sig"), "text.*loadtxt.*utf-8-sig"),
    "utf-16": (MATRIX.decode().encode("utf-16"), "text.*loadtxt.*utf-16"),
    "text.gz": (gzip.compress(MATRIX), "gzipped text.*loadtxt"),
    "npy.gz": (gzip.compress(saved(np.save, np.eye(2))), "gzipped.*Unpack"),
    "npz": (saved(np.savez, np.eye(2)), r"\.npz.*numpy\.load"),
    "mat": (saved(savemat, {"a": np.eye(2)}), "MATLAB.*loadmat"),
    "hdr": (nibabel.AnalyzeHeader().binaryblock, r"\.hdr.*nibabel\.load"),
    "wide-png": (saved(Image.new("L", (1_000_001, 1)).save, "PNG"), "1,000,000.*PIL"),
}


@pytest.mark.parametrize("kind", SOUND_FILES)
def test_sound_file_is_named_and_not_called_corrupt(path, kind):
    content, advice = SOUND_FILES[kind]
    path.write_bytes(content)
    with pytest.raises(ValueError, match=f"{path.name}.*{advice}") as caught:
        load_image(path)
    assert "corrupt" not in caught.value.cause


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_pipe_is_named_without_waiting_for_it(path):
    os.mkfifo(path)
    with pytest.raises(ValueError, match=f"{path.name}.*is a pipe.*in a file"):
        load_image(path)


def test_os_errors_keep_their_type(path):
    with pytest.raises(FileNotFoundError, match=path.name):
        load_image(path)
    path.mkdir()
    with pytest.raises((IsADirectoryError, PermissionError), match=path.name):
        load_image(path)


def test_missing_extra_is_named(path, monkeypatch):
    Image.new("L", (2, 2)).save(path, "PNG")
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    with pytest.raises(ImportError, match="PNG files needs the 'io' extra"):
        load_image(path)


def test_threads_agree_and_leave_logging_on(path, data, caplog):
    with ThreadPoolExecutor(4) as pool:
        images = list(pool.map(load_image, [path] * 8))
    np.testing.assert_array_equal(images, [load_image(path)] * 8)
    logging.getLogger("tifffile").warning("someone else's")
    assert caplog.messages == ["someone else's"]


def test_suffixes():
    assert "brain.nii.gz".endswith(IMAGE_SUFFIXES)
    assert not "notes.txt.gz".endswith(IMAGE_SUFFIXES)
