"""Exact simulation of isotropic fractional Brownian surfaces.

A surface is not stationary, so it has no circulant embedding of its own. Stein (2002)
gives a stationary field whose variogram, up to the grid's diagonal, is the surface's
less a quadratic. A random plane puts the quadratic back.

The stationary field is drawn on a torus, where its Fourier coefficients are
independent. Distances r are measured in diagonals of the grid.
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
# The distances at which the stationary covariance may end. A shorter one costs less,
# and 2 suits any exponent up to three axes.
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
    Journal of Computational and Graphical Statistics 11, 587-599, 2002.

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
    """The stationary field and the random plane that add up to a surface."""

    amplitudes: Floats
    """The root of the field's spectrum, from frequency 0 to Nyquist's on each axis."""
    tilt: float
    """The standard deviation of the plane's gradient along each axis."""


def _embed(lengths: list[int], hurst: float) -> _Embedding:
    """Return the smallest of Stein's embeddings that has no negative eigenvalue.

    Along an axis of n pixels the torus is at least n plus the reach around, so no two
    pixels are correlated the long way round. The eigenvalues are the DCT-I of the
    covariance K on the torus. Within the grid, the field has the variogram::

        2 (K(0) - K(r)) = 2 r^(2H) - 2 c2 r²,

    and a plane whose slopes have the variance 2 c2 cancels the last term. Both are then
    scaled to give a step of one pixel the variance 1.
    """
    diagonal, power = math.hypot(*lengths), 2 * hurst
    for reach in _REACHES:
        covariance = _Covariance(power, reach)
        halves = [
            fft.next_fast_len(math.ceil((n + reach * diagonal) / 2), real=True)
            for n in lengths
        ]
        spectrum = fft.dctn(
            _wrap(covariance, halves, diagonal), type=1, overwrite_x=True
        )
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
    """Stein's stationary covariance K, for p = 2H and a reach R of 1 or more.

    ::

        K(r) = c0 - r^p + c2 r²     for r up to 1,
        K(r) = b (R - r)³ / r       from 1 to R, and 0 beyond.

    The attributes `constant`, `quadratic` and `cubic` are c0, c2 and b. They join the
    pieces with two continuous derivatives, or with one if R is 1.
    """

    def __init__(self, power: float, reach: float) -> None:
        """Work out the coefficients for p = `power` and R = `reach`."""
        self.power, self.reach = power, reach
        self.cubic = 0.0
        if reach > 1:
            self.cubic = power * (2 - power) / (3 * reach * (reach**2 - 1))
        self.quadratic = (power - self.cubic * (reach - 1) ** 2 * (reach + 2)) / 2
        self.constant = self.cubic * (reach - 1) ** 3 + 1 - self.quadratic

    def __call__(self, r: Floats) -> Floats:
        """Return K at each of the distances `r`."""
        values = self.cubic * np.maximum(self.reach - r, 0) ** 3 / np.maximum(r, 1)
        near = r[r < 1]
        values[r < 1] = self.constant - near**self.power + self.quadratic * near**2
        return values


def _wrap(covariance: _Covariance, halves: list[int], diagonal: float) -> Floats:
    """Return the covariance on a torus, at each lag up to half way round it.

    The torus is ``2 * halves[axis]`` pixels around, and the result has one more than
    ``halves[axis]`` entries along each axis. Each is the sum of `covariance` over the
    2^d ways to that lag, going forwards or backwards along each of the d axes.
    """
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
    """Return one surface of shape `lengths`, whose first pixel is 0.

    The torus is never held whole. A few frequencies of the first axis are drawn at a
    time, and are transformed and cropped along each other axis at once.
    """
    amplitudes = embedding.amplitudes
    # The first axis needs only half of its frequencies, and the others need them all.
    mirrored = [np.r_[:n, n - 2 : 0 : -1] for n in amplitudes.shape[1:]]
    step = max(1, _CHUNK // math.prod(map(len, mirrored)))
    spectrum = np.empty((len(amplitudes), *lengths[1:]), complex)
    for start in range(0, len(spectrum), step):
        chunk = amplitudes[start : start + step]
        for axis, frequencies in enumerate(mirrored, start=1):
            chunk = chunk.take(frequencies, axis)
        # Each pair of normal numbers is a real and an imaginary part.
        chunk = chunk * rng.standard_normal((*chunk.shape, 2)).view(complex)[..., 0]
        for axis in range(len(lengths) - 1, 0, -1):
            chunk = fft.fft(chunk, axis=axis).take(range(lengths[axis]), axis)
        spectrum[start : start + step] = chunk
    spectrum[1:-1] /= math.sqrt(2)  # irfft counts these twice
    surface = fft.irfft(spectrum, axis=0, norm="forward")[: lengths[0]]
    gradient = embedding.tilt * rng.standard_normal(len(lengths))
    for slope, position in zip(gradient, np.indices(lengths, sparse=True), strict=True):
        surface += slope * position
    return surface - surface.flat[0]
