"""Notice images in another unit than those that were fitted, such as 0-1 for 0-255."""

import numpy as np

from .._typing import Floats
from .._warnings import warn
from .._wavelets import Measurements

Scale = tuple[float, ...]
"""In bits: the lowest, median and highest size of pixels, and the median of details."""

# A few images may simply be dark or bright, so they need a change nearer to 255.
_FEW, _BITS_OF_FEW, _BITS_OF_MANY = 4, 7, 5
_MARGIN_BITS = 2


def fit_scale(measured: Measurements) -> Scale | None:
    """Sum up the training images, unless none has any detail."""
    pixels, details = _log2_sizes(measured)
    if not len(pixels):
        return None
    middle = len(pixels) // 2
    return *pixels[[0, middle, -1]].tolist(), float(details[middle])


def check_scale(fitted: Scale | None, measured: Measurements) -> None:
    """Warn if both the pixels and their details are far from the fitted sizes.

    A change of unit moves the two alike. An offset moves only the first, and a
    rougher or smoother texture only the second.
    """
    pixels, details = _log2_sizes(measured)
    if fitted is None or not len(pixels):
        return
    lowest, median, highest, detail = fitted
    own, own_detail = pixels[len(pixels) // 2], details[len(details) // 2]
    shift, few = own - median, len(pixels) <= _FEW * measured.form.n_channels
    if few and shift < 0 and not any(t.pixels.precision.any() for t in measured.tables):
        return  # integers this small are a dark picture, as nothing was divided
    if (
        abs(shift) > (_BITS_OF_FEW if few else _BITS_OF_MANY)
        and not lowest - _MARGIN_BITS < own < highest + _MARGIN_BITS
        and np.sign(shift) * (own_detail - detail) > _MARGIN_BITS
    ):
        factor = np.exp2(min(abs(shift), 1023))
        warn(
            f"The scale of these images is about {factor:.3g} times "
            f"{'larger' if shift > 0 else 'smaller'} than that of the images that the "
            f"transformer was fitted on, as when 8-bit values are divided by 255. The "
            f"features that follow contrast or brightness are not comparable. Give "
            f"the images the unit that they had in fit, or fit again."
        )


def _log2_sizes(measured: Measurements) -> tuple[Floats, Floats]:
    """The sorted sizes of the pixels and of the details, of planes that have any."""
    sizes = [np.empty((2, 0))]
    for tables in measured.tables:
        details = tables.log2_detail
        pixels = tables.pixels.log2_power / 2 + tables.pixels.exponents
        # A precomputed table has no pixels.
        sizes.append(np.stack([np.where(np.isnan(pixels), details, pixels), details]))
    both = np.hstack(sizes)
    pixels, details = np.sort(both[:, np.isfinite(both).all(axis=0)])
    return pixels, details
