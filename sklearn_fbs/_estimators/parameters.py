"""What each constructor argument accepts."""

import sys
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._arguments import is_count, is_integer
from .._messages import Message, setting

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
HURST_RULES = SHARED_RULES | {
    "model": _one_of("sheet", "surface"),
    "min_octave": _or(_one_of("auto"), _OCTAVES),
    "method": _one_of("gls", "ols"),
    "sampling": _one_of("point", "area", "continuous"),
    "noise_floor": _BOOLEAN,
    "precomputed": _BOOLEAN,
}
