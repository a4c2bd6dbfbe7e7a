"""The Hurst features, with what a reader needs to judge each row."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._messages import Message
from .._samples import Samples
from .._typing import Floats
from .._warnings import list_names, warn
from .hurst import HurstSheetEstimator
from .hurst_settings import measure_for_fit


def detailed_features(images: Any, **params: Any) -> tuple[list[str], Floats]:
    """Names and values: the features of all channels, and then the details of each.

    `images` is a list or an iterator, and `params` are those of the estimator.
    """
    settings = HurstSheetEstimator(**params)
    measured, fitter = measure_for_fit(settings, Samples(images))
    results = fitter.results(measured, by_channel=True)
    axes = range(measured.form.n_axes)
    blocks = (
        [*(f"hurst_axis{axis}" for axis in axes), "log2_c"],
        [*(f"hurst_stderr_axis{axis}" for axis in axes), "fit_pvalue", "n_pixels"],
    )
    features, details = (measured.empty_features(len(block)) for block in blocks)
    doubted: dict[str, set[int]] = {}
    for row, result in enumerate(result for sample in results for result in sample):
        features[row] = *result.hurst, result.log2_c
        details[row, :-1] = *result.hurst_stderr, result.fit_pvalue
        if remark := fitter.remark(result.hurst.max(), only_noise=False):
            doubted.setdefault(remark, set()).add(row // measured.form.n_channels)
    for remark, samples in doubted.items():
        warn(Message("{}: {}", list_names(sorted(samples), measured.name), remark))
    for tables in measured.tables:
        details[tables.rows, -1] = tables.pixels.n_pixels
    prefixes = [""]
    if settings.channels == "each":
        prefixes = [f"c{channel}_" for channel in range(measured.form.n_channels)]
    names = [prefix + name for block in blocks for prefix in prefixes for name in block]
    parts = [part.reshape(measured.n_samples, -1) for part in (features, details)]
    return names, np.hstack(parts)
