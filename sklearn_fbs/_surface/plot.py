"""The curves of a surface's diagram, and the panel of its local exponents."""

from typing import Any

import numpy as np

from .._regression.plot import Diagram, Figure
from .._typing import Array

_PADDING = 0.15  # above and below the exponents
_SHIFT = 0.08  # octaves between the error bars of neighbouring axes


class SurfaceFigure(Figure):
    """A surface's diagram, and a panel of the exponent between neighbouring octaves."""

    shows_wavelengths = True

    @property
    def curves(self) -> list[Diagram]:
        """The diagram of each axis, which is a row of a surface's table."""
        return [Diagram._make(axis) for axis in zip(*self.table, strict=True)]

    @property
    def n_panels(self) -> int:
        """The number of panels: the diagram and the local exponents."""
        return 2

    @property
    def subject(self) -> str:
        """The kind of image that has these panels."""
        return "surface"

    def draw_details(self, panels: Array) -> dict[str, Any]:
        """Draw the local exponents with the fit, and return their error bars."""
        ax = panels[0]
        exponents, lows, highs = np.asarray(self.local_hurst)
        # The long error bars of the coarsest octaves must not flatten the rest.
        shown = np.r_[0, 1, exponents.ravel(), self.hurst]
        bottom, top = np.nanmin(shown) - _PADDING, np.nanmax(shown) + _PADDING
        if ax.containers:  # The results that were drawn before must stay in view.
            earlier_bottom, earlier_top = ax.get_ylim()
            bottom, top = min(bottom, earlier_bottom), max(top, earlier_top)
        else:
            ax.axhspan(0, 1, color="0.94", zorder=0)

        errorbars = []
        for axis, local in enumerate(exponents):
            between_octaves = np.arange(len(local)) + 1.5
            if self.scale is None:
                between_octaves += _SHIFT * (axis - (len(exponents) - 1) / 2)
            x = self.place(axis, between_octaves)
            errors = [local - lows[axis], highs[axis] - local]
            errorbars.append(ax.errorbar(x, local, errors, **self.hollow(axis)))

            fitted = self.octaves[axis]
            inside, style = fitted[:-1] - 1, self.filled(axis)
            ax.plot(x[inside], local[inside], linestyle="none", zorder=3, **style)
            ends = self.place(axis, np.r_[fitted[:1], fitted[-1:]])
            level = np.full(len(ends), self.hurst[axis])
            ax.plot(ends, level, color=self.color_of(axis), linewidth=1.5)
        self.label_places(ax)
        ax.set(ylabel="local exponent", ylim=(bottom, top))
        ax.set_title("H between neighbouring octaves", fontsize="medium")
        return {"local_errorbars_": errorbars}
