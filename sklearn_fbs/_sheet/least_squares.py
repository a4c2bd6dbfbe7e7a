"""The two-step least squares for sheets, with its bias removed.

Let y be the bands' log-variances, less the bias of a logarithm, and X the design: each
band's octave along each axis, and a 1. The slopes and the intercept are

    (X' W X)⁻¹ X' W y.

The first step, or *pilot*, has W = I. The second has the inverse of the covariance that
the pilot's exponents imply. An exponent is that whose expected log-variances have the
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
    """Fit with equal weights, then again with what that pilot says of the bands.

    Also returns the weights, of shape (n_images, n_axes + 1, n_bands), that turn a
    table into its slopes and its intercept.
    """
    coverage = bands.coverage
    # Pooled images of one size are like one image with more of every band.
    if coverage is None or (coverage.min() == coverage.max() > 1):
        return _fit_whole(model, bands, generalised)
    return _fit_partial(model, bands, generalised)


def _fit_whole(
    model: LineModel, bands: SheetBands, generalised: bool
) -> tuple[Parameters, Floats]:
    """Fit whole images, whose covariance is a Kronecker product over the axes.

    A slope is then a 1-D fit along its axis of the means over the other axes.
    """
    # The pilot's weights depend only on the size, so images of one size share them.
    if (bands.shapes == bands.shapes[0]).all():
        spans = tuple((int(j[0]), int(j[-1])) for j in bands.octaves)
        step = _pilot_weights(model, tuple(bands.shapes[0].tolist()), spans)
    else:
        step = _whole_weights(
            model, bands, np.full(bands.shapes.shape, 0.5), generalised=False
        )
    hurst, _ = _solve(model, bands, step)
    step = _whole_weights(model, bands, hurst, generalised)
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
def _pilot_weights(
    model: LineModel, shape: tuple[int, ...], spans: tuple[tuple[int, int], ...]
) -> _Weights:
    """Return the equal weights for one size and each axis's first and last octave."""
    octaves = [np.arange(first, last + 1) for first, last in spans]
    bands = SheetBands(np.empty((1, 0)), octaves, np.array([shape]))
    return _whole_weights(
        model, bands, np.full((1, len(shape)), 0.5), generalised=False
    )


def _whole_weights(
    model: LineModel, bands: SheetBands, hurst: Floats, generalised: bool
) -> _Weights:
    """Return the weights for whole images that have the exponents `hurst`."""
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
    """Return the exponents that have the bands' slopes, and the weighted means."""
    degrees = step.degrees if bands.coverage is None else step.degrees * bands.coverage
    fitted = (step.weights @ _unbiased(model, bands, degrees)[:, :, None])[:, :, 0].T
    slopes = [rows.repeat(len(bands) // len(rows), axis=0) for rows in step.slopes]
    hurst = along_axes(model.invert_slope, bands.octaves, fitted[:-1], slopes)
    return np.array(hurst).T, fitted[-1]


def _axis_weights(correlation: Floats, generalised: bool) -> Floats:
    """Return the weights of the mean and of the slope, with shape (n, 2, n_octaves)."""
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
    """Return the log-variances less the bias of a logarithm, if that is corrected."""
    table = bands.log_means
    return table - log_bias(degrees) if model.corrects_bias else table


def _fit_partial(
    model: LineModel, bands: SheetBands, generalised: bool
) -> tuple[Parameters, Floats]:
    """Fit masked or pooled images, whose covariance does not factorise."""
    hurst = np.full(bands.shapes.shape, 0.5)
    profiles = np.zeros((len(bands.octaves), *bands.log_means.shape))
    # The weights do not factorise, so a bend along one axis leaks a little into the
    # other slopes. Each sweep over the axes removes nearly all that is left of it.
    for use_correlation, n_sweeps in (False, 1), (generalised, 2):
        weights, degrees = _dense_weights(model, bands, hurst, use_correlation)
        table = _unbiased(model, bands, degrees)
        for _ in range(n_sweeps):
            _match_slopes(model, bands, weights, table, hurst, profiles)
    level = (weights[:, -1] * (table - profiles.sum(axis=0))).sum(axis=1)
    return Parameters(hurst, level[:, None]), weights


def _dense_weights(
    model: LineModel, bands: SheetBands, hurst: Floats, generalised: bool
) -> tuple[Floats, Floats]:
    """Return the bands' weights, as `two_step` does, and their degrees of freedom."""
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
