"""The regression for sheets: one plane through the table of all bands."""

from typing import Any

import numpy as np

from .._regression import (
    LOG2_E,
    TEST_LEVEL,
    Distribution,
    Inference,
    Parameters,
    Prediction,
    Regression,
)
from .._regression.fit import fit_pvalue
from .._regression.inference import tail_probability
from .._regression.noise_floor import NoisyFit
from .._regression.plot import Diagram
from .._regression.table import degrees_of_freedom, log_bias, log_covariance, outer
from .._typing import Array, Floats
from .._wavelets import LineModel
from .bands import Bands, band_correlation, predict
from .least_squares import two_step

_SCATTER = 1.0  # bits: about the most by which rounding noise departs from white


class SheetDistribution(Distribution):
    """The paper's G(H), with the exact variance of each band."""

    def __init__(self, line: LineModel, bands: Bands, parameters: Parameters) -> None:
        self._line, self._bands = line, bands
        expected, jacobian, share = predict(line, bands, parameters)
        correlation = band_correlation(line, bands, parameters.hurst, share)
        self.mean = expected + log_bias(degrees_of_freedom(correlation))
        self.residual = (bands.log_means - self.mean) * bands.present
        self.jacobian = jacobian * bands.present[:, :, None]
        self.covariance = self.tested_covariance = log_covariance(correlation)
        if parameters.scatter is not None and share is not None:
            self.covariance = self.covariance + _allowance(parameters.scatter, share)

    def noise_alone(self) -> tuple[Floats, Floats]:
        counts, table = self._bands.n_coefficients(self._line), self._bands.log_means
        common = np.log2(np.average(np.exp2(table), axis=1, weights=counts))
        deviance = (counts * (common[:, None] - table)).sum(axis=1) / LOG2_E
        n_tested = self._bands.present.sum(axis=1) - 1
        return common, tail_probability(np.maximum(deviance, 0), n_tested)


class SheetRegression(Regression[Bands]):
    """The paper's two steps, or generalised least squares with white noise on top."""

    def extrapolate(self, bands: Bands, inference: Inference) -> Diagram:
        """What a fit expects in other bands than its own."""
        hurst, log2_c = inference.estimates[:, :-1], inference.estimates[:, -1]
        offsets = self.line.constant_offset(hurst, bands.log2_spacing)[0]
        level = log2_c - offsets.sum(axis=1)
        # Variances are taken relative to the finest band, which keeps them in range.
        reference = np.maximum(level, inference.log2_noise)
        noise = np.exp2(inference.log2_noise - reference) if self.noise_floor else None
        level = np.where(inference.only_noise, -np.inf, level - reference)
        with np.errstate(invalid="ignore"):  # in the residuals of flat bands
            fit = self._distribution(bands, Parameters(hurst, level[:, None], noise))
        return self._diagram(fit, reference)

    def _diagram(self, distribution: Any, reference: Floats) -> Diagram:
        expected = distribution.mean + reference[:, None]
        stderr = np.sqrt(np.einsum("nbb->nb", distribution.tested_covariance))
        return Diagram(expected + distribution.residual, expected, stderr)

    def _is_dense(self, table: Bands) -> bool:
        return self.noise_floor or table.coverage is not None

    def _distribution(self, table: Bands, parameters: Parameters) -> Distribution:
        return SheetDistribution(self.line, table, parameters)

    def _fit(self, table: Bands) -> tuple[Parameters, Floats | None]:
        if not self.noise_floor:
            return two_step(self.line, table, self.generalised)
        # Rounding a smooth image gives noise that is not quite white, and the fine
        # bands are so precise that the fit would take its colour for the sheet. So
        # where white noise is rejected, the noise is allowed to vary between bands.
        parameters: Any = self._fit_with_noise(table, scatter=0.0)
        distribution = self._distribution(table, parameters)
        rejected = fit_pvalue(table.present, distribution, parameters) < TEST_LEVEL
        if rejected.any():
            tolerant = self._fit_with_noise(table[rejected], _SCATTER)
            for values, replacement in zip(parameters, tolerant, strict=True):
                values[rejected] = replacement
        return parameters, None

    def _fit_with_noise(self, bands: Bands, scatter: float) -> Parameters:
        def weigh(
            images: Array, hurst: Floats, prediction: Prediction
        ) -> tuple[Floats, Floats]:
            some, share = bands[images], np.asarray(prediction.signal_share)
            correlation = band_correlation(self.line, some, hurst, share)
            table = some.log_means
            if self.line.corrects_bias:
                table = table - log_bias(degrees_of_freedom(correlation))
            allowance = _allowance(np.array([scatter]), share)
            precision = np.linalg.inv(2 * LOG2_E**2 * correlation + allowance)
            return table, precision * outer(some.present)

        # Start from a Brownian sheet through the strongest band.
        hurst: Floats = np.full(bands.shapes.shape, 0.5)
        sheet = predict(self.line, bands, Parameters(hurst, np.zeros((len(bands), 1))))
        table = np.where(bands.present, bands.log_means, -np.inf)
        strongest = table.argmax(axis=1)[:, None]
        level = np.take_along_axis(table - sheet.log_variance, strongest, axis=1)
        fit = NoisyFit(hurst.shape[1], lambda p: predict(self.line, bands, p), weigh)
        return fit.solve(level)._replace(scatter=np.full(len(bands), scatter))


def _allowance(scatter: Floats, signal_share: Floats) -> Floats:
    """What noise that varies from band to band adds to the table's covariance."""
    variances = (scatter[:, None] * (1 - signal_share)) ** 2
    return variances[:, :, None] * np.eye(variances.shape[1])
