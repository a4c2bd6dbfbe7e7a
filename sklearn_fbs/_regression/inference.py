"""How sure an estimate is, and whether the model holds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import chdtrc, zeta

from .._model import SheetModel
from .._typing import Array, Floats
from .bands import (
    LOG2_E,
    Bands,
    Parameters,
    band_correlation,
    degrees_of_freedom,
    log_bias,
    predict,
    scatter_covariance,
    weak_prior,
)

TEST_LEVEL = 0.05
"""The level at which the package itself acts on the fit test."""

DETECTION_LEVEL = 1e-4
"""The level at which pure noise must be rejected, for a fit to have found a signal."""

Columns = TypeVar("Columns", bound=tuple[Array, ...])


class Inference(NamedTuple):
    """All that is known of the estimates; the first axis runs over images."""

    estimates: Floats
    """The exponents, then log2 C."""
    covariance: Floats
    """That of `estimates`."""
    log2_noise: Floats
    """Log-variance of the white noise: -inf if there is none, or none was fitted."""
    only_noise: Array
    """Whether a fit with a noise floor found no sign of a sheet."""
    fit_pvalue: Floats
    equal_hurst_pvalue: Floats
    scores: Floats
    """Shape (n_images, n_axes, n_exponents); see `Inversion`."""
    degrees: Floats
    """Shape (n_images, n_axes): those of Student's t for the scores."""


class Spread(NamedTuple):
    """Where each band's log-variance should lie, if the model holds."""

    mean: Floats
    stderr: Floats


class Distribution:
    """The distribution of the tables under fitted parameters, and what follows.

    G(H) is the covariance in the limit of many coefficients. Here each band has the
    exact variance of the log of a chi-square, up to 2.5 times more in coarse ones.
    """

    def __init__(self, model: SheetModel, bands: Bands, parameters: Parameters) -> None:
        self._model, self._bands, self._parameters = model, bands, parameters
        prediction = predict(model, bands, parameters)
        self._signal_share = prediction.signal_share
        correlation = band_correlation(
            model, bands, parameters.hurst, self._signal_share
        )
        degrees = degrees_of_freedom(correlation)
        self._covariance = 2 * LOG2_E**2 * correlation
        variances = np.einsum("nbb->nb", self._covariance)
        variances[...] = LOG2_E**2 * zeta(2, degrees / 2)  # the trigamma function
        self._jacobian = prediction.jacobian * bands.present[:, :, None]
        self._mean = prediction.log_variance + log_bias(degrees)

    def spread(self) -> Spread:
        """Mean and standard deviation of each band."""
        return Spread(self._mean, np.sqrt(np.einsum("nbb->nb", self._covariance)))

    def sandwich_covariance(self, weights: Floats) -> Floats:
        """Covariance of the exponents and level that `weights` gave.

        This is the paper's theorem, carried through the inversion of the slopes.
        """
        influence = np.linalg.solve(weights @ self._jacobian, weights)
        return influence @ self._covariance @ influence.swapaxes(1, 2)

    def covariance_with_noise(self, only_noise: Array) -> Floats:
        """Covariance of the exponents and level of a fit with a noise floor."""
        scatter, share = self._parameters.scatter, self._signal_share
        assert scatter is not None
        assert share is not None
        table_covariance = self._covariance + scatter_covariance(scatter, share)
        solved = np.linalg.solve(table_covariance, self._jacobian)
        prior = weak_prior(len(self._bands.octaves))
        information = self._jacobian.swapaxes(1, 2) @ solved + np.diag(prior)
        covariance = np.linalg.inv(information)[:, :-1, :-1]
        # With no sheet in sight, the best fit is a fluke and its curvature means
        # nothing: no more is known than the prior says.
        covariance[only_noise] = np.diag(1 / prior[:-1])
        return covariance

    def noise_alone(self) -> tuple[Floats, Array]:
        """The log-variance of noise with no sheet, and whether that is not rejected."""
        counts, table = (
            self._bands.n_coefficients(self._model),
            self._bands.log_variance,
        )
        common = np.log2(np.average(np.exp2(table), axis=1, weights=counts))
        deviance = (counts * (common[:, None] - table)).sum(axis=1) / LOG2_E
        degrees = self._bands.present.sum(axis=1) - 1
        pvalue = chi_square_pvalue(np.maximum(deviance, 0), degrees)
        return common, pvalue > DETECTION_LEVEL

    def fit_pvalue(self) -> Floats:
        """Chi-square test of the generalised residuals."""
        bands, noise = self._bands, self._parameters.noise
        residual = (bands.log_variance - self._mean) * bands.present
        prior = weak_prior(len(bands.octaves))
        chi_square, n_fitted = misfit(
            residual, self._jacobian, self._covariance, noise, prior
        )
        return chi_square_pvalue(chi_square, bands.present.sum(axis=1) - n_fitted)


def misfit(
    residual: Floats,
    jacobian: Floats,
    covariance: Floats,
    noise: Floats | None = None,
    prior: Floats | None = None,
) -> tuple[Floats, Array]:
    """The chi-square of the generalised residuals, and the parameters that it cost.

    A fit with `noise` has that as its last parameter, and was made with `prior`.
    """
    columns = np.concatenate([jacobian, residual[:, :, None]], axis=2)
    products = columns.swapaxes(1, 2) @ np.linalg.solve(covariance, columns)
    information, score = products[:, :-1, :-1], products[:, :-1, -1:]
    n_fitted = np.full(len(residual), jacobian.shape[2])
    if noise is not None and prior is not None:
        information += np.diag(prior)
        # Noise held at its bound explains nothing: blur is not negative noise.
        held = noise == 0
        information[held, -1, :-1] = information[held, :-1, -1] = 0
        score[held, -1] = 0
        n_fitted -= held
    # Removing what a step to the best fit would explain makes the test the same
    # whichever weights gave the estimate.
    explained = score.swapaxes(1, 2) @ np.linalg.solve(information, score)
    return np.maximum(products[:, -1, -1] - explained[:, 0, 0], 0), n_fitted


def chi_square_pvalue(chi_square: Floats, degrees: Array) -> Floats:
    """Upper tail, or NaN where there is nothing to test."""
    return np.where(degrees > 0, chdtrc(np.maximum(degrees, 1), chi_square), np.nan)


def concatenate(parts: Sequence[Columns]) -> Columns:
    """Join named tuples of arrays that have a row for each image."""
    if len(parts) == 1:
        return parts[0]
    return type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))
