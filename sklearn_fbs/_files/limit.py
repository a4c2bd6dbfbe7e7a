"""The most pixels that a file's header may claim."""

import math
import os
from collections.abc import Sequence
from numbers import Integral

from .._messages import Message
from .errors import Refusal

LIMIT_VARIABLE = "SKLEARN_FBS_MAX_PIXELS"
_DEFAULT = 2**30


def pixel_limit(max_pixels: int | None = None) -> int:
    """Return `max_pixels`, else SKLEARN_FBS_MAX_PIXELS, else 2**30."""
    name = "max_pixels"
    value: object = max_pixels
    if value is None:
        name, text = LIMIT_VARIABLE, os.environ.get(LIMIT_VARIABLE, "").strip()
        if not text:
            return _DEFAULT
        value = int(text) if text.isdecimal() else text
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise ValueError(
            f"{name} must be a positive integer, such as {_DEFAULT}; got {value!r}."
        )
    return int(value)


def check_shape(shape: Sequence[int], max_pixels: int) -> None:
    """Refuse a header's `shape` if it has no pixels, or too many."""
    sides = [int(side) for side in shape]  # NumPy's integers would overflow.
    if min(sides, default=0) < 1:
        raise Refusal(
            f"the file holds no image, as its shape is {tuple(sides)}. Export it again."
        )
    if (count := math.prod(sides)) > max_pixels:
        raise Refusal(
            Message(
                "its header claims {} = {} pixels, over the limit of {}. If you trust "
                "the file, raise the limit with {max_pixels} or the environment "
                "variable {}.",
                " x ".join(map(str, sides)),
                count,
                max_pixels,
                LIMIT_VARIABLE,
            )
        )
