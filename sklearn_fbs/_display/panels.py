"""Each panel of the logscale diagram, drawn on one matplotlib Axes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._estimators import HurstResult
from .._estimators.result import Diagram
from .._regression import TEST_LEVEL
from .._typing import Array, Floats
from .curves import standardised

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each is smaller than the last, so that equal curves do not hide one another.
_MARKERS = [("o", 7), ("s", 4), ("^", 3.5), ("v", 3)]
_RESIDUAL_LABEL = "residual / standard error"
_LARGE_RESIDUAL = 5  # standard errors, which chance all but never reaches
# That of a logarithmic scale of residuals.
_LINEAR_PART: dict[str, Any] = {"linthresh": 2, "linscale": 0.5}
_MAX_WAVELENGTHS = 7


def draw_diagram(
    ax: Axes, result: HurstResult, curves: list[Diagram]
) -> tuple[list[Any], list[Any]]:
    """Draw log-variance against octave, and return the points and the model's lines."""
    errorbars, lines, handles = [], [], []
    for axis, (measured, expected, stderr) in enumerate(curves):
        octaves, fitted = np.arange(len(measured)) + 1, result.octaves[axis]
        errorbars.append(ax.errorbar(octaves, measured, 2 * stderr, **_hollow(axis)))
        lines += ax.plot(octaves, expected, f"C{axis}:", linewidth=1)
        ax.plot(fitted, expected[fitted - 1], f"C{axis}-", linewidth=1.5)
        handles += ax.plot(
            fitted,
            measured[fitted - 1],
            linestyle="none",
            label=f"axis {axis}: H = {result.hurst[axis]:.3f}, "
            f"octaves {fitted[0]}-{fitted[-1]}",
            zorder=3,
            **_style(axis),
        )
    ax.legend(handles=handles, loc="upper left", fontsize="small", frameon=False)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="octave", ylabel="log$_2$ variance")
    ax.set_title(_verdict(result), fontsize="medium")
    return errorbars, lines


def draw_residuals(ax: Axes, result: HurstResult, curves: list[Diagram]) -> list[Any]:
    """Draw each curve's residuals in standard errors, and return their lines."""
    ax.axhspan(-2, 2, color="0.92", zorder=0)
    ax.axhline(0, color="0.6", linewidth=0.8, zorder=1)
    lines, largest = [], 0.0
    for axis, curve in enumerate(curves):
        residual, fitted = standardised(curve), result.octaves[axis]
        octaves = np.arange(len(residual)) + 1
        lines += ax.plot(octaves, residual, linewidth=1, **_hollow(axis, ":"))
        ax.plot(fitted, residual[fitted - 1], linewidth=1.5, **_style(axis))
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
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="octave", ylabel=_RESIDUAL_LABEL, ylim=(-limit, limit))
    ax.set_title("Residuals along each axis", fontsize="medium")
    return lines


def draw_table(ax: Axes, result: HurstResult, table: Diagram) -> Any:
    """Draw the residual of each band of a 2-D sheet, and return the image."""
    from matplotlib.colors import Normalize, SymLogNorm

    residuals = standardised(table)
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
    (low, high), (left, right) = ((j[0] - 0.5, j[-1] + 0.5) for j in result.octaves)
    corners = [left, right, right, left], [low, low, high, high]
    ax.fill(*corners, fill=False, edgecolor="black", linewidth=2, clip_on=False)
    ax.locator_params(integer=True)
    # Empty bands are transparent, and on white would pass for a perfect fit.
    ax.set(xlabel="octave, axis 1", ylabel="octave, axis 0", facecolor="0.6")
    ax.set_title("Each band, fitted range outlined", fontsize="medium")
    return image


def draw_local_exponents(ax: Axes, result: HurstResult, local: Floats) -> list[Any]:
    """Draw a surface's exponent between neighbouring octaves, and return the points."""
    ax.axhspan(0, 1, color="0.94", zorder=0)
    errorbars, n_axes = [], len(result.hurst)
    for axis, (hurst, low, high) in enumerate(local.swapaxes(0, 1)):
        fitted, errors = result.octaves[axis], [hurst - low, high - hurst]
        # A small shift keeps the axes' error bars apart.
        between = np.arange(len(hurst)) + 1.5 + 0.08 * (axis - (n_axes - 1) / 2)
        errorbars.append(ax.errorbar(between, hurst, errors, **_hollow(axis)))
        inside = fitted[:-1] - 1
        ax.plot(
            between[inside], hurst[inside], linestyle="none", zorder=3, **_style(axis)
        )
        ax.plot(fitted[[0, -1]], result.hurst[[axis, axis]], f"C{axis}-", linewidth=1.5)
    # The long error bars of the coarsest octaves must not flatten the rest.
    shown = np.r_[local[0][np.isfinite(local[0])], result.hurst]
    ax.set_ylim(min(shown.min(), 0) - 0.15, max(shown.max(), 1) + 0.15)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="octave", ylabel="local exponent")
    ax.set_title("H between neighbouring octaves", fontsize="medium")
    return errorbars


def label_wavelengths(
    ax: Axes, n_octaves: int, spacing: Floats, unit: str | None
) -> None:
    """Mark on top where the octaves meet: octave j spans 2^j to 2^(j+1) pixels."""
    label = f"wavelength ({unit})" if unit else "wavelength"
    if len(set(spacing)) > 1:
        label += ", a row for each axis"
    else:
        spacing = spacing[:1]
    edges = np.arange(1, n_octaves + 2)[:: n_octaves // _MAX_WAVELENGTHS + 1]
    texts = ["\n".join(map(_short, 2.0**edge * spacing)) for edge in edges]
    ax.set_xlim(0.5, n_octaves + 0.5)
    top = ax.secondary_xaxis("top")
    top.set_xticks(edges - 0.5, texts, fontsize="small")
    top.set_xlabel(label, fontsize="small")


def _short(value: float) -> str:
    """Three significant digits, with no exponent below a million."""
    return f"{float(f'{value:.3g}'):g}"


def _log_ticks(largest: float) -> Array:
    """0, and ±2, ±20 and so on until they hold `largest`."""
    ticks = 2 * 10 ** np.arange(np.log10(largest / 2) + 1)
    return np.r_[-ticks[::-1], 0, ticks]


def _style(axis: int) -> dict[str, Any]:
    marker, size = _MARKERS[axis % len(_MARKERS)]
    return {"color": f"C{axis}", "marker": marker, "markersize": size}


def _hollow(axis: int, linestyle: str = "none") -> dict[str, Any]:
    return _style(axis) | {"markerfacecolor": "white", "linestyle": linestyle}


def _verdict(result: HurstResult) -> str:
    pvalue = result.fit_pvalue
    if np.isnan(pvalue):
        return "Too few bands to test the model"
    outcome = "rejected" if pvalue < TEST_LEVEL else "not rejected"
    shown = "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.2g}"
    return f"{result._model.capitalize()} model {outcome} ({shown})"
