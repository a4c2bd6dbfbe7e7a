"""Types that are shared by the package."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Octaves = tuple[int, ...]
"""One octave for each axis."""
Spacing = tuple[float, ...] | None
"""The size of a pixel along each axis, if it is known."""


class WorldAxes(NamedTuple):
    """The directions in which the axes of an image run in the world."""

    vectors: tuple[tuple[float, ...], ...]
    """Each axis's unit vector in x, y and z. It is 0 for an axis such as time."""
    in_patient: bool
    """Whether x, y and z are right, anterior and superior, not east, north and up."""


Orientation = WorldAxes | None
"""The directions of an image's axes, if they are known and wanted."""
