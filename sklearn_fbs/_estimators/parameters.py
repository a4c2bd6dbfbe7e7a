"""What each constructor argument accepts."""

import math
import sys
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._arguments import is_count, is_integer
from .._files import UNITS
from .._messages import Message, setting
from .._wavelets.wavelengths import SNAP

Rule = tuple[Callable[[Any], bool], str]

_MAX_ORDER = 16  # beyond which powers of small coefficients could underflow


def is_auto(bound: Any) -> bool:
    """Whether an octave bound is left for `fit` to choose."""
    return isinstance(bound, str)


def are_counts(value: Any) -> bool:
    """Whether `value` is a positive integer, or a sequence of them."""
    return _all(value, is_count) or is_count(value)


def n_axes_of_bounds(estimator: Any) -> int:
    """The number of axes that the octave bounds are given for, or else 2."""
    bounds = estimator.min_octave, estimator.max_octave
    return next((len(bound) for bound in bounds if _all(bound, is_count)), 2)


def check_parameters(estimator: Any, rules: Mapping[str, Rule]) -> None:
    """Raise ValueError for the first attribute that breaks its rule."""
    for name, (accepts, wanted) in rules.items():
        value = getattr(estimator, name)
        if not accepts(value):
            raise ValueError(
                Message("{} must be {}; got {!r}.", setting(name), wanted, value)
            )


def check_lengths(
    estimator: Any, bounds: tuple[Any, Any]
) -> tuple[float, float] | None:
    """Refuse lengths that contradict the other settings, and give the wavelengths.

    `bounds` are the defaults of the octave bounds.
    """
    if isinstance(estimator.spacing, str) and estimator.unit is None:
        cause = "{spacing} needs {}, such as {unit}, to convert each file's spacing to."
        raise ValueError(Message(cause, setting("unit"), spacing="file", unit="mm"))
    if estimator.spacing is None and estimator.unit is not None:
        cause = "{unit} needs {}: the size of a pixel in that unit, or {spacing}."
        raise ValueError(Message(cause, setting("spacing"), spacing="file"))
    if estimator.wavelengths is None:
        return None
    for name, default in zip(("min_octave", "max_octave"), bounds, strict=True):
        if not np.array_equal(getattr(estimator, name), default):
            cause = "{wavelengths} takes the place of {}, so leave one of them unset."
            raise ValueError(Message(cause, setting(name)))
    shortest, longest = np.asarray(estimator.wavelengths).tolist()
    return shortest, longest


def _is_number(value: Any) -> bool:
    if is_integer(value):
        return abs(value) <= sys.float_info.max
    return isinstance(value, Real) and not isinstance(value, bool)


def _all(values: Any, accepts: Callable[[Any], bool]) -> bool:
    if isinstance(values, np.ndarray):
        values = values.tolist()
    is_sequence = isinstance(values, list | tuple | range)
    return is_sequence and len(values) > 0 and all(map(accepts, values))


def _are_orders(values: Any) -> bool:
    in_range = _all(
        values, lambda q: isinstance(q, Real) and 0 < float(q) <= _MAX_ORDER
    )
    return in_range and len({f"{q:g}" for q in values}) == len(values)


def _is_length(value: Any) -> bool:
    return _is_number(value) and 0 < value < math.inf


def _are_wavelengths(ends: Any) -> bool:
    is_pair = _all(ends, _is_length) and len(ends) == 2
    return is_pair and math.log2(ends[1]) - math.log2(ends[0]) > 2 - SNAP


def _one_of(*options: str) -> Rule:
    return (
        lambda value: isinstance(value, str) and value in options,
        " or ".join(map(repr, options)),
    )


def _or(other: Rule, rule: Rule) -> Rule:
    return lambda value: other[0](value) or rule[0](value), f"{other[1]} or {rule[1]}"


_NONE: Rule = (lambda value: value is None, "None")
_BOOLEAN: Rule = (lambda value: isinstance(value, bool | np.bool_), "True or False")
_OCTAVES: Rule = (are_counts, "an integer of at least 1, or one for each axis")

_ONE_OCTAVE: Rule = (is_count, "one integer of at least 1, which holds for all axes")

SHARED_RULES: dict[str, Rule] = {
    "min_octave": _OCTAVES,
    "max_octave": _or(_NONE, _OCTAVES),
    "image_shape": _or(
        _NONE, (lambda shape: _all(shape, is_count), "a tuple of positive integers")
    ),
    "channel_axis": _or(_NONE, (is_integer, "an integer")),
    "channels": _one_of("gray", "each"),
    "nan_policy": _one_of("raise", "omit"),
    "missing_values": _or(_NONE, (_is_number, "a number")),
    "on_error": _one_of("raise", "nan"),
    "n_jobs": _or(_NONE, (lambda n: is_integer(n) and n != 0, "a non-zero integer")),
    "verbose": (
        lambda level: isinstance(level, Integral | np.bool_) and int(level) >= 0,
        "an integer of at least 0",
    ),
}
LOG_VARIANCE_RULES = SHARED_RULES | {
    "max_octave": _or(_one_of("auto"), SHARED_RULES["max_octave"]),
    "orders": (
        _are_orders,
        f"a tuple of distinct numbers above 0 and up to {_MAX_ORDER}, such as (1, 2)",
    ),
    "marginals": _BOOLEAN,
    "normalize": _BOOLEAN,
}
PYRAMID_RULES = SHARED_RULES | {
    "min_octave": _ONE_OCTAVE,
    "max_octave": _or(_one_of("auto"), _or(_NONE, _ONE_OCTAVE)),
}
LENGTH_RULES = SHARED_RULES | {
    "spacing": _or(
        _or(_NONE, _one_of("file")),
        (
            lambda sides: _is_length(sides) or _all(sides, _is_length),
            "a positive number, or one for each axis",
        ),
    ),
    "unit": _or(_NONE, _one_of(*UNITS)),
    "wavelengths": _or(
        _NONE,
        (
            _are_wavelengths,
            "(shortest, longest), 4 times apart or more, such as (4, 16)",
        ),
    ),
}
ANISOTROPY_RULES = LENGTH_RULES | {"min_octave": _ONE_OCTAVE, "max_octave": _ONE_OCTAVE}
HURST_RULES = LENGTH_RULES | {
    "angle": (lambda a: _is_number(a) and math.isfinite(a), "a number of degrees"),
    "model": _one_of("sheet", "surface"),
    "min_octave": _or(_one_of("auto"), _OCTAVES),
    "method": _one_of("gls", "ols", "mle"),
    "sampling": _one_of("point", "area", "continuous"),
    "noise_floor": _BOOLEAN,
    "precomputed": _BOOLEAN,
}
