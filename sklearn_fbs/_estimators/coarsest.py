"""The coarsest octaves that all training images can fill, which set the columns."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._samples import Tables
from .._typing import Array, Octaves
from .._warnings import list_names, warn
from .octaves import OctaveRange


def common_octaves(
    groups: list[tuple[Tables, Array]],
    least: OctaveRange,
    name: Callable[[int], str],
    *,
    skip_single: bool,
) -> Octaves:
    """The coarsest octaves that the marked planes of each group all have.

    With `skip_single`, an octave goes if the median size has one coefficient in it.
    """
    samples = np.concatenate([tables.samples[rows] for tables, rows in groups])
    reach = np.vstack([_reach(least, *group) for group in groups])
    _warn_of_small_images(samples, reach, name)
    last = reach.min(axis=0)
    if skip_single:
        shapes = np.vstack([tables.shapes[rows] for tables, rows in groups])
        counts = (least.bank.counts(int(n)) for n in np.median(shapes, axis=0))
        last = np.minimum(last, [len(c) - (c[-1] == 1) for c in counts])
    return tuple(np.maximum(last, least.needed).tolist())


def _reach(least: OctaveRange, tables: Tables, rows: Array) -> Array:
    """The coarsest octaves that each of some planes can fill."""
    available = least.available(tables)
    if tables.coverage is None:
        return np.tile(available, (rows.sum(), 1))
    # Counting from the end leaves out any marginal bands.
    filtered = (slice(None), *(slice(-n, None) for n in available))
    filled = tables.coverage[rows][filtered] > 0
    return np.array([_largest_box(bands, least.needed) for bands in filled])


def _warn_of_small_images(
    samples: Array, reach: Array, name: Callable[[int], str]
) -> None:
    """Name the rare images that cost all the others two octaves or more."""
    typical = np.median(reach, axis=0)
    small = (reach <= typical - 2).any(axis=1)
    if 0 < small.mean() < 0.05:
        warn(
            f"All features stop at octave {tuple(reach.min(axis=0).tolist())}, where "
            f"most images reach {tuple(typical.astype(int).tolist())}, because of "
            f"{list_names(np.unique(samples[small]).tolist(), name)}. Leave out such "
            f"small images, or set max_octave to give them NaN rows."
        )


def _largest_box(filled: Array, least: Octaves) -> Octaves:
    """The coarsest octaves, no finer than `least`, up to which no band is empty."""
    corner = np.subtract(least, 1)
    # A band's support holds those of all finer ones, so only the corner matters.
    # Growing the finest axes first keeps the box as even as the region allows.
    growing = np.ones(len(corner), bool)
    while growing.any():
        step = growing & (corner == corner[growing].min())
        alone = [
            _is_filled(filled, corner + unit) for unit in np.eye(len(step), dtype=int)
        ]
        if not np.all(alone, where=step):
            growing &= ~step | alone
        elif _is_filled(filled, corner + step):
            corner += step
        else:
            growing &= ~step
    return tuple((corner + 1).tolist())


def _is_filled(filled: Array, band: Array) -> bool:
    return bool(np.all(band < filled.shape) and filled[tuple(band)])
