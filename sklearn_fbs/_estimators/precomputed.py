"""Read the default transformer's table back, in place of pixels."""

import math
from itertools import product

import numpy as np

from .._samples import Layout, SampleError, Samples
from .._sheet.kernel import Moments
from .._wavelets import FilterBank, Measurements, PixelStatistics, Tables
from .log_variance import band_name

_CURE = (
    "Pass the output of WaveletLogVarianceTransformer with the same wavelet and "
    "channels and with default octaves, orders, marginals and normalize, on images of "
    "that shape."
)


def check_precomputed(layout: Layout) -> None:
    """Refuse the input settings that a table cannot follow."""
    if layout.image_shape is None:
        raise ValueError(
            "precomputed=True needs image_shape, the shape of the images that the "
            "table came from."
        )
    if isinstance(layout.spacing, str):
        raise ValueError(
            "precomputed=True cannot be combined with spacing='file', as a table has "
            "no file. Give spacing as numbers."
        )
    if layout.omit_missing or layout.missing_value is not None:
        raise ValueError(
            "precomputed=True cannot be combined with nan_policy='omit' or "
            "missing_values, as a table does not say how many coefficients counted. "
            "Pass the pixels."
        )


def read_table(samples: Samples, bank: FilterBank) -> Measurements:
    """Return the tables in the rows of `samples`, which must be those of `bank`."""
    layout, form = samples.reader.layout, samples.reader.form
    shape = layout.plane_shape
    rows = samples.items if samples.count else list(samples.items)
    n_octaves = [len(bank.counts(length)) for length in shape]
    n_bands = math.prod(n_octaves)
    try:
        table = np.ma.filled(
            np.ma.array(rows).astype(float, casting="same_kind"), np.nan
        )
    except (TypeError, ValueError):
        raise ValueError(
            f"precomputed=True takes a table of numbers. {_CURE}"
        ) from None
    n_channels = form.n_channels if form else 1
    if layout.channels == "each" and not form:
        n_channels = max(table.shape[-1] // max(n_bands, 1), 1)
    if table.shape[1:] != (n_channels * n_bands,):
        raise ValueError(
            f"With precomputed=True, X has shape {table.shape}, but images of shape "
            f"{shape} and this wavelet give {n_bands} columns for each channel. "
            f"{_CURE}"
        )
    _check_names(samples.columns, n_octaves)
    infinite = np.isinf(table).any(axis=1)
    failures = dict.fromkeys(np.flatnonzero(infinite).tolist(), "it contains infinity.")
    if failures and not samples.reader.skips_bad_samples:
        raise SampleError(samples.name(min(failures)), failures[min(failures)])

    n_planes = len(table) * n_channels
    pixels = PixelStatistics(
        shapes=(shapes := np.tile(shape, (n_planes, 1))),
        boxes=shapes,
        n_pixels=np.full(n_planes, math.prod(shape)),
        exponents=np.zeros(n_planes, int),
        log2_power=np.full(n_planes, np.nan),
        precision=np.full(n_planes, np.nan),
    )
    values = table.reshape(n_planes, 1, *n_octaves)
    details = table.reshape(n_planes, -1)[:, :1].sum(axis=1) / 2
    parts = Moments(values, np.ones((n_planes, *n_octaves)), details, shapes * 0)
    spacing = layout.spacing_of(None, len(shape))
    tables = Tables(np.arange(n_planes), parts, pixels, details, n_channels, spacing)
    usable = [] if infinite.all() else [tables[~infinite[tables.samples]]]
    return Measurements(usable, tables.form, len(table), samples.name, failures)


def _check_names(columns: tuple[object, ...], n_octaves: list[int]) -> None:
    """Refuse a data frame whose columns are named for other bands than `n_octaves`.

    Tables of unlike images can have as many columns, so only the names show that.
    """
    bands = list(product(*(range(1, n + 1) for n in n_octaves)))
    for position, name in enumerate(map(str, columns)):
        expected = band_name(bands[position % len(bands)])
        is_ours = "log_variance_" in name or "log_moment_" in name
        if is_ours and not name.endswith(expected):
            raise ValueError(
                f"With precomputed=True, column {position} is {name!r}, but "
                f"image_shape and this wavelet put {expected!r} there. {_CURE}"
            )
