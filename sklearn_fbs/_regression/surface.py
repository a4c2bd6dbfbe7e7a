"""The regression for surfaces: a slope along each axis, with errors from the cells."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._model import SurfaceModel
from .._typing import Array, Floats
from .bands import Parameters, Prediction, weak_prior
from .gauss_newton import NoisyFit
from .inference import Inference, concatenate
from .profile_covariance import ModelCovariance
from .profiles import Profiles, isolate, line_weights, outer, predict
from .surface_inference import Scales, SurfaceDistribution

_CHUNK_VALUES = 2**18


@dataclass(frozen=True)
class SurfaceRegression:
    """A way to fit the model of a line to the bands along each axis.

    The estimates depend only on each band's variance and count, and so not on where
    the grid of cells falls. The cells serve for the errors.
    """

    model: SurfaceModel
    generalised: bool
    noise_floor: bool

    def estimate(self, profiles: Profiles) -> Floats:
        """The exponents and log2 C, of shape (n_images, n_axes + 1)."""
        return np.vstack(
            [
                self._estimates(self._fit(part)[0], reference)[0]
                for part, reference in _chunks(profiles)
            ]
        )

    def infer(self, profiles: Profiles, *, test: bool = True) -> Inference:
        """The estimates with their covariance and, if asked, the tests of the model."""
        return concatenate([self._infer(*part, test)[0] for part in _chunks(profiles)])

    def describe(self, profiles: Profiles) -> tuple[Inference, Scales]:
        """The same, with what is needed to draw the fit."""
        inferences, scales = [], []
        for part, reference in _chunks(profiles):
            inference, distribution = self._infer(part, reference, test=True)
            inferences.append(inference)
            scales.append(distribution.scales())
        return concatenate(inferences), concatenate(scales)

    def _infer(
        self, profiles: Profiles, reference: Floats, test: bool
    ) -> tuple[Inference, SurfaceDistribution]:
        parameters, precision = self._fit(profiles)
        estimates, derivatives = self._estimates(parameters, reference)
        distribution = SurfaceDistribution(self.model, profiles, parameters, reference)
        return distribution.infer(estimates, derivatives, precision, test), distribution

    def _estimates(
        self, parameters: Parameters, reference: Floats
    ) -> tuple[Floats, Floats]:
        """The estimates, and the derivative of each axis's log2 C in its exponent."""
        offsets, derivatives = self.model.line.constant_offset(parameters.hurst)
        log2_c = reference + (parameters.level + offsets).mean(axis=1)
        return np.column_stack([parameters.hurst, log2_c]), derivatives

    def _fit(self, profiles: Profiles) -> tuple[Parameters, Floats]:
        """The parameters, and the precision with which the bands were weighed."""
        if self.noise_floor:
            return self._fit_with_noise(profiles)
        line, (n_axes, n_octaves) = self.model.line, profiles.table_shape
        octaves, hurst = np.arange(n_octaves) + 1, np.full((len(profiles), n_axes), 0.5)
        for _ in range(2):  # a pilot, then with the weights that it calls for
            table, precision = self._weigh(profiles, hurst)
            table = table.reshape(-1, n_octaves)
            slope, intercept = line_weights(profiles, precision)
            exponents = line.invert_slope((slope * table).sum(axis=1), slope, octaves)
            hurst = exponents.reshape(-1, n_axes)
        level = (intercept * (table - line.profile(exponents, octaves)[0])).sum(axis=1)
        return Parameters(hurst, level.reshape(-1, n_axes)), precision

    def _weigh(
        self, profiles: Profiles, hurst: Floats, share: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The table free of bias, and its precision under the working model."""
        modelled = ModelCovariance(self.model, profiles, hurst, share)
        table, present = profiles.chain(profiles.log_means), profiles.present
        if self.model.line.corrects_bias:
            table = table - modelled.bias
        if not self.generalised:
            return table, np.eye(present.shape[1]) * outer(present)
        # Weights across axes would let a misfit along one bend the others' exponents.
        same_axis = profiles.membership @ profiles.membership.T
        covariance = isolate(modelled.matrix * same_axis, present)
        return table, np.linalg.inv(covariance) * outer(present)

    def _fit_with_noise(self, profiles: Profiles) -> tuple[Parameters, Floats]:
        n_axes = profiles.table_shape[0]

        def unpack(values: Floats) -> Parameters:
            return Parameters(values[:, :n_axes], values[:, n_axes:-1], values[:, -1])

        def expect(values: Floats) -> Prediction:
            return predict(self.model, profiles, unpack(values))

        def weigh(
            images: Array, values: Floats, prediction: Prediction
        ) -> tuple[Floats, Floats]:
            share = prediction.signal_share
            return self._weigh(profiles[images], values[:, :n_axes], share)

        # Start from Brownian lines that no band is below, over half the weakest band.
        values = np.full((len(profiles), 2 * n_axes + 1), 0.5)
        lines = predict(self.model, profiles, unpack(values)._replace(noise=None))
        gaps = profiles.by_axis(profiles.chain(profiles.log_means) - lines.log_variance)
        values[:, n_axes:-1] += gaps.min(axis=2, where=profiles.used, initial=np.inf)
        fit = NoisyFit(n_axes, weak_prior(n_axes, n_axes), expect, weigh)
        values = fit.solve(values)
        return unpack(values), weigh(np.arange(len(values)), values, expect(values))[1]


def _chunks(profiles: Profiles) -> Iterator[tuple[Profiles, Floats]]:
    """Split into parts of bounded memory, each table relative to its weakest band."""
    size = max(1, _CHUNK_VALUES // max(profiles.scatter[0].size, 512))
    for start in range(0, len(profiles), size):
        part = profiles[start : start + size]
        table = part.log_means
        reference = table.min(axis=1, where=part.needed, initial=np.inf)
        relative = np.where(np.isfinite(table), table - reference[:, None], 0)
        yield replace(part, log_means=relative), reference
