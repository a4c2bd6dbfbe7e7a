"""The coarsest octaves that all training images can fill, which set the columns."""

from typing import Any

import numpy as np

from .._typing import Array, Octaves
from .._warnings import Naming
from .._wavelets import FilterBank, OctaveRange, Tables
from .._wavelets.octaves import warn_of_small_images


def common_octaves(
    groups: list[tuple[Tables, Array]],
    least: OctaveRange,
    bank: FilterBank,
    name: Naming,
    *,
    skip_single: bool,
) -> Octaves:
    """The coarsest octaves that the marked planes of each group all have.

    With `skip_single`, an octave goes if the median image has one coefficient in it.
    """
    samples = np.concatenate([tables.samples[rows] for tables, rows in groups])
    reach = np.vstack([_reach(least, *group) for group in groups])
    warn_of_small_images(samples, reach, name)
    last = reach.min(axis=0)
    if skip_single:
        shapes = np.vstack([tables.shapes[rows] for tables, rows in groups])
        counts = (bank.counts(int(n)) for n in np.median(shapes, axis=0))
        last = np.minimum(last, [len(c) - (c[-1] == 1) for c in counts])
    last = np.maximum(last, least.needed)
    if skip_single and any(tables.masked for tables, _ in groups):
        tallies = [
            _counts(tables, last, least.available(tables))[rows]
            for tables, rows in groups
        ]
        last = _skip_sparse(np.median(np.vstack(tallies), axis=0), least, len(bank.low))
    return tuple(last.tolist())


def _counts(tables: Tables, last: Any, available: Octaves) -> Array:
    """The number of coefficients of each plane in the bands from octave 1 to `last`."""
    # Counting from the end leaves out any marginal bands.
    filtered: Any = (..., *(slice(-n, None) for n in available))
    wanted: Any = (..., *map(slice, last))
    return tables.parts.counts[filtered][wanted]


def _skip_sparse(counts: Array, least: OctaveRange, n_taps: int) -> Array:
    """Drop octaves until the coarsest band is worth two coefficients along each axis.

    A region has no count for each axis. But a single coefficient rests on a filter's
    length of the finer ones, and no two rest on so many each.
    """
    corner = np.array(counts.shape) - 1
    while counts[tuple(corner)] < 2**counts.ndim and any(corner >= least.needed):
        finer = counts[tuple(np.maximum(corner - np.eye(counts.ndim, dtype=int), 0).T)]
        shrinkage = np.where(corner >= least.needed, finer / counts[tuple(corner)], 0)
        corner -= shrinkage >= min(n_taps, shrinkage.max())
    return corner + 1


def _reach(least: OctaveRange, tables: Tables, rows: Array) -> Array:
    """The coarsest octaves that each of some planes can fill."""
    available = least.available(tables)
    if not tables.masked:
        return np.tile(available, (rows.sum(), 1))
    filled = _counts(tables, available, available)[rows] > 0
    return np.array([_largest_box(bands, least.needed) for bands in filled])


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
