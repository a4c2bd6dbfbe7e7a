"""The value that stands for "no data" in a GeoTIFF, as GDAL understands it."""

from decimal import Decimal
from typing import Any

import numpy as np

from .._typing import Array
from .errors import Refusal

_NODATA_TAG = 42113
# How Microsoft's C library prints what is not finite.
_SPELLINGS = {"#INF": "inf", "#QNAN": "nan", "#SNAN": "nan", "#IND": "nan"}


def nodata_value(page: Any) -> Any:
    """The page's value in its own type; None if it has none that this type can hold."""
    return as_nodata(str(page.tags.valueof(_NODATA_TAG, "")).strip(), page.dtype)


def as_nodata(text: str, dtype: np.dtype[Any]) -> Any:
    """The value that `text` spells, in this type; None if the type cannot hold it."""
    if not text:
        return None
    for spelling, meaning in _SPELLINGS.items():
        if spelling in text:
            text = text.partition("1")[0] + meaning
    try:
        value = Decimal(text.replace(",", "."))  # A float would round 64-bit integers.
    except ArithmeticError:
        raise Refusal(
            f"its nodata value {text!r} is not a number. Set it again, as with "
            f"gdal_edit -a_nodata."
        ) from None
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return dtype.type(value)
    limits = np.iinfo(np.uint8 if dtype.kind == "b" else dtype)
    if value.is_finite() and limits.min <= value <= limits.max:
        return limits.dtype.type(int(value))
    return None


def is_nodata(samples: Array, value: Any) -> Array:
    """Compare as GDAL does, which forgives floats the digits that were not printed."""
    if np.isnan(value):
        return np.isnan(samples)
    if samples.dtype not in (np.float32, np.float64):
        return samples == value
    with np.errstate(over="ignore", invalid="ignore"):
        # The sum overflows near the type's limit, so -3.4e38 also matches the limit.
        tolerance = np.abs(samples + value) * (2 * np.finfo(np.float32).eps)
        return (samples == value) | (np.abs(samples - value) < tolerance)
