"""The regression for surfaces: a power law along each axis, seen through a sampling.

A *band* is one octave j of one axis a. Its log-variance is expected to be

    level[a] + (2 H[a] + 1) (j - 1) + departure(H[a], j),

where the departure is what the sampling does to the power law. `Profiles.chain` makes
the measured bands from the kernel's mean squares. Their weights and bias are those of
the *working model*, an isotropic surface that stands in for the true one.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._regression import Distribution, Inference, Parameters, Prediction, Regression
from .._regression.bands import isolate, outer, sandwich
from .._regression.gauss_newton import GaussNewton
from .._regression.inference import misfit, tail_probability
from .._regression.plot import Diagram
from .._typing import Array, Floats
from .common_sizes import tabulated_weights
from .covariance import ModelCovariance, SubregionCovariance
from .dependence import WorkingModel
from .profiles import Profiles
from .sampling import LOWEST_HURST, TABULATED, Departures, departures_of
from .start import first_guess

_TABLE_ERROR = 0.002  # bits: about the most by which a sampling's table is off
_EDGE = 0.05  # so near to the end of a table, an exponent counts as held there
_TOLERANCE = 1e-4  # on the chi-square; steps with fixed weights converge fast


class Scales(NamedTuple):
    """The values of each octave of each axis under a fit, fitted or not."""

    diagram: Diagram
    """Each part has shape (n_images, n_axes, n_octaves)."""
    local_hurst: Floats
    """Shape (n_images, n_axes, 3, n_octaves - 1): the exponent between neighbouring
    octaves, and what it would be with a slope two standard errors lower and higher."""
    log2_c: Floats
    """Shape (n_images, n_axes): log2 of the constant of each axis's power law."""


@dataclass(frozen=True)
class SurfaceRegression(Regression[Profiles]):
    """Fits the model of a line to the bands along each axis.

    The estimates depend only on each band's variance and count, and so not on where
    the grid of subregions falls. The subregions serve for the errors.
    """

    working: WorkingModel
    """The isotropic surface that gives the weights and the bias of the bands."""
    allows_for_oblong_means: bool = False
    """Whether means over pixels are over their true shape, and not over squares."""

    def iterates(self, bands: Profiles) -> bool:
        """Return whether the fit of `bands` has no closed form, and takes steps."""
        return self.noise_floor or self.departures(bands) is not None

    def estimate(self, bands: Profiles) -> Floats:
        """Return the exponents and log2 C, with NaN for the axes that are too short."""
        return self._with_all_axes(bands, super().estimate(bands), with_constant=True)

    def infer(
        self, bands: Profiles, *, test: bool = True, draw: bool = False
    ) -> Inference:
        """Return the inference, with NaN for the axes that are too short."""
        inference = super().infer(bands, test=test, draw=draw)
        widen, scales = partial(self._with_all_axes, bands), inference.diagram
        if scales is not None:
            diagram = Diagram(*map(widen, scales.diagram))
            scales = Scales(diagram, widen(scales.local_hurst), widen(scales.log2_c))
        rows = widen(inference.covariance, with_constant=True)
        return inference._replace(
            estimates=widen(inference.estimates, with_constant=True),
            covariance=widen(rows.swapaxes(1, 2), with_constant=True),
            scores=widen(inference.scores),
            degrees=widen(inference.degrees),
            diagram=scales,
        )

    def departures(self, profiles: Profiles) -> Departures | None:
        """Return the table of what the sampling adds to the power law in each band.

        It is None if `line` already allows for the sampling, so that no table is
        needed.
        """
        needs_table = self.working.sampling in TABULATED
        if self.working.sampling == "area" and self.allows_for_oblong_means:
            needs_table = not profiles.has_square_pixels
        if not needs_table:
            return None
        pixel, axes = tuple(profiles.pixel), tuple(profiles.axes)
        return departures_of(self.line.bank, self.working.sampling, pixel, axes)

    def predict(self, profiles: Profiles, parameters: Parameters) -> Prediction:
        """Evaluate the model in every band. Each axis has a level of its own."""
        hurst, by_band = parameters.hurst, (len(parameters.hurst), -1)
        rise, in_hurst = self.line.profile(hurst.ravel(), profiles.octaves[0])
        in_width = []
        if (departures := self.departures(profiles)) is not None:
            departure = departures.at(hurst, parameters.log2_width, rise.shape[1])
            rise = rise + departure.value.reshape(rise.shape)
            in_hurst = in_hurst + departure.in_hurst.reshape(rise.shape)
            if departure.in_width is not None:
                in_width.append(departure.in_width.reshape(*by_band, 1))
        log_variance = (rise + parameters.level.reshape(-1, 1)).reshape(by_band)
        membership = profiles.membership
        in_hurst = in_hurst.reshape(*by_band, 1) * membership
        in_level = np.broadcast_to(membership, in_hurst.shape)
        jacobian = np.concatenate([in_hurst, in_level, *in_width], axis=2)
        return Prediction(log_variance, jacobian).plus(parameters.noise)

    def weights(self, profiles: Profiles, mean_hurst: Floats) -> Floats:
        """Return the bands' weights in the slopes and in the levels, and their bias.

        The shape is (n_images, 3, n_bands), for one exponent of each image.
        """
        modelled = ModelCovariance(self.working, profiles, mean_hurst[:, None])
        if profiles.steps:
            slope, level = _range_weights(profiles)
        else:
            slope, level = _line_weights(profiles, self._precision(profiles, modelled))
        return np.stack([slope, level, self.bias(modelled)], axis=1)

    def bias(self, modelled: ModelCovariance) -> Floats:
        """Return the bias that is taken off the bands, which the paper leaves in."""
        if self.working.corrects_bias:
            return modelled.bias
        return np.zeros_like(modelled.bias)

    def with_table_error(self, covariance: Floats) -> Floats:
        """Add the error of the sampling's table, if it has one, to a covariance.

        Below a cut-off, octaves hold only what leaks from one narrow band. Their ratios
        then hardly scatter, and the least error in the table would lead the fit.
        """
        if self.working.sampling not in TABULATED:
            return covariance
        return covariance + _TABLE_ERROR**2 * np.eye(covariance.shape[1])

    def _with_all_axes(
        self, bands: Profiles, values: Floats, with_constant: bool = False
    ) -> Floats:
        """Return `values` with a column for every axis, and NaN for those too short.

        The columns are the second axis of `values`. `with_constant` says that a last
        one holds log2 C, which is NaN too if any axis is too short.
        """
        n_axes = self.working.n_axes
        if len(bands.axes) == n_axes:
            return values
        n_columns = n_axes + 1 if with_constant else n_axes
        wide = np.full((len(values), n_columns, *values.shape[2:]), np.nan)
        wide[:, bands.axes] = values[:, : len(bands.axes)]
        return wide

    def _distribution(self, bands: Profiles, parameters: Parameters) -> Distribution:
        """Return the distribution of such bands under the given parameters."""
        return SurfaceDistribution(self, bands, parameters)

    def _diagram(self, distribution: Any, reference: Floats) -> Scales:
        """Return what the fit says of every octave.

        `distribution` is a `SurfaceDistribution`. `reference` (n_images,) was
        subtracted from each image's log-variances before the fit, and is added back.
        """
        return distribution.scales(reference)

    def _fit(self, bands: Profiles) -> tuple[Parameters, Floats]:
        """Return the parameters, and the weights that gave them.

        The weights are the precision of the bands if the fit iterates, and otherwise
        those of the bands in each slope and level.
        """
        if self.iterates(bands):
            return self._fit_by_steps(bands)
        return self._fit_slopes(bands)

    def _fit_slopes(self, bands: Profiles) -> tuple[Parameters, Floats]:
        """Measure each axis's slope, and find the exponent whose line has it.

        The best weights depend on the exponents. So a first pass takes the weights for
        H = 1/2, and a second takes those for the mean exponent that the first one
        found.

        The second result, of shape (n_images, 2 * n_axes, n_bands), holds the weights
        of the bands in each axis's slope, and then in each axis's level.
        """
        (n_axes, n_octaves), octaves = bands.table_shape, bands.octaves[0]
        chained = bands.chain(bands.log_means).reshape(-1, n_octaves)
        if bands.has_common_size:
            weigh = tabulated_weights(self, bands)
        else:
            weigh = partial(self.weights, bands)
        mean_hurst: Floats = np.full(len(bands), 0.5)
        for _ in range(2):
            slope, intercept, bias = (
                weigh(mean_hurst).swapaxes(0, 1).reshape(3, -1, n_octaves)
            )
            values = chained - bias
            exponents = self.line.invert_slope(
                np.einsum("nj,nj->n", slope, values), slope, octaves
            )
            hurst = exponents.reshape(-1, n_axes)
            mean_hurst = hurst.mean(axis=1)
        rise, _ = self.line.profile(exponents, octaves)
        level = np.einsum("nj,nj->n", intercept, values - rise)
        rows = (w.reshape(len(bands), 1, -1) for w in (slope, intercept))
        weights = np.hstack([row * bands.membership.T for row in rows])
        return Parameters(hurst, level.reshape(-1, n_axes)), weights

    def _fit_by_steps(self, bands: Profiles) -> tuple[Parameters, Floats]:
        """Fit a model that has no closed form, by Gauss-Newton steps.

        That is a model with a noise floor, or with a sampling whose effect on each band
        comes from a table. The steps minimise r' W r for each image, where r is its
        log-variances, free of bias, less those that `predict` expects.

        The results are the parameters, and the precision W with shape
        (n_images, n_bands, n_bands), which the standard errors need. With a noise
        floor, W is worked out anew at each step. Without one, it is that at the first
        guess.
        """
        predict, departures = partial(self.predict, bands), self.departures(bands)
        all_images = np.arange(len(bands))

        def weigh(
            images: Array, parameters: Parameters, prediction: Prediction
        ) -> tuple[Floats, Floats]:
            """Return the unbiased bands and their precision at the current step.

            `images` holds the indices in `bands` of the images still being fitted.
            """
            share = prediction.signal_share
            return self._weigh(bands[images], parameters, share)

        start = first_guess(bands, predict, departures, self.noise_floor)
        bounds = (-np.inf, np.inf) if departures is None else departures.width_bounds
        if self.noise_floor:
            # The weights follow the noise's share of each band, so they keep changing.
            fitted = GaussNewton(start, predict, weigh, bounds).solve()
            _, precision = weigh(all_images, fitted, predict(fitted))
            return fitted, precision

        # Without noise, the weights change only slowly with the parameters. So those at
        # the first guess are nearly the best, and are worked out just once.
        unbiased, precision = self._weigh(bands, start, None)

        def fixed(images: Array, *_: Any) -> tuple[Floats, Floats]:
            """Return some images' bands and their precision, at the first guess."""
            return unbiased[images], precision[images]

        return GaussNewton(start, predict, fixed, bounds, _TOLERANCE).solve(), precision

    def _weigh(
        self, bands: Profiles, parameters: Parameters, signal_share: Floats | None
    ) -> tuple[Floats, Floats]:
        """Return the log-variances, free of bias, and their weight matrix in a fit.

        The shapes are (n_images, n_bands) and (n_images, n_bands, n_bands). Both
        results are those of an isotropic surface with these `parameters`.
        `signal_share` (n_images, n_bands) is the part of each variance that is not
        noise, or None if no noise is fitted.
        """
        modelled = ModelCovariance(
            self.working, bands, parameters.hurst, signal_share, parameters.log2_width
        )
        unbiased = bands.chain(bands.log_means) - self.bias(modelled)
        if bands.steps and parameters.log2_width is None and parameters.noise is None:
            # Only the slope and the level over the range of wavelengths count.
            rows = np.hstack(
                [
                    weights[:, None] * bands.membership.T
                    for weights in _range_weights(bands)
                ]
            )
            of_rows: Array = np.linalg.inv(sandwich(rows, modelled.matrix))
            return unbiased, sandwich(rows.swapaxes(1, 2), of_rows)
        return unbiased, self._precision(bands, modelled)

    def _precision(self, profiles: Profiles, modelled: ModelCovariance) -> Floats:
        """Return the fit's weight matrix, of shape (n_images, n_bands, n_bands).

        It is the inverse of the `modelled` covariance within each axis, or the identity
        for equal weights. The rows and columns of the bands that are not fitted are 0.
        """
        present = profiles.present
        if not self.generalised:
            return np.eye(present.shape[1]) * outer(present)
        # With weights across axes, a poor fit along one would bias the others.
        same_axis = profiles.membership @ profiles.membership.T
        covariance = self.with_table_error(modelled.matrix * same_axis)
        return np.linalg.inv(isolate(covariance, present)) * outer(present)


class SurfaceDistribution(Distribution):
    """The bands' distribution: the working model's bias, the subregions' covariance."""

    def __init__(
        self, regression: SurfaceRegression, profiles: Profiles, parameters: Parameters
    ) -> None:
        """Evaluate the distribution of `profiles` at the fitted `parameters`."""
        self._regression, self._profiles = regression, profiles
        self._parameters, self._departures = parameters, regression.departures(profiles)
        expected, jacobian, share = regression.predict(profiles, parameters)
        self._modelled = ModelCovariance(
            regression.working, profiles, parameters.hurst, share, parameters.log2_width
        )
        self._subregions = SubregionCovariance(profiles, self._modelled)
        self._measured = profiles.chain(profiles.log_means)
        self.mean = expected + self._modelled.bias
        self.residual = (self._measured - self.mean) * profiles.present
        self.jacobian = jacobian * profiles.present[:, :, None]
        self.covariance = regression.with_table_error(self._subregions.matrix)
        self.tested_covariance = isolate(self.covariance, profiles.present)
        if self._departures is not None:
            self.width_bounds = self._departures.width_bounds
            self.usual_width = self._departures.usual_width

    def degrees(self, influence: Floats) -> Floats:
        """Return the degrees of freedom of the estimated variance of each exponent."""
        subregions = self._subregions
        return 1 / (1 / subregions.degrees(influence) + subregions.slab_noise)

    def test_degrees(self) -> Floats:
        """Return the harmonic mean of the degrees of freedom of each band's error."""
        present = self._profiles.present
        degrees = self._subregions.degrees(np.eye(present.shape[1]))
        noise = np.mean(1 / degrees, axis=1, where=present)
        return 1 / (noise + self._subregions.slab_noise.mean(axis=1))

    def tested_jacobian(self) -> Floats:
        """Return the Jacobian, with 0 for an exponent at the low end of the table.

        A blur imitates a sharp cut-off ever better as H falls. It stops where the table
        ends, and must not pass the test on the strength of a step beyond that.
        """
        hurst, jacobian = self._parameters.hurst, self.jacobian.copy()
        if self._parameters.log2_width is not None:
            images, axes = np.nonzero(hurst < LOWEST_HURST + _EDGE)
            jacobian[images, :, axes] = 0
        return jacobian

    def noise_alone(self) -> tuple[Floats, Floats]:
        """Return the mean of all bands, and the p-value of their being equal."""
        profiles, present = self._profiles, self._profiles.present
        hurst, no_signal = self._parameters.hurst, np.zeros(present.shape)
        modelled = ModelCovariance(self._regression.working, profiles, hurst, no_signal)
        unbiased = (self._measured - modelled.bias) * present
        covariance = isolate(modelled.matrix, present)
        weights = present / np.einsum("nbb->nb", covariance)
        in_level = present[:, :, None].astype(float)
        chi_square, n_fitted = misfit(unbiased, in_level, covariance)
        pvalue = tail_probability(chi_square, present.sum(axis=1) - n_fitted)
        return np.average(unbiased, axis=1, weights=weights), pvalue

    def scales(self, reference: Floats) -> Scales:
        """Return what is needed to draw the fit. Values of empty bands mean nothing."""
        profiles, parameters = self._profiles, self._parameters
        diagram = Diagram(
            log_variance=profiles.by_axis(self._measured + reference[:, None]),
            expected=profiles.by_axis(self.mean + reference[:, None]),
            stderr=profiles.by_axis(np.sqrt(np.einsum("nbb->nb", self.covariance))),
        )
        line = self._regression.line
        offsets, _ = line.constant_offset(parameters.hurst, profiles.log2_spacing)
        log2_c = reference[:, None] + parameters.level + offsets
        return Scales(diagram, self._local_hurst(), log2_c)

    def _local_hurst(self) -> Floats:
        """Return the exponent that the slope between each two neighbouring octaves has.

        The noise and the effect of the sampling are taken out first. The shape is
        (n_images, n_axes, 3, n_octaves - 1), and the three entries are for the slope
        itself, and for that slope less and plus two standard errors.
        """
        profiles, parameters = self._profiles, self._parameters
        n_axes, n_octaves = profiles.table_shape
        unbiased = self._measured - self._regression.bias(self._modelled)
        share = np.ones_like(unbiased)
        if parameters.noise is not None:
            share -= parameters.noise[:, None] / np.exp2(unbiased)
        signal = profiles.by_axis(
            unbiased + np.log2(np.where(share > 0, share, np.nan))
        )
        if self._departures is not None:
            departure = self._departures.at(
                parameters.hurst, parameters.log2_width, n_octaves
            )
            signal -= departure.value
        slopes = np.diff(signal)

        steps = np.diff(np.eye(n_octaves), axis=0)
        # Taking out the noise magnifies the error of what is left.
        contrasts = np.kron(np.eye(n_axes), steps) / share.clip(min=1e-9)[:, None]
        errors = np.sqrt(np.einsum("nii->ni", sandwich(contrasts, self.covariance)))
        margins = 2 * errors.reshape(slopes.shape)
        slopes = np.stack([slopes, slopes - margins, slopes + margins], axis=2)
        weights = np.tile(steps, (slopes.size // len(steps), 1))
        line, octaves = self._regression.line, profiles.octaves[0]
        return line.invert_slope(slopes.ravel(), weights, octaves).reshape(slopes.shape)


def _line_weights(profiles: Profiles, precision: Floats) -> tuple[Floats, Floats]:
    """Return the weights of the bands in their axis's slope, and its value at octave 1.

    For the design X of a straight line and an axis's block W of `precision`, they are
    the rows of (X' W X)⁻¹ X' W. Each has shape (n_images, n_bands).
    """
    n_axes, n_octaves = profiles.table_shape
    blocks = precision.reshape(-1, n_axes, n_octaves, n_axes, n_octaves)
    blocks = np.einsum("najak->najk", blocks).reshape(-1, n_octaves, n_octaves)
    design = np.vander(np.arange(n_octaves, dtype=float), 2)
    weighted = design.T @ blocks
    slope, intercept = np.linalg.solve(weighted @ design, weighted).swapaxes(0, 1)
    return slope.reshape(len(profiles), -1), intercept.reshape(len(profiles), -1)


def _range_weights(profiles: Profiles) -> tuple[Floats, Floats]:
    """Return the bands' weights in the slope and the level over a range of wavelengths.

    Each has shape (n_images, n_bands). The slope is a weighted mean of the differences
    between neighbouring octaves, whose weights are `profiles.steps`. The level is the
    same mean of the midpoints of those pairs.
    """
    steps = np.pad(np.array(profiles.steps), [(0, 0), (1, 1)])
    slope, level = -np.diff(steps), (steps[:, 1:] + steps[:, :-1]) / 2
    repeats = len(profiles), 1
    return np.tile(slope.ravel(), repeats), np.tile(level.ravel(), repeats)
