"""Turn the stored values of one TIFF page into upright grey or RGB pixels."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._typing import Array
from .color import cmyk_to_rgb, invert, palette_to_rgb, ycbcr_to_rgb
from .errors import damaged, unsupported
from .nodata import is_nodata, nodata_value
from .orientation import ORIENTATION_TAG, upright

_N_COLORS = {
    "MINISBLACK": 1,
    "MINISWHITE": 1,
    "PALETTE": 1,
    "RGB": 3,
    "YCBCR": 3,
    "SEPARATED": 4,
}
_JPEG_COMPRESSIONS = (6, 7, 33007, 34892)
_ALPHA_KINDS = (1, 2)  # premultiplied and straight
_INTERLEAVED = 1  # TIFF's code for channels that are stored pixel by pixel


def convert_page(
    values: Array, missing: Array | None, page: Any, indices: bool
) -> Iterator[Array]:
    """Yield a page's upright slices, nearly always one, as (height, width, channels).

    `values` and `missing` have the axes (depth, height, width, channels). The slices
    are masked where `missing` is true, and where they have the nodata value. With
    `indices` the values are labels, and are not converted for display.
    """
    if missing is not None and missing.shape[:3] != values.shape[:3]:
        raise damaged("its mask is of another size than its image")
    nodata = nodata_value(page)
    if nodata is not None:
        has_nodata = is_nodata(values, nodata)
        missing = has_nodata if missing is None else has_nodata | missing

    pixels = _to_grey_or_rgb(values, page, indices)
    if missing is not None:
        if missing.shape != pixels.shape:
            missing = missing.any(axis=-1, keepdims=True).repeat(pixels.shape[-1], -1)
        pixels = np.ma.array(pixels, mask=missing)
    orientation = page.tags.valueof(ORIENTATION_TAG, 1)
    for picture in pixels:
        yield upright(picture, orientation)


def has_alpha(page: Any) -> bool:
    """Return whether a page's last channel is alpha."""
    if page.extrasamples:
        return page.extrasamples[-1] in _ALPHA_KINDS
    # Some writers, OpenCV among them, leave the fourth channel of RGBA undeclared.
    return _color_model(page) == "RGB" and page.samplesperpixel == 4


def _to_grey_or_rgb(values: Array, page: Any, indices: bool) -> Array:
    """Convert a page's colours to grey or RGB, and keep any channels after them."""
    model, bits = _color_model(page), page.bitspersample
    if indices and model == "PALETTE":
        return values[..., :1]
    if indices and model == "MINISWHITE":
        return values
    if bits in (2, 4) and model != "PALETTE" and not indices:
        values = values * np.uint8(255 // (2**bits - 1))
        bits = 8
    if model in ("MINISBLACK", "RGB"):
        return values
    colors, extras = np.split(values, [_N_COLORS[model]], axis=-1)
    converted = _convert_colors(colors, model, bits, page)
    if extras.size:
        return np.concatenate([converted, extras], axis=-1)
    return converted


def _color_model(page: Any) -> str:
    """Return the name of the colour model in which tifffile decodes a page."""
    photometric = page.tags.valueof("PhotometricInterpretation", "MINISBLACK")
    model = getattr(photometric, "name", photometric)
    if model not in _N_COLORS or page.samplesperpixel < _N_COLORS[model]:
        raise unsupported(
            f"TIFF's colour model {model} with {page.samplesperpixel} samples a pixel"
        )
    tiff = page.parent
    if _N_COLORS[model] == 1 and (tiff.is_imagej or tiff.is_ome or tiff.is_lsm):
        return "MINISBLACK"  # A microscopist's lookup table is only for display.
    is_jpeg = page.compression in _JPEG_COMPRESSIONS
    if model == "YCBCR" and is_jpeg and page.planarconfig == _INTERLEAVED:
        return "RGB"  # libjpeg has converted it.
    return model


def _convert_colors(colors: Array, model: str, bits: int, page: Any) -> Array:
    """Convert white-is-zero to grey, and a palette, CMYK or YCbCr to RGB."""
    if model == "MINISWHITE":
        return invert(colors, bits)
    if model == "PALETTE":
        return palette_to_rgb(colors[..., 0], page.colormap)
    if model == "SEPARATED":
        return cmyk_to_rgb(colors, bits)
    white, middle = 2**bits - 1, 2 ** (bits - 1)
    weights = _fractions(page, "YCbCrCoefficients", [0.299, 0.587, 0.114])
    reference = _fractions(
        page, "ReferenceBlackWhite", [0, white, middle, white, middle, white]
    )
    return ycbcr_to_rgb(colors, bits, weights, reference)


def _fractions(page: Any, tag: str, default: list[float]) -> Array:
    """Return the values of a tag of rational numbers, or `default` if it is absent."""
    pairs = page.tags.valueof(tag)
    if pairs is None:
        return np.array(default)
    return np.divide(pairs[::2], pairs[1::2])
