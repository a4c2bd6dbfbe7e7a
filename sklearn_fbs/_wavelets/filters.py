"""A wavelet's filters, how many coefficients they give, and sums over boxes."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pywt
from numpy.lib.stride_tricks import as_strided

from .._messages import Message
from .._typing import Array, Floats

# PyWavelets tabulates some symlets to ten digits only.
_TOLERANCE = 1e-8
_BOXES_AT_ONCE = 8
_WAVELET_ADVICE = (
    "Use one of the families 'haar', 'db', 'sym' and 'coif', such as 'db3'."
)


@dataclass(frozen=True, eq=False)
class FilterBank:
    """A pair of filters in window order: coefficient k is ``taps @ x[2k:2k + L]``.

    `leakage` is how much of a polynomial the rounding of the taps lets through.
    """

    low: Floats
    high: Floats
    vanishing_moments: int
    leakage: float

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the taps alone, so that a worker process finds its one copy.

        The models of a worker are cached by the identity of their filter bank.
        """
        return _checked_bank, ("", tuple(self.low[::-1]), tuple(self.high[::-1]))

    def counts(self, length: int) -> tuple[int, ...]:
        """Return the number of coefficients clear of the border, at each octave."""
        return _counts(length, len(self.low))

    def count_table(self, lengths: Array, octaves: Array) -> Array:
        """Count the coefficients clear of the border, as (n_lengths, n_octaves).

        With L taps, an axis of n pixels has ``(n + L - 2) // 2**j - (L - 2)`` of them
        at octave j. The count is not positive where the axis is too short.
        """
        overlap = len(self.low) - 2
        return ((lengths[:, None] + overlap) >> octaves) - overlap

    def round_off(self, depth: Array) -> Floats:
        """Return the rounding error of details that follow `depth` low-pass steps.

        The error is for pixels of size 1. It scales with the approximations, which gain
        √2 at each step.
        """
        return 8 * (np.finfo(float).eps + self.leakage) * 2 ** (depth / 2)

    def min_length(self, octave: int) -> int:
        """Return the length of the shortest axis with a coefficient at `octave`."""
        return (len(self.low) - 2) * (2**octave - 1) + 2**octave


@lru_cache(maxsize=4096)
def _counts(length: int, n_taps: int) -> tuple[int, ...]:
    """Count the coefficients of an axis at each octave, up to the last that has any."""
    count = (length - n_taps) // 2 + 1
    if count <= 0:
        return ()
    return (count, *_counts(count, n_taps))


def filter_bank(wavelet: str | pywt.Wavelet) -> FilterBank:
    """Return a wavelet's filters, if it is orthogonal and has vanishing moments."""
    if isinstance(wavelet, str):
        return _named_bank(wavelet)
    if not isinstance(wavelet, pywt.Wavelet):
        raise ValueError(
            Message("{wavelet} must be a name or a pywt.Wavelet. {}", _WAVELET_ADVICE)
        )
    return _checked_bank(wavelet.name, tuple(wavelet.dec_lo), tuple(wavelet.dec_hi))


@lru_cache(maxsize=32)
def _named_bank(name: str) -> FilterBank:
    """Return the filters of the wavelet that PyWavelets knows by `name`."""
    try:
        wavelet = pywt.Wavelet(name)
    except (TypeError, ValueError):
        raise _refusal(name, "is not a discrete wavelet of PyWavelets") from None
    return filter_bank(wavelet)


@lru_cache(maxsize=32)
def _checked_bank(
    name: str, dec_lo: tuple[float, ...], dec_hi: tuple[float, ...]
) -> FilterBank:
    """Build a bank from decomposition filters, or refuse them if they are unsuitable.

    The high-pass filter g has N vanishing moments if ``sum_k g[k] k**p = 0`` for every
    power p below N.
    """
    low, high = np.array(dec_lo[::-1]), np.array(dec_hi[::-1])
    # The taps are tested, not PyWavelets' flags, which call 'dmey' orthogonal.
    powers = np.vander(np.linspace(-1, 1, len(high)), increasing=True)
    moments = np.abs(high @ powers)
    vanishing = int(np.argmin(moments <= _TOLERANCE * (np.abs(high) @ np.abs(powers))))
    if vanishing == 0:
        raise _refusal(
            name,
            f"has no true vanishing moments: its high-pass filter sums to "
            f"{high.sum():.1e}, so brightness would leak into every band",
        )
    if not _is_orthogonal(low, high):
        raise _refusal(name, "is not orthogonal, which the estimator's theory requires")
    return FilterBank(low, high, vanishing, float(moments[:vanishing].max()))


def _is_orthogonal(low: Floats, high: Floats) -> bool:
    """Return whether two filters and their shifts by two are orthonormal."""
    shifts = np.arange(1 - len(low), len(low))
    impulse = np.where(shifts == 0, 1.0, 0.0)
    errors = np.array(
        [
            np.correlate(low, low, "full") - impulse,
            np.correlate(high, high, "full") - impulse,
            np.correlate(low, high, "full"),
        ]
    )
    return bool(np.abs(errors[:, shifts % 2 == 0]).max() <= _TOLERANCE)


def _refusal(name: str, reason: str) -> ValueError:
    """Return the error that refuses the wavelet `name`, with the reason and advice."""
    return ValueError(
        Message("{wavelet} {}. {}", reason, _WAVELET_ADVICE, wavelet=name)
    )


def filter_first_axis(values: Floats, taps: Floats, stride: int) -> Floats:
    """Filter the first axis of `values` at every `stride`-th place clear of the border.

    `taps` has a filter in each row. The result has the shape
    ``(n_filters, n_places, *values.shape[1:])``.
    """
    flat = np.ascontiguousarray(values).reshape(len(values), -1)
    count = (len(flat) - taps.shape[1]) // stride + 1
    row, column = flat.strides
    shape = count, taps.shape[1], flat.shape[1]
    filtered = taps @ as_strided(flat, shape, (stride * row, row, column))
    return filtered.swapaxes(0, 1).reshape(len(taps), count, *values.shape[1:])


def covering_starts(length: int, window: int, step: int) -> Array:
    """Return where each window starts, for a grid of cells that covers one axis.

    Cell i stands for the pixels from ``i * step`` up to ``(i + 1) * step``. Its window
    is centred on it, and moved inward where it would cross the border.
    """
    centred = np.arange(0, length, step) + (step - window) // 2
    return centred.clip(0, length - window)


def box_sums(values: Floats, starts: list[Array], size: tuple[int, ...]) -> Floats:
    """Return the sum of `values` over each box of a grid.

    The boxes have the sides `size`, and begin at the rising positions ``starts[axis]``
    along each axis. The sums have the shape ``(len(starts[0]), len(starts[1]), ...)``.
    Any further axes of `values` are not summed, and come first in the result.

    Each box is added up by itself, as differences of running sums would lose a quiet
    box beside a cliff. A value that is not finite also spoils the boxes near its own,
    so the caller must replace missing values.
    """
    for axis_starts, length in zip(starts, size, strict=True):
        columns = values.reshape(len(values), -1)
        sums = _sums_of_rows(columns, np.asarray(axis_starts), int(length))
        values = sums.T.reshape(*values.shape[1:], len(axis_starts))
    return values


def _sums_of_rows(matrix: Floats, starts: Array, length: int) -> Floats:
    """Return the sum of the `length` rows of `matrix` from each of `starts`.

    The result has the shape ``(len(starts), n_columns)``.
    """
    n_rows, n_columns = matrix.shape
    if n_columns == 1 and length > 0:
        # Of the runs between these edges, every second one is a gap between two boxes.
        edges = np.column_stack([starts, starts + length]).clip(max=n_rows).ravel()
        return np.add.reduceat(np.append(matrix, 0.0), edges)[::2, None]

    # A matrix product is the fastest sum. Taking a few boxes at a time, with only the
    # rows that they cover, spares it the zeros far from the diagonal.
    sums = np.empty((len(starts), n_columns))
    for first in range(0, len(starts), _BOXES_AT_ONCE):
        group = slice(first, first + _BOXES_AT_ONCE)
        top, bottom = starts[group][0], starts[group][-1] + length
        rows = matrix[top:bottom]
        offsets = tuple((starts[group] - top).tolist())
        np.matmul(_box_indicators(offsets, length, len(rows)), rows, out=sums[group])
    return sums


@lru_cache(maxsize=128)
def _box_indicators(starts: tuple[int, ...], length: int, n_rows: int) -> Floats:
    """Return a matrix (n_boxes, n_rows) that is 1 where a box covers a row, else 0."""
    offsets = np.arange(n_rows) - np.array(starts)[:, None]
    return ((offsets >= 0) & (offsets < length)).astype(float)
