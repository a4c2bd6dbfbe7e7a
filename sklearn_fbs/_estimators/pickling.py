"""Pickle the public classes by their public names, so that private modules can move."""

import copyreg
from typing import Any

from .. import _new
from .._messages import Message


def pickle_by_name(*classes: type) -> None:
    """Have instances of `classes`, but not of their subclasses, pickle by name."""
    for public_class in classes:
        copyreg.pickle(public_class, _reduce)  # type: ignore[arg-type]


def _reduce(instance: object) -> tuple[Any, ...]:
    """Return the recipe by which `pickle` rebuilds an instance of a public class."""
    state: Any = instance.__reduce_ex__(2)[2]
    plain_state = {name: _without_messages(value) for name, value in state.items()}
    return _new, (type(instance).__name__,), plain_state


def _without_messages(value: Any) -> Any:
    """Turn a caveat or a tuple of caveats into plain text, and leave all else alone."""
    if isinstance(value, Message):
        return str(value)
    if type(value) is tuple and any(isinstance(item, Message) for item in value):
        return tuple(map(_without_messages, value))
    return value
