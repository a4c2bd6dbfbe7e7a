"""The grid of subregions, whose scatter gives standard errors.

The box around a plane's present pixels is cut into 64 *subregions* of nearly equal
size, which are numbered in C order. `_surface/kernel.c` cuts the same grid.
"""

from functools import lru_cache

import numpy as np

from .._typing import Array
from .kernel import Shape

N_SUBREGIONS = 64


@lru_cache(maxsize=1024)
def grid_of(region: Shape) -> Shape:
    """Return the number of subregions along each axis of a box with sides `region`.

    The longest side of a subregion is halved until there are enough of them, which
    keeps them near to cubes.
    """
    grid = np.ones(len(region), int)
    while grid.prod() < N_SUBREGIONS:
        grid[np.argmax(region / grid)] *= 2
    return tuple(grid.tolist())


def subregion_indices(grid: Shape, region: Shape, places: list[Array]) -> list[Array]:
    """Return, for each axis, the index along it of the subregion at each position.

    ``places[axis]`` holds positions in a box with sides `region`. On an axis of L
    pixels that `grid` cuts into n parts, position i lies in part ``i * n // L``.
    """
    return [
        positions * n_parts // length
        for positions, n_parts, length in zip(places, grid, region, strict=True)
    ]
