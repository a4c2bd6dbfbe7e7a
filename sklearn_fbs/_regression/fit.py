"""From tables to estimates, their covariance and the tests: the steps of any model."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple

import numpy as np

from .._typing import Array, Floats
from .._wavelets import LineModel, concatenate
from .inference import DETECTION_LEVEL, misfit, tail_probability
from .intervals import equality_chi_square, invert, straight, stretched
from .noise_floor import weak_prior
from .table import Data, Parameters, sandwich

_CHUNK_VALUES = 2**18


class Inference(NamedTuple):
    """All that is known of the estimates; the first axis runs over images."""

    estimates: Floats
    """The exponents, then log2 C."""
    covariance: Floats
    """That of `estimates`."""
    log2_noise: Floats
    """Log-variance of the white noise: -inf if there is none, or none was fitted."""
    only_noise: Array
    """Whether a fit with a noise floor found nothing else."""
    fit_pvalue: Floats
    equal_hurst_pvalue: Floats
    scores: Floats
    """Shape (n_images, n_axes, n_exponents); see `Inversion`."""
    degrees: Floats
    """Shape (n_images, n_axes): those of Student's t for the scores."""
    diagram: Any = None
    """What the model needs to draw the fit."""


class Distribution(ABC):
    """How the tables of several images scatter, under the fitted parameters."""

    mean: Floats
    residual: Floats
    jacobian: Floats
    """Like the residual, this is 0 for a band that is not fitted."""
    covariance: Floats
    """As far as it is known, for the standard errors."""
    tested_covariance: Floats
    """As the fit test takes it, with the bands that are not fitted isolated."""

    @abstractmethod
    def noise_alone(self) -> tuple[Floats, Floats]:
        """The log-variance of noise with no signal, and the p-value of that."""

    def degrees(self, influence: Floats) -> Floats:
        """How well the variance of each exponent, with this influence, is known."""
        return np.full(influence.shape[:2], np.inf)

    def test_degrees(self) -> Floats:
        """The same for the whole covariance of each image."""
        return np.full(len(self.mean), np.inf)


@dataclass(frozen=True)
class Regression(ABC, Generic[Data]):
    """A way to fit a power law along each axis."""

    line: LineModel
    generalised: bool
    noise_floor: bool

    @abstractmethod
    def _fit(self, table: Data) -> tuple[Parameters, Floats | None]:
        """The parameters, and the weights of the bands in each slope and level.

        With a noise floor, it is their precision, or None for the distribution's own.
        """

    @abstractmethod
    def _distribution(self, table: Data, parameters: Parameters) -> Distribution:
        """The distribution of tables like these."""

    def _diagram(self, distribution: Any, reference: Floats) -> Any:
        """What is needed to draw the fit."""
        return None

    def estimate(self, table: Data) -> Floats:
        """The exponents and log2 C, of shape (n_images, n_axes + 1)."""
        parts = self._chunks(table, self._is_dense(table))
        return concatenate(
            [self._estimates(t, self._fit(t)[0], r)[0] for t, r in parts]
        )

    def infer(self, table: Data, *, test: bool = True, draw: bool = False) -> Inference:
        """The estimates with their covariance and, if asked, the tests and diagram."""
        parts = self._chunks(table, dense=True)
        return concatenate([self._infer(*part, test, draw) for part in parts])

    def _is_dense(self, table: Data) -> bool:
        """Whether the fit needs a matrix over the bands of each image."""
        return True

    def _chunks(self, table: Data, dense: bool) -> Iterator[tuple[Data, Floats]]:
        """Split into parts of bounded memory, each table relative to a reference."""
        n_means = table.log_means.shape[1]
        size = max(1, _CHUNK_VALUES // max(n_means * (n_means if dense else 4), 128))
        for start in range(0, len(table), size):
            part = table[start : start + size] if len(table) > size else table
            reference, values = part.reference, part.log_means
            relative = np.where(np.isfinite(values), values - reference[:, None], 0)
            yield replace(part, log_means=relative), reference

    def _estimates(
        self, table: Data, parameters: Parameters, reference: Floats
    ) -> tuple[Floats, Floats]:
        """The estimates, and the derivative of log2 C in each exponent."""
        hurst, level = parameters[:2]
        offsets, derivatives = self.line.constant_offset(hurst, table.log2_spacing)
        log2_c = reference + (level.sum(axis=1) + offsets.sum(axis=1)) / level.shape[1]
        return np.column_stack([hurst, log2_c]), derivatives / level.shape[1]

    def _infer(
        self, table: Data, reference: Floats, test: bool, draw: bool
    ) -> Inference:
        parameters, given = self._fit(table)
        hurst, level, noise, _ = parameters
        (n_images, n_axes), n_levels = hurst.shape, level.shape[1]
        distribution = self._distribution(table, parameters)
        jacobian, prior = distribution.jacobian, weak_prior(n_axes, n_levels)
        weights: Array = (
            np.linalg.inv(distribution.covariance) if given is None else given
        )
        if noise is None:
            # This is the paper's theorem, carried through the inversion of the slopes.
            log2_noise, only_noise = (
                np.full(n_images, -np.inf),
                np.zeros(n_images, bool),
            )
            influence: Array = np.linalg.solve(weights @ jacobian, weights)
            covariance = sandwich(influence, distribution.covariance)
            slopes = [
                self.line.slopes(table.by_octave(weights[:, axis], axis), octaves)
                for axis, octaves in enumerate(table.octaves)
            ]
            inversion = invert(np.stack(slopes, axis=1), hurst, covariance)
        else:
            alone, pvalue = distribution.noise_alone()
            only_noise = pvalue > DETECTION_LEVEL
            with np.errstate(divide="ignore"):
                log2_noise = np.where(only_noise, alone, np.log2(noise))
            weighted = jacobian.swapaxes(1, 2) @ weights
            posterior = np.linalg.inv(weighted @ jacobian + np.diag(prior))
            influence = (posterior @ weighted)[:, :-1]
            covariance = ((posterior * prior) @ posterior)[:, :-1, :-1]
            covariance += sandwich(influence, distribution.covariance)
            # With no signal in sight, the best fit is a fluke and its curvature means
            # nothing: no more is known than the prior says.
            covariance[only_noise] = np.diag(1 / prior[:-1])
            inversion = straight(hurst, covariance)

        estimates, derivatives = self._estimates(table, parameters, reference)
        carry = np.eye(n_axes + 1, n_axes + n_levels)[None].repeat(n_images, axis=0)
        carry[:, -1, :n_axes], carry[:, -1, n_axes:] = derivatives, 1 / n_levels
        covariance = stretched(sandwich(carry, covariance), inversion)
        degrees = distribution.degrees(influence[:, :n_axes])
        fits = equal = np.full(n_images, np.nan)
        if test:
            fits = fit_pvalue(table.present, distribution, parameters)
            unequal = equality_chi_square(inversion.scores, covariance)
            equal = tail_probability(unequal, np.array(n_axes - 1), degrees.min(axis=1))
        return Inference(
            *(estimates, covariance, log2_noise + reference, only_noise, fits, equal),
            *(inversion.scores, degrees),
            self._diagram(distribution, reference) if draw else None,
        )


def fit_pvalue(
    present: Array, distribution: Distribution, parameters: Parameters
) -> Floats:
    """Test the generalised residuals."""
    chi_square, n_fitted = misfit(
        distribution.residual,
        distribution.jacobian,
        distribution.tested_covariance,
        parameters.noise,
        weak_prior(parameters.hurst.shape[1], parameters.level.shape[1]),
    )
    n_tested = present.sum(axis=1) - n_fitted
    return tail_probability(chi_square, n_tested, distribution.test_degrees())
