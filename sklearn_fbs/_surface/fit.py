"""The regression for surfaces: a slope along each axis, with errors from the cells."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._regression import Distribution, Inference, Parameters, Prediction, Regression
from .._regression.inference import misfit, tail_probability
from .._regression.noise_floor import NoisyFit
from .._regression.plot import Diagram
from .._regression.table import isolate, outer, sandwich
from .._typing import Array, Floats
from .covariance import CellCovariance, ModelCovariance
from .dependence import WorkingModel
from .profiles import Profiles, predict
from .tiles import tabulated


class Scales(NamedTuple):
    """What a fit says of each octave of each axis, whether it was fitted or not."""

    diagram: Diagram
    """Each part has shape (n_images, n_axes, n_octaves)."""
    local_hurst: Floats
    """Shape (n_images, n_axes, 3, n_octaves - 1): the exponent between neighbouring
    octaves, and what it would be with a slope two standard errors lower and higher."""
    log2_c: Floats
    """That of each axis."""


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
        (hurst, level, *_), profiles = self._parameters, self._profiles
        offsets = self._working.line.constant_offset(hurst, profiles.log2_spacing)[0]
        diagram = Diagram(*map(profiles.by_axis, parts))
        return Scales(
            diagram, self._local_hurst(), reference[:, None] + level + offsets
        )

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
        slopes = np.stack([slopes, slopes - margins, slopes + margins], axis=2)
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

    def estimate(self, table: Profiles) -> Floats:
        return self._widen(table, super().estimate(table), with_constant=True)

    def infer(
        self, table: Profiles, *, test: bool = True, draw: bool = False
    ) -> Inference:
        found = super().infer(table, test=test, draw=draw)
        widen, scales = partial(self._widen, table), found.diagram
        covariance = widen(widen(found.covariance, True).swapaxes(1, 2), True)
        return found._replace(
            estimates=widen(found.estimates, True),
            covariance=covariance,
            scores=widen(found.scores),
            degrees=widen(found.degrees),
            diagram=scales
            and Scales(Diagram(*map(widen, scales[0])), *map(widen, scales[1:])),
        )

    def _widen(
        self, table: Profiles, values: Floats, with_constant: bool = False
    ) -> Floats:
        """Put NaN in the place of the axes that are too short, and then of log2 C."""
        n_axes = self.working.n_axes
        if len(table.axes) == n_axes:
            return values
        wide = np.full((len(values), n_axes + with_constant, *values.shape[2:]), np.nan)
        wide[:, table.axes] = values[:, : len(table.axes)]
        return wide

    def _distribution(self, table: Profiles, parameters: Parameters) -> Distribution:
        return SurfaceDistribution(self.working, table, parameters)

    def _diagram(self, distribution: Any, reference: Floats) -> Scales:
        return distribution.scales(reference)

    def _fit(self, table: Profiles) -> tuple[Parameters, Floats]:
        if self.noise_floor:
            return self._fit_with_noise(table)
        (n_axes, n_octaves), octaves = table.table_shape, table.octaves[0]
        chained = table.chain(table.log_means).reshape(-1, n_octaves)
        weigh = (
            tabulated(self, table) if table.is_tile else partial(self.weights, table)
        )
        mean_hurst: Floats = np.full(len(table), 0.5)
        for _ in range(2):  # a pilot, then with the weights that it calls for
            slope, intercept, bias = (
                weigh(mean_hurst).swapaxes(0, 1).reshape(3, -1, n_octaves)
            )
            values = chained - bias
            exponents = self.line.invert_slope(
                np.einsum("nj,nj->n", slope, values), slope, octaves
            )
            hurst = exponents.reshape(-1, n_axes)
            mean_hurst = hurst.mean(axis=1)
        level = np.einsum(
            "nj,nj->n", intercept, values - self.line.profile(exponents, octaves)[0]
        )
        rows = (w.reshape(len(table), 1, -1) for w in (slope, intercept))
        weights = np.hstack([row * table.membership.T for row in rows])
        return Parameters(hurst, level.reshape(-1, n_axes)), weights

    def weights(self, profiles: Profiles, mean_hurst: Floats) -> Floats:
        """Shape (n_images, 3, n_bands): slope weights, level weights and bias."""
        modelled = ModelCovariance(self.working, profiles, mean_hurst[:, None])
        if profiles.steps:
            steps = np.pad(profiles.steps, [(0, 0), (1, 1)])
            pair = -np.diff(steps), (steps[:, 1:] + steps[:, :-1]) / 2
            slope, level = (np.tile(own.ravel(), (len(profiles), 1)) for own in pair)
        else:
            pair = _line_weights(profiles, self._precision(profiles, modelled))
            slope, level = (own.reshape(len(profiles), -1) for own in pair)
        return np.stack([slope, level, modelled.bias * self.line.corrects_bias], axis=1)

    def _precision(self, profiles: Profiles, modelled: ModelCovariance) -> Floats:
        present = profiles.present
        if not self.generalised:
            return np.eye(present.shape[1]) * outer(present)
        # Weights across axes would let a misfit along one bend the others' exponents.
        same_axis = profiles.membership @ profiles.membership.T
        covariance = isolate(modelled.matrix * same_axis, present)
        return np.linalg.inv(covariance) * outer(present)

    def _fit_with_noise(self, profiles: Profiles) -> tuple[Parameters, Floats]:
        def expect(parameters: Parameters) -> Prediction:
            return predict(self.line, profiles, parameters)

        def weigh(
            images: Array, hurst: Floats, prediction: Prediction
        ) -> tuple[Floats, Floats]:
            some = profiles[images]
            modelled = ModelCovariance(
                self.working, some, hurst, prediction.signal_share
            )
            table = some.chain(some.log_means) - modelled.bias * self.line.corrects_bias
            return table, self._precision(some, modelled)

        # Start from Brownian lines that no band is below.
        hurst: Floats = np.full(profiles.used.shape[:2], 0.5)
        lines = expect(Parameters(hurst, np.zeros_like(hurst))).log_variance
        gaps = profiles.by_axis(profiles.chain(profiles.log_means) - lines)
        level = gaps.min(axis=2, where=profiles.used, initial=np.inf)
        fitted = NoisyFit(hurst.shape[1], expect, weigh).solve(level)
        return fitted, weigh(np.arange(len(profiles)), fitted.hurst, expect(fitted))[1]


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
