"""The logscale diagram, and what the models' other panels share with it."""

from __future__ import annotations

from abc import ABC, abstractmethod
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

    def draw_diagram(self, ax: Axes) -> tuple[list[Any], list[Any]]:
        """Draw log-variance against octave, and return the points and the lines."""
        errorbars, lines, handles = [], [], []
        for axis, (measured, expected, stderr) in enumerate(self.curves):
            octaves, fitted = np.arange(len(measured)) + 1, self.octaves[axis]
            errorbars.append(ax.errorbar(octaves, measured, 2 * stderr, **hollow(axis)))
            lines += ax.plot(octaves, expected, f"C{axis}:", linewidth=1)
            ax.plot(fitted, expected[fitted - 1], f"C{axis}-", linewidth=1.5)
            handles += ax.plot(
                fitted,
                measured[fitted - 1],
                linestyle="none",
                label=f"axis {axis}: H = {self.hurst[axis]:.3f}, "
                f"octaves {fitted[0]}-{fitted[-1]}",
                zorder=3,
                **style(axis),
            )
        ax.legend(handles=handles, loc="upper left", fontsize="small", frameon=False)
        ax.locator_params(axis="x", integer=True)
        ax.set(xlabel="octave", ylabel="log$_2$ variance")
        ax.set_title(self.title, fontsize="medium")
        return errorbars, lines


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
