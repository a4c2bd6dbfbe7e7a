"""The two public maps, which differ in their grids."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._estimators import HurstSheetEstimator
from .._files import check_memory
from .._typing import Floats
from .compute import compute_map, lazy_map
from .fit import fit_mapper
from .grid import Grid
from .image import open_for_map
from .labelled import as_data_array, import_xarray
from .sources import DaskSource
from .steps import Steps


class _Unpooled(HurstSheetEstimator):
    """The estimator of `hurst_map`, whose fitted attributes nobody sees."""

    def _pool(self, measured: Any) -> None:
        """Skip the pooled estimate, which no cell of a map needs."""


def feature_map(
    image: Any,
    transformer: Any,
    window: int | Sequence[int] = 64,
    step: int | Sequence[int] | None = None,
    *,
    min_valid: float = 0.5,
    as_xarray: bool = False,
) -> Any:
    """Compute a transformer's features over a grid that covers the image.

    Along each axis, cell ``i`` stands for the pixels from ``i * step`` up to
    ``(i + 1) * step``. It holds the transformer's row for the window that starts at
    ``i * step + (step - window) // 2``, moved inward where it would cross the border.

    Parameters
    ----------
    image : array-like or path
        A signal, image or volume, or a file that holds one. A Dask array is read a
        block at a time, and so is a GeoTIFF or a VRT with the ``geo`` extra.
    transformer : transformer or Pipeline
        One of this package's, or a pipeline of transformers that starts with one. What
        is not yet fitted is fitted in place, on an even sample of the windows. Its
        `n_jobs` and `verbose` are followed. Missing pixels need ``nan_policy="omit"``.
    window : int or sequence of int, default=64
        Size of a window in pixels, along all axes or along each.
    step : int or sequence of int, default=None
        Size of a cell, at most ``10**18``. None is half a window.
    min_valid : float, default=0.5
        A window with a smaller share of its pixels present is NaN, with no warning.
    as_xarray : bool, default=False
        Return an `xarray.DataArray`, with the features' names, the coordinates of the
        cells' centres and any coordinate system. If `image` is backed by Dask, so is
        the map, and only the windows of the fit are read until it is computed.

    Returns
    -------
    ndarray or DataArray
        An array has the shape ``(*grid, n_features)``, and a DataArray has its
        dimension "feature" first. An axis of ``n`` pixels has ``ceil(n / step)`` cells.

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
    steps = Steps.of(transformer)
    if as_xarray:
        import_xarray()  # A missing library is named before the work.
    opened = open_for_map(image, steps.first)
    source = opened.source
    grid = Grid.covering(source.shape, window, step)
    if as_xarray and isinstance(source, DaskSource):
        mapper = fit_mapper(opened, grid, steps, min_valid)
        return as_data_array(lazy_map(source, grid, mapper), mapper.names, grid, opened)

    _check_room(grid)
    mapper = fit_mapper(opened, grid, steps, min_valid)
    features = compute_map(opened, grid, mapper)
    if as_xarray:
        return as_data_array(np.moveaxis(features, -1, 0), mapper.names, grid, opened)
    return features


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
    steps = Steps.of(_Unpooled(**params))
    opened = open_for_map(image, steps.first, flat=True)
    grid = Grid.inside(opened.source.shape, window, step)
    if min(grid.size) < (smallest := steps.first._model().min_side):
        raise ValueError(f"window={window!r} must be at least {smallest} for this fit.")
    _check_room(grid)
    return compute_map(opened, grid, fit_mapper(opened, grid, steps, min_valid))


def _check_room(grid: Grid) -> None:
    """Refuse, before the fit, a map of which not even one feature fits in memory."""
    check_memory(grid.shape, 8 * math.prod(grid.shape))
