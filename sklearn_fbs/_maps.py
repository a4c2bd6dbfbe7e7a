"""Hurst exponents over sliding windows."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ._arguments import per_axis
from ._estimators import HurstSheetEstimator
from ._estimators.parameters import are_counts
from ._files import UnreadableFileError
from ._samples import (
    Layout,
    Planes,
    SampleError,
    Samples,
    as_array,
    cause_of,
    is_path,
    open_image,
    warn_of_image,
)
from ._typing import Array, Floats
from ._warnings import Causes, warn_undefined
from ._wavelets import filter_bank

_WINDOWS_AT_ONCE = 2**14


def hurst_map(
    image: Any,
    window: int | Sequence[int] = 64,
    step: int | Sequence[int] | None = None,
    **params: Any,
) -> Floats:
    """Estimate the Hurst exponents in each of a grid of sliding windows.

    Along each axis, window ``i`` covers the pixels from ``i * step`` up to, but not
    including, ``i * step + window``, so its centre is ``i * step + (window - 1) / 2``.
    Only whole windows count: ``n`` pixels hold ``(n - window) // step + 1``.

    Parameters
    ----------
    image : array-like or path
        A signal, image or volume, or a file that holds one.
    window : int or sequence of int, default=64
        Size of a window, along all axes or along each.
    step : int or sequence of int, default=None
        Distance between windows. None is half a window.
    **params
        Arguments of `HurstSheetEstimator`, but for `precomputed`.

    Returns
    -------
    ndarray
        Of shape ``(*window_grid, n_axes + 1)``: the exponents and ``log2_c`` of each
        window, or NaN where it has no answer. With ``channels="each"``, the last
        axis has such a block for each channel.

    Examples
    --------
    >>> from sklearn_fbs import hurst_map, make_fbs
    >>> sheet = make_fbs((256, 320), (0.3, 0.8), random_state=0)
    >>> hurst_map(sheet, window=64, step=32).shape
    (7, 9, 3)
    """
    settings = HurstSheetEstimator(**params)
    settings._kernel()
    if settings.precomputed:
        raise ValueError("hurst_map needs pixels, so precomputed must be False.")
    planes = _planes(image, settings._layout())
    pixels, mask = planes.pixels, planes.mask
    shape = pixels.shape[1:]
    size = _lengths("window", window, len(shape))
    halves = [max(n // 2, 1) for n in size]
    stride = _lengths("step", halves if step is None else step, len(shape))
    smallest = filter_bank(settings.wavelet).min_length(2)
    if min(size) < smallest or np.any(np.greater(size, shape)):
        raise ValueError(
            f"window={window!r} must be at least {smallest}, for two octaves of this "
            f"wavelet, and no larger than the image, of shape {shape}."
        )

    def slide(array: Array) -> Array:
        view = sliding_window_view(array, (len(array), *size))[0]
        return view[tuple(slice(None, None, n) for n in stride)]

    view = slide(pixels)
    grid = view.shape[: len(shape)]
    n_windows = math.prod(grid)
    windows = _Windows(view, None if mask is None else slide(mask), range(n_windows))
    layout = replace(settings._layout(), image_shape=None, channel_axis=0)

    # Each part takes every n-th window, so the first is a fair sample to fit on.
    n_parts = -(-n_windows // _WINDOWS_AT_ONCE)
    n_channels = len(pixels) if settings.channels == "each" else 1
    features = np.empty((n_windows, n_channels * (len(shape) + 1)))
    causes: Causes = {}
    for part in range(n_parts):
        indices = windows.indices[part::n_parts]
        some = replace(windows, indices=indices)
        samples = Samples(some, naming=some.name, layout=layout)
        measured = settings._measure(samples, reset=part == 0, goal="rows")
        features[part::n_parts] = settings._rows(measured)
        causes |= {indices[i]: why for i, why in measured.causes.items()}
    warn_undefined(causes, windows.name)
    return features.reshape(*grid, -1)


def _lengths(name: str, value: Any, n_axes: int) -> tuple[int, ...]:
    if not are_counts(value):
        raise ValueError(
            f"{name} must be a positive integer, or one for each axis; got {value!r}."
        )
    return per_axis(name, value, n_axes)


def _planes(image: Any, layout: Layout) -> Planes:
    """The image's channels and its mask, without copying the pixels."""
    try:
        stored = open_image(image)
        stored = stored and layout.settle(stored)
        if stored and stored.has_channels:
            # As an array, a file's fourth channel would pass for alpha. One row of it
            # is enough for the estimator's own rule to refuse that.
            replace(layout, image_shape=None).planes(stored.pixels[:1], stored)
        # Colour and missing values are left to each window, which bounds the memory.
        planes = replace(layout, channels="each", missing_value=None).planes(
            stored.pixels if stored else as_array(image), stored
        )
    except UnreadableFileError:
        raise
    except ValueError as error:
        raise SampleError("the image", cause_of(error)) from None
    warn_of_image(
        stored, planes, layout, os.fspath(image) if is_path(image) else "the image"
    )
    return planes


@dataclass(frozen=True)
class _Windows:
    """Some windows of a view of shape (*grid, n_channels, *window), as a stack."""

    view: Array
    mask: Array | None
    indices: range

    @property
    def grid(self) -> tuple[int, ...]:
        return self.view.shape[: self.view.ndim // 2]

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self), *self.view.shape[len(self.grid) :])

    def __len__(self) -> int:
        return len(self.indices)

    def name(self, position: int) -> str:
        cell = np.unravel_index(self.indices[position], self.grid)
        return f"window {tuple(map(int, cell))}"

    def __getitem__(self, part: slice) -> Array:
        cells = np.unravel_index(self.indices[part], self.grid)
        pixels = self.view[cells]
        return (
            pixels if self.mask is None else np.ma.array(pixels, mask=self.mask[cells])
        )
