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

# Each is smaller than the last, so that equal curves do not hide one another.
_MARKERS = [("o", 7), ("s", 4), ("^", 3.5), ("v", 3)]
_MAX_WAVELENGTHS = 7


class Diagram(NamedTuple):
    """Every band of an image from octave 1, and what the fitted model says of it."""

    log_variance: Floats
    """NaN where a band is empty or flat."""
    expected: Floats
    stderr: Floats


class TrueScale(NamedTuple):
    """What a result that knows its spacing needs for an axis of wavelengths."""

    spacing: Sequence[float]
    unit: str | None
    log2_c: Floats
    """That of each axis's power law."""
    ranges: list[str]
    """What was fitted along each axis, in words."""


@dataclass(frozen=True)
class Figure(ABC):
    """What is drawn of one result. Each model has a subclass."""

    shows_wavelengths: ClassVar[bool] = False
    """Whether to label them in pixels, if no spacing is given."""

    title: str
    hurst: Floats
    octaves: tuple[Array, ...]
    table: Diagram
    local_hurst: Floats | None
    scale: TrueScale | None

    @property
    @abstractmethod
    def curves(self) -> list[Diagram]:
        """The diagram of each axis."""

    @property
    @abstractmethod
    def layout(self) -> tuple[int, str]:
        """The number of panels, and in words what has so many."""

    @abstractmethod
    def draw_details(self, panels: Array) -> dict[str, Any]:
        """Fill the panels after the first, and name the artists as the display does."""

    def place(self, axis: int, octaves: Any) -> Floats:
        """Where the middle of some octaves of an axis lies in a panel."""
        if self.scale is None:
            return np.asarray(octaves, float)
        return self.scale.spacing[axis] * 2 ** np.add(octaves, 0.5)

    def label_places(self, ax: Axes) -> None:
        """Set up a panel's horizontal axis for those places."""
        if self.scale is None:
            ax.locator_params(axis="x", integer=True)
            ax.set_xlabel("octave")
            return
        unit = self.scale.unit
        ax.set(xscale="log", xlabel=f"wavelength ({unit})" if unit else "wavelength")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(lambda x, _: _minor_label(x, *ax.get_xlim()))

    def draw_diagram(self, ax: Axes) -> tuple[list[Any], list[Any]]:
        """Draw log-variance against scale, and return the points and the lines."""
        errorbars, lines = [], []
        title = "Several fits" if ax.containers else self.title
        for axis, (measured, expected, stderr) in enumerate(self.curves):
            octaves, fitted = np.arange(len(measured)) + 1, self.octaves[axis] - 1
            x, hurst = self.place(axis, octaves), self.hurst[axis]
            scales = f"octaves {fitted[0] + 1}-{fitted[-1] + 1}" if len(fitted) else ""
            if self.scale:
                # Free of what sampling adds, all magnifications fall on one curve.
                lengths = octaves + np.log2(self.scale.spacing[axis])
                law = self.scale.log2_c[axis] + (2 * hurst + 1) * lengths
                measured, expected = measured - expected + law, 0 * expected + law
                scales = self.scale.ranges[axis].removeprefix("wavelengths ")
            errorbars.append(ax.errorbar(x, measured, 2 * stderr, **hollow(axis)))
            lines += ax.plot(x, expected, f"C{axis}:", linewidth=1)
            ax.plot(x[fitted], expected[fitted], f"C{axis}-", linewidth=1.5)
            label = f"H = {hurst:.3f}, {scales}" if len(fitted) else "no estimate"
            points: Any = {
                "linestyle": "none",
                "label": f"axis {axis}: {label}",
                "zorder": 3,
            }
            ax.plot(x[fitted], measured[fitted], **points | style(axis))
        ax.legend(loc="upper left", fontsize="small", frameon=False)
        self.label_places(ax)
        ax.set_ylabel("log$_2$ spectral density" if self.scale else "log$_2$ variance")
        ax.set_title(title, fontsize="medium")
        return errorbars, lines


def _minor_label(wavelength: float, low: float, high: float) -> str:
    """Label 2 and 5 of each decade, unless there are several decades."""
    is_shown = f"{wavelength:e}"[0] in "25" and high < 300 * low
    return _short(wavelength) if is_shown else ""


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


def style(axis: int) -> dict[str, Any]:
    """How the points of an axis are drawn."""
    marker, size = _MARKERS[axis % len(_MARKERS)]
    return {"color": f"C{axis}", "marker": marker, "markersize": size}


def hollow(axis: int, linestyle: str = "none") -> dict[str, Any]:
    """The same for points outside the fitted range."""
    return style(axis) | {"markerfacecolor": "white", "linestyle": linestyle}
