"""Exact profiles at an angle: the pixels that lie along a step of whole numbers."""

import math
from functools import lru_cache

from .._messages import Message
from .._typing import Floats

Step = tuple[int, ...]

_TOLERANCE = 2  # degrees
_LONGEST_STEP = 4096  # pixels; two octaves of such steps need 60,000 pixels a side
_EXACT = 0.1  # degrees, which is as well as a grain's angle is known
_NOTABLE_LEAK = 0.1  # of the variance along the grain


def angle_of(step: Step, spacing: tuple[float, ...]) -> float:
    """Return a step's degrees counter-clockwise from the rows, as axis 0 runs down."""
    return math.degrees(math.atan2(-step[0] * spacing[0], step[1] * spacing[1])) % 180


@lru_cache(maxsize=256)
def steps_at(angle: float, spacing: tuple[float, ...]) -> tuple[Step, Step]:
    """Return the shortest steps across and along `angle`, for axes 0 and 1."""
    return _shortest(angle + 90, spacing), _shortest(angle, spacing)


def _shortest(angle: float, spacing: tuple[float, ...]) -> Step:
    """Return the shortest step of whole pixels within the tolerance of `angle`.

    The step counts pixels along axes 0 and 1, and `angle` is in degrees from the rows.
    A ValueError is raised if the pixels are so oblong that no step of usable length
    will do.
    """
    # The shortest step between two neighbouring ones is their sum, so this meets all
    # that might do, in order of length.
    angle %= 180
    low, high = ((0, 1), (-1, 0)) if angle < 90 else ((-1, 0), (0, -1))
    while max(map(abs, low + high)) <= _LONGEST_STEP:
        for step in low, high:
            if abs((angle_of(step, spacing) - angle + 90) % 180 - 90) <= _TOLERANCE:
                return step
        middle = low[0] + high[0], low[1] + high[1]
        if angle_of(middle, spacing) < angle:
            low = middle
        else:
            high = middle
    cause = (
        "{angle} needs a step of more than {} pixels with the spacing {}, whose sides "
        "are too unlike. Correct {spacing}, or leave the angle at 0."
    )
    raise ValueError(Message(cause, _LONGEST_STEP, spacing))


def leak_caveats(
    miss: float, wavelength: float, hurst: Floats, log2_c: Floats
) -> tuple[str, ...]:
    """Return a caveat if a step `miss` degrees off the grain sees much of the grooves.

    It crosses them at sin(miss) of its pace, which scales their variance at a
    `wavelength` by the power 2H of that.
    """
    if miss < _EXACT:
        return ()
    across, along = log2_c + 2 * hurst * math.log2(wavelength)
    excess = 2 ** min(across - along, 99) - 1
    if excess * math.sin(math.radians(miss)) ** (2 * max(hurst[0], 0)) < _NOTABLE_LEAK:
        return ()
    return (
        f"The profiles along the grain miss its angle by {miss:.1f} degrees, and the "
        f"grooves are strong enough to leak into them. H along the grain may then lean "
        f"towards H across it, by more than its interval. To avoid that, scan with the "
        f"grooves along the rows, the columns or a diagonal.",
    )
