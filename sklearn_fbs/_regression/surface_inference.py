"""How sure the exponents of a surface are, and whether one slope suits all octaves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._model import SurfaceModel
from .._typing import Array, Floats
from .bands import Parameters, weak_prior
from .inference import DETECTION_LEVEL, Inference, chi_square_pvalue, misfit
from .intervals import Inversion, equality_chi_square, invert, straight, stretched
from .profile_covariance import CellCovariance, ModelCovariance, hotelling_pvalue
from .profiles import Profiles, isolate, line_weights, predict


class Scales(NamedTuple):
    """What a fit says of each octave of each axis, whether it was fitted or not."""

    log_variance: Floats
    """Shape (n_images, n_axes, n_octaves), as chained from the means."""
    mean: Floats
    """Where the model says that it should lie."""
    stderr: Floats
    local_hurst: Floats
    """Shape (n_images, 3, n_axes, n_octaves - 1): the exponent between neighbouring
    octaves, and what it would be with a slope two standard errors lower and higher."""


class SurfaceDistribution:
    """The distribution of tables that are relative to `reference`, and what follows."""

    def __init__(
        self,
        model: SurfaceModel,
        profiles: Profiles,
        parameters: Parameters,
        reference: Floats,
    ) -> None:
        self._model, self._profiles = model, profiles
        self._parameters, self._reference = parameters, reference
        self._n_axes, self._n_octaves = profiles.table_shape
        prediction = predict(model, profiles, parameters)
        hurst, share = parameters.hurst, prediction.signal_share
        modelled = ModelCovariance(model, profiles, hurst, share)
        self._cells, self._bias = CellCovariance(profiles, modelled), modelled.bias
        self._table = profiles.chain(profiles.log_means)
        self._mean = prediction.log_variance + self._bias
        self._jacobian = prediction.jacobian * profiles.present[:, :, None]
        self._prior = weak_prior(self._n_axes, self._n_axes)

    def infer(
        self, estimates: Floats, derivatives: Floats, precision: Floats, test: bool
    ) -> Inference:
        """For a fit that weighed the bands by `precision`.

        `derivatives` are those of each axis's log2 C in its exponent.
        """
        n_images, n_axes = derivatives.shape
        noise = self._parameters.noise
        if noise is None:
            log2_noise, only_noise = (
                np.full(n_images, -np.inf),
                np.zeros(n_images, bool),
            )
            influence, covariance, inversion = self._sandwich(precision)
        else:
            alone, only_noise = self._noise_alone()
            with np.errstate(divide="ignore"):
                log2_noise = np.where(only_noise, alone, np.log2(noise))
            influence, covariance, inversion = self._with_noise(precision, only_noise)
        carry = np.tile(np.eye(n_axes + 1, 2 * n_axes), (n_images, 1, 1))
        carry[:, -1] = np.hstack([derivatives, np.ones_like(derivatives)]) / n_axes
        covariance = stretched(carry @ covariance @ carry.swapaxes(1, 2), inversion)
        cells = self._cells
        degrees = 1 / (1 / cells.degrees(influence[:, :n_axes]) + cells.slab_noise)
        pvalues = np.full((2, n_images), np.nan)
        if test:
            unequal = equality_chi_square(inversion.scores, covariance)
            pvalues[0] = self._fit_pvalue()
            pvalues[1] = hotelling_pvalue(unequal, np.array(n_axes - 1), degrees.min(1))
        return Inference(
            estimates,
            covariance,
            log2_noise + self._reference,
            only_noise,
            pvalues[0],
            pvalues[1],
            inversion.scores,
            degrees,
        )

    def _sandwich(self, precision: Floats) -> tuple[Floats, Floats, Inversion]:
        """Each band's influence on the exponents and levels, and their uncertainty."""
        profiles, n_axes = self._profiles, self._n_axes
        slope, intercept = line_weights(profiles, precision)
        rows = (w.reshape(len(profiles), 1, -1) for w in (slope, intercept))
        weights = np.hstack([row * profiles.membership.T for row in rows])
        influence: Array = np.linalg.solve(weights @ self._jacobian, weights)
        covariance = self._cells.of(influence)
        slopes = self._model.line.slopes(slope, np.arange(self._n_octaves) + 1)
        slopes = slopes.reshape(len(profiles), n_axes, -1)
        return influence, covariance, invert(slopes, self._parameters.hurst, covariance)

    def _with_noise(
        self, precision: Floats, only_noise: Array
    ) -> tuple[Floats, Floats, Inversion]:
        """The same for a fit with a noise floor, whose prior adds to the error."""
        weights = self._jacobian.swapaxes(1, 2) @ precision
        posterior = np.linalg.inv(weights @ self._jacobian + np.diag(self._prior))
        influence = (posterior @ weights)[:, :-1]
        covariance = ((posterior * self._prior) @ posterior)[:, :-1, :-1]
        covariance += self._cells.of(influence)
        covariance[only_noise] = np.diag(1 / self._prior[:-1])
        return influence, covariance, straight(self._parameters.hurst, covariance)

    def _noise_alone(self) -> tuple[Floats, Array]:
        """The log-variance of noise with no surface, and whether that is accepted."""
        profiles, present = self._profiles, self._profiles.present
        hurst, no_signal = self._parameters.hurst, np.zeros(present.shape)
        modelled = ModelCovariance(self._model, profiles, hurst, no_signal)
        table = (self._table - modelled.bias) * present
        covariance = isolate(modelled.matrix, present)
        weights = present / np.einsum("nbb->nb", covariance)
        common = np.average(table, axis=1, weights=weights)
        chi_square, n_fitted = misfit(table, present[:, :, None] * 1.0, covariance)
        pvalue = chi_square_pvalue(chi_square, present.sum(axis=1) - n_fitted)
        return common, pvalue > DETECTION_LEVEL

    def _fit_pvalue(self) -> Floats:
        present, cells = self._profiles.present, self._cells
        chi_square, n_fitted = misfit(
            (self._table - self._mean) * present,
            self._jacobian,
            isolate(cells.matrix, present),
            self._parameters.noise,
            self._prior,
        )
        degrees = cells.degrees(np.eye(present.shape[1]))
        noise = np.mean(1 / degrees, axis=1, where=present)
        typical = 1 / (noise + cells.slab_noise.mean(axis=1))
        return hotelling_pvalue(chi_square, present.sum(axis=1) - n_fitted, typical)

    def scales(self) -> Scales:
        """What is needed to draw the fit. Empty bands hold values of no meaning."""
        by_axis, reference = self._profiles.by_axis, self._reference[:, None]
        return Scales(
            by_axis(self._table + reference),
            by_axis(self._mean + reference),
            by_axis(np.sqrt(np.einsum("nbb->nb", self._cells.matrix))),
            self._local_hurst(),
        )

    def _local_hurst(self) -> Floats:
        line, noise = self._model.line, self._parameters.noise
        table = self._table - self._bias * line.corrects_bias
        share = np.ones_like(table)
        if noise is not None:
            share -= noise[:, None] / np.exp2(table)
        signal = table + np.log2(np.where(share > 0, share, np.nan))
        slopes = np.diff(self._profiles.by_axis(signal))

        steps = np.diff(np.eye(self._n_octaves), axis=0)
        # Taking out the noise magnifies the error of what is left.
        contrasts = np.kron(np.eye(self._n_axes), steps) / share.clip(min=1e-9)[:, None]
        errors = np.sqrt(np.einsum("nii->ni", self._cells.of(contrasts)))
        margins = 2 * errors.reshape(slopes.shape)
        slopes = np.stack([slopes, slopes - margins, slopes + margins], axis=1)
        weights = np.tile(steps, (slopes.size // len(steps), 1))
        octaves = np.arange(self._n_octaves) + 1
        return line.invert_slope(slopes.ravel(), weights, octaves).reshape(slopes.shape)
