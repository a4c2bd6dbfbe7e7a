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
