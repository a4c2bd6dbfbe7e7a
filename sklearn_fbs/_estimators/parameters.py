"""The values that each constructor argument accepts."""

import math
import sys
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from .._arguments import is_count, is_integer
from .._files import UNITS
from .._messages import Message, setting
from .._wavelets.wavelengths import SNAP

_MAX_OCTAVE = 40  # which no array that fits in memory reaches
_MAX_SIDE = 2**40
_MAX_JOBS = 4096
_MAX_ORDER = 16  # beyond which powers of small coefficients could underflow
_MIN_LENGTH, _MAX_LENGTH = 1e-30, 1e30  # whose eighth powers are still floats


class Rule(NamedTuple):
    """A test of an argument's value, and the words for the values that pass it."""

    accepts: Callable[[Any], bool]
    description: str


def check_parameters(estimator: Any, rules: Mapping[str, Rule]) -> None:
    """Raise ValueError for the first of an estimator's arguments to break its rule."""
    for name, rule in rules.items():
        value = getattr(estimator, name)
        if not rule.accepts(value):
            template = "{} must be {}; got {!r}."
            raise ValueError(Message(template, setting(name), rule.description, value))


def check_unit(estimator: Any) -> None:
    """Refuse a `unit` with no `spacing`, and ``spacing="file"`` with no `unit`."""
    if isinstance(estimator.spacing, str) and estimator.unit is None:
        cause = "{spacing} needs {}, such as {unit}, to convert each file's spacing to."
        raise ValueError(Message(cause, setting("unit"), spacing="file", unit="mm"))
    if estimator.spacing is None and estimator.unit is not None:
        cause = "{unit} needs {}: the size of a pixel in that unit, or {spacing}."
        raise ValueError(Message(cause, setting("spacing"), spacing="file"))


def check_lengths(
    estimator: Any, default_octaves: tuple[Any, Any]
) -> tuple[float, float] | None:
    """Refuse lengths that contradict the other settings, and return the wavelengths.

    With `wavelengths`, `min_octave` and `max_octave` must keep their `default_octaves`.
    """
    check_unit(estimator)
    if estimator.wavelengths is None:
        return None
    names = "min_octave", "max_octave"
    for name, default in zip(names, default_octaves, strict=True):
        if not np.array_equal(getattr(estimator, name), default):
            cause = "{wavelengths} takes the place of {}, so leave one of them unset."
            raise ValueError(Message(cause, setting(name)))
    shortest, longest = np.asarray(estimator.wavelengths).tolist()
    return shortest, longest


def is_auto(bound: Any) -> bool:
    """Return whether an octave bound is left for `fit` to choose."""
    return isinstance(bound, str)


def are_counts(value: Any) -> bool:
    """Return whether `value` is a positive integer, or a sequence of them."""
    return is_count(value) or is_sequence_of(value, is_count)


def n_axes_of_bounds(estimator: Any) -> int:
    """Return the number of axes that an estimator's octave bounds name, or else 2."""
    for name in "min_octave", "max_octave":
        bound: Any = getattr(estimator, name, None)
        if is_sequence_of(bound, is_count):
            return len(bound)
    return 2


def is_sequence_of(values: Any, accepts: Callable[[Any], bool]) -> bool:
    """Return whether `values` is a sequence of one or more accepted items."""
    if isinstance(values, np.ndarray):
        values = values.tolist()
    is_sequence = isinstance(values, list | tuple | range)
    return is_sequence and len(values) > 0 and all(map(accepts, values))


def is_length(value: Any) -> bool:
    """Return whether `value` is a number in the range that lengths may have."""
    return _is_number(value) and _MIN_LENGTH <= value <= _MAX_LENGTH


def _is_number(value: Any) -> bool:
    """Return whether `value` is real, no boolean, and within the range of floats."""
    if is_integer(value):
        return abs(int(value)) <= sys.float_info.max
    return isinstance(value, Real) and not isinstance(value, bool)


def _is_octave(value: Any) -> bool:
    """Return whether `value` is the number of an octave."""
    return is_count(value) and value <= _MAX_OCTAVE


def _is_side(value: Any) -> bool:
    """Return whether `value` can be the length of an array's axis."""
    return is_count(value) and value <= _MAX_SIDE


def _are_orders(values: Any) -> bool:
    """Return whether `values` are orders of moments, with distinct feature names."""
    if not is_sequence_of(values, lambda q: _is_number(q) and 0 < q <= _MAX_ORDER):
        return False
    return len({f"{order:g}" for order in values}) == len(values)


def _are_wavelengths(ends: Any) -> bool:
    """Return whether `ends` are two lengths, the second at least 4 times the first."""
    is_pair = is_sequence_of(ends, is_length) and len(ends) == 2
    return is_pair and math.log2(ends[1]) - math.log2(ends[0]) > 2 - SNAP


def one_of(*options: str) -> Rule:
    """Return the rule that accepts only these strings."""
    return Rule(
        lambda value: isinstance(value, str) and value in options,
        " or ".join(map(repr, options)),
    )


def any_of(*rules: Rule) -> Rule:
    """Return the rule that accepts whatever one of `rules` does."""
    return Rule(
        lambda value: any(rule.accepts(value) for rule in rules),
        " or ".join(rule.description for rule in rules),
    )


NONE = Rule(lambda value: value is None, "None")
_AUTO = one_of("auto")
_BOOLEAN = Rule(lambda value: isinstance(value, bool | np.bool_), "True or False")
_OCTAVES = Rule(
    lambda value: _is_octave(value) or is_sequence_of(value, _is_octave),
    f"an integer from 1 to {_MAX_OCTAVE}, or one for each axis",
)
_ONE_OCTAVE = Rule(
    _is_octave, f"one integer from 1 to {_MAX_OCTAVE}, which holds for all axes"
)
_SHAPE = Rule(
    lambda shape: is_sequence_of(shape, _is_side),
    "a tuple of positive integers, up to 2**40",
)
_JOBS = Rule(
    lambda n_jobs: is_integer(n_jobs) and 0 < abs(int(n_jobs)) <= _MAX_JOBS,
    f"a non-zero integer, up to {_MAX_JOBS}",
)
_SPACING = Rule(
    lambda sides: is_length(sides) or is_sequence_of(sides, is_length),
    f"a positive number from {_MIN_LENGTH} to {_MAX_LENGTH}, or one for each axis",
)
_WAVELENGTHS = Rule(
    _are_wavelengths,
    f"(shortest, longest), 4 times apart or more, such as (4, 16), and from "
    f"{_MIN_LENGTH} to {_MAX_LENGTH}",
)

INPUT_RULES = {
    "image_shape": any_of(NONE, _SHAPE),
    "channel_axis": any_of(NONE, Rule(is_integer, "an integer")),
    "channels": one_of("gray", "each"),
    "nan_policy": one_of("raise", "omit"),
    "missing_values": any_of(NONE, Rule(_is_number, "a number")),
    "on_error": one_of("raise", "nan"),
    "n_jobs": any_of(NONE, _JOBS),
    "verbose": Rule(
        lambda level: isinstance(level, Integral | np.bool_) and int(level) >= 0,
        "an integer of at least 0",
    ),
}
"""The rules of the arguments that every transformer has."""
SPACING_RULES = {
    "spacing": any_of(NONE, one_of("file"), _SPACING),
    "unit": any_of(NONE, one_of(*UNITS)),
}
"""The rules of the arguments that say how large a pixel is."""

LOG_VARIANCE_RULES = {
    "min_octave": _OCTAVES,
    "max_octave": any_of(_AUTO, NONE, _OCTAVES),
    "orders": Rule(
        _are_orders,
        f"a tuple of distinct numbers above 0 and up to {_MAX_ORDER}, such as (1, 2)",
    ),
    "marginals": _BOOLEAN,
    "normalize": _BOOLEAN,
    **INPUT_RULES,
}
PYRAMID_RULES = {
    "min_octave": _ONE_OCTAVE,
    "max_octave": any_of(_AUTO, NONE, _ONE_OCTAVE),
    **INPUT_RULES,
}
ANISOTROPY_RULES = {
    "min_octave": _ONE_OCTAVE,
    # An image uses the octaves that it has, so a large number stands for all of them.
    "max_octave": Rule(is_count, "one integer of at least 1, which holds for all axes"),
    "wavelengths": any_of(NONE, _WAVELENGTHS),
    **SPACING_RULES,
    **INPUT_RULES,
}
HURST_RULES = {
    "model": one_of("sheet", "surface"),
    "min_octave": any_of(_AUTO, _OCTAVES),
    "max_octave": any_of(NONE, _OCTAVES),
    "wavelengths": any_of(NONE, _WAVELENGTHS),
    "angle": Rule(
        lambda angle: _is_number(angle) and math.isfinite(angle), "a number of degrees"
    ),
    "method": one_of("gls", "ols", "mle"),
    "sampling": one_of(
        "point", "area", "continuous", "fourier", "cutoff", "blurred", "auto"
    ),
    "noise_floor": _BOOLEAN,
    "precomputed": _BOOLEAN,
    **SPACING_RULES,
    **INPUT_RULES,
}
