"""The two public maps, which differ in their grids."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._estimators import HurstSheetEstimator
from .._typing import Floats
from .compute import compute_map, split
from .windows import Windows


class _Unpooled(HurstSheetEstimator):
    """For a map whose estimator nobody sees."""

    def _pool(self, measured: Any) -> None:
        pass


def feature_map(
    image: Any,
    transformer: Any,
    window: int | Sequence[int] = 64,
    step: int | Sequence[int] | None = None,
    *,
    min_valid: float = 0.5,
) -> Floats:
    """Compute a transformer's features over a grid that covers the image.

    Along each axis, cell ``i`` stands for the pixels from ``i * step`` up to
    ``(i + 1) * step``. It holds the transformer's row for the window that starts at
    ``i * step + (step - window) // 2``, moved inward where it would cross the border.

    Parameters
    ----------
    image : array-like or path
        A signal, image or volume, or a file that holds one.
    transformer : transformer or Pipeline
        One of this package's, or a pipeline of transformers that starts with one. What
        is not yet fitted is fitted in place, on an even sample of the windows. Its
        `n_jobs` and `verbose` are followed. Missing pixels need ``nan_policy="omit"``.
    window : int or sequence of int, default=64
        Size of a window in pixels, along all axes or along each.
    step : int or sequence of int, default=None
        Size of a cell. None is half a window.
    min_valid : float, default=0.5
        A window with a smaller share of its pixels present is NaN, with no warning.

    Returns
    -------
    ndarray
        Of shape ``(*grid, n_features)``. An axis of ``n`` pixels has
        ``ceil(n / step)`` cells.

    See Also
    --------
    hurst_map : Exponents, on a grid of whole windows from the first pixel.

    Examples
    --------
    >>> from sklearn_fbs import HurstSheetEstimator, feature_map, make_surface
    >>> surface = make_surface((200, 300), 0.8, random_state=0)
    >>> feature_map(surface, HurstSheetEstimator(model="surface"), 64, 8).shape
    (25, 38, 3)
    """
    head, tail = split(transformer)
    return compute_map(Windows.over(image, head, window, step), head, tail, min_valid)


def hurst_map(
    image: Any,
    window: int | Sequence[int] = 64,
    step: int | Sequence[int] | None = None,
    *,
    min_valid: float = 0,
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
    min_valid : float, default=0
        A window with a smaller share of its pixels present is NaN, with no warning.
    **params
        Arguments of `HurstSheetEstimator`, but for `precomputed`.

    Returns
    -------
    ndarray
        Of shape ``(*window_grid, n_axes + 1)``: the exponents and ``log2_c`` of each
        window, or NaN where it has no answer. With ``channels="each"``, the last
        axis has such a block for each channel.

    See Also
    --------
    feature_map : Any features, on a grid that lines up with the image.

    Examples
    --------
    >>> from sklearn_fbs import hurst_map, make_fbs
    >>> sheet = make_fbs((256, 320), (0.3, 0.8), random_state=0)
    >>> hurst_map(sheet, window=64, step=32).shape
    (7, 9, 3)
    """
    head, _ = split(_Unpooled(**params))
    windows = Windows.over(image, head, window, step, flat=True)
    if min(windows.size) < (smallest := head._model().min_side):
        raise ValueError(f"window={window!r} must be at least {smallest} for this fit.")
    axes = zip(windows.planes.pixels.shape[1:], windows.size, windows.step, strict=True)
    windows = replace(windows, starts=[np.arange(0, n - w + 1, s) for n, w, s in axes])
    return compute_map(windows, head, [], min_valid)
