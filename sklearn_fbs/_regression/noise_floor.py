"""Generalised least squares for a sheet plus white noise."""

from __future__ import annotations

import numpy as np

from .._model import SheetModel
from .._typing import Array, Floats
from .bands import (
    LOG2_E,
    Bands,
    Parameters,
    band_correlation,
    degrees_of_freedom,
    log_bias,
    predict,
    scatter_covariance,
    weak_prior,
)
from .inference import TEST_LEVEL, Distribution

_SCATTER = 1.0  # bits: about the most by which rounding noise departs from white
_MAX_ITERATIONS = 100
_MAX_HALVINGS = 12
_TOLERANCE = 1e-10  # on the fall of the chi-square


def fit_with_noise(model: SheetModel, bands: Bands) -> Parameters:
    """Fit tables whose finest band is at 0.

    Rounding a smooth image gives noise that is not quite white, and the fine bands
    are so precise that the fit would take its colour for the sheet. So where white
    noise is rejected, the fit is made again, with noise that may vary between bands.
    """
    parameters = _fit(model, bands, scatter=0.0)
    rejected = Distribution(model, bands, parameters).fit_pvalue() < TEST_LEVEL
    if rejected.any():
        tolerant = _fit(model, bands[rejected], _SCATTER)
        for values, replacement in zip(parameters, tolerant, strict=True):
            assert values is not None
            values[rejected] = replacement
    return parameters


def _fit(model: SheetModel, bands: Bands, scatter: float) -> Parameters:
    """Take reweighted Gauss-Newton steps until they gain nothing."""
    values = _start(model, bands)
    # Each image stops on its own, so that its result does not depend on the others.
    active = np.arange(len(bands))
    for iteration in range(_MAX_ITERATIONS):
        # Shorter steps end the cycles that changing weights can cause.
        damping = 1.0 if iteration < _MAX_ITERATIONS // 4 else 0.25
        values[active], fall = _step(
            model, bands[active], values[active], scatter, damping
        )
        active = active[fall > _TOLERANCE]
        if not len(active):
            break
    return _unpack(values)._replace(scatter=np.full(len(bands), scatter))


def _unpack(values: Floats) -> Parameters:
    return Parameters(values[:, :-2], values[:, -2], values[:, -1])


def _start(model: SheetModel, bands: Bands) -> Floats:
    """A Brownian sheet through the strongest band, over half the finest as noise."""
    values = np.full((len(bands), len(bands.octaves) + 2), 0.5)
    values[:, -2] = 0
    sheet = predict(model, bands, _unpack(values)._replace(noise=None)).log_variance
    table = np.where(bands.present, bands.log_variance, -np.inf)
    strongest = table.argmax(axis=1)[:, None]
    values[:, -2] = np.take_along_axis(table - sheet, strongest, axis=1)[:, 0]
    return values


def _step(
    model: SheetModel, bands: Bands, values: Floats, scatter: float, damping: float
) -> tuple[Floats, Floats]:
    """One step with the weights of the current values, and the fall of the misfit."""
    prediction = predict(model, bands, _unpack(values))
    correlation = band_correlation(
        model, bands, values[:, :-2], prediction.signal_share
    )
    present = bands.present
    table = bands.log_variance
    if model.corrects_bias:
        table = table - log_bias(degrees_of_freedom(correlation))
    assert prediction.signal_share is not None
    allowance = scatter_covariance(np.array([scatter]), prediction.signal_share)
    precision = np.linalg.inv(2 * LOG2_E**2 * correlation + allowance)
    precision *= present[:, :, None] & present[:, None, :]
    prior = weak_prior(len(bands.octaves))

    def misfit(trial: Floats, rows: Array) -> Floats:
        residual = table[rows] - predict(model, bands, _unpack(trial)).log_variance
        chi_square = residual[:, None] @ precision[rows] @ residual[:, :, None]
        return chi_square[:, 0, 0] + (prior * (trial - 0.5) ** 2).sum(axis=1)

    weighted = prediction.jacobian.swapaxes(1, 2) @ precision
    curvature = weighted @ prediction.jacobian + np.diag(prior)
    gradient = (weighted @ (table - prediction.log_variance)[:, :, None])[..., 0]
    gradient -= prior * (values - 0.5)
    step = _bounded_step(curvature, gradient, values[:, -1])
    # The model is far from linear over half a unit of H.
    step *= damping / np.maximum(1, 2 * np.abs(step[:, :-2]).max(axis=1))[:, None]

    rows = np.arange(len(bands))
    before, fall = misfit(values, rows), np.zeros(len(bands))
    values = values.copy()
    for _ in range(_MAX_HALVINGS):
        trial = values[rows] + step[rows]
        with np.errstate(all="ignore"):  # a wild trial is simply not taken
            gain = before[rows] - misfit(trial, rows)
        better = gain >= 0
        values[rows[better]], fall[rows[better]] = trial[better], gain[better]
        rows = rows[~better]
        if not len(rows):
            break
        step /= 2
    return values, fall


def _bounded_step(curvature: Floats, gradient: Floats, noise: Floats) -> Floats:
    """The Newton step, but to no noise at all where it would make that negative."""
    free = np.linalg.solve(curvature, gradient[..., None])[..., 0]
    pull = gradient[:, :-1] + curvature[:, :-1, -1] * noise[:, None]
    others = np.linalg.solve(curvature[:, :-1, :-1], pull[..., None])[..., 0]
    bound = np.column_stack([others, -noise])
    return np.where((noise + free[:, -1] < 0)[:, None], bound, free)
