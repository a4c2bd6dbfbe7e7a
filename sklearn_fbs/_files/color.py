"""Convert other colour models to grey or RGB, at the same depth."""

import numpy as np

from .._typing import Array


def invert(grey: Array, bits: int) -> Array:
    """Turn white-is-zero into black-is-zero."""
    if grey.dtype.kind == "u":
        return grey.dtype.type(2**bits - 1) - grey
    # Floats have no known white, and 1 - grey would round small values away.
    return -grey if grey.dtype.kind == "f" else ~grey


def cmyk_to_rgb(inks: Array, bits: int) -> Array:
    """Multiply what each ink lets through by what black does, as Pillow does."""
    if inks.dtype.kind == "f":
        return (1 - inks[..., :3]) * (1 - inks[..., 3:])
    white = 2**bits - 1
    light = invert(inks, bits).astype(np.min_scalar_type(white**2))
    return ((light[..., :3] * light[..., 3:] + white // 2) // white).astype(inks.dtype)


def ycbcr_to_rgb(codes: Array, bits: int, weights: Array, reference: Array) -> Array:
    """Follow TIFF 6.0, given luma's `weights` and each channel's (black, white)."""
    white = 2**bits - 1
    low, high = reference.reshape(3, 2).T
    scaled = (codes - low) * ([white, white // 2, white // 2] / (high - low))
    luma, blue_chroma, red_chroma = np.moveaxis(scaled, -1, 0)
    red = luma + (2 - 2 * weights[0]) * red_chroma
    blue = luma + (2 - 2 * weights[2]) * blue_chroma
    green = (luma - weights[0] * red - weights[2] * blue) / weights[1]
    rgb = np.stack([red, green, blue], axis=-1)
    return rgb.round().clip(0, white).astype(codes.dtype)


def palette_to_rgb(indices: Array, colormap: Array) -> Array:
    """Look `indices` up in a TIFF colour map of shape (3, n), giving 8 bits."""
    # Writers widen 8-bit colours by 256, by 257 or, against the standard, not at all.
    if colormap.max() > 255:
        colormap = colormap >> 8
    return colormap.T.astype(np.uint8).take(indices, axis=0)
