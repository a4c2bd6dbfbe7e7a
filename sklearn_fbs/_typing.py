"""Type aliases shared by the package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Octaves = tuple[int, ...]
"""One octave for each axis."""
Spacing = tuple[float, ...] | None
"""The size of a pixel along each axis, if it is known."""
Orientation = tuple[tuple[float, ...], ...] | None
"""The unit vector of each axis of an image in the world's x, y and z, or None."""
