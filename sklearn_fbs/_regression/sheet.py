"""The regression for sheets: one plane through the table of all bands."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._model import SheetModel
from .._typing import Floats
from .bands import Bands, Parameters
from .inference import (
    Distribution,
    Inference,
    Spread,
    chi_square_pvalue,
    concatenate,
)
from .intervals import equality_chi_square, invert, straight, stretched
from .least_squares import two_step
from .noise_floor import fit_with_noise

_CHUNK_VALUES = 2**18


@dataclass(frozen=True)
class SheetRegression:
    """A way to fit the sheet model to tables of log-variances."""

    model: SheetModel
    generalised: bool
    noise_floor: bool

    def estimate(self, bands: Bands) -> Floats:
        """The exponents and log2 C, of shape (n_images, n_axes + 1)."""
        dense = self.noise_floor or bands.coverage is not None
        return np.vstack(
            [
                self._estimates(self._fit(part)[0], reference)[0]
                for part, reference in _chunks(bands, dense)
            ]
        )

    def infer(self, bands: Bands, *, test: bool = True) -> Inference:
        """The estimates with their covariance and, if asked, the tests of the model."""
        chunks = _chunks(bands, dense=True)
        return concatenate([self._infer(*chunk, test)[0] for chunk in chunks])

    def describe(self, bands: Bands, every: Bands) -> tuple[Inference, Spread]:
        """The same, with what the fit expects in `every` band, fitted or not."""
        parts = [self._infer(*chunk, test=True) for chunk in _chunks(bands, dense=True)]
        inference = concatenate([inference for inference, _ in parts])
        if self.noise_floor or every.table_shape != bands.table_shape:
            return inference, self._extrapolate(every, inference)
        return inference, concatenate([spread for _, spread in parts])

    def _extrapolate(self, bands: Bands, inference: Inference) -> Spread:
        hurst, log2_c = inference.estimates[:, :-1], inference.estimates[:, -1]
        level = log2_c - sum(self.model.constant_offset(axis)[0] for axis in hurst.T)
        # Variances are taken relative to the finest band, which keeps them in range.
        reference = np.maximum(level, inference.log2_noise)
        noise = np.exp2(inference.log2_noise - reference) if self.noise_floor else None
        level = np.where(inference.only_noise, -np.inf, level - reference)
        parameters = Parameters(hurst, level, noise)
        mean, stderr = Distribution(self.model, bands, parameters).spread()
        return Spread(mean + reference[:, None], stderr)

    def _fit(self, bands: Bands) -> tuple[Parameters, Floats | None]:
        if self.noise_floor:
            return fit_with_noise(self.model, bands), None
        return two_step(self.model, bands, self.generalised)

    def _estimates(
        self, parameters: Parameters, reference: Floats
    ) -> tuple[Floats, Floats]:
        """The estimates, and the derivative of log2 C in each exponent."""
        offsets, derivatives = self.model.constant_offset(parameters.hurst)
        log2_c = reference + parameters.level + offsets.sum(axis=1)
        return np.column_stack([parameters.hurst, log2_c]), derivatives

    def _infer(
        self, bands: Bands, reference: Floats, test: bool
    ) -> tuple[Inference, Spread]:
        parameters, weights = self._fit(bands)
        estimates, derivatives = self._estimates(parameters, reference)
        hurst = parameters.hurst
        distribution = Distribution(self.model, bands, parameters)
        if weights is not None:
            noise, only_noise = np.full(len(bands), -np.inf), np.zeros(len(bands), bool)
            covariance = distribution.sandwich_covariance(weights)
            inversion = invert(self._slopes(bands, weights), hurst, covariance)
        else:
            alone, only_noise = distribution.noise_alone()
            with np.errstate(divide="ignore"):
                noise = np.where(
                    only_noise, alone, np.log2(np.asarray(parameters.noise))
                )
            covariance = distribution.covariance_with_noise(only_noise)
            inversion = straight(hurst, covariance)
        jacobian = np.eye(estimates.shape[1])[None].repeat(len(bands), axis=0)
        jacobian[:, -1, :-1] = derivatives
        covariance = jacobian @ covariance @ jacobian.swapaxes(1, 2)
        covariance = stretched(covariance, inversion)
        pvalues = np.full((2, len(bands)), np.nan)
        if test:
            unequal = equality_chi_square(inversion.scores, covariance)
            pvalues[0] = distribution.fit_pvalue()
            pvalues[1] = chi_square_pvalue(unequal, np.array(hurst.shape[1] - 1))
        inference = Inference(
            estimates,
            covariance,
            noise + reference,
            only_noise,
            pvalues[0],
            pvalues[1],
            inversion.scores,
            np.full(hurst.shape, np.inf),
        )
        mean, stderr = distribution.spread()
        return inference, Spread(mean + reference[:, None], stderr)

    def _slopes(self, bands: Bands, weights: Floats) -> Floats:
        """What `weights` would measure along each axis, for each exponent."""
        slopes = []
        for axis, octaves in enumerate(bands.octaves):
            own = weights[:, axis, None] @ np.eye(len(octaves))[bands.positions[axis]]
            slopes.append(self.model.slopes(own[:, 0], octaves))
        return np.stack(slopes, axis=1)


def _chunks(bands: Bands, dense: bool) -> Iterator[tuple[Bands, Floats]]:
    """Split into parts of bounded memory, each table relative to its finest band."""
    n_bands = bands.log_variance.shape[1]
    size = max(1, _CHUNK_VALUES // max(n_bands * (n_bands if dense else 4), 128))
    for start in range(0, len(bands), size):
        part = bands[start : start + size]
        reference = part.log_variance[:, 0]
        relative = np.where(part.present, part.log_variance - reference[:, None], 0)
        yield replace(part, log_variance=relative), reference
