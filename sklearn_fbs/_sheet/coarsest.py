"""The coarsest octaves that all training images can fill, which set the columns.

A band is *filled* if it has a coefficient that touches neither the border nor a missing
pixel. A plane's *reach* is the octave along each axis up to which all bands are filled.
"""

from typing import Any

import numpy as np

from .._typing import Array, Octaves
from .._warnings import Naming
from .._wavelets import FilterBank, OctaveRange, Tables
from .._wavelets.octaves import warn_of_small_images


def common_octaves(
    groups: list[tuple[Tables, Array]],
    octaves: OctaveRange,
    bank: FilterBank,
    name: Naming,
    *,
    skip_single: bool,
) -> Octaves:
    """Return the coarsest octave along each axis that all the marked planes reach.

    Each group pairs some tables with a mask of the planes that count. The result is
    never finer than ``octaves.needed``. With `skip_single`, an octave is left out if
    the median image has only one coefficient in it along that axis. `name` names the
    samples in the warning about a few small images that hold back the rest.
    """
    samples = np.concatenate([tables.samples[rows] for tables, rows in groups])
    reach = np.vstack([_reach(octaves, tables, rows) for tables, rows in groups])
    warn_of_small_images(samples, reach, name)
    last = reach.min(axis=0)
    if skip_single:
        shapes = np.vstack([tables.shapes[rows] for tables, rows in groups])
        median_shape = np.median(shapes, axis=0)
        last = np.minimum(last, [_last_with_two(bank, int(n)) for n in median_shape])
    last = np.maximum(last, octaves.needed)
    if skip_single and any(tables.masked for tables, _ in groups):
        counts = [
            _counts(tables, last, octaves.available(tables))[rows]
            for tables, rows in groups
        ]
        median_counts = np.median(np.vstack(counts), axis=0)
        last = _skip_sparse(median_counts, octaves.needed, n_taps=len(bank.low))
    return tuple(last.tolist())


def _last_with_two(bank: FilterBank, length: int) -> int:
    """Return the coarsest octave with two coefficients or more on an axis."""
    return sum(1 for count in bank.counts(length) if count >= 2)


def _counts(tables: Tables, last: Any, available: Octaves) -> Array:
    """Return each plane's number of coefficients in the bands from octave 1 to `last`.

    The tables have `available` octaves. The result has shape (n_planes, *last).
    """
    # Counting from the end leaves out any marginal bands, which come first.
    filtered: Any = (..., *(slice(-n, None) for n in available))
    wanted: Any = (..., *map(slice, last))
    return tables.parts.counts[filtered][wanted]


def _skip_sparse(counts: Array, needed: Octaves, n_taps: int) -> Array:
    """Return the last octaves whose band is worth two coefficients along each axis.

    `counts` has the coefficients of a region in each band, with shape (*n_octaves).
    Octaves are dropped, but none that is `needed`, until the coarsest band has 2^d
    coefficients for d axes.

    A region has no count for each axis, so the axis to shorten is found from the band
    that is one octave finer along it. That band has at least `n_taps` times as many
    coefficients where the axis has only one left. Failing such an axis, the one with
    the highest ratio is shortened.
    """
    n_axes = counts.ndim
    corner = np.array(counts.shape) - 1  # the index of the coarsest band that is kept
    while counts[tuple(corner)] < 2**n_axes and any(corner >= needed):
        finer_bands = np.maximum(corner - np.eye(n_axes, dtype=int), 0)
        ratios = counts[tuple(finer_bands.T)] / counts[tuple(corner)]
        ratios[corner < needed] = 0
        corner[ratios >= min(n_taps, ratios.max())] -= 1
    return corner + 1


def _reach(octaves: OctaveRange, tables: Tables, rows: Array) -> Array:
    """Return the octave along each axis up to which a plane's bands have coefficients.

    `rows` is a boolean mask over the planes of `tables`, and the result has shape
    (n_marked, n_axes).
    """
    available = octaves.available(tables)
    if not tables.masked:
        return np.tile(available, (rows.sum(), 1))
    filled = _counts(tables, available, available)[rows] > 0
    return np.array([_largest_box(bands, octaves.needed) for bands in filled])


def _largest_box(filled: Array, needed: Octaves) -> Octaves:
    """Return the coarsest octaves, no finer than `needed`, with all bands filled.

    `filled` marks the bands of one plane, and has shape (*n_octaves). A band's support
    holds those of all finer ones, so a box of bands is filled if its far corner is.
    Growing the finest axes first keeps the box as even as the region allows.
    """
    corner = np.subtract(needed, 1)
    unit_steps = np.eye(len(corner), dtype=int)
    is_growing = np.ones(len(corner), bool)
    while is_growing.any():
        is_next = is_growing & (corner == corner[is_growing].min())
        can_grow = np.array([_is_filled(filled, corner + step) for step in unit_steps])
        is_stuck = is_next & ~can_grow
        grown = np.where(is_next, corner + 1, corner)
        if is_stuck.any():
            is_growing[is_stuck] = False
        elif _is_filled(filled, grown):
            corner = grown
        else:
            # Each axis could grow alone, but not all together, so none is favoured.
            is_growing[is_next] = False
    return tuple((corner + 1).tolist())


def _is_filled(filled: Array, band: Array) -> bool:
    """Return whether the band with the index `band` exists and is marked as filled."""
    return bool(np.all(band < filled.shape) and filled[tuple(band)])
