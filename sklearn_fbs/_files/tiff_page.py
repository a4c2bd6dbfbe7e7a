"""Turn the samples of one TIFF page into upright grey or RGB pixels."""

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
_ALPHA_SAMPLES = (1, 2)  # Premultiplied, and straight.


def convert_page(
    samples: Array, missing: Array | None, page: Any, indices: bool
) -> Iterator[Array]:
    """Yield the page's planes (nearly always one) as (height, width, channels).

    They are masked where `missing` is true, and where they have the nodata value.
    """
    if missing is not None and missing.shape[:3] != samples.shape[:3]:
        raise damaged("its mask is of another size than its image")
    if (nodata := nodata_value(page)) is not None:
        missing = is_nodata(samples, nodata) | (False if missing is None else missing)

    model, bits = _color_model(page), page.bitspersample
    if indices and model == "MINISWHITE":
        model = "MINISBLACK"
    if bits in (2, 4) and model != "PALETTE" and not indices:
        samples, bits = samples * np.uint8(255 // (2**bits - 1)), 8
    if model == "PALETTE" and indices:
        samples = samples[..., :1]
    elif model not in ("MINISBLACK", "RGB"):
        colors, extras = np.split(samples, [_N_COLORS[model]], axis=-1)
        samples = _convert_colors(colors, model, bits, page)
        if extras.size:
            samples = np.concatenate([samples, extras], axis=-1)
    if missing is not None:
        if missing.shape != samples.shape:
            missing = missing.any(axis=-1, keepdims=True).repeat(samples.shape[-1], -1)
        samples = np.ma.array(samples, mask=missing)
    for plane in samples:
        yield upright(plane, page.tags.valueof(ORIENTATION_TAG, 1))


def has_alpha(page: Any) -> bool:
    """Whether the page's last sample is alpha."""
    if page.extrasamples:
        return page.extrasamples[-1] in _ALPHA_SAMPLES
    # Some writers, OpenCV among them, leave the fourth sample of RGBA undeclared.
    return _color_model(page) == "RGB" and page.samplesperpixel == 4


def _color_model(page: Any) -> str:
    """Name the colour model of the samples as tifffile decodes them."""
    photometric = page.tags.valueof("PhotometricInterpretation", "MINISBLACK")
    model = getattr(photometric, "name", photometric)
    if model not in _N_COLORS or page.samplesperpixel < _N_COLORS[model]:
        raise unsupported(
            f"TIFF's colour model {model} with {page.samplesperpixel} samples a pixel"
        )
    tiff = page.parent
    if _N_COLORS[model] == 1 and (tiff.is_imagej or tiff.is_ome or tiff.is_lsm):
        return "MINISBLACK"  # A microscopist's lookup table is only for display.
    by_libjpeg = page.compression in _JPEG_COMPRESSIONS and page.planarconfig == 1
    return "RGB" if model == "YCBCR" and by_libjpeg else model


def _convert_colors(colors: Array, model: str, bits: int, page: Any) -> Array:
    if model == "MINISWHITE":
        return invert(colors, bits)
    if model == "PALETTE":
        return palette_to_rgb(colors[..., 0], page.colormap)
    if model == "SEPARATED":
        return cmyk_to_rgb(colors, bits)
    white, middle = 2**bits - 1, 2 ** (bits - 1)
    weights = _fractions(page, "YCbCrCoefficients", [0.299, 0.587, 0.114])
    reference = _fractions(
        page, "ReferenceBlackWhite", [0, white, *[middle, white] * 2]
    )
    return ycbcr_to_rgb(colors, bits, weights, reference)


def _fractions(page: Any, tag: str, default: list[float]) -> Array:
    if (pairs := page.tags.valueof(tag)) is None:
        return np.array(default)
    return np.divide(pairs[::2], pairs[1::2])
