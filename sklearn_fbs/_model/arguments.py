"""The arguments that the simulators share."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np


def check_shape(shape: Any) -> list[int]:
    """The length of each axis."""
    lengths = np.atleast_1d(np.asarray(shape, dtype=object)).tolist()
    if not lengths or not all(map(_is_count, lengths)):
        raise ValueError(f"shape must hold positive integers, got {shape!r}.")
    return list(map(int, lengths))


def check_n_samples(n_samples: Any) -> int:
    """How many fields to draw."""
    if n_samples is not None and not _is_count(n_samples):
        raise ValueError(
            f"n_samples must be None or a positive integer, got {n_samples!r}."
        )
    return int(n_samples or 1)


def generator(random_state: Any) -> np.random.Generator:
    """A generator from None, a seed, or either of NumPy's sources of randomness."""
    if isinstance(random_state, np.random.RandomState):
        random_state = int(random_state.randint(2**63, dtype=np.int64))
    return np.random.default_rng(random_state)


def _is_count(value: object) -> bool:
    return (
        isinstance(value, Integral) and not isinstance(value, bool) and int(value) > 0
    )
