"""The weights of a fit, tabulated for images of one size with no missing pixel.

They depend on an image only through its mean exponent, and smoothly, so polynomials
give them to round-off at a small part of the cost of working them out.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import scipy  # which imports its slow `interpolate` only when that is used

from .._typing import Array, Floats
from .profiles import Profiles

# Chebyshev nodes from 0 to 1, and the matrix from values there to a polynomial.
_NODES = (1 - np.cos(np.linspace(0, np.pi, 10))) / 2
_FIT = np.linalg.inv(np.vander(_NODES))


def are_common(shapes: Array) -> Array:
    """Mark the sizes that images tend to share, for which a table is worth making.

    `shapes` has shape (n_images, n_axes). The rule sees one image alone, so that no row
    depends on its neighbours.
    """
    if shapes.shape[1] == 1:
        return np.zeros(len(shapes), bool)
    return (shapes == shapes[:, :1]).all(axis=1) | (shapes % 8 == 0).all(axis=1)


@dataclass(frozen=True)
class _Size:
    """A key for the cache of weights, with the profiles of one image of that size.

    Only `key` is compared and hashed, so all images of the size share one entry.
    """

    key: tuple[Any, ...]
    profiles: Profiles = field(compare=False)


def tabulated_weights(
    regression: Any, profiles: Profiles
) -> Callable[[Floats], Floats]:
    """Return a fast function of the mean exponents that gives `regression.weights`."""
    image = profiles[np.arange(1)]
    parts = (
        image.counts,
        image.used,
        np.array(image.steps or []),
        np.array(image.used.shape),
    )
    curves = _tabulate(
        regression, _Size(tuple(part.tobytes() for part in parts), image)
    )
    return lambda mean_hurst: curves(mean_hurst.clip(curves.x[0], curves.x[-1]))


@lru_cache(maxsize=256)
def _tabulate(regression: Any, size: _Size) -> Any:
    """Return the weights for one size of image, as a piecewise polynomial in H.

    `regression` is a `SurfaceRegression`. For mean exponents of shape (n_images,), the
    polynomial gives what its `weights` would, in the shape (n_images, 3, n_bands).
    """
    # The weights bend only where the table of the coefficients' dependence has a node.
    knots = regression.working.knots
    widths = np.diff(knots)
    exponents = (knots[:-1] + np.outer(_NODES, widths)).ravel()
    values = regression.weights(size.profiles[np.zeros(len(exponents), int)], exponents)
    values = values.reshape(len(_NODES), len(widths), *values.shape[1:])
    scales = widths ** np.arange(len(_NODES))[::-1, None]
    # Measured from their first value, the curves lose no digit to the powers.
    powers = np.tensordot(_FIT, values - values[0], 1) / scales[..., None, None]
    powers[-1] += values[0]
    return scipy.interpolate.PPoly(powers, knots)
