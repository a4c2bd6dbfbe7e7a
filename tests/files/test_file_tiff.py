import numpy as np
import pytest
import tifffile
from PIL import Image

from sklearn_fbs._files import load_image


def write_pages(path, pages, **options):
    with tifffile.TiffWriter(path) as writer:
        for page in pages:
            writer.write(page, **options)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "f2", "f4", "f8"])
@pytest.mark.parametrize(
    "options", [{"byteorder": ">"}, {"compression": "lzw", "tile": (16, 16)}]
)
def test_values_keep_their_type(path, check, noise, dtype, options):
    image = noise(20, 35, dtype=dtype)
    tifffile.imwrite(path, image, **options)
    bit_depth = None if "f" in dtype else 8 * image.itemsize
    check(image, bit_depth=bit_depth, has_channels=False, is_picture=True)


@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize(
    ("model", "n_channels", "extras"),
    [
        ("rgb", 3, []),
        ("rgb", 4, ["unassalpha"]),
        ("rgb", 4, ["unspecified"]),
        ("minisblack", 2, ["assocalpha"]),
        ("minisblack", 6, ["unspecified"] * 5),
    ],
)
def test_channels_come_last(path, check, noise, planar, model, n_channels, extras):
    image = noise(2, 5, 7, n_channels, dtype="u2")
    tifffile.imwrite(
        path,
        np.moveaxis(image, -1, 1) if planar else image,
        photometric=model,
        planarconfig="separate" if planar else "contig",
        extrasamples=extras,
        bigtiff=True,
    )
    check(image, has_channels=True, has_alpha="alpha" in "".join(extras))


@pytest.mark.parametrize("dtype", ["?", "u1", "u2", "i2", "f4"])
def test_white_is_zero(path, check, noise, dtype):
    image = noise(5, 7, dtype=dtype)
    tifffile.imwrite(
        path, -image if dtype == "f4" else ~image, photometric="miniswhite"
    )
    check(image)


def test_white_is_zero_leaves_alpha_alone(path, check, noise):
    image = noise(5, 7, 2)
    tifffile.imwrite(path, image, photometric="miniswhite", extrasamples=["unassalpha"])
    check(np.dstack([255 - image[..., 0], image[..., 1]]), has_alpha=True)


def test_4_bit_grey_is_spread_over_8_bits(path, check, noise):
    packed = noise(5, 4)
    tifffile.imwrite(path, packed, metadata=None)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        tiff.pages[0].tags["ImageWidth"].overwrite(8)
        tiff.pages[0].tags["BitsPerSample"].overwrite(4)
    check(np.dstack([packed >> 4, packed & 15]).reshape(5, 8) * np.uint8(17))


@pytest.mark.parametrize("widening", [1, 256, 257])
def test_color_map_gives_8_bits(path, check, noise, widening):
    indices, palette = noise(5, 7), noise(256, 3)
    colormap = palette.T.astype("u2") * np.uint16(widening)
    tifffile.imwrite(path, indices, photometric="palette", colormap=colormap)
    check(palette[indices], bit_depth=8)


@pytest.mark.parametrize(
    ("mode", "compression"), [("CMYK", None), ("YCbCr", None), ("YCbCr", "jpeg")]
)
def test_other_color_models_agree_with_pillow(path, noise, mode, compression):
    image = Image.frombytes(mode, (16, 16), noise(16, 16, 4).tobytes())
    image.save(path, "TIFF", compression=compression)
    with Image.open(path) as saved:
        expected = np.asarray((saved if compression else image).convert("RGB"), int)
    np.testing.assert_allclose(load_image(path), expected, atol=1)


def test_16_bit_cmyk(path, check):
    inks = np.array([[[0, 1000, 65535, 0], [0, 13107, 65535, 13107]]], "u2")
    tifffile.imwrite(path, inks, photometric="separated")
    check(np.array([[[65535, 64535, 0], [52428, 41942, 0]]], "u2"), has_alpha=False)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metadata": None, "compression": "zlib"},
        {"imagej": True, "metadata": {"axes": "CYX", "mode": "grayscale"}},
        {
            "imagej": True,
            "metadata": {"axes": "ZYX"},
            "truncate": True,
            "byteorder": ">",
        },
        {"truncate": True},
        {"ome": True},
        {"volumetric": True, "tile": (16, 16)},
    ],
)
def test_stack_is_a_volume(path, check, noise, options):
    volume = noise(5, 6, 7, dtype="u2")
    tifffile.imwrite(path, volume, **options)
    check(volume, has_channels=False)


def test_stack_written_page_by_page(path, check, noise):
    volume = noise(3, 6, 7)
    write_pages(path, volume)
    check(volume, has_channels=False)
    first, *rest = map(Image.fromarray, volume)
    first.save(path, "TIFF", save_all=True, append_images=rest)
    check(volume, has_channels=False)
    write_pages(path, [volume, volume], photometric="minisblack")
    check(np.concatenate([volume, volume]))


def test_thumbnails_and_pyramid_levels_are_not_pages(path, check, noise):
    volume = noise(2, 16, 12)
    with tifffile.TiffWriter(path) as writer:
        writer.write(noise(4, 3, 3), subfiletype=1, photometric="rgb")
        for page in volume:
            writer.write(page, subifds=1)
            writer.write(page[::2, ::2], subfiletype=1)
    check(volume)


@pytest.mark.parametrize(("shape", "dtype"), [((32, 32), "u1"), ((64, 64), "u2")])
def test_unlike_pages_are_refused(path, noise, shape, dtype):
    write_pages(path, [noise(64, 64), noise(*shape, dtype=dtype)], metadata=None)
    with pytest.raises(ValueError, match=r"several images.*\(64, 64\)"):
        load_image(path)


@pytest.mark.parametrize("layout", [{"rowsperstrip": 16}, {"tile": (16, 16)}])
@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        *[("u1", {"compression": c}) for c in ("lzw", "packbits", "zlib", "jpeg")],
        ("u2", {"compression": "lzw", "predictor": True}),
        ("f4", {"compression": "lzw", "predictor": True}),
        ("f4", {"compression": "lzw", "extratags": [(42113, "s", 0, "-9999")]}),
        ("f4", {"compression": "zstd"}),
        ("f4", {"compression": "lerc"}),
        ("u1", {}),
    ],
)
def test_short_segment_is_not_filled(path, noise, dtype, options, layout, caplog):
    caplog.set_level("CRITICAL", "tifffile")  # which only logs that it fills
    tifffile.imwrite(path, noise(48, 16, dtype=dtype), **options, **layout)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        tag = tiff.pages[0].tags[325 if "tile" in layout else 279]
        tag.overwrite([tag.value[0], tag.value[1] * 7 // 8, tag.value[2]])
    with pytest.raises(ValueError, match=f"{path.name}.*truncated"):
        load_image(path)


@pytest.mark.parametrize("predictor", [False, True])
@pytest.mark.parametrize("layout", [{"rowsperstrip": 16}, {"tile": (16, 16)}])
def test_segment_that_ends_in_zeros_is_whole(path, check, noise, layout, predictor):
    image = noise(20, 35, 3, dtype="u2")
    image[10:] = 0
    tifffile.imwrite(path, image, compression="lzw", predictor=predictor, **layout)
    check(image)


def test_unknown_compression_is_not_called_corrupt(path, noise):
    tifffile.imwrite(path, noise(5, 7))
    with tifffile.TiffFile(path, mode="r+") as tiff:
        tiff.pages[0].tags["Compression"].overwrite(32809)
    with pytest.raises(ValueError, match="compression THUNDERSCAN is not supported"):
        load_image(path)


@pytest.mark.parametrize(("dtype", "model"), [("u1", "cielab"), ("c8", "rgb")])
def test_unsupported_samples(path, dtype, model):
    tifffile.imwrite(path, np.zeros((5, 7, 3), dtype), photometric=model)
    with pytest.raises(ValueError, match="not supported"):
        load_image(path)
