"""The regression for surfaces: a slope along each axis, with errors from the cells."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._regression import Distribution, Parameters, Prediction, Regression
from .._regression.inference import misfit, tail_probability
from .._regression.noise_floor import NoisyFit
from .._regression.plot import Diagram
from .._regression.table import isolate, outer, sandwich
from .._typing import Array, Floats
from .covariance import CellCovariance, ModelCovariance
from .dependence import WorkingModel
from .profiles import Profiles, predict


class Scales(NamedTuple):
    """What a fit says of each octave of each axis, whether it was fitted or not."""

    diagram: Diagram
    """Each part has shape (n_images, n_axes, n_octaves)."""
    local_hurst: Floats
    """Shape (n_images, 3, n_axes, n_octaves - 1): the exponent between neighbouring
    octaves, and what it would be with a slope two standard errors lower and higher."""


class SurfaceDistribution(Distribution):
    """The bias is that of the working model, and the covariance that of the cells."""

    def __init__(
        self, working: WorkingModel, profiles: Profiles, parameters: Parameters
    ) -> None:
        self._working, self._profiles, self._parameters = working, profiles, parameters
        expected, jacobian, share = predict(working.line, profiles, parameters)
        modelled = ModelCovariance(working, profiles, parameters.hurst, share)
        self._cells, self._bias = CellCovariance(profiles, modelled), modelled.bias
        self._table = profiles.chain(profiles.log_means)
        self.mean = expected + self._bias
        self.residual = (self._table - self.mean) * profiles.present
        self.jacobian = jacobian * profiles.present[:, :, None]
        self.covariance = self._cells.matrix
        self.tested_covariance = isolate(self.covariance, profiles.present)

    def degrees(self, influence: Floats) -> Floats:
        return 1 / (1 / self._cells.degrees(influence) + self._cells.slab_noise)

    def test_degrees(self) -> Floats:
        present = self._profiles.present
        degrees = self._cells.degrees(np.eye(present.shape[1]))
        noise = np.mean(1 / degrees, axis=1, where=present)
        return 1 / (noise + self._cells.slab_noise.mean(axis=1))

    def noise_alone(self) -> tuple[Floats, Floats]:
        profiles, present = self._profiles, self._profiles.present
        hurst, no_signal = self._parameters.hurst, np.zeros(present.shape)
        modelled = ModelCovariance(self._working, profiles, hurst, no_signal)
        table = (self._table - modelled.bias) * present
        covariance = isolate(modelled.matrix, present)
        weights = present / np.einsum("nbb->nb", covariance)
        chi_square, n_fitted = misfit(table, present[:, :, None] * 1.0, covariance)
        pvalue = tail_probability(chi_square, present.sum(axis=1) - n_fitted)
        return np.average(table, axis=1, weights=weights), pvalue

    def scales(self, reference: Floats) -> Scales:
        """What is needed to draw the fit. Empty bands hold values of no meaning."""
        stderr = np.sqrt(np.einsum("nbb->nb", self.covariance))
        parts = self._table + reference[:, None], self.mean + reference[:, None], stderr
        return Scales(Diagram(*map(self._profiles.by_axis, parts)), self._local_hurst())

    def _local_hurst(self) -> Floats:
        line, noise = self._working.line, self._parameters.noise
        table = self._table - self._bias * line.corrects_bias
        share = np.ones_like(table)
        if noise is not None:
            share -= noise[:, None] / np.exp2(table)
        signal = table + np.log2(np.where(share > 0, share, np.nan))
        slopes = np.diff(self._profiles.by_axis(signal))

        n_axes, n_octaves = self._profiles.table_shape
        steps = np.diff(np.eye(n_octaves), axis=0)
        # Taking out the noise magnifies the error of what is left.
        contrasts = np.kron(np.eye(n_axes), steps) / share.clip(min=1e-9)[:, None]
        errors = np.sqrt(np.einsum("nii->ni", sandwich(contrasts, self.covariance)))
        margins = 2 * errors.reshape(slopes.shape)
        slopes = np.stack([slopes, slopes - margins, slopes + margins], axis=1)
        weights = np.tile(steps, (slopes.size // len(steps), 1))
        octaves = self._profiles.octaves[0]
        return line.invert_slope(slopes.ravel(), weights, octaves).reshape(slopes.shape)


@dataclass(frozen=True)
class SurfaceRegression(Regression[Profiles]):
    """Fits the model of a line to the bands along each axis.

    The estimates depend only on each band's variance and count, and so not on where
    the grid of cells falls. The cells serve for the errors.
    """

    working: WorkingModel

    def _distribution(self, table: Profiles, parameters: Parameters) -> Distribution:
        return SurfaceDistribution(self.working, table, parameters)

    def _diagram(self, distribution: Any, reference: Floats) -> Scales:
        return distribution.scales(reference)

    def _fit(self, table: Profiles) -> tuple[Parameters, Floats]:
        if self.noise_floor:
            return self._fit_with_noise(table)
        (n_axes, n_octaves), octaves = table.table_shape, table.octaves[0]
        hurst = np.full((len(table), n_axes), 0.5)
        for _ in range(2):  # a pilot, then with the weights that it calls for
            values, precision = self._weigh(table, hurst)
            values = values.reshape(-1, n_octaves)
            slope, intercept = _line_weights(table, precision)
            exponents = self.line.invert_slope((slope * values).sum(1), slope, octaves)
            hurst = exponents.reshape(-1, n_axes)
        level = (intercept * (values - self.line.profile(exponents, octaves)[0])).sum(1)
        rows = (w.reshape(len(table), 1, -1) for w in (slope, intercept))
        weights = np.hstack([row * table.membership.T for row in rows])
        return Parameters(hurst, level.reshape(-1, n_axes)), weights

    def _weigh(
        self, profiles: Profiles, hurst: Floats, share: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The table free of bias, and its precision under the working model."""
        modelled = ModelCovariance(self.working, profiles, hurst, share)
        table, present = profiles.chain(profiles.log_means), profiles.present
        if self.line.corrects_bias:
            table = table - modelled.bias
        if not self.generalised:
            return table, np.eye(present.shape[1]) * outer(present)
        # Weights across axes would let a misfit along one bend the others' exponents.
        same_axis = profiles.membership @ profiles.membership.T
        covariance = isolate(modelled.matrix * same_axis, present)
        return table, np.linalg.inv(covariance) * outer(present)

    def _fit_with_noise(self, profiles: Profiles) -> tuple[Parameters, Floats]:
        def expect(parameters: Parameters) -> Prediction:
            return predict(self.line, profiles, parameters)

        def weigh(
            images: Array, hurst: Floats, prediction: Prediction
        ) -> tuple[Floats, Floats]:
            return self._weigh(profiles[images], hurst, prediction.signal_share)

        # Start from Brownian lines that no band is below.
        hurst: Floats = np.full(profiles.used.shape[:2], 0.5)
        lines = expect(Parameters(hurst, np.zeros_like(hurst))).log_variance
        gaps = profiles.by_axis(profiles.chain(profiles.log_means) - lines)
        level = gaps.min(axis=2, where=profiles.used, initial=np.inf)
        fitted = NoisyFit(hurst.shape[1], expect, weigh).solve(level)
        share = expect(fitted).signal_share
        return fitted, self._weigh(profiles, fitted.hurst, share)[1]


def _line_weights(profiles: Profiles, precision: Floats) -> tuple[Floats, Floats]:
    """What turns an axis's log-variances into their slope, and their value at octave 1.

    Each has a row for each axis of each image, and a column for each octave.
    """
    n_axes, n_octaves = profiles.table_shape
    blocks = precision.reshape(-1, n_axes, n_octaves, n_axes, n_octaves)
    design = np.vander(np.arange(n_octaves, dtype=float), 2)
    weighted = design.T @ np.einsum("najak->najk", blocks).reshape(-1, *[n_octaves] * 2)
    slope, intercept = np.linalg.solve(weighted @ design, weighted).swapaxes(0, 1)
    return slope, intercept
