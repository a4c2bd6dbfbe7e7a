"""Convert other colour models to grey or RGB, at the same depth."""

import numpy as np

from .._typing import Array


def invert(grey: Array, bits: int) -> Array:
    """Turn values of this many bits from white-is-zero into black-is-zero."""
    if grey.dtype.kind == "u":
        return grey.dtype.type(2**bits - 1) - grey
    if grey.dtype.kind == "f":
        return -grey  # Floats have no known white, and 1 - grey would round small ones.
    return ~grey


def cmyk_to_rgb(inks: Array, bits: int) -> Array:
    """Convert a last axis of four inks to RGB, as Pillow does.

    With values from 0 to 1, red is (1 - cyan) (1 - black), and so on.
    """
    if inks.dtype.kind == "f":
        return (1 - inks[..., :3]) * (1 - inks[..., 3:])
    white = 2**bits - 1
    light = invert(inks, bits).astype(np.min_scalar_type(white**2))
    return ((light[..., :3] * light[..., 3:] + white // 2) // white).astype(inks.dtype)


def ycbcr_to_rgb(codes: Array, bits: int, weights: Array, reference: Array) -> Array:
    """Convert a last axis of luma and two chromas to RGB, by section 21 of TIFF 6.0.

    `weights` are the shares of red, green and blue in luma. `reference` has six
    numbers: the codes for black and for white in each of the three channels.
    """
    white = 2**bits - 1
    red_weight, green_weight, blue_weight = weights[:3]
    low, high = reference.reshape(3, 2).T
    scaled = (codes - low) * ([white, white // 2, white // 2] / (high - low))
    luma, blue_chroma, red_chroma = np.moveaxis(scaled, -1, 0)
    red = luma + (2 - 2 * red_weight) * red_chroma
    blue = luma + (2 - 2 * blue_weight) * blue_chroma
    green = (luma - red_weight * red - blue_weight * blue) / green_weight
    rgb = np.stack([red, green, blue], axis=-1)
    return rgb.round().clip(0, white).astype(codes.dtype)


def palette_to_rgb(indices: Array, colormap: Array) -> Array:
    """Look `indices` up in a TIFF colour map of shape (3, n), and return 8-bit RGB."""
    # Writers widen 8-bit colours by 256, by 257 or, against the standard, not at all.
    if colormap.max() > 255:
        colormap = colormap >> 8
    return colormap.T.astype(np.uint8).take(indices, axis=0)
