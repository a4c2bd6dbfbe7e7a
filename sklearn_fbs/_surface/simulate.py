"""Exact simulation of isotropic fractional Brownian surfaces.

A surface is not stationary, so it has no circulant embedding of its own. Stein (2002)
gives a stationary field whose variogram, up to the grid's diagonal, is the surface's
less a quadratic. A random plane puts the quadratic back.
"""

import math
from collections.abc import Sequence
from itertools import product
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._arguments import check_n_samples, check_shape, generator
from .._typing import Floats

_CHUNK = 2**18  # Fourier coefficients drawn at a time
# In diagonals. A shorter reach costs less, and 2 suits any exponent up to three axes.
_REACHES = 1.0, 1.25, 1.5, 2.0
_ROUND_OFF = 1e-14  # of the largest eigenvalue


def make_surface(
    shape: int | Sequence[int],
    hurst: float,
    *,
    n_samples: int | None = None,
    random_state: int | np.random.Generator | np.random.RandomState | None = None,
) -> Floats:
    """Draw exact isotropic fractional Brownian surfaces.

    The difference between two pixels at a distance ``r`` has variance ``r**(2 H)``,
    whatever the direction. The first pixel is 0. Measure such data with
    ``model="surface"``.

    Parameters
    ----------
    shape : int or sequence of int
        Size of one profile, surface or volume. The cost is that of a square or cube
        as wide as the longest side.
    hurst : float
        The exponent, strictly between 0 and 1.
    n_samples : int, default=None
        Number of independent surfaces to stack. None gives one, with no leading axis.
    random_state : int, Generator or RandomState, default=None
        Source of randomness. Pass an integer for the same surfaces on every call.

    Returns
    -------
    ndarray
        The surfaces as float64, of shape ``shape`` or ``(n_samples, *shape)``.

    See Also
    --------
    make_fbs : Sheets, whose covariance is a product over the axes.

    References
    ----------
    Michael L. Stein, "Fast and exact simulation of fractional Brownian surfaces",
    2002.

    Examples
    --------
    >>> from sklearn_fbs import make_surface
    >>> make_surface((64, 128), 0.8, n_samples=5, random_state=0).shape
    (5, 64, 128)
    """
    lengths = check_shape(shape)
    if not isinstance(hurst, Real) or not 0 < float(hurst) < 1:
        raise ValueError(
            f"hurst must be one number strictly between 0 and 1, as an isotropic "
            f"surface has the same exponent along every axis; got {hurst!r}."
        )
    surfaces = np.empty((check_n_samples(n_samples), *lengths))
    rng = generator(random_state)
    # An axis of one pixel would be embedded at full width for nothing.
    lengths = [n for n in lengths if n > 1] or [1]
    embedding = _embed(lengths, float(hurst))
    for surface in surfaces:
        surface.flat = _draw(lengths, embedding, rng)
    return surfaces[0] if n_samples is None else surfaces


class _Embedding(NamedTuple):
    amplitudes: Floats
    """Root of the spectrum on a torus, from frequency 0 to Nyquist's on each axis."""
    tilt: float
    """Standard deviation of the plane's gradient along each axis."""


def _embed(lengths: list[int], hurst: float) -> _Embedding:
    """The smallest of Stein's embeddings that has no negative eigenvalue."""
    diagonal, power = math.hypot(*lengths), 2 * hurst
    for reach in _REACHES:
        covariance = _Covariance(power, reach)
        halves = [
            fft.next_fast_len(math.ceil((n + reach * diagonal) / 2), real=True)
            for n in lengths
        ]
        spectrum = fft.dctn(_wrap(covariance, halves, diagonal), 1, overwrite_x=True)
        if spectrum.min() >= -_ROUND_OFF * spectrum.max():
            scale = diagonal**power / 2
            spectrum *= scale / math.prod(2 * half for half in halves)
            amplitudes = np.sqrt(spectrum.clip(min=0, out=spectrum), out=spectrum)
            tilt = math.sqrt(2 * covariance.quadratic * scale) / diagonal
            return _Embedding(amplitudes, tilt)
    raise ValueError(
        f"No exact surface with hurst={hurst} can be drawn in {len(lengths)} "
        f"dimensions. Use a lower exponent, or a shape of at most three axes."
    )


class _Covariance:
    """constant - r^power + quadratic r² up to r = 1, then smoothly to 0 at `reach`."""

    def __init__(self, power: float, reach: float) -> None:
        self.power, self.reach = power, reach
        self.tail = reach > 1 and power * (2 - power) / (3 * reach * (reach**2 - 1))
        self.quadratic = (power - self.tail * (reach - 1) ** 2 * (reach + 2)) / 2
        self.constant = self.tail * (reach - 1) ** 3 + 1 - self.quadratic

    def __call__(self, r: Floats) -> Floats:
        values = self.tail * np.maximum(self.reach - r, 0) ** 3 / np.maximum(r, 1)
        near = r[r < 1]
        values[r < 1] = self.constant - near**self.power + self.quadratic * near**2
        return values


def _wrap(covariance: _Covariance, halves: list[int], diagonal: float) -> Floats:
    """The covariance at each lag up to half way round a torus, going either way."""
    wrapped = np.zeros([half + 1 for half in halves])
    ways = [(np.arange(n + 1), 2 * n - np.arange(n + 1)) for n in halves]
    step = max(1, _CHUNK // wrapped[0].size)
    for start in range(0, len(wrapped), step):
        rows = slice(start, start + step)
        for first, *others in product(*ways):
            squares = sum(lags**2 for lags in np.ix_(first[rows], *others))
            wrapped[rows] += covariance(np.sqrt(squares) / diagonal)
    return wrapped


def _draw(
    lengths: list[int], embedding: _Embedding, rng: np.random.Generator
) -> Floats:
    """One surface. The torus is cropped an axis at a time, and is never held whole."""
    amplitudes = embedding.amplitudes
    mirrored = [np.r_[:n, n - 2 : 0 : -1] for n in amplitudes.shape[1:]]
    step = max(1, _CHUNK // math.prod(map(len, mirrored)))
    spectrum = np.empty((len(amplitudes), *lengths[1:]), complex)
    for start in range(0, len(spectrum), step):
        slab = amplitudes[start : start + step]
        for axis, frequencies in enumerate(mirrored, start=1):
            slab = slab.take(frequencies, axis)
        slab = slab * rng.standard_normal((*slab.shape, 2)).view(complex)[..., 0]
        for axis in range(len(lengths) - 1, 0, -1):
            slab = fft.fft(slab, axis=axis).take(range(lengths[axis]), axis)
        spectrum[start : start + step] = slab
    spectrum[1:-1] /= math.sqrt(2)  # irfft counts these twice
    surface = fft.irfft(spectrum, axis=0, norm="forward")[: lengths[0]]
    gradient = embedding.tilt * rng.standard_normal(len(lengths))
    for slope, position in zip(gradient, np.indices(lengths, sparse=True), strict=True):
        surface += slope * position
    return surface - surface.flat[0]
