"""Cubic interpolation in tables on evenly spaced grids."""

from typing import NamedTuple

import numpy as np

from .._typing import Array, Floats

_POWERS = np.arange(4)
# Row p holds the coefficient of x^p in Lagrange's polynomials for the nodes 0 to 3.
_LAGRANGE = np.linalg.inv(np.vander(np.arange(4.0), increasing=True))
_DERIVATIVES = np.diag([1.0, 2.0, 3.0], k=1) @ _LAGRANGE


class Stencil(NamedTuple):
    """The four nodes around each of some points. Arrays add a last axis of length 4."""

    indices: Array
    weights: Floats
    """The weights of the nodes in the value at the point."""
    slopes: Floats
    """The weights of the nodes in the derivative at the point."""


class Grid:
    """Evenly spaced nodes from `first` to `last`. Beyond them, a table is constant."""

    def __init__(self, first: float, last: float, step: float) -> None:
        """Lay out the nodes, of which there must be at least four."""
        self.step = step
        self.nodes = first + step * np.arange(round((last - first) / step) + 1)

    def stencil(self, points: Floats) -> Stencil:
        """Return the nodes and the weights that interpolate a table at `points`."""
        places = (points - self.nodes[0]) / self.step
        inside = np.fmin(np.fmax(places, 0), len(self.nodes) - 1)
        first = np.minimum(np.maximum(inside.astype(int) - 1, 0), len(self.nodes) - 4)
        powers = (inside - first)[..., None, None] ** _POWERS
        slopes = (powers @ _DERIVATIVES)[..., 0, :] / self.step
        slopes[abs(places - inside) > 1e-9] = 0
        weights = (powers @ _LAGRANGE)[..., 0, :]
        return Stencil(first[..., None] + _POWERS, weights, slopes)
