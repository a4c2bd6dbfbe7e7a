"""The moments of each band, with a guard against round-off."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, reduce
from itertools import accumulate

import numpy as np

from .._typing import Array, Floats
from .filters import FilterBank, support_bank
from .scratch import Scratch
from .transform import STREAM_ABOVE, Segments, Transform

_PIXEL_SCRATCH, _MASK_SCRATCH = Scratch(), Scratch()
_SAFE_EXPONENT = 256  # of norm**order, leaving room below for small coefficients
_WIDE_PLANE = 2**20


class NotFiniteError(Exception):
    """An image has NaN or infinity that is not masked."""


def check_finite(images: Array, missing: Array | None) -> Floats:
    """Raise `NotFiniteError` if need be, and return each image's largest magnitude."""
    axes = tuple(range(1, images.ndim))
    present = True if missing is None else ~missing
    highest = images.max(axes, initial=0, where=present)
    lowest = images.min(axes, initial=0, where=present)
    peaks = np.maximum(highest, np.negative(lowest, dtype=float), dtype=float)
    if not np.isfinite(peaks).all():
        raise NotFiniteError
    return peaks


def log_moments(
    images: Array,
    bank: FilterBank,
    *,
    precision: float = 0.0,
    orders: Sequence[float] = (2,),
    marginals: bool = False,
    missing: Array | None = None,
) -> tuple[Floats, Floats | None]:
    """Compute (2 / q) log2 mean |d|^q in every band, for each order q.

    Parameters
    ----------
    images : ndarray of shape (n_images, *shape)
        Real pixels. Every axis is at least as long as the filters.
    bank : FilterBank
        The wavelet.
    precision : float
        Machine epsilon of the type that the pixels were stored in; 0 for integers.
    orders : sequence of float
        The orders q.
    marginals : bool
        Whether each axis of the table starts at octave 0, unfiltered, and not at 1.
    missing : ndarray of bool, shape (n_images, *shape), optional
        Coefficients whose support touches one of these pixels do not count.

    Returns
    -------
    table : ndarray of shape (n_images, n_orders, *n_octaves)
        -inf in a band that holds only round-off, NaN in one with no coefficient.
    coverage : ndarray of shape (n_images, *n_octaves) or None
        The share of each band's coefficients that count, if `missing` is given.
    """
    axes = _memory_order(images)
    transform = Transform(
        images.transpose(axes),
        bank,
        _PIXEL_SCRATCH,
        marginals,
        None if missing is None else missing.transpose(axes),
    )
    n_pixels = images[0].size
    if missing is not None:
        n_pixels = n_pixels - np.array([np.count_nonzero(mask) for mask in missing])
    per_image = (-1,) + (1,) * images.ndim

    with np.errstate(all="ignore"):
        sums, counted = _band_sums(transform, orders)
        log_energy = np.log2(transform.energies)
        # One comparison catches NaN, infinity and powers that would leave the range
        # of floats, so good images are read only once.
        safe = np.abs(log_energy) < 2 * _SAFE_EXPONENT / max(2, *orders)
        shift: Floats | float = 0.0
        if not safe.all():
            exponents = np.frexp(check_finite(images, missing))[1] * ~safe
            if exponents.any():
                transform.exponents = exponents
                sums, counted = _band_sums(transform, orders)
                shift = 2.0 * exponents.reshape(per_image)

        back = [axes.index(axis) for axis in range(len(axes))]
        counts = _band_counts(bank, images.shape[1:], marginals)
        counted = None if counted is None else counted.transpose(back)
        sums = sums.transpose(1, 0, *(axis + 1 for axis in back[1:]))
        table = np.log2(sums / (counts if counted is None else counted[:, None]))
        for position, order in enumerate(orders):
            table[:, position] *= 2 / order
        power = np.log2(transform.energies / n_pixels).reshape(per_image)
        floor = _round_off(bank, counts.shape, marginals, precision)
        table[table <= power + floor] = -np.inf
    return table + shift, None if counted is None else counted / counts


def _memory_order(images: Array) -> list[int]:
    """Order the axes so that slabs along the first are contiguous, and small."""
    if images[0].size <= STREAM_ABOVE:
        return list(range(images.ndim))
    axes = sorted(range(1, images.ndim), key=lambda axis: -abs(images.strides[axis]))
    if images[0].size > _WIDE_PLANE * images.shape[axes[0]]:
        longest = max(axes, key=images.shape.__getitem__)
        axes.sort(key=lambda axis: axis != longest)
    return [0, *axes]


def _band_sums(
    transform: Transform, orders: Sequence[float]
) -> tuple[Floats, Floats | None]:
    """Sums of |d|^q, shape (n_orders, n_images, *n_octaves), and counts if masked."""
    images, bank, marginals = transform.images, transform.bank, transform.marginals
    shape = [len(bank.counts(length)) + marginals for length in images.shape[1:]]
    sums = np.zeros((len(orders), len(images), *shape))
    counted = None
    if transform.missing is not None:
        counted = np.zeros(sums.shape[1:])
        reach = iter(
            Transform(transform.missing, support_bank(bank), _MASK_SCRATCH, marginals)
        )
    for part, segments, coefficients in transform:
        bands = (part, *(_bands(axis, marginals) for axis in segments))
        if counted is not None:
            inside = (next(reach)[-1] == 0).astype(float)
            coefficients = coefficients * inside
            counted[bands] += _segment_sums(inside, segments, 2)
        for total, order in zip(sums, orders, strict=True):
            total[bands] += _segment_sums(coefficients, segments, order)
    _PIXEL_SCRATCH.trim()
    _MASK_SCRATCH.trim()
    return sums, counted


def _bands(segments: Segments, marginals: bool) -> slice:
    start = segments.first_octave - (not marginals)
    return slice(start, start + len(segments.counts))


def _segment_sums(values: Floats, segments: Sequence[Segments], order: float) -> Floats:
    """Sum |values|^order within each band of a block."""
    if values.ndim == 2:  # so that a signal is summed alike, alone or in a batch
        values = np.ascontiguousarray(values)
    counts = segments[-1].counts
    sums = np.empty((len(counts), *values.shape[:-1]))
    for total, stop, count in zip(sums, accumulate(counts), counts, strict=True):
        part = values[..., stop - count : stop]
        if order in (2, 4):  # which multiplication gives several times faster
            part = part if order == 2 else np.square(part)
            np.einsum("...k,...k->...", part, part, out=total)
        else:
            powers = np.abs(part)
            powers **= order
            powers.sum(axis=-1, out=total)
    for axis, (_, counts) in enumerate(segments[:-1], start=2):
        sums = np.add.reduceat(sums, [0, *accumulate(counts[:-1])], axis=axis)
    return sums.transpose(*range(1, sums.ndim), 0)


def _band_counts(bank: FilterBank, shape: Sequence[int], marginals: bool) -> Floats:
    axes = [np.array((n,) * marginals + bank.counts(n), float) for n in shape]
    counts = reduce(np.multiply.outer, axes)
    if marginals:
        counts.flat[0] = np.nan  # filtered along no axis, so not a band
    return counts


@lru_cache(maxsize=64)
def _round_off(
    bank: FilterBank, n_octaves: tuple[int, ...], marginals: bool, precision: float
) -> Floats:
    """Log-variance that rounding alone can put in each band, for a mean square of 1.

    The rounding of the pixels is white noise, the same in every band. That of the
    taps and the sums scales with the approximations, which gain √2 an octave.
    """
    depth = np.maximum(np.indices(n_octaves) - marginals, 0).sum(axis=0)
    arithmetic = 8 * (np.finfo(float).eps + bank.leakage) * 2 ** (depth / 2)
    return 2 * np.log2(precision + arithmetic)
