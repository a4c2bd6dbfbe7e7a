"""Sentences that name settings and samples, which each front end spells its own way."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import partial
from string import Formatter
from typing import Any, NamedTuple


class Sample(NamedTuple):
    """A sample, as a value in a `Message`."""

    position: int
    path: str | os.PathLike[str] | None = None


class Wording(Formatter):
    """Spells settings as Python arguments. The command line has a subclass."""

    def setting(self, name: str) -> str:
        """A setting, such as ``nan_policy``."""
        # This is the one that the transformers do not take.
        return "load_image(path, max_pixels=...)" if name == "max_pixels" else name

    def assignment(self, name: str, value: Any) -> str:
        """A setting with a value, such as ``nan_policy='omit'``."""
        return f"{name}={value!r}"

    def sample(self, sample: Sample) -> str:
        """A sample, such as ``sample 3 (bark.png)``."""
        path = "" if sample.path is None else f" ({os.fspath(sample.path)})"
        return f"sample {sample.position}{path}"

    def spell(self, text: str) -> str:
        """Put a message into words. Plain text stays as it is."""
        if not isinstance(text, Message):
            return text
        return self.vformat(text.template, text.values, text.settings)

    def get_value(
        self, key: int | str, args: Sequence[Any], kwargs: Mapping[str, Any]
    ) -> Any:
        """The words for one field of a template."""
        if isinstance(key, str):
            if key in kwargs:
                return self.assignment(key, kwargs[key])
            return self.setting(key)
        value = args[key]
        if isinstance(value, Sample):
            return self.sample(value)
        return self.spell(value) if isinstance(value, Message) else value


class Message(str):
    """Text in Python's wording that remembers what it was made from.

    In the template, ``{}`` takes the next of `values`, which may be a `Sample` or
    another message. ``{name}`` is a setting, with its value if `settings` has one.

    >>> Message("It has {} channels, so use {channels}.", 5, channels="each")
    "It has 5 channels, so use channels='each'."
    """

    template: str
    values: tuple[Any, ...]
    settings: dict[str, Any]

    def __new__(cls, template: str, /, *values: Any, **settings: Any) -> Message:
        message = super().__new__(cls, Wording().vformat(template, values, settings))
        message.template, message.values, message.settings = template, values, settings
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Message, self.template, *self.values, **self.settings), ()


def setting(name: str, *value: Any) -> Message:
    """A setting alone, with its value if one is given."""
    return Message(f"{{{name}}}", **dict(zip([name], value, strict=False)))


def join(separator: str, values: Sequence[Any]) -> Message:
    """Like `str.join`, for the values of a message."""
    return Message(separator.join(["{}"] * len(values)), *values)


def message_of(error: BaseException) -> str:
    """What an exception or a warning says, as a `Message` if it was given one."""
    first = error.args[0] if error.args else None
    return first if isinstance(first, Message) else str(error)
