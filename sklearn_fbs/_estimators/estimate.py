"""Hurst exponents as results, with no transformer to fit."""

from __future__ import annotations

from typing import Any

from .._samples import Samples
from .hurst import HurstSheetEstimator
from .hurst_settings import measure_for_fit


def estimate_hurst(image: Any, **params: Any) -> Any:
    """Estimate the Hurst exponents of one image, with intervals and model tests.

    Parameters
    ----------
    image : array-like or path
        A signal, image or volume, or a file that holds one. To measure a region,
        pass ``np.ma.array(image, mask=outside)`` and ``nan_policy="omit"``.
    **params
        Arguments of `HurstSheetEstimator`. Terrain, height maps and tissue need
        ``model="surface"``.

    Returns
    -------
    HurstResult
        The estimate; with ``channels="each"``, a list with one for each channel.

    Examples
    --------
    >>> from sklearn_fbs import estimate_hurst, make_fbs
    >>> sheet = make_fbs((512, 512), (0.3, 0.8), random_state=0)
    >>> estimate_hurst(sheet).hurst.round(2)
    array([0.3, 0.8])
    """
    settings = HurstSheetEstimator(**params)
    measured, fitter = measure_for_fit(settings, Samples([image], inspect=True))
    return fitter.results(measured, by_channel=settings.channels == "each")[0]
