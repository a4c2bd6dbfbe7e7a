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
    separable = bands.coverage is None
    weigh = _separable_weights if separable else _dense_weights
    hurst = np.full(bands.shapes.shape, 0.5)
    profiles = np.zeros((len(bands.octaves), *bands.log_variance.shape))
    # Unless the weights factorise, a bend along one axis leaks a little into the
    # other slopes. Each sweep over the axes removes nearly all that is left of it.
    for use_correlation, n_sweeps in (False, 1), (generalised, 1 if separable else 2):
        weights, degrees = weigh(model, bands, hurst, use_correlation)
        table = bands.log_variance
        if model.corrects_bias:
            table = table - log_bias(degrees)
        for _ in range(n_sweeps):
            _match_slopes(model, bands, weights, table, hurst, profiles)
    level = (weights[:, -1] * (table - profiles.sum(axis=0))).sum(axis=1)
    return Parameters(hurst, level), weights


def _separable_weights(
    model: SheetModel, bands: Bands, hurst: Floats, generalised: bool
) -> tuple[Floats, Floats]:
    """Weights and degrees of freedom for whole images, whose G factorises.

    A slope is then a 1-D fit along its axis of the means over the other axes.
    """
    correlations = axis_correlations(model, bands, hurst)
    means, slopes = [], []
    for correlation in correlations:
        position = np.arange(correlation.shape[1], dtype=float)
        design = np.stack([np.ones_like(position), position], axis=1)
        solved = np.broadcast_to(design, (len(bands), *design.shape))
        if generalised:
            solved = np.linalg.solve(correlation, solved)
        mean = solved[..., 0] / solved[..., 0].sum(axis=1, keepdims=True)
        slope = solved[..., 1] - mean * solved[..., 1].sum(axis=1, keepdims=True)
        means.append(mean)
        slopes.append(slope / (slope * position).sum(axis=1, keepdims=True))
    rows = [kron([*means[:i], s, *means[i + 1 :]]) for i, s in enumerate(slopes)]
    # The plane goes through the weighted mean, which so serves as the intercept.
    weights = np.stack([*rows, kron(means)], axis=1)
    return weights, kron(map(degrees_of_freedom, correlations))


def _dense_weights(
    model: SheetModel, bands: Bands, hurst: Floats, generalised: bool
) -> tuple[Floats, Floats]:
    """Weights and degrees of freedom for masked or pooled images."""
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
