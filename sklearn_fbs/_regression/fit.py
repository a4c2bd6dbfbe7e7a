"""From bands to estimates, their covariance and the tests: the steps of any model.

The estimates are the exponent H of each axis and log2 C, the constant of the power law.
A *band* is a set of wavelet coefficients of like scale, and its log-variance is fitted.
"The paper" is Liang Wu and Yiming Ding, "Wavelet-based Estimator for the Hurst
Parameters of Fractional Brownian Sheet".
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, NamedTuple

import numpy as np

from .._typing import Array, Floats
from .._wavelets import LineModel, concatenate
from .bands import Data, Parameters, sandwich
from .gauss_newton import weak_prior
from .inference import DETECTION_LEVEL, misfit, tail_probability
from .intervals import equality_chi_square, invert, straight, stretched

_CHUNK_VALUES = 2**18  # about the most numbers in one working array of a fit
# Without a matrix over the bands, a band still has a weight for each parameter.
_VALUES_PER_BAND = 4
# However few its bands, an image has a slope for each of about so many exponents.
_LEAST_VALUES_PER_IMAGE = 128


class Inference(NamedTuple):
    """All that is known of the estimates. The first axis runs over the images."""

    estimates: Floats
    """Shape (n_images, n_axes + 1): the exponents, then log2 C."""
    covariance: Floats
    """Shape (n_images, n_axes + 1, n_axes + 1): the covariance of `estimates`."""
    log2_noise: Floats
    """Log-variance of the white noise: -inf if there is none, or none was fitted."""
    only_noise: Array
    """Whether a fit with a noise floor found nothing else."""
    fit_pvalue: Floats
    equal_hurst_pvalue: Floats
    scores: Floats
    """Shape (n_images, n_axes, n_exponents); see `Inversion`."""
    degrees: Floats
    """Shape (n_images, n_axes): the degrees of freedom of Student's t for `scores`."""
    diagram: Any = None
    """The model's own named tuple, from which it draws the fit."""
    log2_width: Floats | None = None
    """The `Parameters.log2_width` of a sampling that has a width."""


class FitTest(NamedTuple):
    """The test of the model on each of several images."""

    chi_square: Floats
    n_tested: Array
    """The number of bands, less the number of parameters."""
    degrees: Floats
    """The degrees of freedom with which the covariance was estimated."""
    fixed_chi_square: Floats | None
    """The chi-square with no width fitted: that at the sampling's usual width, or
    `chi_square` itself if it has no width. None if it has a width, and no usual one."""
    mean_hurst: Floats
    """The mean over the axes of the exponents of the fit that is tested."""

    @property
    def pvalue(self) -> Floats:
        """Return the p-values, which are NaN where there is nothing to test."""
        return tail_probability(self.chi_square, self.n_tested, self.degrees)


class Distribution(ABC):
    """How the log-variances of several images scatter, under the fitted parameters."""

    mean: Floats
    """Shape (n_images, n_bands)."""
    residual: Floats
    """The measured log-variances less `mean`, or 0 for a band that is not fitted."""
    jacobian: Floats
    """The `Prediction.jacobian`, or 0 for a band that is not fitted."""
    covariance: Floats
    """Shape (n_images, n_bands, n_bands): the covariance for the standard errors."""
    tested_covariance: Floats
    """The covariance for the fit test, with the bands that are not fitted isolated."""
    width_bounds: tuple[float, float] = (-np.inf, np.inf)
    """The least and the greatest log2 of the sampling's width, if it has one."""
    usual_width: float | None = None
    """log2 of a width that the sampling often has exactly, if there is one."""

    @abstractmethod
    def noise_alone(self) -> tuple[Floats, Floats]:
        """Return the log-variance of noise with no signal, and that model's p-value."""

    def degrees(self, influence: Floats) -> Floats:
        """Return the degrees of freedom of the estimated variance of each exponent.

        `influence` has shape (n_images, n_axes, n_bands), and holds the derivatives of
        the exponents in the bands. A covariance that is known exactly has infinity.
        """
        return np.full(influence.shape[:2], np.inf)

    def test_degrees(self) -> Floats:
        """Return the degrees of freedom of each image's whole estimated covariance."""
        return np.full(len(self.mean), np.inf)

    def tested_jacobian(self) -> Floats:
        """Return the Jacobian along which the fit test may improve on the fit."""
        return self.jacobian

    def test(self, present: Array, parameters: Parameters) -> FitTest:
        """Test the generalised residuals of the bands that are `present`."""
        jacobian, covariance = self.tested_jacobian(), self.tested_covariance
        within = partial(misfit, self.residual, jacobian, covariance, parameters)
        chi_square, n_fitted = within(self.width_bounds)
        fixed = chi_square if parameters.log2_width is None else None
        if self.usual_width is not None:
            fixed, _ = within((self.usual_width, self.usual_width))
        n_tested = present.sum(axis=1) - n_fitted
        mean_hurst = parameters.hurst.mean(axis=1)
        return FitTest(chi_square, n_tested, self.test_degrees(), fixed, mean_hurst)


@dataclass(frozen=True)
class Regression(ABC, Generic[Data]):
    """A way to fit a power law along each axis."""

    line: LineModel
    generalised: bool
    """Whether the bands are weighted by their precision, and not equally."""
    noise_floor: bool
    """Whether white noise is fitted on top of the power law."""

    def iterates(self, bands: Data) -> bool:
        """Return whether the fit of `bands` has no closed form, and takes steps."""
        return self.noise_floor

    @abstractmethod
    def _fit(self, bands: Data) -> tuple[Parameters, Floats | None]:
        """Return the parameters, and the weights that gave them.

        A closed form gives the weights of the bands in each slope and level, with shape
        (n_images, n_parameters, n_bands). A fit that iterates gives the precision of
        the bands, or None if that is the inverse of the distribution's covariance.
        """

    @abstractmethod
    def _distribution(self, bands: Data, parameters: Parameters) -> Distribution:
        """Return the distribution of such bands under the given parameters."""

    def _diagram(self, distribution: Any, reference: Floats) -> Any:
        """Return the values from which the fit is drawn, or None if there are none.

        `distribution` is a result of `_distribution`. `reference` (n_images,) is the
        log-variance that was subtracted from each image's bands before the fit.
        """
        return None

    def estimate(self, bands: Data) -> Floats:
        """Return the exponents and log2 C, with shape (n_images, n_axes + 1)."""
        rows = []
        for chunk, reference in self._relative_chunks(bands, self._needs_matrix(bands)):
            parameters, _ = self._fit(chunk)
            estimates, _ = self._estimates(chunk, parameters, reference)
            rows.append(estimates)
        return concatenate(rows)

    def infer(self, bands: Data, *, test: bool = True, draw: bool = False) -> Inference:
        """Return the estimates and their errors, with tests and a diagram if asked."""
        chunks = self._relative_chunks(bands, needs_matrix=True)
        return concatenate(
            [self._infer(chunk, reference, test, draw) for chunk, reference in chunks]
        )

    def test(self, bands: Data) -> FitTest:
        """Fit the model to each image, and return only the test of it."""
        tests = []
        for chunk, _ in self._relative_chunks(bands, needs_matrix=True):
            parameters, _ = self._fit(chunk)
            distribution = self._distribution(chunk, parameters)
            tests.append(distribution.test(chunk.present, parameters))
        return concatenate(tests)

    def _needs_matrix(self, bands: Data) -> bool:
        """Return whether the fit builds a matrix (n_bands, n_bands) for each image."""
        return True

    def _relative_chunks(
        self, bands: Data, needs_matrix: bool
    ) -> Iterator[tuple[Data, Floats]]:
        """Yield the bands of a few images at a time, each less its own reference.

        An image's *reference* is one of its log-variances, and subtracting it keeps the
        variances in the range of floats. Each chunk comes with its references, of shape
        (n_images,), for the caller to add back. A log-variance that is not finite
        belongs to no fitted band, and becomes 0. `bands` is not changed.

        The chunks bound the memory of a fit. They hold fewer images if the fit
        `needs_matrix`, that is, builds a matrix (n_bands, n_bands) for each.
        """
        n_means = bands.log_means.shape[1]
        per_band = n_means if needs_matrix else _VALUES_PER_BAND
        per_image = max(n_means * per_band, _LEAST_VALUES_PER_IMAGE)
        size = max(1, _CHUNK_VALUES // per_image)
        for start in range(0, len(bands), size):
            chunk = bands[start : start + size] if len(bands) > size else bands
            reference, values = chunk.reference, chunk.log_means
            relative = np.where(np.isfinite(values), values - reference[:, None], 0)
            yield replace(chunk, log_means=relative), reference

    def _estimates(
        self, bands: Data, parameters: Parameters, reference: Floats
    ) -> tuple[Floats, Floats]:
        """Return the exponents and log2 C, and log2 C's derivative in each exponent.

        The shapes are (n_images, n_axes + 1) and (n_images, n_axes). `reference`
        (n_images,) was subtracted from each image's log-variances before the fit, and
        is added back here. If each axis has a level, log2 C is the mean over the axes.
        """
        hurst, level = parameters.hurst, parameters.level
        offsets, derivatives = self.line.constant_offset(hurst, bands.log2_spacing)
        log2_c = reference + (level.sum(axis=1) + offsets.sum(axis=1)) / level.shape[1]
        return np.column_stack([hurst, log2_c]), derivatives / level.shape[1]

    def _infer(
        self, bands: Data, reference: Floats, test: bool, draw: bool
    ) -> Inference:
        """Fit one chunk of images, and return the estimates with their errors.

        `reference` (n_images,) has been subtracted from each image's log-variances.
        Without `test` the p-values are NaN, and without `draw` there is no diagram.

        The *influence* B holds the derivatives of the exponents and levels in the
        bands. If those have the covariance C, the parameters have B C B'.
        """
        parameters, weights = self._fit(bands)
        hurst = parameters.hurst
        (n_images, n_axes), n_levels = hurst.shape, parameters.level.shape[1]
        distribution = self._distribution(bands, parameters)
        if weights is None:
            weights = np.asarray(np.linalg.inv(distribution.covariance), float)
        log2_noise, only_noise = _fitted_noise(distribution, parameters)
        if self.iterates(bands):
            influence, covariance = _posterior(distribution, parameters, weights)
            # With no signal in sight, the best fit is a fluke and its curvature means
            # nothing: no more is known than the prior says.
            if only_noise.any():
                prior = weak_prior(parameters)[: n_axes + n_levels]
                covariance[only_noise] = np.diag(1 / prior)
            inversion = straight(hurst, covariance)
        else:
            # This is the paper's theorem, carried through the inversion of the slopes.
            response = weights @ distribution.jacobian
            influence = np.asarray(np.linalg.solve(response, weights), float)
            covariance = sandwich(influence, distribution.covariance)
            slopes = [
                self.line.slopes(bands.by_octave(weights[:, axis], axis), octaves)
                for axis, octaves in enumerate(bands.octaves)
            ]
            inversion = invert(np.stack(slopes, axis=1), hurst, covariance)

        estimates, derivatives = self._estimates(bands, parameters, reference)
        # `carry` is the Jacobian of the estimates in the exponents and the levels.
        carry = np.eye(n_axes + 1, n_axes + n_levels)[None].repeat(n_images, axis=0)
        carry[:, -1, :n_axes], carry[:, -1, n_axes:] = derivatives, 1 / n_levels
        covariance = stretched(sandwich(carry, covariance), inversion)
        degrees = distribution.degrees(influence[:, :n_axes])
        fits = equal = np.full(n_images, np.nan)
        if test:
            fits = distribution.test(bands.present, parameters).pvalue
            unequal = equality_chi_square(inversion.scores, covariance)
            equal = tail_probability(unequal, np.array(n_axes - 1), degrees.min(axis=1))
        return Inference(
            estimates=estimates,
            covariance=covariance,
            log2_noise=log2_noise + reference,
            only_noise=only_noise,
            fit_pvalue=fits,
            equal_hurst_pvalue=equal,
            scores=inversion.scores,
            degrees=degrees,
            diagram=self._diagram(distribution, reference) if draw else None,
            log2_width=parameters.log2_width,
        )


def _fitted_noise(
    distribution: Distribution, parameters: Parameters
) -> tuple[Floats, Array]:
    """Return log2 of each image's noise variance, and whether there is nothing else.

    Both arrays have shape (n_images,). With no noise floor they are -inf and False.
    Where noise alone explains the bands, its variance is that of a fit with no signal.
    """
    n_images = len(parameters.hurst)
    if parameters.noise is None:
        return np.full(n_images, -np.inf), np.zeros(n_images, bool)
    alone, pvalue = distribution.noise_alone()
    only_noise = pvalue > DETECTION_LEVEL
    with np.errstate(divide="ignore"):
        return np.where(only_noise, alone, np.log2(parameters.noise)), only_noise


def _posterior(
    distribution: Distribution, parameters: Parameters, precision: Floats
) -> tuple[Floats, Floats]:
    """Return the influence and covariance of an iterated fit's exponents and levels.

    With the Jacobian J, the `precision` W of the fit and the prior's precision P, let
    A = (J' W J + P)⁻¹. The influence is B = A J' W, and the covariance A P A + B C B'.
    Both allow for the fitted width and noise, whose own rows are then left out.

    The influence, of shape (n_images, n_kept, n_bands), holds the derivatives of the
    exponents and levels in the bands, whose own covariance is C.
    """
    kept = slice(parameters.hurst.shape[1] + parameters.level.shape[1])
    prior = weak_prior(parameters)
    weighted = distribution.jacobian.swapaxes(1, 2) @ precision
    posterior = np.linalg.inv(weighted @ distribution.jacobian + np.diag(prior))
    influence = (posterior @ weighted)[:, kept]
    of_prior = ((posterior * prior) @ posterior)[:, kept, kept]
    return influence, of_prior + sandwich(influence, distribution.covariance)
