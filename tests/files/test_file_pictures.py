"""PNG, JPEG, BMP, WebP and PNM, and orientation in every format."""

import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from sklearn_fbs._files import load_image, read_image
from sklearn_fbs._samples.arrays import as_stored_image


def png_bytes(shape, bits, color_type, rows, *, interlaced=False, **chunks):
    header = struct.pack(">IIBBBBB", *shape[::-1], bits, color_type, 0, 0, interlaced)
    raster = zlib.compress(b"".join(b"\0" + row.tobytes() for row in rows))
    data = b"\x89PNG\r\n\x1a\n"
    for name, body in {"IHDR": header, **chunks, "IDAT": raster, "IEND": b""}.items():
        named = name.encode() + body
        data += struct.pack(f">I{len(named)}sI", len(body), named, zlib.crc32(named))
    return data


def exif_bytes(orientation):
    exif = Image.Exif()
    exif[271], exif[274] = "maker", orientation
    return exif.tobytes()


def pillow_reads(path, mode="RGB"):
    with Image.open(path) as image:
        return np.asarray(ImageOps.exif_transpose(image).convert(mode))


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("channels", [(), (2,), (3,), (4,)])
def test_png_keeps_its_depth_and_channels(path, check, noise, bits, channels):
    image = noise(5, 7, *channels, dtype=f"uint{bits}")
    path.write_bytes(imagecodecs.png_encode(image))
    alpha = channels in [(2,), (4,)]
    check(image, has_channels=bool(channels), has_alpha=alpha, bit_depth=bits)


@pytest.mark.parametrize(("bits", "step"), [(2, 85), (4, 17)])
def test_shallow_png_is_spread_over_8_bits(path, check, noise, bits, step):
    levels = noise(5, 8) >> (8 - bits)
    packed = np.packbits(np.unpackbits(levels[..., None], axis=2)[..., -bits:])
    path.write_bytes(png_bytes((5, 8), bits, 0, packed.reshape(5, -1)))
    check(levels * np.uint8(step), bit_depth=8, is_picture=True)


def test_interlaced_png_with_a_bad_profile(path, check, noise):
    image = noise(8, 8)
    passes = [(0, 8, 0, 8), (0, 8, 4, 8), (4, 8, 0, 4), (0, 4, 2, 4), (2, 4, 0, 2)]
    passes += [(0, 2, 1, 2), (1, 2, 0, 1)]
    rows = [row for y, dy, x, dx in passes for row in image[y::dy, x::dx]]
    path.write_bytes(png_bytes((8, 8), 8, 0, rows, interlaced=True, iCCP=b"bad"))
    check(image)


def test_png_color_key_becomes_alpha(path, check, noise):
    image = noise(5, 7, 3, dtype="u2")
    rows = image.astype(">u2")
    path.write_bytes(png_bytes((5, 7), 16, 2, rows, tRNS=rows[1, 2].tobytes()))
    alpha = np.full((5, 7), 65535, "u2")
    alpha[1, 2] = 0
    check(np.dstack([image, alpha]), has_alpha=True)


@pytest.mark.parametrize("kind", ["PNG", "BMP", "TIFF"])
def test_palette_is_expanded(path, check, noise, kind):
    indices, palette = noise(5, 7), noise(256, 3)
    image = Image.fromarray(indices)
    image.putpalette(palette.tobytes())
    image.save(path, kind)
    check(palette[indices], has_channels=True, has_alpha=False, bit_depth=8)


def test_8_bit_bmp_with_a_black_and_white_palette(path, check, noise):
    indices = noise(5, 7) % 2
    image = Image.fromarray(indices)
    image.putpalette([0, 0, 0, 255, 255, 255])
    image.save(path, "BMP")
    check(indices * np.uint8(255))


@pytest.mark.parametrize("kind", ["PNG", "BMP", "PPM", "TIFF"])
@pytest.mark.parametrize(("channels", "dtype"), [((), "?"), ((), "u1"), ((3,), "u1")])
def test_what_pillow_saves_comes_back(path, check, noise, kind, channels, dtype):
    image = noise(5, 11, *channels, dtype=dtype)
    Image.fromarray(image).save(path, kind)
    check(image, has_channels=bool(channels), bit_depth=1 if dtype == "?" else 8)
    assert load_image(path).tobytes() == image.tobytes()


@pytest.mark.parametrize("n_channels", [3, 4])
def test_lossless_webp(path, check, noise, n_channels):
    image = noise(5, 7, n_channels)
    Image.fromarray(image).save(path, "WEBP", lossless=True, exact=True)
    check(image, has_alpha=n_channels == 4)


@pytest.mark.parametrize("progressive", [False, True])
@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_jpeg_agrees_with_pillow(path, check, noise, mode, progressive):
    image = Image.frombytes(mode, (24, 17), noise(17, 24, len(mode)).tobytes())
    image.save(path, "JPEG", progressive=progressive)
    check(pillow_reads(path, "L" if mode == "L" else "RGB"), has_alpha=False)


def test_jpeg_that_ends_in_grey_or_has_a_trailer_is_whole(path, check, noise):
    image = noise(32, 32)
    image[16:] = 128
    Image.fromarray(image).save(path, "JPEG")
    path.write_bytes(path.read_bytes() + b"a camera's notes")
    check(pillow_reads(path, "L"))


@pytest.mark.parametrize("orientation", range(10))
@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP"])
def test_exif_orientation(path, check, noise, kind, orientation):
    Image.fromarray(noise(5, 7, 3)).save(path, kind, exif=exif_bytes(orientation))
    check(pillow_reads(path))


def test_orientation_keeps_16_bit_color(path, check, noise):
    image = noise(5, 7, 3, dtype="u2")
    exif = b"II*\0" + struct.pack("<IHHHII", 8, 1, 274, 3, 1, 6)
    path.write_bytes(png_bytes((5, 7), 16, 2, image.astype(">u2"), eXIf=exif))
    check(np.rot90(image, -1))
    tifffile.imwrite(path, image, photometric="rgb", extratags=[(274, "H", 1, 6)])
    check(np.rot90(image, -1))


def test_damaged_exif_is_ignored(path, check, noise):
    image = Image.fromarray(noise(5, 7, 3))
    image.save(path, "JPEG")
    expected = pillow_reads(path)
    image.save(path, "JPEG", exif=exif_bytes(6)[:20])
    check(expected)


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("channels", [(), (3,)])
@pytest.mark.parametrize(("maxval", "dtype"), [(100, "u1"), (4095, "u2")])
def test_pnm_is_not_rescaled(path, check, noise, plain, channels, maxval, dtype):
    image = noise(5, 7, *channels, dtype=dtype) % maxval
    image.flat[0] = ord("\n")  # Only one space ends the header.
    magic = 2 + len(channels) + 3 * (not plain)
    header = f"P{magic}\n# 9 by 9\n7 5\n{maxval}\n".encode()
    text = " ".join(map(str, image.flat)).encode()
    path.write_bytes(header + (text if plain else image.astype(">" + dtype).tobytes()))
    check(image)


def test_plain_bitmap(path, check):
    path.write_bytes(b"P1 3 2\n011 # a row\n1 0 0\n")
    check(np.array([[True, False, False], [False, True, True]]))


@pytest.mark.parametrize("kind", ["PNG", "WEBP"])
def test_animation_is_refused(path, noise, kind):
    first, second = map(Image.fromarray, noise(2, 5, 7, 3))
    first.save(path, kind, save_all=True, append_images=[second])
    with pytest.raises(ValueError, match=r"several images.*animation"):
        load_image(path)


def test_joined_pnm_files_are_refused(path):
    path.write_bytes(b"P5 2 1 255\nab" * 2)
    with pytest.raises(ValueError, match="several images"):
        load_image(path)


@pytest.mark.parametrize(
    ("kind", "n_colors", "options"),
    [
        *[("PNG", 2**bits, {"bits": bits}) for bits in (1, 2, 4, 8)],
        ("PNG", 4, {"transparency": 0}),
        ("PNG", 4, {"transparency": b"\0\x80"}),
        ("BMP", 5, {}),
        ("TIFF", 200, {}),
    ],
)
def test_palette_indices(path, noise, kind, n_colors, options):
    labels = noise(5, 7) & (n_colors - 1)
    image = Image.fromarray(labels)
    image.putpalette((noise(n_colors, 3) & 128).tobytes())  # Some colours repeat.
    image.save(path, kind, **options)
    with Image.open(path) as opened:
        held = as_stored_image(opened, indices=True)
    for stored in read_image(path, 2**30, indices=True), held:
        np.testing.assert_array_equal(stored.pixels, labels, strict=True)
        assert not stored.has_channels
