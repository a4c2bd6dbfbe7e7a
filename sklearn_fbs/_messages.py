"""Sentences that name settings and samples, which each front end spells its own way.

Python says ``nan_policy='omit'`` and "sample 3", where the command line says
``--nan-policy omit`` and the file's path. Old pickles look for `Message` here.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import partial
from string import Formatter
from typing import Any, NamedTuple


class Sample(NamedTuple):
    """A reference to one sample of a call, to be named in a `Message`."""

    position: int
    path: str | os.PathLike[str] | None = None


class Wording(Formatter):
    """Spells settings as Python arguments. The command line has a subclass."""

    def setting(self, name: str) -> str:
        """Return the words for a setting alone, such as ``nan_policy``."""
        if name == "max_pixels":  # which is no argument of the transformers
            return "load_image(path, max_pixels=...)"
        return name

    def assignment(self, name: str, value: Any) -> str:
        """Return the words for a setting with a value: ``nan_policy='omit'``."""
        return f"{name}={value!r}"

    def sample(self, sample: Sample) -> str:
        """Return the words for a sample, such as ``sample 3 (bark.png)``."""
        if sample.path is None:
            return f"sample {sample.position}"
        return f"sample {sample.position} ({os.fspath(sample.path)})"

    def spell(self, text: str) -> str:
        """Return a `Message` in this wording, and any other text as it is."""
        if not isinstance(text, Message):
            return text
        return self.vformat(text.template, text.values, text.settings)

    def get_value(
        self, key: int | str, args: Sequence[Any], kwargs: Mapping[str, Any]
    ) -> Any:
        """Return what fills the field `key` of a template, as `Formatter` asks."""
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
        """Spell the template in Python's wording, and keep its parts."""
        message = super().__new__(cls, Wording().vformat(template, values, settings))
        message.template, message.values, message.settings = template, values, settings
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the parts, so that a worker's message can still be spelt as flags."""
        return partial(Message, self.template, *self.values, **self.settings), ()


def setting(name: str, *value: Any) -> Message:
    """Return a message of just the setting `name`, with its value if one is given."""
    template = "{" + name + "}"
    if not value:
        return Message(template)
    return Message(template, **{name: value[0]})


def join(separator: str, values: Sequence[Any]) -> Message:
    """Return a message that lists `values` with `separator` between them."""
    return Message(separator.join(["{}"] * len(values)), *values)


def message_of(error: BaseException) -> str:
    """Return the text of an exception or a warning, as a `Message` if it has one."""
    first = error.args[0] if error.args else None
    return first if isinstance(first, Message) else str(error)
