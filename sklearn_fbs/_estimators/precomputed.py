"""Read the default transformer's table back, in place of pixels."""

from __future__ import annotations

import math
from itertools import product

import numpy as np

from .._samples import Source, Survey, Tables
from .._wavelets import FilterBank
from .log_variance import band_name

_CURE = (
    "Pass the output of WaveletLogVarianceTransformer with the same wavelet and "
    "channels and with default octaves, orders, marginals and normalize, on images of "
    "that shape."
)


def survey_table(
    source: Source, bank: FilterBank, shape: tuple[int, ...], each_channel: bool
) -> Survey:
    """Check that the rows of `source` are tables of planes of `shape`."""
    n_octaves = [len(bank.counts(length)) for length in shape]
    n_bands = math.prod(n_octaves)
    try:
        table = np.ma.filled(
            np.ma.array(source.items).astype(float, casting="same_kind"), np.nan
        )
    except (TypeError, ValueError):
        raise ValueError(
            f"precomputed=True takes a table of numbers. {_CURE}"
        ) from None
    n_channels = max(table.shape[-1] // max(n_bands, 1), 1) if each_channel else 1
    if table.shape[1:] != (n_channels * n_bands,):
        raise ValueError(
            f"With precomputed=True, X has shape {table.shape}, but images of shape "
            f"{shape} and this wavelet give {n_bands} columns for each channel. "
            f"{_CURE}"
        )
    if np.isinf(table).any():
        index = int(np.isinf(table).any(axis=1).argmax())
        raise ValueError(f"Cannot use {source.name(index)}: it contains infinity.")
    _check_names(source.columns, n_octaves)
    planes = table.reshape(-1, 1, *n_octaves)
    shapes = np.tile(shape, (len(planes), 1))
    tables = Tables(n_channels, np.arange(len(planes)), shapes, planes)
    return Survey(source, [tables], tables.form)


def _check_names(columns: tuple[object, ...], n_octaves: list[int]) -> None:
    """A data frame's names tell apart the tables that have as many columns."""
    bands = list(product(*(range(1, n + 1) for n in n_octaves)))
    for position, name in enumerate(map(str, columns)):
        expected = band_name(bands[position % len(bands)])
        is_ours = "log_variance_" in name or "log_moment_" in name
        if is_ours and not name.endswith(expected):
            raise ValueError(
                f"With precomputed=True, column {position} is {name!r}, but "
                f"image_shape and this wavelet put {expected!r} there. {_CURE}"
            )
