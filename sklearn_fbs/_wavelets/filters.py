"""A wavelet's filters, and how many coefficients they give."""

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
_CURE = "Use one of the families 'haar', 'db', 'sym' and 'coif', such as 'db3'."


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
        # A worker process then finds its one copy, by which its models are cached.
        return _checked_bank, ("", tuple(self.low[::-1]), tuple(self.high[::-1]))

    def counts(self, length: int) -> tuple[int, ...]:
        """Number of coefficients clear of the border, at each octave that has any."""
        return _counts(length, len(self.low))

    def count_table(self, lengths: Array, octaves: Array) -> Array:
        """The same for many axes at once, as an array (n_lengths, n_octaves)."""
        overlap = len(self.low) - 2
        return ((lengths[:, None] + overlap) >> octaves) - overlap

    def round_off(self, depth: Array) -> Floats:
        """The error in the details of pixels of size 1, after `depth` low-pass steps.

        It scales with the approximations, which gain √2 at each step.
        """
        return 8 * (np.finfo(float).eps + self.leakage) * 2 ** (depth / 2)

    def min_length(self, octave: int) -> int:
        """Shortest axis that has a coefficient at `octave`."""
        return (len(self.low) - 2) * (2**octave - 1) + 2**octave


@lru_cache(maxsize=4096)
def _counts(length: int, n_taps: int) -> tuple[int, ...]:
    count = (length - n_taps) // 2 + 1
    return (count, *_counts(count, n_taps)) if count > 0 else ()


def filter_bank(wavelet: str | pywt.Wavelet) -> FilterBank:
    """Filters of an orthogonal wavelet with vanishing moments; others are refused."""
    if isinstance(wavelet, str):
        return _named_bank(wavelet)
    if not isinstance(wavelet, pywt.Wavelet):
        raise ValueError(
            Message("{wavelet} must be a name or a pywt.Wavelet. {}", _CURE)
        )
    return _checked_bank(wavelet.name, tuple(wavelet.dec_lo), tuple(wavelet.dec_hi))


@lru_cache(maxsize=32)
def _named_bank(name: str) -> FilterBank:
    try:
        wavelet = pywt.Wavelet(name)
    except (TypeError, ValueError):
        raise _refusal(name, "is not a discrete wavelet of PyWavelets") from None
    return filter_bank(wavelet)


@lru_cache(maxsize=32)
def _checked_bank(
    name: str, dec_lo: tuple[float, ...], dec_hi: tuple[float, ...]
) -> FilterBank:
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
    """Whether the filters and their shifts by two are orthonormal."""
    shifts = np.arange(1 - len(low), len(low))
    pairs = (low, low, shifts == 0), (high, high, shifts == 0), (low, high, 0)
    return all(
        np.abs(np.correlate(one, other, "full") - wanted)[shifts % 2 == 0].max()
        <= _TOLERANCE
        for one, other, wanted in pairs
    )


def _refusal(name: str, reason: str) -> ValueError:
    return ValueError(Message("{wavelet} {}. {}", reason, _CURE, wavelet=name))


def filter_first_axis(values: Floats, taps: Floats, stride: int) -> Floats:
    """Apply each row of `taps` at every `stride`-th place clear of the border."""
    flat = np.ascontiguousarray(values).reshape(len(values), -1)
    count, (row, column) = (len(flat) - taps.shape[1]) // stride + 1, flat.strides
    shape = count, taps.shape[1], flat.shape[1]
    filtered = taps @ as_strided(flat, shape, (stride * row, row, column))
    return filtered.swapaxes(0, 1).reshape(len(taps), count, *values.shape[1:])


def box_sums(values: Floats, starts: list[Array], size: tuple[int, ...]) -> Floats:
    """The sum of each box of a grid.

    Each is added up by itself, as differences of running sums would lose a quiet box
    beside a cliff.
    """
    for own, length in zip(starts, size, strict=True):
        offsets = np.arange(len(values))[:, None] - own
        inside = (offsets >= 0) & (offsets < length)
        sums = values.reshape(len(values), -1).T @ inside.astype(float)
        values = sums.reshape(*values.shape[1:], len(own))
    return values
