"""The curves of a sheet's diagram, and the panels of its residuals."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._regression.plot import Diagram, Figure
from .._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RESIDUAL_LABEL = "residual / standard error"
_LARGE_RESIDUAL = 5  # standard errors, which chance all but never reaches
# A logarithmic scale of residuals is linear between -2 and 2.
_LINEAR_PART: dict[str, Any] = {"linthresh": 2, "linscale": 0.5}


class SheetFigure(Figure):
    """A sheet's diagram, its residuals along each axis and, in 2-D, in every band."""

    @cached_property
    def curves(self) -> list[Diagram]:
        """The diagram of each axis, averaged over the fitted octaves of the others."""
        axes = range(len(self.hurst))
        return [_collapse(self.table, self.octaves, axis) for axis in axes]

    @property
    def n_panels(self) -> int:
        """The number of panels. Only a 2-D sheet has the third, for its whole table."""
        return 3 if len(self.hurst) == 2 else 2

    @property
    def subject(self) -> str:
        """The kind of image that has these panels."""
        return f"{len(self.hurst)}-D image"

    def draw_details(self, panels: Array) -> dict[str, Any]:
        """Draw the residuals, and return their lines and any image of the table."""
        artists = {"residual_lines_": _draw_residuals(panels[0], self)}
        if len(panels) > 1:
            artists["residual_image_"] = _draw_table(panels[1], self)
        return artists


def _collapse(table: Diagram, octaves: tuple[Array, ...], axis: int) -> Diagram:
    """Average a table over the fitted octaves of every axis but one.

    The table's arrays have an axis for each axis of the image, and the result's have an
    entry for each octave of `axis`. A band's weight is 1 / stderr², so the standard
    error of a mean is the sum of its weights to the power -1/2.
    """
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
    """Return the residuals of a diagram, in standard errors."""
    return (diagram.log_variance - diagram.expected) / diagram.stderr


def _draw_residuals(ax: Axes, figure: Figure) -> list[Any]:
    """Draw each curve's residuals in standard errors, and return their lines."""
    limit: float = _LARGE_RESIDUAL
    if ax.get_ylabel() == _RESIDUAL_LABEL:
        # The results that were drawn before must stay in view.
        limit = ax.get_ylim()[1]
    else:
        ax.axhspan(-2, 2, color="0.92", zorder=0)
        ax.axhline(0, color="0.6", linewidth=0.8, zorder=1)
    lines = []
    for axis, curve in enumerate(figure.curves):
        residual, fitted = _standardised(curve), figure.octaves[axis] - 1
        x = figure.place(axis, np.arange(len(residual)) + 1)
        lines += ax.plot(x, residual, linewidth=1, **figure.hollow(axis, ":"))
        ax.plot(x[fitted], residual[fitted], linewidth=1.5, **figure.filled(axis))
        limit = max(limit, 1.1 * np.nanmax(np.abs(residual)))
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

    # Tables cannot be overlaid, so the last result replaces any that came before.
    if ax.images:
        for earlier in ax.images:
            if earlier.colorbar is not None:
                earlier.colorbar.remove()
        ax.clear()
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
    rows, columns = figure.octaves
    low, high = rows[0] - 0.5, rows[-1] + 0.5
    left, right = columns[0] - 0.5, columns[-1] + 0.5
    x, y = [left, right, right, left], [low, low, high, high]
    ax.fill(x, y, fill=False, edgecolor="black", linewidth=2, clip_on=False)
    ax.locator_params(integer=True)
    # Empty bands are transparent, and on white would pass for a perfect fit.
    ax.set(xlabel="octave, axis 1", ylabel="octave, axis 0", facecolor="0.6")
    ax.set_title("Each band, fitted range outlined", fontsize="medium")
    return image


def _log_ticks(largest: float) -> Array:
    """Return the ticks 0, ±2, ±20 and so on, until they hold `largest`."""
    ticks = 2 * 10 ** np.arange(np.log10(largest / 2) + 1)
    return np.r_[-ticks[::-1], 0, ticks]
