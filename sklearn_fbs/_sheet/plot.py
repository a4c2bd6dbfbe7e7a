"""The curves of a sheet's diagram, and the panels of its residuals."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._regression.plot import Diagram, Figure, hollow, style
from .._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RESIDUAL_LABEL = "residual / standard error"
_LARGE_RESIDUAL = 5  # standard errors, which chance all but never reaches
# That of a logarithmic scale of residuals.
_LINEAR_PART: dict[str, Any] = {"linthresh": 2, "linscale": 0.5}


class SheetFigure(Figure):
    """The diagram, the residuals along each axis and, in 2-D, those of every band."""

    @cached_property
    def curves(self) -> list[Diagram]:
        return [_collapse(self.table, self.octaves, a) for a in range(len(self.hurst))]

    @property
    def layout(self) -> tuple[int, str]:
        return 2 + (len(self.hurst) == 2), f"{len(self.hurst)}-D image"

    def draw_details(self, panels: Array) -> dict[str, Any]:
        artists = {"residual_lines_": _draw_residuals(panels[0], self)}
        if len(panels) > 1:
            artists["residual_image_"] = _draw_table(panels[1], self)
        return artists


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


def _standardised(diagram: Diagram) -> Array:
    """The residuals, in standard errors."""
    return (diagram.log_variance - diagram.expected) / diagram.stderr


def _draw_residuals(ax: Axes, figure: Figure) -> list[Any]:
    """Draw each curve's residuals in standard errors, and return their lines."""
    ax.axhspan(-2, 2, color="0.92", zorder=0)
    ax.axhline(0, color="0.6", linewidth=0.8, zorder=1)
    lines, largest = [], 0.0
    for axis, curve in enumerate(figure.curves):
        residual, fitted = _standardised(curve), figure.octaves[axis]
        x = figure.place(axis, np.arange(len(residual)) + 1)
        lines += ax.plot(x, residual, linewidth=1, **hollow(axis, ":"))
        ax.plot(x[fitted - 1], residual[fitted - 1], linewidth=1.5, **style(axis))
        largest = max(largest, np.nanmax(np.abs(residual)))
    limit = max(1.1 * largest, _LARGE_RESIDUAL)
    if limit > 20:
        # Octaves left out of the fit can miss by hundreds, and would flatten those
        # that were fitted.
        ticks = _log_ticks(limit)
        limit = ticks[-1]
        ax.set_yscale("symlog", **_LINEAR_PART)
        ax.set_yticks(ticks)
        ax.yaxis.set_major_formatter("{x:g}")
        ax.minorticks_off()
    figure.label_places(ax)
    ax.set(ylabel=_RESIDUAL_LABEL, ylim=(-limit, limit))
    ax.set_title("Residuals along each axis", fontsize="medium")
    return lines


def _draw_table(ax: Axes, figure: Figure) -> Any:
    """Draw the residual of each band of a 2-D sheet, and return the image."""
    from matplotlib.colors import Normalize, SymLogNorm

    residuals = _standardised(figure.table)
    n_rows, n_columns = residuals.shape
    # A fixed scale keeps a good fit pale. A real image misses by hundreds of standard
    # errors in its fine bands and by a few in its coarse ones, and needs both shown.
    norm, ticks = Normalize(-_LARGE_RESIDUAL, _LARGE_RESIDUAL), None
    if (largest := np.nanmax(np.abs(residuals))) > _LARGE_RESIDUAL:
        ticks = _log_ticks(largest)
        norm = SymLogNorm(vmin=ticks[0], vmax=ticks[-1], **_LINEAR_PART)
    image = ax.imshow(
        residuals,
        cmap="RdBu_r",
        norm=norm,
        origin="lower",
        extent=(0.5, n_columns + 0.5, 0.5, n_rows + 0.5),
        aspect="auto",
        interpolation="nearest",
    )
    bar = ax.figure.colorbar(image, ax=ax, ticks=ticks, format="{x:g}")
    bar.set_label(_RESIDUAL_LABEL)
    bar.minorticks_off()
    (low, high), (left, right) = ((j[0] - 0.5, j[-1] + 0.5) for j in figure.octaves)
    corners = [left, right, right, left], [low, low, high, high]
    ax.fill(*corners, fill=False, edgecolor="black", linewidth=2, clip_on=False)
    ax.locator_params(integer=True)
    # Empty bands are transparent, and on white would pass for a perfect fit.
    ax.set(xlabel="octave, axis 1", ylabel="octave, axis 0", facecolor="0.6")
    ax.set_title("Each band, fitted range outlined", fontsize="medium")
    return image


def _log_ticks(largest: float) -> Array:
    """0, and ±2, ±20 and so on until they hold `largest`."""
    ticks = 2 * 10 ** np.arange(np.log10(largest / 2) + 1)
    return np.r_[-ticks[::-1], 0, ticks]
