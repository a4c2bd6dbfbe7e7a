"""The display object, which lays out the panels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ._estimators import HurstResult, estimate_hurst
from ._estimators.result import figure_of
from ._extras import import_extra
from ._regression.plot import label_wavelengths, legend_colors
from ._typing import Array, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class LogscaleDisplay:
    """Log-variance against octave along each axis, with the fitted model.

    Make one with `from_image` or `from_result`. There are up to three panels:

    1. The diagram. Points have error bars of two standard errors, and are hollow
       outside the fitted range. The line is what the fitted model expects, with any
       noise floor and bias, so it need not be straight.
    2. For a sheet, the points' residuals in standard errors, which show a misfit that
       is too small to see in the diagram. If the model holds, most are within 2 of 0.
       For a surface, the exponent between neighbouring octaves, less any noise floor,
       which shows the scales over which one exponent holds. The lines are the fit,
       and the grey band is the range from 0 to 1 that a surface can have.
    3. For a 2-D sheet, the residual of every band, with the fitted range outlined.
       The colours are logarithmic if any exceeds 5. A band with no data is grey.

    A result that knows its spacing is drawn against true wavelength, and without the
    aliasing and noise that the fit allows for. Several magnifications of one sample,
    drawn on the same Axes, then fall on one curve. To compare groups of samples, draw
    them on the same Axes with a `label` for each group.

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
        The residuals along each axis of a sheet. Empty without that panel.
    local_errorbars_ : list of matplotlib ErrorbarContainer
        The local exponents along each axis of a surface. Empty without that panel.
    residual_image_ : matplotlib AxesImage or None
        The residuals of the whole table. None without the third panel.

    See Also
    --------
    estimate_hurst : The estimate, with its intervals and tests.

    Notes
    -----
    A sheet's curve averages the table over the fitted octaves of the other axes, with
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
        cls,
        image: Any,
        *,
        ax: Axes | Sequence[Axes] | None = None,
        spacing: Any = None,
        unit: str | None = None,
        label: str | None = None,
        color: Any = None,
        **params: Any,
    ) -> LogscaleDisplay:
        """Estimate the exponents of one image, and draw its diagram.

        Parameters
        ----------
        image : array-like or path
            A signal, image or volume, or a file that holds one.
        ax : matplotlib Axes or sequence of Axes, default=None
            Where to draw, as in `plot`.
        spacing : float, sequence of float or "file", default=None
            The distance between pixels. It only labels the octaves, as in `plot`,
            unless it is "file" or `wavelengths` or `angle` needs it for the estimate.
        unit : str, default=None
            The unit of `spacing`.
        label : str, default=None
            The name of the result's group, as in `plot`.
        color : matplotlib colour, default=None
            The colour of its curves, as in `plot`.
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
        if (
            isinstance(spacing, str)
            or params.get("wavelengths") is not None
            or params.get("angle")
        ):
            result = estimate_hurst(image, spacing=spacing, unit=unit, **params)
            return cls.from_result(result, ax=ax, label=label, color=color)
        result = estimate_hurst(image, **params)
        return cls.from_result(
            result, ax=ax, spacing=spacing, unit=unit, label=label, color=color
        )

    @classmethod
    def from_result(
        cls,
        result: HurstResult,
        *,
        ax: Axes | Sequence[Axes] | None = None,
        spacing: float | Sequence[float] | None = None,
        unit: str | None = None,
        label: str | None = None,
        color: Any = None,
    ) -> LogscaleDisplay:
        """Draw the diagram of an estimate.

        Parameters
        ----------
        result : HurstResult
            From `estimate_hurst` or `HurstSheetEstimator.estimate`.
        ax : matplotlib Axes or sequence of Axes, default=None
            Where to draw, as in `plot`.
        spacing : float or sequence of float, default=None
            The distance between pixels, as in `plot`.
        unit : str, default=None
            The unit of `spacing`.
        label : str, default=None
            The name of the result's group, as in `plot`.
        color : matplotlib colour, default=None
            The colour of its curves, as in `plot`.

        Returns
        -------
        LogscaleDisplay
            The display.
        """
        return cls(result=result).plot(
            ax=ax, spacing=spacing, unit=unit, label=label, color=color
        )

    def plot(
        self,
        ax: Axes | Sequence[Axes] | None = None,
        *,
        spacing: float | Sequence[float] | None = None,
        unit: str | None = None,
        label: str | None = None,
        color: Any = None,
    ) -> LogscaleDisplay:
        """Draw the panels.

        Parameters
        ----------
        ax : matplotlib Axes or sequence of Axes, default=None
            None draws every panel in a new figure. One Axes gets the diagram alone,
            two get the second panel too, and a third gets the table of a 2-D sheet.
        spacing : float or sequence of float, default=None
            The distance between pixels, along all axes or along each, to label the
            octaves with their wavelengths. Without it, a surface's are in pixels.
        unit : str, default=None
            The unit of `spacing`, such as "m".
        label : str, default=None
            The name of the result's group. Results that are drawn on the same Axes with
            the same label share one entry in the legend, and one colour. None gives an
            entry for each axis of the image, with its exponent.
        color : matplotlib colour, default=None
            The colour of all the result's curves, whose markers then tell the axes
            apart. None is the colour of the label, or without one a colour for each
            axis.

        Returns
        -------
        LogscaleDisplay
            This display.

        Raises
        ------
        ValueError
            If the image had no estimate.
        """
        figure = figure_of(self.result)
        lengths = _check_spacing(spacing, len(figure.hurst))
        if unit is not None and spacing is None:
            raise ValueError("unit needs spacing, the distance between pixels in it.")
        if color is not None and not _import("matplotlib.colors").is_color_like(color):
            raise ValueError(
                f"color must be one matplotlib colour, such as 'red'; got {color!r}."
            )
        if spacing is not None:
            figure = replace(figure, scale=None)
        self.axes_ = _panels(ax, figure.n_panels, figure.subject)
        self.ax_, self.figure_ = self.axes_[0], self.axes_[0].figure
        if label is not None:
            label = str(label)
            if color is None:
                color = _color_of_group(self.ax_, label)
        figure = replace(figure, label=label, color=color)

        self.errorbars_, self.lines_ = figure.draw_diagram(self.ax_)
        self.local_errorbars_: list[Any] = []
        self.residual_lines_: list[Any] = []
        self.residual_image_ = None
        if len(self.axes_) > 1:
            vars(self).update(figure.draw_details(self.axes_[1:]))
        if spacing is not None or (figure.shows_wavelengths and not figure.scale):
            n_octaves = max(_n_octaves(curve.log_variance) for curve in figure.curves)
            unit = "pixels" if spacing is None else unit
            for panel in self.axes_[:2]:
                label_wavelengths(panel, n_octaves, lengths, unit)
        return self


def _n_octaves(log_variance: Floats) -> int:
    """Return the coarsest octave at which a curve has a point, or else 1."""
    return int(np.flatnonzero(np.isfinite(log_variance)).max(initial=0)) + 1


def _color_of_group(ax: Axes, label: str) -> Any:
    """Return the colour that a label has in a panel, or else an unused colour."""
    in_use = legend_colors(ax)
    if label in in_use:
        return in_use[label]
    to_hex = _import("matplotlib.colors").to_hex
    taken = {to_hex(color) for color in in_use.values()}
    cycle = [f"C{i}" for i in range(len(in_use) + 1)]
    return next((color for color in cycle if to_hex(color) not in taken), cycle[-1])


def _check_spacing(spacing: Any, n_axes: int) -> Floats:
    """Return the distance between pixels along each axis, which is 1 for None."""
    values = np.asarray(1 if spacing is None else spacing)
    if (
        values.dtype.kind not in "iuf"
        or values.shape not in ((), (n_axes,))
        or not np.all((values > 0) & (values < np.inf))
    ):
        raise ValueError(
            f"spacing must be the distance between pixels: one positive number, or one "
            f"for each of the {n_axes} axes; got {spacing!r}."
        )
    return np.full(n_axes, values, float)


def _panels(ax: Any, n_panels: int, subject: str) -> Array:
    """Return the caller's Axes as a flat array, or else those of a new figure."""
    if ax is None:
        pyplot = _import("matplotlib.pyplot")
        size = 4 * n_panels, 3.6
        _, panels = pyplot.subplots(1, n_panels, figsize=size, layout="constrained")
        return panels
    panels, kind = np.ravel(ax), _import("matplotlib.axes").Axes
    if not all(isinstance(panel, kind) for panel in panels):
        raise TypeError(f"ax must be a matplotlib Axes or several; got {ax!r}.")
    if not 1 <= len(panels) <= n_panels:
        raise ValueError(
            f"ax must hold 1 to {n_panels} Axes for a {subject}, one for each "
            f"panel; got {len(panels)}. All the image's axes share the first panel."
        )
    return panels


def _import(module: str) -> Any:
    """Import a module of matplotlib, or raise an error that names the extra."""
    return import_extra(module, extra="plot", purpose="LogscaleDisplay")
