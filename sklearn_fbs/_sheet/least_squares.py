"""The two-step least squares for sheets, with its bias removed.

Let y be the bands' log-variances, less the bias of a logarithm, and X the design: each
band's octave along each axis, and a 1. The slopes and the intercept are

    (X' W X)⁻¹ X' W y.

The first step has W = I. The second has the inverse of the covariance that the first
step's exponents imply. An exponent is that whose expected log-variances have the
measured slope, which at coarse octaves is 2H + 1.

References
----------
Liang Wu and Yiming Ding, "Wavelet-based Estimator for the Hurst Parameters of
Fractional Brownian Sheet", in the section "Two-Step estimator".
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._regression.bands import Parameters, degrees_of_freedom, log_bias
from .._typing import Floats
from .._wavelets import LineModel
from .bands import SheetBands, along_axes, axis_correlations, band_correlation, kron


def two_step(
    model: LineModel, bands: SheetBands, generalised: bool
) -> tuple[Parameters, Floats]:
    """Fit with equal weights, then again with the weights for the exponents found.

    Also returns the weights, of shape (n_images, n_axes + 1, n_bands), that turn a
    table into its slopes and its intercept.
    """
    coverage = bands.coverage
    # Pooled images of one size are like one image with more of every band.
    if coverage is None or (coverage.min() == coverage.max() > 1):
        return _fit_separable(model, bands, generalised)
    return _fit_inseparable(model, bands, generalised)


def _fit_separable(
    model: LineModel, bands: SheetBands, generalised: bool
) -> tuple[Parameters, Floats]:
    """Fit images with no missing pixel, and return the parameters and the weights.

    The covariance of such an image's bands is a Kronecker product over the axes. A
    slope is then a 1-D fit along its axis of the means over the other axes. The
    weights, of shape (n_images, n_axes + 1, n_bands), give the slopes and the
    intercept.
    """
    # The first step's weights depend only on the size, so one size needs them once.
    if (bands.shapes == bands.shapes[0]).all():
        bounds = tuple((int(j[0]), int(j[-1])) for j in bands.octaves)
        step = _first_step_weights(model, tuple(bands.shapes[0].tolist()), bounds)
    else:
        step = _separable_weights(
            model, bands, np.full(bands.shapes.shape, 0.5), generalised=False
        )
    hurst, _ = _solve(model, bands, step)
    step = _separable_weights(model, bands, hurst, generalised)
    hurst, mean = _solve(model, bands, step)
    profiles = along_axes(lambda *a: model.profile(*a)[0], bands.octaves, hurst.T)
    level = mean - sum(
        (w * p).sum(axis=1) for w, p in zip(step.means, profiles, strict=True)
    )
    return Parameters(hurst, level[:, None]), step.weights


class _Weights(NamedTuple):
    """The weights of one step. Each array has a row for each image, or one for all."""

    means: Sequence[Floats]
    """For each axis, the weights of its octaves in their mean."""
    slopes: Sequence[Floats]
    """For each axis, the weights of its octaves in their slope."""
    weights: Floats
    """The weights of all bands, as `two_step` returns them."""
    degrees: Floats
    """The degrees of freedom of each band."""


@lru_cache(maxsize=64)
def _first_step_weights(
    model: LineModel, shape: tuple[int, ...], bounds: tuple[tuple[int, int], ...]
) -> _Weights:
    """Return the weights of the ordinary least squares for images of one `shape`.

    `bounds` holds the first and the last octave of each axis. The degrees of freedom
    are those for H = 1/2, as no exponent is known yet. Each array has one row.
    """
    octaves = [np.arange(first, last + 1) for first, last in bounds]
    bands = SheetBands(np.empty((1, 0)), octaves, np.array([shape]))
    return _separable_weights(
        model, bands, np.full((1, len(shape)), 0.5), generalised=False
    )


def _separable_weights(
    model: LineModel, bands: SheetBands, hurst: Floats, generalised: bool
) -> _Weights:
    """Return the weights of one step of the fit, for images with no missing pixel.

    `hurst` (n_images, n_axes) holds the exponents that are assumed. Unless the step is
    `generalised`, they affect only the degrees of freedom.
    """
    correlations = axis_correlations(model, bands, hurst)
    both = along_axes(
        lambda r, _: _axis_weights(r, generalised), bands.octaves, correlations
    )
    means = [of_axis[:, 0] for of_axis in both]
    slopes = [of_axis[:, 1] for of_axis in both]
    rows = [kron([*means[:i], s, *means[i + 1 :]]) for i, s in enumerate(slopes)]
    # The plane goes through the weighted mean, which so serves as the intercept.
    weights = np.stack([*rows, kron(means)], axis=1)
    return _Weights(means, slopes, weights, kron(map(degrees_of_freedom, correlations)))


def _solve(
    model: LineModel, bands: SheetBands, step: _Weights
) -> tuple[Floats, Floats]:
    """Return the exponents that have the bands' slopes, and the weighted means.

    The shapes are (n_images, n_axes) and (n_images,). The mean is that of all the
    log-variances of an image, free of bias, under the weights of this `step`.
    """
    degrees = step.degrees if bands.coverage is None else step.degrees * bands.coverage
    fitted = (step.weights @ _unbiased(model, bands, degrees)[:, :, None])[:, :, 0].T
    slopes = [rows.repeat(len(bands) // len(rows), axis=0) for rows in step.slopes]
    hurst = along_axes(model.invert_slope, bands.octaves, fitted[:-1], slopes)
    return np.array(hurst).T, fitted[-1]


def _axis_weights(correlation: Floats, generalised: bool) -> Floats:
    """Return the weights of one axis's octaves in their mean and in their slope.

    `correlation` (n_images, n_octaves, n_octaves) is proportional to the covariance of
    the octaves, and is allowed for only if the fit is `generalised`. The result has
    shape (n_images, 2, n_octaves), with the mean first.
    """
    position = np.arange(correlation.shape[1], dtype=float)
    solved: Any = np.ones((*correlation.shape[:2], 2))
    solved[..., 1] = position
    if generalised:
        solved = np.linalg.solve(correlation, solved)
    weights = solved.swapaxes(1, 2).copy()
    mean, slope = weights[:, 0], weights[:, 1]
    mean /= mean.sum(axis=1, keepdims=True)
    slope -= mean * slope.sum(axis=1, keepdims=True)
    slope /= (slope * position).sum(axis=1, keepdims=True)
    return weights


def _unbiased(model: LineModel, bands: SheetBands, degrees: Floats) -> Floats:
    """Return the log-variances less the bias of a logarithm, if that is corrected.

    `degrees` holds each band's degrees of freedom. The shape is (n_images, n_bands).
    """
    table = bands.log_means
    return table - log_bias(degrees) if model.corrects_bias else table


def _fit_inseparable(
    model: LineModel, bands: SheetBands, generalised: bool
) -> tuple[Parameters, Floats]:
    """Fit masked or pooled images, and return the parameters and the weights.

    The covariance of their bands is no product over the axes, so each of the two steps
    needs all of it. The weights, of shape (n_images, n_axes + 1, n_bands), give the
    slopes and the intercept.
    """
    hurst = np.full(bands.shapes.shape, 0.5)
    profiles = np.zeros((len(bands.octaves), *bands.log_means.shape))
    # The weights do not factorise, so a bend along one axis leaks a little into the
    # other slopes. Each sweep over the axes removes nearly all that is left of it.
    for use_correlation, n_sweeps in (False, 1), (generalised, 2):
        weights, degrees = _inseparable_weights(model, bands, hurst, use_correlation)
        table = _unbiased(model, bands, degrees)
        for _ in range(n_sweeps):
            _match_slopes(model, bands, weights, table, hurst, profiles)
    level = (weights[:, -1] * (table - profiles.sum(axis=0))).sum(axis=1)
    return Parameters(hurst, level[:, None]), weights


def _inseparable_weights(
    model: LineModel, bands: SheetBands, hurst: Floats, generalised: bool
) -> tuple[Floats, Floats]:
    """Return the bands' weights in the slopes and the intercept, and their degrees.

    The weights are (X' W X)⁻¹ X' W, with shape (n_images, n_axes + 1, n_bands). W is
    the inverse of the covariance at the exponents `hurst` if the step is `generalised`,
    and otherwise I. The degrees of freedom have shape (n_images, n_bands).
    """
    correlation = band_correlation(model, bands, hurst)
    design = np.vstack([bands.positions, np.ones(correlation.shape[1])]).T
    design = design * bands.present[:, :, None]
    solved = np.linalg.solve(correlation, design) if generalised else design
    weights = np.linalg.solve(design.swapaxes(1, 2) @ solved, solved.swapaxes(1, 2))
    return weights, degrees_of_freedom(correlation)


def _match_slopes(
    model: LineModel,
    bands: SheetBands,
    weights: Floats,
    table: Floats,
    hurst: Floats,
    profiles: Floats,
) -> None:
    """Update `hurst` and its `profiles` so that the model has the table's slopes.

    Both change in place, an axis at a time. `profiles` (n_axes, n_images, n_bands) is
    what each axis adds to the expected log-variances.
    """
    for axis, position in enumerate(bands.positions):
        octaves, of_slope = bands.octaves[axis], weights[:, axis]
        profiles[axis] = 0
        slope = (of_slope * (table - profiles.sum(axis=0))).sum(axis=1)
        hurst[:, axis] = model.invert_slope(
            slope, bands.by_octave(of_slope, axis), octaves
        )
        by_octave, _ = model.profile(hurst[:, axis], octaves)
        profiles[axis] = by_octave[:, position]
