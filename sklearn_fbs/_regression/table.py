"""Tables of log-variances, and what a power law expects of them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.special import digamma, zeta

from .._typing import Array, Floats
from .._wavelets import take

LOG2_E = math.log2(math.e)

Data = TypeVar("Data", bound="Table")


@dataclass(frozen=True)
class Table(ABC):
    """The bands of several images. Arrays have a row for each; lists hold for all."""

    log_means: Floats
    """log2 of the mean squares that the bands are made of, flattened."""
    octaves: list[Array]
    """The consecutive octaves along each axis."""
    spacing: list[float] | None = field(default=None, kw_only=True)
    """The distance between samples along each axis, in the unit that log2 C gets."""

    def __len__(self) -> int:
        return len(self.log_means)

    def __getitem__(self: Data, images: slice | Array) -> Data:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        own: Any = {
            n: v for n, v in values.items() if isinstance(v, np.ndarray | tuple)
        }
        return replace(self, **{n: take(v, images) for n, v in own.items()})

    @property
    def kind(self) -> tuple[Any, ...]:
        """What tables must share to be pooled."""
        return tuple(self.spacing or ())

    @property
    def log2_spacing(self) -> Floats:
        """That of `spacing`, or of pixels."""
        return np.log2(self.spacing or [1] * len(self.octaves))

    @property
    @abstractmethod
    def positions(self) -> Array:
        """Shape (n_axes, n_bands): each band's place among the `octaves` of an axis."""

    @property
    @abstractmethod
    def present(self) -> Array:
        """Shape (n_images, n_bands): whether a band is fitted."""

    @property
    @abstractmethod
    def reference(self) -> Floats:
        """A log-variance of each image, relative to which all others are in range."""

    def by_octave(self, weights: Floats, axis: int) -> Floats:
        """Add up the weights of the bands that share each octave of an axis."""
        one_hot = np.eye(len(self.octaves[axis]))[self.positions[axis]]
        return (weights[:, None] @ one_hot)[:, 0]


class Parameters(NamedTuple):
    """A power law, with white noise on top or not, for each image."""

    hurst: Floats
    """Shape (n_images, n_axes)."""
    level: Floats
    """The log-variance at octave 1: a column for all axes together, or for each."""
    noise: Floats | None = None
    """The variance that the noise adds to every band."""
    scatter: Floats | None = None
    """By how many bits that may vary from band to band, if it is not quite white."""


class Prediction(NamedTuple):
    """The true log-variances of the bands, for given parameters."""

    log_variance: Floats
    jacobian: Floats
    """Shape (n_images, n_bands, n_parameters): in the exponents, levels and noise."""
    signal_share: Floats | None = None

    def plus(self, noise: Floats | None) -> Prediction:
        """With the same noise, if any, in every band."""
        if noise is None:
            return self
        signal = np.exp2(self.log_variance)
        total = signal + noise[:, None]
        share = signal / total
        jacobian = np.dstack([share[:, :, None] * self.jacobian, LOG2_E / total])
        return Prediction(np.log2(total), jacobian, share)


def degrees_of_freedom(correlation: Floats) -> Floats:
    """The number of independent coefficients that each band is worth."""
    return 1 / correlation.diagonal(0, 1, 2)


def log_bias(degrees: Floats) -> Floats:
    """E log2 S - log2 E S, for a mean square S with these degrees of freedom."""
    return LOG2_E * (digamma(degrees / 2) - np.log(degrees / 2))


def log_covariance(correlation: Floats) -> Floats:
    """That of log2 S, from the mean squared correlations of the coefficients.

    Each band has the exact variance of the log of a chi-square, which in coarse ones
    is up to 2.5 times that in the limit of many coefficients.
    """
    covariance = 2 * LOG2_E**2 * correlation
    trigamma = zeta(2, degrees_of_freedom(correlation) / 2)
    np.einsum("nbb->nb", covariance)[...] = LOG2_E**2 * trigamma
    return covariance


def outer(values: Array) -> Array:
    """The outer product of each row with itself."""
    return values[:, :, None] * values[:, None, :]


def isolate(covariance: Floats, kept: Array) -> Floats:
    """Make all but the `kept` bands independent, so that they drop out of a fit."""
    return np.where(outer(kept), covariance, np.eye(kept.shape[1]))


def sandwich(weights: Floats, covariance: Floats) -> Floats:
    """The covariance of some weighted sums."""
    return weights @ covariance @ weights.swapaxes(-1, -2)
