"""The paper's two-step least squares, with its bias removed."""

from __future__ import annotations

import numpy as np

from .._model import SheetModel
from .._typing import Floats
from .bands import (
    Bands,
    Parameters,
    axis_correlations,
    band_correlation,
    degrees_of_freedom,
    kron,
    log_bias,
)


def two_step(
    model: SheetModel, bands: Bands, generalised: bool
) -> tuple[Parameters, Floats]:
    """Fit with equal weights, then again with what that pilot says of the bands.

    Also returns the weights, of shape (n_images, n_axes + 1, n_bands), that turn a
    table into its slopes and its intercept.
    """
    fit = _fit_whole if bands.coverage is None else _fit_partial
    return fit(model, bands, generalised)


def _fit_whole(
    model: SheetModel, bands: Bands, generalised: bool
) -> tuple[Parameters, Floats]:
    """The fit of whole images, whose G factorises.

    A slope is then a 1-D fit along its axis of the means over the other axes.
    """
    # The pilot's weights depend only on the size, so images of one size share them.
    alike = bands[:1] if (bands.shapes == bands.shapes[0]).all() else bands
    correlations = axis_correlations(model, alike, np.full(alike.shapes.shape, 0.5))
    for is_pilot in True, False:
        means, slopes = zip(
            *(_axis_weights(r, generalised and not is_pilot) for r in correlations),
            strict=True,
        )
        rows = [kron([*means[:i], s, *means[i + 1 :]]) for i, s in enumerate(slopes)]
        # The plane goes through the weighted mean, which so serves as the intercept.
        weights = np.stack([*rows, kron(means)], axis=1)
        table = _unbiased(model, bands, kron(map(degrees_of_freedom, correlations)))
        *fitted, mean = (weights @ table[:, :, None])[:, :, 0].T
        axes = zip(fitted, slopes, bands.octaves, strict=True)
        hurst = np.array([model.invert_slope(*axis) for axis in axes]).T
        if is_pilot:
            correlations = axis_correlations(model, bands, hurst)
    for own, exponent, octaves in zip(means, hurst.T, bands.octaves, strict=True):
        mean = mean - (own * model.profile(exponent, octaves)[0]).sum(axis=1)
    return Parameters(hurst, mean), np.broadcast_to(
        weights, (len(bands), *weights.shape[1:])
    )


def _axis_weights(correlation: Floats, generalised: bool) -> tuple[Floats, Floats]:
    """The weights of the octaves of one axis that give their mean and their slope."""
    position = np.arange(correlation.shape[1], dtype=float)
    solved = np.array([position**0, position]).T[None]
    if generalised:
        solved = np.linalg.solve(correlation, solved)
    totals = solved.sum(axis=1)
    mean = solved[..., 0] / totals[:, :1]
    slope = solved[..., 1] - mean * totals[:, 1:]
    return mean, slope / (slope * position).sum(axis=1, keepdims=True)


def _unbiased(model: SheetModel, bands: Bands, degrees: Floats) -> Floats:
    table = bands.log_variance
    return table - log_bias(degrees) if model.corrects_bias else table


def _fit_partial(
    model: SheetModel, bands: Bands, generalised: bool
) -> tuple[Parameters, Floats]:
    """The fit of masked or pooled images."""
    hurst = np.full(bands.shapes.shape, 0.5)
    profiles = np.zeros((len(bands.octaves), *bands.log_variance.shape))
    # The weights do not factorise, so a bend along one axis leaks a little into the
    # other slopes. Each sweep over the axes removes nearly all that is left of it.
    for use_correlation, n_sweeps in (False, 1), (generalised, 2):
        weights, degrees = _dense_weights(model, bands, hurst, use_correlation)
        table = _unbiased(model, bands, degrees)
        for _ in range(n_sweeps):
            _match_slopes(model, bands, weights, table, hurst, profiles)
    level = (weights[:, -1] * (table - profiles.sum(axis=0))).sum(axis=1)
    return Parameters(hurst, level), weights


def _dense_weights(
    model: SheetModel, bands: Bands, hurst: Floats, generalised: bool
) -> tuple[Floats, Floats]:
    """The weights of the bands, and their degrees of freedom."""
    correlation = band_correlation(model, bands, hurst)
    design = np.vstack([bands.positions, np.ones(correlation.shape[1])]).T
    design = design * bands.present[:, :, None]
    solved = np.linalg.solve(correlation, design) if generalised else design
    weights = np.linalg.solve(design.swapaxes(1, 2) @ solved, solved.swapaxes(1, 2))
    return weights, degrees_of_freedom(correlation)


def _match_slopes(
    model: SheetModel,
    bands: Bands,
    weights: Floats,
    table: Floats,
    hurst: Floats,
    profiles: Floats,
) -> None:
    """Update `hurst` and its `profiles` so that the model has the table's slopes."""
    for axis, position in enumerate(bands.positions):
        octaves, own = bands.octaves[axis], weights[:, axis]
        profiles[axis] = 0
        slope = (own * (table - profiles.sum(axis=0))).sum(axis=1)
        by_octave = own[:, None] @ np.eye(len(octaves))[position]
        hurst[:, axis] = model.invert_slope(slope, by_octave[:, 0], octaves)
        profiles[axis] = model.profile(hurst[:, axis], octaves)[0][:, position]
