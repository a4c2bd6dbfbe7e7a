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
        # The long error bars of the coarsest octaves must not flatten the rest.
        shown = np.r_[0, 1, local[0].ravel(), self.hurst]
        limits = [np.nanmin(shown) - 0.15, np.nanmax(shown) + 0.15]
        limits += ax.get_ylim() if ax.containers else []  # of results drawn before
        ax.axhspan(0, 1, color="0.94", zorder=0)
        errorbars, n_axes = [], len(self.hurst)
        for axis, (hurst, low, high) in enumerate(local.swapaxes(0, 1)):
            fitted, errors = self.octaves[axis], [hurst - low, high - hurst]
            # A small shift keeps the axes' error bars apart, on an axis of octaves.
            shift = 0 if self.scale else 0.08 * (axis - (n_axes - 1) / 2)
            x = self.place(axis, np.arange(len(hurst)) + 1.5 + shift)
            inside = fitted[:-1] - 1
            errorbars.append(ax.errorbar(x, hurst, errors, **hollow(axis)))
            ax.plot(x[inside], hurst[inside], linestyle="none", zorder=3, **style(axis))
            ends = self.place(axis, np.r_[fitted[:1], fitted[-1:]])
            ax.plot(ends, 0 * ends + self.hurst[axis], f"C{axis}-", linewidth=1.5)
        self.label_places(ax)
        ax.set(ylabel="local exponent", ylim=(min(limits), max(limits)))
        ax.set_title("H between neighbouring octaves", fontsize="medium")
        return {"local_errorbars_": errorbars}
