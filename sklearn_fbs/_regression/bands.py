"""Tables of log-variances, and what the sheet model expects of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.special import digamma

from .._model import SheetModel
from .._typing import Array, Floats

LOG2_E = math.log2(math.e)


@dataclass(frozen=True)
class Bands:
    """The tables of several images over one range of octaves.

    Bands are flattened with the last axis's octave running fastest.
    """

    log_variance: Floats
    """Shape (n_images, n_bands). Any finite value in a band with no coefficient."""
    octaves: tuple[Array, ...]
    """The consecutive octaves along each axis."""
    shapes: Array
    """Shape (n_images, n_axes): the size of each image."""
    coverage: Floats | None = None
    """Each band's coefficients, as a share of those of a whole image of that size."""

    def __len__(self) -> int:
        return len(self.log_variance)

    def __getitem__(self, images: slice | Array) -> Bands:
        return replace(
            self,
            log_variance=self.log_variance[images],
            shapes=self.shapes[images],
            coverage=None if self.coverage is None else self.coverage[images],
        )

    @property
    def table_shape(self) -> tuple[int, ...]:
        """Number of octaves along each axis."""
        return tuple(map(len, self.octaves))

    @property
    def positions(self) -> Array:
        """Shape (n_axes, n_bands): octaves above the finest in the range."""
        return _positions(self.table_shape)

    @property
    def present(self) -> Array:
        """Shape (n_images, n_bands): whether a band has any coefficient."""
        if self.coverage is None:
            return np.ones(self.log_variance.shape, bool)
        return self.coverage > 0

    def n_coefficients(self, model: SheetModel) -> Floats:
        """Shape (n_images, n_bands): how many coefficients each band holds."""
        counts = kron(
            model.bank.count_table(lengths, octaves).astype(float)
            for lengths, octaves in zip(self.shapes.T, self.octaves, strict=True)
        )
        return counts if self.coverage is None else counts * self.coverage


@lru_cache(maxsize=64)
def _positions(table_shape: tuple[int, ...]) -> Array:
    return np.indices(table_shape).reshape(len(table_shape), -1)


class Parameters(NamedTuple):
    """A sheet or a surface, with white noise on top or not, for each image."""

    hurst: Floats
    """Shape (n_images, n_axes)."""
    level: Floats
    """The log-variance at octave 1 of every axis. A surface has one for each axis."""
    noise: Floats | None = None
    """The variance that the noise adds to every band."""
    scatter: Floats | None = None
    """By how many bits that may vary from band to band, if it is not quite white."""


class Prediction(NamedTuple):
    """The true log-variances of the bands, for given parameters."""

    log_variance: Floats
    jacobian: Floats
    """Shape (n_images, n_bands, n_parameters): in the exponents, level and noise."""
    signal_share: Floats | None


def predict(model: SheetModel, bands: Bands, parameters: Parameters) -> Prediction:
    """Evaluate the model in each of the bands."""
    log_variance = parameters.level[:, None]
    positions = bands.positions
    jacobian = np.ones((len(log_variance), positions.shape[1], len(positions) + 1))
    profiles = along_axes(
        lambda *axis: np.array(model.profile(*axis)).swapaxes(0, 1),
        bands.octaves,
        parameters.hurst.T,
    )
    for axis, (own, position) in enumerate(zip(profiles, positions, strict=True)):
        profile, jacobian[..., axis] = own.take(position, axis=2).swapaxes(0, 1)
        log_variance = log_variance + profile
    return add_noise(log_variance, jacobian, parameters.noise)


def add_noise(
    log_variance: Floats, jacobian: Floats, noise: Floats | None
) -> Prediction:
    """The prediction for a signal with the same noise, if any, in every band."""
    if noise is None:
        return Prediction(log_variance, jacobian, None)
    signal = np.exp2(log_variance)
    total = signal + noise[:, None]
    share = signal / total
    jacobian = np.dstack([share[:, :, None] * jacobian, LOG2_E / total])
    return Prediction(np.log2(total), jacobian, share)


def along_axes(
    function: Callable[..., Floats], octaves: tuple[Array, ...], *arguments: Any
) -> Any:
    """``function(*own, octaves)`` for each axis, given each argument for each axis.

    Axes with the same octaves share a call, whose fixed cost is most of its time.
    """
    if len({(j[0], j[-1]) for j in octaves}) > 1:
        return [function(*own) for own in zip(*arguments, octaves, strict=True)]
    together = function(*map(np.concatenate, arguments), octaves[0])
    return together.reshape(len(octaves), -1, *together.shape[1:])


def axis_correlations(
    model: SheetModel, bands: Bands, hurst: Floats
) -> Sequence[Floats]:
    """The factor R of each axis, of shape (n_images, n_octaves, n_octaves)."""
    return along_axes(model.squared_correlation, bands.octaves, hurst.T, bands.shapes.T)


def band_correlation(
    model: SheetModel, bands: Bands, hurst: Floats, signal_share: Floats | None = None
) -> Floats:
    """Mean squared correlation of the coefficients of each pair of bands.

    This is the paper's G(H) divided by 2 (log2 e)², and the inverse of its diagonal
    is each band's degrees of freedom. A band with no coefficient stands alone, as
    if it had one.
    """
    matrix = kron(axis_correlations(model, bands, hurst))
    diagonal = np.einsum("nbb->nb", matrix)
    if bands.coverage is not None:
        # Means over two nested regions covary as the mean over the larger varies.
        # No band is worth less than one coefficient, which the diagonal marks.
        share = np.maximum(bands.coverage, diagonal)
        matrix /= np.maximum(share[:, :, None], share[:, None, :])
    if signal_share is not None:
        # An orthogonal transform leaves white noise white.
        matrix *= signal_share[:, :, None] * signal_share[:, None, :]
        diagonal += (1 - signal_share**2) / np.maximum(bands.n_coefficients(model), 1)
    if bands.coverage is not None:
        present = bands.present
        matrix *= present[:, :, None] & present[:, None, :]
        diagonal[~present] = 1
    return matrix


def scatter_covariance(scatter: Floats, signal_share: Floats) -> Floats:
    """What noise that varies from band to band adds to the table's covariance."""
    variances = (scatter[:, None] * (1 - signal_share)) ** 2
    return variances[:, :, None] * np.eye(variances.shape[1])


def weak_prior(n_axes: int, n_levels: int = 1) -> Floats:
    """Precision of the prior that keeps a fit finite where there is only noise.

    It is a standard deviation of 1 on each exponent, around 1/2, and of 100 on the
    level. Where the data fix an exponent to 0.01, it moves that by under 0.0001.
    """
    return np.array([1.0] * n_axes + [1e-4] * n_levels + [0.0])


def degrees_of_freedom(correlation: Floats) -> Floats:
    """The number of independent coefficients that each band is worth."""
    return 1 / correlation.diagonal(0, 1, 2)


def log_bias(degrees: Floats) -> Floats:
    """E log2 S - log2 E S, for a mean square S with these degrees of freedom."""
    return LOG2_E * (digamma(degrees / 2) - np.log(degrees / 2))


def kron(factors: Iterable[Floats]) -> Floats:
    """Kronecker product of vectors or of matrices, for each image. Always a copy."""

    def product(left: Floats, right: Floats) -> Floats:
        if left.ndim == 2:
            return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
        size = left.shape[1] * right.shape[1]
        blocks = left[:, :, None, :, None] * right[:, None, :, None, :]
        return blocks.reshape(-1, size, size)

    first, *others = factors
    return reduce(product, others, first) if others else first.copy()
