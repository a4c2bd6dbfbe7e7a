"""Clean a raw scan before it is measured."""

from dataclasses import replace
from typing import Any

import numpy as np

from ._arguments import is_integer
from ._regions import read_pixels
from ._samples import remember
from ._surface.scans import level_lines, mask_spikes, mask_streaks
from ._typing import Array


def clean_scan(heights: Any, *, line_axis: int | None = 1) -> Array:
    """Level the scan lines of a height map, and mask its streaks and spikes.

    Each line is shifted so that its median step from the line before is 0. That also
    removes any groove that runs exactly along the lines. A streak is a part of one or
    two lines, about 16 pixels long or more, that stands over 3 robust standard
    deviations above or below the lines on both sides. Streaks are masked if together
    they hold over 3% of the finest detail. A spike is a pixel over 12 robust standard
    deviations above or below most of its eight neighbours.

    Parameters
    ----------
    heights : array-like or path
        A 2-D height map, or a file that holds one. NaN and masked pixels are missing.
    line_axis : {1, 0, None}, default=1
        The axis that the scan lines run along: 1 if they are rows. None only masks
        the spikes.

    Returns
    -------
    masked array
        A copy as float64, masked at streaks, spikes and missing pixels. Measure it
        with ``nan_policy="omit"``. The copy of a file still knows the file's spacing.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_fbs import clean_scan, estimate_hurst, make_surface
    >>> scan = make_surface((256, 256), 0.8, random_state=0)
    >>> scan += np.random.default_rng(0).normal(scale=2, size=(256, 1))
    >>> scan[100, 100] += 100
    >>> cleaned = clean_scan(scan)
    >>> estimate_hurst(cleaned, model="surface", nan_policy="omit").hurst.round(1)
    array([0.8, 0.8])
    """
    if line_axis is not None and not (is_integer(line_axis) and -2 <= line_axis < 2):
        raise ValueError(
            f"line_axis must be 1 if the scan lines are rows, 0 if they are columns, "
            f"or None; got {line_axis!r}."
        )
    stored = read_pixels(heights)
    pixels = stored.pixels
    if pixels.ndim != 2 or pixels.dtype.kind not in "biuf" or not pixels.size:
        raise ValueError(
            f"heights must be one 2-D array of real numbers, but has shape "
            f"{pixels.shape} and dtype {pixels.dtype}. Clean each channel alone."
        )
    cleaned = np.array(np.ma.filled(pixels.astype(float), np.nan))
    cleaned[np.isinf(cleaned)] = np.nan
    if line_axis is not None:
        lines = np.moveaxis(cleaned, line_axis, 1)
        level_lines(lines)
        mask_streaks(lines)
    mask_spikes(cleaned)
    masked = np.ma.masked_invalid(cleaned, copy=False)
    return remember(replace(stored, pixels=masked, bit_depth=None))
