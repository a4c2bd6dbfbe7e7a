"""Notice images in another unit than those that were fitted, such as 0-1 for 0-255."""

from typing import NamedTuple

import numpy as np

from .._typing import Floats
from .._warnings import warn
from .._wavelets import Measurements

Scale = tuple[float, ...]
"""The fields of a `_Sizes` as a plain tuple, which is what a transformer pickles."""

# The pixels must differ from the fitted ones by a factor of 2**bits for a warning. A
# few images may simply be dark or bright, so they need a factor nearer to 255.
_FEW_IMAGES = 4
_BITS_FOR_FEW, _BITS_FOR_MANY = 7, 5
# By so many bits, the pixels must also lie outside the range of the training images,
# and the finest details must have moved in the same direction.
_MARGIN_BITS = 2


class _Sizes(NamedTuple):
    """The root mean squares of some images' pixels and finest details, as log2."""

    lowest_pixels: float
    median_pixels: float
    highest_pixels: float
    median_details: float


def fit_scale(measured: Measurements) -> Scale | None:
    """Return the size of the training images' values, or None if all are flat."""
    pixels, details = _log2_sizes(measured)
    if len(pixels) == 0:
        return None
    return tuple(_summarise(pixels, details))


def check_scale(scale: Scale | None, measured: Measurements) -> None:
    """Warn if both the pixels and their details are far from the fitted `scale`.

    A change of unit moves the two alike. An offset moves only the first, and a
    rougher or smoother texture only the second.
    """
    pixels, details = _log2_sizes(measured)
    if scale is None or len(pixels) == 0:
        return
    fitted, found = _Sizes(*scale), _summarise(pixels, details)
    shift = found.median_pixels - fitted.median_pixels
    are_few = len(pixels) <= _FEW_IMAGES * measured.form.n_channels
    are_integers = not any(tables.pixels.precision.any() for tables in measured.tables)
    if are_few and are_integers and shift < 0:
        return  # Integers this small are a dark picture, as nothing was divided.
    if abs(shift) <= (_BITS_FOR_FEW if are_few else _BITS_FOR_MANY):
        return
    low, high = fitted.lowest_pixels, fitted.highest_pixels
    if low - _MARGIN_BITS < found.median_pixels < high + _MARGIN_BITS:
        return
    if np.sign(shift) * (found.median_details - fitted.median_details) <= _MARGIN_BITS:
        return
    factor = np.exp2(min(abs(shift), 1023))  # A larger power would overflow.
    warn(
        f"The scale of these images is about {factor:.3g} times "
        f"{'larger' if shift > 0 else 'smaller'} than that of the images that the "
        f"transformer was fitted on, as when 8-bit values are divided by 255. The "
        f"features that follow contrast or brightness are not comparable. Give "
        f"the images the unit that they had in fit, or fit again."
    )


def _summarise(pixels: Floats, details: Floats) -> _Sizes:
    """Return the range and the medians of the sorted sizes of pixels and of details."""
    middle = len(pixels) // 2
    return _Sizes(
        lowest_pixels=float(pixels[0]),
        median_pixels=float(pixels[middle]),
        highest_pixels=float(pixels[-1]),
        median_details=float(details[middle]),
    )


def _log2_sizes(measured: Measurements) -> tuple[Floats, Floats]:
    """Return log2 of each plane's root mean square pixel, and of its finest detail.

    Both arrays are sorted, and leave out the planes that are flat.
    """
    sizes = [np.empty((2, 0))]
    for tables in measured.tables:
        details = tables.log2_detail
        pixels = tables.pixels.log2_power / 2 + tables.pixels.exponents
        # A precomputed table has no pixels.
        sizes.append(np.stack([np.where(np.isnan(pixels), details, pixels), details]))
    both = np.hstack(sizes)
    pixels, details = np.sort(both[:, np.isfinite(both).all(axis=0)])
    return pixels, details
