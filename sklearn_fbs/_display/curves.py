"""From the table of an estimate to one curve for each axis."""

from __future__ import annotations

import numpy as np

from .._estimators import HurstResult
from .._estimators.result import Diagram
from .._typing import Array


def whole_table(result: HurstResult) -> Diagram:
    """Every band of a result, which must have an answer."""
    if not isinstance(result, HurstResult):
        raise TypeError(
            f"result must be one HurstResult; got {type(result).__name__}. Draw the "
            f"results of several images or channels one at a time."
        )
    if result._diagram is None:
        raise ValueError(f"This result has nothing to draw. {result._remark}".strip())
    return Diagram(*result._diagram)


def axis_curves(result: HurstResult) -> list[Diagram]:
    """The diagram of each axis."""
    table, axes = whole_table(result), range(len(result.hurst))
    if result._model == "surface":
        return [Diagram(*(part[axis] for part in table)) for axis in axes]
    return [_collapse(table, result.octaves, axis) for axis in axes]


def _collapse(table: Diagram, octaves: tuple[Array, ...], axis: int) -> Diagram:
    """Average a table over the fitted octaves of every axis but one."""
    kept = [j - 1 for j in octaves]
    kept[axis] = np.arange(table.expected.shape[axis])
    measured, expected, stderr = (
        np.moveaxis(part[np.ix_(*kept)], axis, 0).reshape(len(kept[axis]), -1)
        for part in table
    )
    weights = np.where(np.isnan(measured), 0, stderr**-2)
    empty = ~weights.any(axis=1)
    weights[empty] = 1  # Any will do, as these octaves are not drawn.
    residual = np.average(np.nan_to_num(measured - expected), axis=1, weights=weights)
    # A mask changes the weights from octave to octave, so plain averages would mix the
    # other axes' slopes into this one. Residuals have no slope, and neither have the
    # model's steps from one octave to the next, so those are what is averaged.
    steps = np.average(np.diff(expected, axis=0), axis=1, weights=weights[1:])
    model = np.r_[0, steps.cumsum()]
    first = octaves[axis][0] - 1
    model += np.average(expected[first], weights=weights[first]) - model[first]
    curve = model + residual, model, weights.sum(axis=1) ** -0.5
    return Diagram(*np.where(empty, np.nan, curve))


def standardised(diagram: Diagram) -> Array:
    """The residuals, in standard errors."""
    return (diagram.log_variance - diagram.expected) / diagram.stderr
