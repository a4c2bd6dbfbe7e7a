"""The bands that a regression fits, and what a power law expects of them.

A band is a set of wavelet coefficients of like scale. Its mean square S estimates its
variance, and every regression works on log2 S.
"""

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

Data = TypeVar("Data", bound="Bands")
"""The subclass of `Bands` that one model fits."""


@dataclass(frozen=True)
class Bands(ABC):
    """The bands of several images, of which each model has a subclass.

    An *image* here is one plane, that is, one channel of a sample. The length and the
    indices of this object count images, and not bands.

    A field that is an array or a named tuple has a row for each image. A field that is
    a list holds for all of them.
    """

    log_means: Floats
    """Shape (n_images, n_means): log2 of the mean squares that make up the bands."""
    octaves: list[Array]
    """The consecutive octaves along each axis."""
    spacing: list[float] | None = field(default=None, kw_only=True)
    """The distance between samples along each axis, in the unit that log2 C gets."""

    def __len__(self) -> int:
        """Return the number of images."""
        return len(self.log_means)

    def __getitem__(self: Data, images: slice | Array) -> Data:
        """Return the bands of some of the images."""
        changes: dict[str, Any] = {}
        for each in fields(self):
            value = getattr(self, each.name)
            if isinstance(value, np.ndarray | tuple):
                changes[each.name] = take(value, images)
        return replace(self, **changes)

    @property
    def kind(self) -> tuple[Any, ...]:
        """Return a key that is equal for the bands that can be pooled."""
        return tuple(self.spacing or ())

    @property
    def log2_spacing(self) -> Floats:
        """Return log2 of the spacing along each axis, which is 0 without a spacing."""
        return np.log2(self.spacing or [1] * len(self.octaves))

    @property
    @abstractmethod
    def positions(self) -> Array:
        """Return each band's index in `octaves`, with shape (n_axes, n_bands)."""

    @property
    @abstractmethod
    def present(self) -> Array:
        """Return whether each band is fitted, with shape (n_images, n_bands)."""

    @property
    @abstractmethod
    def reference(self) -> Floats:
        """Return one log-variance of each image, with shape (n_images,).

        A fit subtracts it from all the log-variances of that image, so that the
        variances can neither overflow nor underflow, and adds it back to log2 C.
        """

    def by_octave(self, weights: Floats, axis: int) -> Floats:
        """Add up the weights of the bands that share each octave of an axis.

        The shape goes from (n_images, n_bands) to (n_images, n_octaves).
        """
        one_hot = np.eye(len(self.octaves[axis]))[self.positions[axis]]
        return (weights[:, None] @ one_hot)[:, 0]


class Parameters(NamedTuple):
    """The parameters of a fit to each of several images.

    Where they form one vector, as in the columns of a Jacobian, the order is: the
    exponents, the levels, the width if there is one, and the noise if there is any.
    """

    hurst: Floats
    """Shape (n_images, n_axes)."""
    level: Floats
    """The log-variance at octave 1: a column for all axes together, or for each."""
    noise: Floats | None = None
    """The variance that white noise adds to every band."""
    scatter: Floats | None = None
    """By how many bits the noise may vary between bands. It is set, and not fitted."""
    log2_width: Floats | None = None
    """log2 of the sampling's width, in pixels of the axis that has the longest."""


class Prediction(NamedTuple):
    """The true log-variances of the bands, for given parameters."""

    log_variance: Floats
    """Shape (n_images, n_bands)."""
    jacobian: Floats
    """Shape (n_images, n_bands, n_parameters): the derivatives in the `Parameters`."""
    signal_share: Floats | None = None
    """Shape (n_images, n_bands): the share of each variance that is not noise."""

    def plus(self, noise: Floats | None) -> Prediction:
        """Return the prediction with each image's `noise` added to every variance."""
        if noise is None:
            return self
        signal = np.exp2(self.log_variance)
        total = signal + noise[:, None]
        share = signal / total
        jacobian = np.dstack([share[:, :, None] * self.jacobian, LOG2_E / total])
        return Prediction(np.log2(total), jacobian, share)


def degrees_of_freedom(correlation: Floats) -> Floats:
    """Return the number of independent coefficients that each band is worth.

    `correlation` has shape (n_images, n_bands, n_bands), and holds R, the squared
    correlation of two coefficients averaged over all pairs from two bands. For Gaussian
    coefficients Var S = 2 R (E S)², as for a chi-square with 1 / R degrees of freedom.
    """
    return 1 / correlation.diagonal(0, 1, 2)


def log_bias(degrees: Floats) -> Floats:
    """Return E log2 S - log2 E S, for a mean square S with n degrees of freedom.

    For a chi-square this is (digamma(n / 2) - ln(n / 2)) log2 e.
    """
    return LOG2_E * (digamma(degrees / 2) - np.log(degrees / 2))


def log_covariance(correlation: Floats) -> Floats:
    """Return the covariance of the bands' log2 S, from the R of `degrees_of_freedom`.

    Between two bands it is 2 R (log2 e)², by the delta method. Each band has the exact
    variance of the log of a chi-square, trigamma(1 / 2R) (log2 e)², which in coarse
    bands is up to 2.5 times as large. Both shapes are (n_images, n_bands, n_bands).
    """
    covariance = 2 * LOG2_E**2 * correlation
    trigamma = zeta(2, degrees_of_freedom(correlation) / 2)
    np.einsum("nbb->nb", covariance)[...] = LOG2_E**2 * trigamma
    return covariance


def outer(values: Array) -> Array:
    """Return the outer product of each row of `values` with itself."""
    return values[:, :, None] * values[:, None, :]


def isolate(covariance: Floats, kept: Array) -> Floats:
    """Make all but the `kept` bands independent, so that they drop out of a fit."""
    return np.where(outer(kept), covariance, np.eye(kept.shape[1]))


def sandwich(weights: Floats, covariance: Floats) -> Floats:
    """Return W C W', the covariance of sums with weights W of values that have C."""
    return weights @ covariance @ weights.swapaxes(-1, -2)
