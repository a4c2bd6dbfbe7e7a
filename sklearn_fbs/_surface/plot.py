"""The curves of a surface's diagram, and the panel of its local exponents."""

from typing import Any

import numpy as np

from .._regression.plot import Diagram, Figure, hollow, style
from .._typing import Array


class SurfaceFigure(Figure):
    """The diagram, and the exponent between neighbouring octaves."""

    shows_wavelengths = True

    @property
    def curves(self) -> list[Diagram]:
        return [Diagram(*axis) for axis in zip(*self.table, strict=True)]

    @property
    def layout(self) -> tuple[int, str]:
        return 2, "surface"

    def draw_details(self, panels: Array) -> dict[str, Any]:
        (ax,), local = panels, np.asarray(self.local_hurst)
        ax.axhspan(0, 1, color="0.94", zorder=0)
        errorbars, n_axes = [], len(self.hurst)
        for axis, (hurst, low, high) in enumerate(local.swapaxes(0, 1)):
            fitted, errors = self.octaves[axis], [hurst - low, high - hurst]
            # A small shift keeps the axes' error bars apart.
            between = np.arange(len(hurst)) + 1.5 + 0.08 * (axis - (n_axes - 1) / 2)
            errorbars.append(ax.errorbar(between, hurst, errors, **hollow(axis)))
            inside = fitted[:-1] - 1
            ax.plot(
                between[inside],
                hurst[inside],
                linestyle="none",
                zorder=3,
                **style(axis),
            )
            ax.plot(
                fitted[[0, -1]], self.hurst[[axis, axis]], f"C{axis}-", linewidth=1.5
            )
        # The long error bars of the coarsest octaves must not flatten the rest.
        shown = np.r_[local[0][np.isfinite(local[0])], self.hurst]
        ax.set_ylim(min(shown.min(), 0) - 0.15, max(shown.max(), 1) + 0.15)
        ax.locator_params(axis="x", integer=True)
        ax.set(xlabel="octave", ylabel="local exponent")
        ax.set_title("H between neighbouring octaves", fontsize="medium")
        return {"local_errorbars_": errorbars}
