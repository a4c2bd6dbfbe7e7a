"""The logscale diagram, and what the models' other panels share with it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from .._typing import Array, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A marker and its size for each axis. Each is smaller than the last,
# so that equal curves do not hide one another.
_MARKERS = [("o", 7), ("s", 4), ("^", 3.5), ("v", 3)]
_MAX_WAVELENGTHS = 7  # that are marked on top of a panel
_WAVELENGTH_AXIS = "wavelengths"


class Diagram(NamedTuple):
    """The log-variance of every band from octave 1, beside the fitted model's."""

    log_variance: Floats
    """The measured values, with NaN where a band is empty or flat."""
    expected: Floats
    """The values that the fitted model expects."""
    stderr: Floats
    """The standard errors of the measured values."""


class TrueScale(NamedTuple):
    """The facts that are needed to draw a result against its true wavelengths."""

    spacing: Sequence[float]
    unit: str | None
    log2_c: Floats
    """The intercept of each axis's power law."""
    ranges: list[str]
    """The range that was fitted along each axis, in words."""


@dataclass(frozen=True)
class Figure(ABC):
    """The parts of one result that are drawn. Each model has a subclass."""

    shows_wavelengths: ClassVar[bool] = False
    """Whether to label the wavelengths in pixels, if no spacing is given."""

    title: str
    hurst: Floats
    octaves: tuple[Array, ...]
    """The octaves that were fitted along each axis."""
    table: Diagram
    local_hurst: Floats | None
    """A surface's exponents between neighbouring octaves, and the lower and upper ends
    of their intervals, in the shape (3, n_axes, n_octaves - 1)."""
    scale: TrueScale | None
    """The true wavelengths, or None to draw against octaves."""
    label: str | None = None
    """The name of the result's group, or None for a legend entry for each axis."""
    color: Any = None
    """The colour of all the result's curves, or None for a colour for each axis."""

    @property
    @abstractmethod
    def curves(self) -> list[Diagram]:
        """The diagram of each axis of the image."""

    @property
    @abstractmethod
    def n_panels(self) -> int:
        """The number of panels that there are to draw."""

    @property
    @abstractmethod
    def subject(self) -> str:
        """The kind of image that has so many panels, such as "surface"."""

    @abstractmethod
    def draw_details(self, panels: Array) -> dict[str, Any]:
        """Fill the panels after the first, and return their artists.

        The keys are the names of the display's attributes that hold the artists.
        """

    def place(self, axis: int, octaves: Any) -> Floats:
        """Return the horizontal positions of the middles of some octaves of an axis."""
        if self.scale is None:
            return np.asarray(octaves, float)
        return self.scale.spacing[axis] * 2 ** np.add(octaves, 0.5)

    def label_places(self, ax: Axes) -> None:
        """Label a panel's horizontal axis, with octaves or else with wavelengths."""
        if self.scale is None:
            ax.locator_params(axis="x", integer=True)
            ax.set_xlabel("octave")
            return
        ax.set(xscale="log", xlabel=_wavelength_title(self.scale.unit))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(lambda x, _: _minor_label(x, *ax.get_xlim()))

    def color_of(self, axis: int) -> Any:
        """Return the colour of the points and lines of one axis of the image."""
        return f"C{axis}" if self.color is None else self.color

    def filled(self, axis: int) -> dict[str, Any]:
        """Return the style of an axis's points inside the fitted range."""
        marker, size = _MARKERS[axis % len(_MARKERS)]
        return {"color": self.color_of(axis), "marker": marker, "markersize": size}

    def hollow(self, axis: int, linestyle: str = "none") -> dict[str, Any]:
        """Return the style of an axis's points outside the fitted range."""
        return self.filled(axis) | {"markerfacecolor": "white", "linestyle": linestyle}

    def draw_diagram(self, ax: Axes) -> tuple[list[Any], list[Any]]:
        """Draw log-variance against scale, and return the points and the lines."""
        errorbars, lines = [], []
        title = "Several fits" if ax.containers else self.title
        for axis in range(len(self.hurst)):
            curve, color = self._shown_curve(axis), self.color_of(axis)
            measured, expected = curve.log_variance, curve.expected
            x = self.place(axis, np.arange(len(measured)) + 1)
            fitted = self.octaves[axis] - 1
            bars = ax.errorbar(x, measured, 2 * curve.stderr, **self.hollow(axis))
            errorbars.append(bars)
            lines += ax.plot(x, expected, color=color, linestyle=":", linewidth=1)
            ax.plot(x[fitted], expected[fitted], color=color, linewidth=1.5)
            ax.plot(
                x[fitted],
                measured[fitted],
                linestyle="none",
                label=self._legend_entry(ax, axis),
                zorder=3,
                **self.filled(axis),
            )
        if legend_colors(ax):
            legend = ax.legend(loc="upper left", fontsize="small", frameon=False)
            # A long legend may overflow the panel, but must not squeeze it to nothing.
            legend.set_in_layout(False)
        self.label_places(ax)
        ax.set_ylabel("log$_2$ spectral density" if self.scale else "log$_2$ variance")
        ax.set_title(title, fontsize="medium")
        return errorbars, lines

    def _shown_curve(self, axis: int) -> Diagram:
        """Return the diagram of one axis, as it is drawn.

        Against true wavelengths, the model is the bare power law, and the points keep
        their residuals. Free of what sampling and noise add, all magnifications of one
        sample then fall on one curve.
        """
        curve = self.curves[axis]
        if self.scale is None:
            return curve
        octaves = np.arange(len(curve.expected)) + 1
        log2_lengths = octaves + np.log2(self.scale.spacing[axis])
        law = self.scale.log2_c[axis] + (2 * self.hurst[axis] + 1) * log2_lengths
        law[np.isnan(curve.expected)] = np.nan
        return Diagram(curve.log_variance - curve.expected + law, law, curve.stderr)

    def _legend_entry(self, ax: Axes, axis: int) -> str | None:
        """Return the legend's text for an axis, or None if its group has an entry."""
        if self.label is not None:
            return None if self.label in legend_colors(ax) else self.label
        fitted = self.octaves[axis]
        if not len(fitted):
            return f"axis {axis}: no estimate"
        if self.scale is None:
            scales = f"octaves {fitted[0]}-{fitted[-1]}"
        else:
            scales = self.scale.ranges[axis].removeprefix("wavelengths ")
        return f"axis {axis}: H = {self.hurst[axis]:.3f}, {scales}"


def legend_colors(ax: Axes) -> dict[str, Any]:
    """Return the colour of each entry in a panel's legend, by its text."""
    colors = {str(line.get_label()): line.get_color() for line in ax.lines}
    return {text: color for text, color in colors.items() if not text.startswith("_")}


def label_wavelengths(
    ax: Axes, n_octaves: int, spacing: Floats, unit: str | None
) -> None:
    """Mark on top where the octaves meet: octave j spans 2^j to 2^(j+1) pixels."""
    for earlier in list(ax.child_axes):
        if earlier.get_gid() == _WAVELENGTH_AXIS:
            # One axis must serve all the results that share the panel.
            n_octaves = max(n_octaves, round(ax.get_xlim()[1] - 0.5))
            earlier.remove()
    title = _wavelength_title(unit)
    if len(set(spacing)) > 1:
        title = f"{title}, a row for each axis"
    else:
        spacing = spacing[:1]
    edges = np.arange(1, n_octaves + 2)[:: n_octaves // _MAX_WAVELENGTHS + 1]
    texts = ["\n".join(map(_three_digits, 2.0**edge * spacing)) for edge in edges]
    ax.set_xlim(0.5, n_octaves + 0.5)
    top = ax.secondary_xaxis("top")
    top.set_gid(_WAVELENGTH_AXIS)
    top.set_xticks(edges - 0.5, texts, fontsize="small")
    top.set_xlabel(title, fontsize="small")


def _wavelength_title(unit: str | None) -> str:
    """Return the title of an axis of wavelengths, with their unit if it is known."""
    return f"wavelength ({unit})" if unit else "wavelength"


def _minor_label(wavelength: float, low: float, high: float) -> str:
    """Return the text of a minor tick on a logarithmic axis from `low` to `high`.

    Only the ticks at 2 and 5 times a power of ten get a text, and only if the axis
    spans less than a factor of 300, as they would crowd a longer one.
    """
    first_digit = f"{wavelength:e}"[0]
    if first_digit in "25" and high < 300 * low:
        return _three_digits(wavelength)
    return ""


def _three_digits(value: float) -> str:
    """Return a number to three significant digits, with no exponent below a million."""
    return f"{float(f'{value:.3g}'):g}"
