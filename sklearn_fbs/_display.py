"""The logscale diagram of an estimate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ._estimators import HurstResult, estimate_hurst
from ._estimators.result import Diagram
from ._extras import import_extra
from ._regression import TEST_LEVEL
from ._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each is smaller than the last, so that equal curves do not hide one another.
_MARKERS = [("o", 7), ("s", 4), ("^", 3.5), ("v", 3)]
_RESIDUAL_LABEL = "residual / standard error"
_LARGE_RESIDUAL = 5  # standard errors, which chance all but never reaches


class LogscaleDisplay:
    """Log-variance against octave along each axis, with the fitted model.

    Make one with `from_image` or `from_result`. There are up to three panels:

    1. The diagram. Points have error bars of two standard errors, and are hollow
       outside the fitted range. The line is what the fitted model expects, with any
       noise floor and bias, so it need not be straight.
    2. The points' residuals in standard errors, which show a misfit that is too
       small to see in the diagram. On a sheet, most lie within 2 of zero.
    3. For a 2-D image, the residual of every band, with the fitted range outlined.
       A band that a mask left empty is grey.

    Parameters
    ----------
    result : HurstResult
        The estimate to draw.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The diagram's panel.
    axes_ : ndarray of matplotlib Axes
        All the panels that were drawn, in the order above.
    figure_ : matplotlib Figure
        The figure that holds the diagram.
    errorbars_ : list of matplotlib ErrorbarContainer
        The measured points of each axis of the image.
    lines_ : list of matplotlib Line2D
        The model along each axis.
    residual_lines_ : list of matplotlib Line2D
        The residuals along each axis. Empty without the second panel.
    residual_image_ : matplotlib AxesImage or None
        The residuals of the whole table. None without the third panel.

    See Also
    --------
    estimate_hurst : The estimate, with its intervals and tests.

    Notes
    -----
    An axis's curve averages the table over the fitted octaves of the other axes, with
    inverse-variance weights. Its error bars leave out the weak correlation between
    bands, so they are a guide: the test is ``result.fit_pvalue``, in the title. Nor
    do they count the error of the model itself, which grows outside the fitted range.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from sklearn_fbs import LogscaleDisplay, make_fbs
    >>> sheet = make_fbs((256, 256), (0.3, 0.8), random_state=0)
    >>> display = LogscaleDisplay.from_image(sheet, min_octave=2)
    >>> display.result.hurst.round(1)
    array([0.3, 0.8])
    >>> plt.close(display.figure_)  # after plt.show() or display.figure_.savefig(...)
    """

    def __init__(self, *, result: HurstResult) -> None:
        self.result = result

    @classmethod
    def from_image(
        cls, image: Any, *, ax: Axes | Sequence[Axes] | None = None, **params: Any
    ) -> LogscaleDisplay:
        """Estimate the exponents of one image, and draw its diagram.

        Parameters
        ----------
        image : array-like or path
            A signal, image or volume, or a file that holds one.
        ax : matplotlib Axes or sequence of Axes, default=None
            Where to draw, as in `plot`.
        **params
            Arguments of `HurstSheetEstimator`, but for ``channels="each"``.

        Returns
        -------
        LogscaleDisplay
            The display, with the estimate as its `result`.
        """
        if params.get("channels") == "each":
            raise ValueError(
                "A diagram shows one channel, so channels must be 'gray'. Pass each "
                "result of estimate_hurst(image, channels='each') to from_result."
            )
        return cls.from_result(estimate_hurst(image, **params), ax=ax)

    @classmethod
    def from_result(
        cls, result: HurstResult, *, ax: Axes | Sequence[Axes] | None = None
    ) -> LogscaleDisplay:
        """Draw the diagram of an estimate.

        Parameters
        ----------
        result : HurstResult
            From `estimate_hurst` or `HurstSheetEstimator.estimate`.
        ax : matplotlib Axes or sequence of Axes, default=None
            Where to draw, as in `plot`.

        Returns
        -------
        LogscaleDisplay
            The display.
        """
        return cls(result=result).plot(ax=ax)

    def plot(self, ax: Axes | Sequence[Axes] | None = None) -> LogscaleDisplay:
        """Draw the panels.

        Parameters
        ----------
        ax : matplotlib Axes or sequence of Axes, default=None
            None draws every panel in a new figure. One Axes gets the diagram alone,
            two get the residuals too, and a third gets the table of a 2-D image.

        Returns
        -------
        LogscaleDisplay
            This display.

        Raises
        ------
        ValueError
            If the image had no estimate.
        """
        table = _whole_table(self.result)
        octaves = self.result.octaves
        curves = [_collapse(table, octaves, axis) for axis in range(len(octaves))]
        self.axes_ = _panels(ax, n_axes=len(octaves))
        self.ax_, self.figure_ = self.axes_[0], self.axes_[0].figure
        self.residual_lines_: list[Any] = []
        self.residual_image_: Any = None
        self._draw_diagram(self.ax_, curves)
        if len(self.axes_) > 1:
            self._draw_residuals(self.axes_[1], curves)
        if len(self.axes_) > 2:
            self._draw_table(self.axes_[2], table)
        return self

    def _draw_diagram(self, ax: Axes, curves: list[Diagram]) -> None:
        self.errorbars_, self.lines_, handles = [], [], []
        for axis, (measured, expected, stderr) in enumerate(curves):
            octaves, fitted = np.arange(len(measured)) + 1, self.result.octaves[axis]
            hollow = _style(axis) | {"markerfacecolor": "white", "linestyle": "none"}
            self.errorbars_.append(ax.errorbar(octaves, measured, 2 * stderr, **hollow))
            self.lines_ += ax.plot(octaves, expected, f"C{axis}:", linewidth=1)
            ax.plot(fitted, expected[fitted - 1], f"C{axis}-", linewidth=1.5)
            handles += ax.plot(
                fitted,
                measured[fitted - 1],
                linestyle="none",
                label=f"axis {axis}: H = {self.result.hurst[axis]:.3f}, "
                f"octaves {fitted[0]}-{fitted[-1]}",
                zorder=3,
                **_style(axis),
            )
        ax.legend(handles=handles, loc="upper left", fontsize="small", frameon=False)
        ax.locator_params(axis="x", integer=True)
        ax.set(xlabel="octave", ylabel="log$_2$ variance")
        ax.set_title(_verdict(self.result.fit_pvalue), fontsize="medium")

    def _draw_residuals(self, ax: Axes, curves: list[Diagram]) -> None:
        ax.axhspan(-2, 2, color="0.92", zorder=0)
        ax.axhline(0, color="0.6", linewidth=0.8, zorder=1)
        largest = 0.0
        for axis, curve in enumerate(curves):
            residual, fitted = _standardised(curve), self.result.octaves[axis]
            hollow = _style(axis) | {"markerfacecolor": "white", "linestyle": ":"}
            octaves = np.arange(len(residual)) + 1
            self.residual_lines_ += ax.plot(octaves, residual, linewidth=1, **hollow)
            ax.plot(fitted, residual[fitted - 1], linewidth=1.5, **_style(axis))
            largest = max(largest, np.nanmax(np.abs(residual)))
        limit = max(1.1 * largest, _LARGE_RESIDUAL)
        if limit > 20:
            # Octaves left out of the fit can miss by hundreds, and would flatten
            # those that were fitted.
            ticks = 2 * 10 ** np.arange(np.log10(limit / 2) + 1)
            limit = ticks[-1]
            ax.set_yscale("symlog", linthresh=2, linscale=0.5)
            ax.set_yticks([*-ticks[::-1], 0, *ticks])
            ax.yaxis.set_major_formatter("{x:g}")
            ax.minorticks_off()
        ax.locator_params(axis="x", integer=True)
        ax.set(xlabel="octave", ylabel=_RESIDUAL_LABEL, ylim=(-limit, limit))
        ax.set_title("Residuals along each axis", fontsize="medium")

    def _draw_table(self, ax: Axes, table: Diagram) -> None:
        n_rows, n_columns = table.expected.shape
        # A fixed scale keeps a good fit pale, and lets two figures be compared.
        self.residual_image_ = ax.imshow(
            _standardised(table),
            cmap="RdBu_r",
            vmin=-_LARGE_RESIDUAL,
            vmax=_LARGE_RESIDUAL,
            origin="lower",
            extent=(0.5, n_columns + 0.5, 0.5, n_rows + 0.5),
            aspect="auto",
            interpolation="nearest",
        )
        ax.figure.colorbar(
            self.residual_image_, ax=ax, extend="both", label=_RESIDUAL_LABEL
        )
        (low, high), (left, right) = (
            (j[0] - 0.5, j[-1] + 0.5) for j in self.result.octaves
        )
        corners = [left, right, right, left], [low, low, high, high]
        ax.fill(*corners, fill=False, edgecolor="black", linewidth=2, clip_on=False)
        ax.locator_params(integer=True)
        # Empty bands are transparent, and on white would pass for a perfect fit.
        ax.set(xlabel="octave, axis 1", ylabel="octave, axis 0", facecolor="0.6")
        ax.set_title("Each band, fitted range outlined", fontsize="medium")


def _whole_table(result: HurstResult) -> Diagram:
    if not isinstance(result, HurstResult):
        raise TypeError(
            f"result must be one HurstResult; got {type(result).__name__}. Draw the "
            f"results of several images or channels one at a time."
        )
    if result._diagram is None:
        raise ValueError(f"This result has nothing to draw. {result._remark}".strip())
    return result._diagram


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
    return (diagram.log_variance - diagram.expected) / diagram.stderr


def _panels(ax: Any, n_axes: int) -> Array:
    """The caller's Axes as a flat array, or those of a new figure."""
    n_panels = 3 if n_axes == 2 else 2
    if ax is None:
        pyplot = _import("matplotlib.pyplot")
        size = 4 * n_panels, 3.6
        return pyplot.subplots(1, n_panels, figsize=size, layout="constrained")[1]
    panels, kind = np.ravel(ax), _import("matplotlib.axes").Axes
    if not all(isinstance(panel, kind) for panel in panels):
        raise TypeError(f"ax must be a matplotlib Axes or several; got {ax!r}.")
    if not 1 <= len(panels) <= n_panels:
        raise ValueError(
            f"ax must hold 1 to {n_panels} Axes for a {n_axes}-D image, one for each "
            f"panel; got {len(panels)}. All the image's axes share the first panel."
        )
    return panels


def _import(module: str) -> Any:
    return import_extra(module, extra="plot", purpose="LogscaleDisplay")


def _style(axis: int) -> dict[str, Any]:
    marker, size = _MARKERS[axis % len(_MARKERS)]
    return {"color": f"C{axis}", "marker": marker, "markersize": size}


def _verdict(pvalue: float) -> str:
    if np.isnan(pvalue):
        return "Too few bands to test the model"
    outcome = "rejected" if pvalue < TEST_LEVEL else "not rejected"
    shown = "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.2g}"
    return f"Sheet model {outcome} ({shown})"
