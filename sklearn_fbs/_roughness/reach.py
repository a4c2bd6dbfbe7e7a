"""Find a band that an image can supply, in place of one that it cannot."""

import math
from bisect import bisect_left
from functools import lru_cache

from .._messages import Message
from .._wavelets.wavelengths import describe_range
from .band import NYQUIST, Band
from .plane import Plane

# Advice is given in round numbers, so that many images share one sentence.
_ROUND_NUMBERS = 1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8


def longest_in_reach(band: Band, plane: Plane) -> float:
    """Return the longest round wavelength at which a plane supplies a band, or else 0.

    The bands that are tried start as near as they can to where `band` starts.
    """
    lowest = 2 * _finest(band.spacing)
    sides = zip(plane.pixels.shape, band.spacing, strict=True)
    highest = 2 * min(n_pixels * side for n_pixels, side in sides)
    if band.is_resolved:
        highest = min(highest, band.longest)
    candidates = [lowest, *_round_numbers(lowest, highest)]
    n_supplied = bisect_left(
        candidates, True, key=lambda end: not plane.supplies(_ending_at(band, end))
    )
    return candidates[n_supplied - 1] if n_supplied else 0


@lru_cache(maxsize=1024)
def explain_shortfall(
    band: Band, reach: float, has_gaps: bool, unit: str | None
) -> Message:
    """Return why an image cannot supply a band, and which wavelengths it can.

    `reach` is the image's result of `longest_in_reach`.
    """
    name = describe_range(band.shortest, band.longest, unit)
    if not band.is_resolved:
        cause = f"the band from {name} is too fine, as a wave needs {NYQUIST} pixels."
    elif has_gaps:
        cause = (
            f"the band from {name} is out of reach, as too few pixels are clear of the "
            f"border and of gaps. Scattered gaps can be filled by interpolation."
        )
    else:
        sides = zip(band.margins, band.min_interior, strict=True)
        needed = " x ".join(str(2 * margin + inner) for margin, inner in sides)
        cause = f"the band from {name} is out of reach, as it needs {needed} pixels."

    finest = _finest(band.spacing)
    if not reach:
        narrowest = describe_range(finest, 2 * finest, unit)
        return Message("{} These pixels cannot supply even {}.", cause, narrowest)
    widest = _ending_at(band, reach)
    offer = _ending_at(band, min(reach, max(band.longest, 2 * finest)))
    return Message(
        "{} These pixels can supply {}, so use {wavelengths}.",
        cause,
        describe_range(widest.shortest, widest.longest, unit),
        wavelengths=(_plain(offer.shortest), _plain(offer.longest)),
    )


def _finest(spacing: tuple[float, ...]) -> float:
    """Return the shortest wavelength that a grid holds, to four digits."""
    return float(f"{NYQUIST * max(spacing):.4g}")


def _ending_at(band: Band, longest: float) -> Band:
    """Return a band to offer in place of `band`, with the upper end `longest`.

    It starts where `band` does, or lower if it would hold less than an octave, but
    never below the shortest wavelength that the pixels resolve.
    """
    shortest = max(min(band.shortest, longest / 2), _finest(band.spacing))
    return Band(shortest, longest, band.spacing)


def _round_numbers(low: float, high: float) -> list[float]:
    """Return the round numbers above `low` and below `high`, in rising order."""
    if high <= low:
        return []
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)))
    numbers = [float(f"{n}e{power}") for power in powers for n in _ROUND_NUMBERS]
    return [number for number in numbers if low < number < high]


def _plain(length: float) -> float:
    """Return a whole length as an integer, which prints without a decimal point."""
    return int(length) if length.is_integer() else length
