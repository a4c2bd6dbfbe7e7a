"""A wavelet's filters, as the matrices that apply them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pywt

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
    vanishing_moments: int = 0
    leakage: float = 0.0

    def counts(self, length: int) -> tuple[int, ...]:
        """Number of coefficients clear of the border, at each octave that has any."""
        return _counts(length, len(self.low))

    def count_table(self, lengths: Array, octaves: Array) -> Array:
        """The same for many axes at once, as an array (n_lengths, n_octaves)."""
        overlap = len(self.low) - 2
        return ((lengths[:, None] + overlap) >> octaves) - overlap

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
        raise ValueError(f"wavelet must be a name or a pywt.Wavelet. {_CURE}")
    return _checked_bank(wavelet.name, tuple(wavelet.dec_lo), tuple(wavelet.dec_hi))


@lru_cache(maxsize=32)
def _named_bank(name: str) -> FilterBank:
    try:
        wavelet = pywt.Wavelet(name)
    except (TypeError, ValueError):
        raise ValueError(
            f"wavelet={name!r} is not a discrete wavelet of PyWavelets. {_CURE}"
        ) from None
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
        raise ValueError(
            f"wavelet={name!r} has no true vanishing moments: its high-pass filter "
            f"sums to {high.sum():.1e}, so brightness would leak into every band. "
            f"{_CURE}"
        )
    bank = FilterBank(low, high, vanishing, float(moments[:vanishing].max()))
    level = level_matrix(bank, len(low))
    if np.abs(level @ level.T - np.eye(len(level))).max() > _TOLERANCE:
        raise ValueError(
            f"wavelet={name!r} is not orthogonal, which the estimator's theory "
            f"requires. {_CURE}"
        )
    return bank


@lru_cache(maxsize=32)
def support_bank(bank: FilterBank) -> FilterBank:
    """Filters that turn a mask into positive values wherever `bank` touches it."""
    return FilterBank(np.ones_like(bank.low), np.ones_like(bank.high))


@lru_cache(maxsize=256)
def level_matrix(bank: FilterBank, count: int) -> Floats:
    """Banded matrix of one level: `count` pairs of rows, low-pass then high-pass."""
    n_taps = len(bank.low)
    matrix = np.zeros((count, 2, 2 * count + n_taps - 2))
    for k in range(count):
        matrix[k, :, 2 * k : 2 * k + n_taps] = bank.low, bank.high
    return matrix.reshape(2 * count, -1)


@lru_cache(maxsize=256)
def cascade_matrix(bank: FilterBank, length: int) -> Floats:
    """Dense matrix from `length` samples to their details, finest octave first."""
    approximation, details = np.eye(length), []
    for count in bank.counts(length):
        level = level_matrix(bank, count)
        both = level @ approximation[: level.shape[1]]
        approximation = both[0::2]
        details.append(both[1::2])
    return np.concatenate(details)
