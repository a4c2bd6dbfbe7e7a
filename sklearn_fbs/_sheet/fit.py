"""The regression for sheets: one plane through the table of all bands.

"The paper" is Liang Wu and Yiming Ding, "Wavelet-based Estimator for the Hurst
Parameters of Fractional Brownian Sheet". Its G(H) is the covariance of the bands'
log-variances. With a noise floor, one variance is added to that of every band.
"""

from functools import partial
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
from .._regression.bands import degrees_of_freedom, log_bias, log_covariance, outer
from .._regression.gauss_newton import GaussNewton
from .._regression.inference import tail_probability
from .._regression.plot import Diagram
from .._typing import Array, Floats
from .._wavelets import LineModel
from .bands import SheetBands, band_correlation, predict
from .least_squares import two_step

_SCATTER = 1.0  # bits: about the most by which rounding noise departs from white


class SheetDistribution(Distribution):
    """The distribution of a sheet's bands: the paper's G(H), with exact variances."""

    def __init__(
        self, line: LineModel, bands: SheetBands, parameters: Parameters
    ) -> None:
        """Evaluate the distribution of `bands` at the fitted `parameters`."""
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
        """Return log2 of the bands' pooled variance, and the p-value of equal ones.

        White noise has independent coefficients, so this is the likelihood-ratio test.
        For bands with n coefficients and the mean squares S, its statistic is
        ``sum(n ln(pooled / S))``.
        """
        counts, table = self._bands.n_coefficients(self._line), self._bands.log_means
        common = np.log2(np.average(np.exp2(table), axis=1, weights=counts))
        deviance = (counts * (common[:, None] - table)).sum(axis=1) / LOG2_E
        n_tested = self._bands.present.sum(axis=1) - 1
        return common, tail_probability(np.maximum(deviance, 0), n_tested)


class SheetRegression(Regression[SheetBands]):
    """The paper's two steps, or generalised least squares with white noise on top."""

    def extrapolate(self, bands: SheetBands, inference: Inference) -> Diagram:
        """Return what a fit expects in other bands than its own."""
        hurst, log2_c = inference.estimates[:, :-1], inference.estimates[:, -1]
        offsets, _ = self.line.constant_offset(hurst, bands.log2_spacing)
        level = log2_c - offsets.sum(axis=1)
        # Variances are taken relative to the finest band, which keeps them in range.
        reference = np.maximum(level, inference.log2_noise)
        noise = np.exp2(inference.log2_noise - reference) if self.noise_floor else None
        level = np.where(inference.only_noise, -np.inf, level - reference)
        with np.errstate(invalid="ignore"):  # in the residuals of flat bands
            fit = self._distribution(bands, Parameters(hurst, level[:, None], noise))
        return self._diagram(fit, reference)

    def _diagram(self, distribution: Any, reference: Floats) -> Diagram:
        """Return each band as measured and as expected, with its standard error.

        `distribution` is a `SheetDistribution`. `reference` (n_images,) was subtracted
        from each image's log-variances before the fit, and is added back.
        """
        expected = distribution.mean + reference[:, None]
        stderr = np.sqrt(np.einsum("nbb->nb", distribution.tested_covariance))
        return Diagram(expected + distribution.residual, expected, stderr)

    def _needs_matrix(self, bands: SheetBands) -> bool:
        """Return whether the fit builds a matrix (n_bands, n_bands) for each image.

        It need not if the covariance is a product of one small matrix for each axis.
        Noise and missing pixels both break that product.
        """
        return self.noise_floor or bands.coverage is not None

    def _distribution(self, bands: SheetBands, parameters: Parameters) -> Distribution:
        """Return the distribution of such bands under the given parameters."""
        return SheetDistribution(self.line, bands, parameters)

    def _fit(self, bands: SheetBands) -> tuple[Parameters, Floats | None]:
        """Return the parameters, and the weights of the bands in the slopes and level.

        The weights have shape (n_images, n_axes + 1, n_bands). With a noise floor they
        are None, which stands for the inverse of the bands' covariance.
        """
        if not self.noise_floor:
            return two_step(self.line, bands, self.generalised)
        # Rounding a smooth image gives noise that is not quite white, and the fine
        # bands are so precise that the fit would take its colour for the sheet. So
        # where white noise is rejected, the noise is allowed to vary between bands.
        parameters: Any = self._fit_with_noise(bands, scatter=0.0)
        distribution = self._distribution(bands, parameters)
        rejected = distribution.test(bands.present, parameters).pvalue < TEST_LEVEL
        if rejected.any():
            tolerant = self._fit_with_noise(bands[rejected], _SCATTER)
            for values, replacement in zip(parameters, tolerant, strict=True):
                if values is not None:
                    values[rejected] = replacement
        return parameters, None

    def _fit_with_noise(self, bands: SheetBands, scatter: float) -> Parameters:
        """Fit a sheet under noise that may vary between bands by `scatter` bits.

        The fit takes Gauss-Newton steps. A `scatter` of 0 is white noise, and a larger
        one gives less weight to the bands that are mostly noise.
        """

        def weigh(
            images: Array, parameters: Parameters, prediction: Prediction
        ) -> tuple[Floats, Floats]:
            """Return some images' bands, free of bias, and the precision of those."""
            subset, share = bands[images], np.asarray(prediction.signal_share)
            correlation = band_correlation(self.line, subset, parameters.hurst, share)
            table = subset.log_means
            if self.line.corrects_bias:
                table = table - log_bias(degrees_of_freedom(correlation))
            allowance = _allowance(np.array([scatter]), share)
            precision = np.linalg.inv(2 * LOG2_E**2 * correlation + allowance)
            return table, precision * outer(subset.present)

        # Start from a Brownian sheet through the strongest band.
        hurst: Floats = np.full(bands.shapes.shape, 0.5)
        sheet = predict(self.line, bands, Parameters(hurst, np.zeros((len(bands), 1))))
        table = np.where(bands.present, bands.log_means, -np.inf)
        strongest = table.argmax(axis=1)[:, None]
        level = np.take_along_axis(table - sheet.log_variance, strongest, axis=1)
        start = Parameters(hurst, level, noise=np.full(len(bands), 0.5))
        fit = GaussNewton(start, partial(predict, self.line, bands), weigh)
        return fit.solve()._replace(scatter=np.full(len(bands), scatter))


def _allowance(scatter: Floats, signal_share: Floats) -> Floats:
    """Return what noise that varies from band to band adds to the bands' covariance.

    It is diagonal, with ``(scatter * (1 - signal_share))**2``, in the shape
    (n_images, n_bands, n_bands).
    """
    variances = (scatter[:, None] * (1 - signal_share)) ** 2
    return variances[:, :, None] * np.eye(variances.shape[1])
