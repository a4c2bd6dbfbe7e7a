"""Checks of the arguments that the estimators and the simulators share."""

from numbers import Integral
from typing import Any

import numpy as np

from ._messages import Message, setting


def is_integer(value: Any) -> bool:
    """Return whether `value` is an integer, and not a boolean."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_count(value: Any) -> bool:
    """Return whether `value` is a positive integer."""
    return is_integer(value) and value > 0


def per_axis(name: str, value: Any, n_axes: int, kind: type = int) -> tuple[Any, ...]:
    """Return the setting `name`, one number or one for each axis, as one for each."""
    values = (value,) * n_axes if np.isscalar(value) else tuple(value)
    if len(values) != n_axes:
        raise ValueError(
            Message(
                "{0} has {1} values, but the images have {2} axes. Give one {3}, or a "
                "sequence of {2}.",
                setting(name, value),
                len(values),
                n_axes,
                "integer" if kind is int else "number",
            )
        )
    return tuple(map(kind, values))


def check_shape(shape: Any) -> list[int]:
    """Return a simulator's `shape` as a list of positive integers, or refuse it."""
    lengths = np.atleast_1d(np.asarray(shape, dtype=object)).tolist()
    if not lengths or not all(map(is_count, lengths)):
        raise ValueError(f"shape must hold positive integers, got {shape!r}.")
    return list(map(int, lengths))


def check_n_samples(n_samples: Any) -> int:
    """Return how many fields a simulator's `n_samples` asks for; None asks for one."""
    if n_samples is not None and not is_count(n_samples):
        raise ValueError(
            f"n_samples must be None or a positive integer, got {n_samples!r}."
        )
    return int(n_samples or 1)


def generator(random_state: Any) -> np.random.Generator:
    """Return a random generator for None, a seed, a Generator or a RandomState."""
    if isinstance(random_state, np.random.RandomState):
        random_state = int(random_state.randint(2**63, dtype=np.int64))
    return np.random.default_rng(random_state)
