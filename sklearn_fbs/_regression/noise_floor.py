"""Generalised least squares for a sheet plus white noise."""

from __future__ import annotations

import numpy as np

from .._model import SheetModel
from .._typing import Array, Floats
from .bands import (
    LOG2_E,
    Bands,
    Parameters,
    Prediction,
    band_correlation,
    degrees_of_freedom,
    log_bias,
    predict,
    scatter_covariance,
    weak_prior,
)
from .gauss_newton import NoisyFit
from .inference import TEST_LEVEL, Distribution

_SCATTER = 1.0  # bits: about the most by which rounding noise departs from white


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
    def weigh(
        images: Array, values: Floats, prediction: Prediction
    ) -> tuple[Floats, Floats]:
        some, share = bands[images], prediction.signal_share
        assert share is not None
        correlation = band_correlation(model, some, values[:, :-2], share)
        table = some.log_variance
        if model.corrects_bias:
            table = table - log_bias(degrees_of_freedom(correlation))
        allowance = scatter_covariance(np.array([scatter]), share)
        precision = np.linalg.inv(2 * LOG2_E**2 * correlation + allowance)
        return table, precision * (some.present[:, :, None] & some.present[:, None, :])

    n_axes = len(bands.octaves)
    fit = NoisyFit(
        n_axes, weak_prior(n_axes), lambda v: predict(model, bands, _unpack(v)), weigh
    )
    values = fit.solve(_start(model, bands))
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
