"""A grid of cells over a region, whose scatter gives standard errors."""

from functools import lru_cache

import numpy as np

from .._typing import Array
from .kernel import Shape

N_CELLS = 64


@lru_cache(maxsize=1024)
def grid_of(region: Shape) -> Shape:
    """The cells along each axis. Halving the longest side keeps them near to cubes."""
    grid = np.ones(len(region), int)
    while grid.prod() < N_CELLS:
        grid[np.argmax(region / grid)] *= 2
    return tuple(grid.tolist())


def cell_indices(grid: Shape, region: Shape, places: list[Array]) -> list[Array]:
    """The cell of each of some places along each axis."""
    return [
        own * n // length for own, n, length in zip(places, grid, region, strict=True)
    ]
