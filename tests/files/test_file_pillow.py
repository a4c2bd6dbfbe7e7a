"""A Pillow image is read as its file is, or refused."""

import io
import pickle
import sys

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from sklearn_fbs._files import read_image
from sklearn_fbs._samples.arrays import as_array, as_stored_image

XMP = b'<x:xmpmeta><rdf:Description tiff:Orientation="6"/></x:xmpmeta>'


def assert_like_file(image, path):
    held, stored = as_stored_image(image), read_image(path, 2**30)
    assert_array_equal(held.pixels, stored.pixels, strict=True)
    assert_array_equal(np.ma.getmask(held.pixels), np.ma.getmask(stored.pixels))
    assert (held.has_channels, held.has_alpha) == (
        stored.has_channels,
        stored.has_alpha,
    )


@pytest.mark.parametrize("loaded", [False, True])
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        *[((5, 7), {"extratags": [(274, "H", 1, n)]}) for n in range(2, 9)],
        ((5, 7), {"extratags": [(274, "H", 1, 6)], "compression": "lzw"}),
        ((5, 7), {"extratags": [(700, "B", len(XMP), XMP)]}),
        ((5, 7), {"extratags": [(42113, "s", 0, "1")]}),
        ((5, 7), {"imagej": True, "colormap": np.ones((3, 256), "u2")}),
        ((6, 5, 7), {}),
    ],
)
def test_tiff(path, noise, shape, options, loaded):
    tifffile.imwrite(path, noise(*shape) % 9, **options)
    with Image.open(path) as image:
        if loaded:
            image.load()
        assert_like_file(image, path)
        assert_like_file(image, path)


@pytest.mark.parametrize("loaded", [False, True])
@pytest.mark.parametrize("note", ["exif", "xmp"])
@pytest.mark.parametrize(
    ("kind", "mode"),
    [("JPEG", "L"), ("JPEG", "CMYK"), ("WEBP", "RGB")]
    + [("PNG", mode) for mode in ("1", "LA", "P", "RGBA")],
)
def test_picture(path, noise, kind, mode, note, loaded):
    exif = Image.Exif()
    exif[274] = 6
    options = {"exif": exif} if note == "exif" else {"xmp": XMP}
    Image.fromarray(noise(5, 7, 3)).convert(mode).save(path, kind, **options)
    with Image.open(path) as image:
        if loaded:
            image.load()
        assert_like_file(image, path)
        assert_like_file(pickle.loads(pickle.dumps(image)), path)


def test_16_bit_color_from_memory(noise):
    pixels = noise(5, 7, 3, dtype="u2")
    with Image.open(io.BytesIO(imagecodecs.png_encode(pixels))) as image:
        assert_array_equal(as_array(image), pixels, strict=True)


@pytest.mark.parametrize("kind", ["PNG", "TIFF"])
def test_edits_count(path, noise, kind):
    Image.fromarray(pixels := noise(5, 7) | 1).save(path, kind)
    with Image.open(path) as image:
        image.paste(0, (0, 0, 3, 2))
        pixels[:2, :3] = 0
        assert_array_equal(as_array(image), pixels)


@pytest.mark.parametrize(("kind", "frame"), [("TIFF", 1), ("GIF", 0), ("WEBP", 0)])
def test_one_frame_of_several_must_be_copied(path, noise, kind, frame):
    first, second = map(Image.fromarray, noise(2, 5, 7))
    first.save(path, kind, save_all=True, append_images=[second])
    with Image.open(path) as image:
        image.seek(frame)
        with pytest.raises(ValueError, match=r"of several.*image\.copy\(\)"):
            as_array(image)
        assert as_array(image.copy()).shape[:2] == (5, 7)


def test_png_needs_only_pillow(path, noise, monkeypatch):
    Image.fromarray(pixels := noise(5, 7)).save(path, "PNG")
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    with Image.open(path) as image:
        assert_array_equal(as_array(image), pixels)


def test_lab_is_refused():
    with pytest.raises(ValueError, match="LAB is not supported"):
        as_array(Image.new("LAB", (7, 5)))


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "TIFF"])
def test_closed_or_truncated(path, noise, kind):
    Image.fromarray(noise(50, 70)).save(path, kind)
    with Image.open(path) as unread, Image.open(path) as read:
        read.load()
    read.close()
    for image in unread, read:
        with pytest.raises(ValueError, match=r"ImageFile.*it is closed"):
            as_array(image)
    path.write_bytes(path.read_bytes()[:1500])
    with Image.open(path) as image, pytest.raises(ValueError, match="truncated"):
        as_array(image)
