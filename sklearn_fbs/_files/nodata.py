"""Find the pixels that have a raster's value for "no data", as GDAL does."""

from decimal import Decimal
from typing import Any

import numpy as np

from .._typing import Array
from .errors import Refusal

_NODATA_TAG = 42113
# Microsoft's C library prints what is not finite as in "-1.#INF".
_SPELLINGS = {"#INF": "inf", "#QNAN": "nan", "#SNAN": "nan", "#IND": "nan"}


def nodata_value(page: Any) -> Any:
    """Return a TIFF page's nodata value, or None if it has none that its type holds."""
    return as_nodata(str(page.tags.valueof(_NODATA_TAG, "")).strip(), page.dtype)


def as_nodata(text: str, dtype: np.dtype[Any]) -> Any:
    """Return the number that `text` spells as a `dtype`, or None if it cannot be."""
    if not text:
        return None
    for spelling, meaning in _SPELLINGS.items():
        if spelling in text:
            sign, _, _ = text.partition("1")
            text = sign + meaning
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


def is_nodata(pixels: Array, value: Any) -> Array:
    """Return where an array equals a nodata value.

    As in GDAL, floats may differ in the digits that are lost when the value is printed.
    """
    if np.isnan(value):
        return np.isnan(pixels)
    if pixels.dtype not in (np.float32, np.float64):
        return pixels == value
    with np.errstate(over="ignore", invalid="ignore"):
        # The sum overflows near the type's limit, so -3.4e38 also matches the limit.
        tolerance = np.abs(pixels + value) * (2 * np.finfo(np.float32).eps)
        return (pixels == value) | (np.abs(pixels - value) < tolerance)
