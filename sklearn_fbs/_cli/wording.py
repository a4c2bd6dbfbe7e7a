"""The library's messages, with flags for settings and paths for samples."""

from collections.abc import Callable
from typing import Any

from .._messages import Sample, Wording


def flag(name: str) -> str:
    """The flag that sets an argument of the estimators."""
    return "--" + name.removeprefix("n_").replace("_", "-")


class CommandWording(Wording):
    """Spells ``nan_policy='omit'`` as ``--nan-policy omit``."""

    def __init__(self, name: Callable[[int], str] = str) -> None:
        self._name = name

    def setting(self, name: str) -> str:
        return flag(name)

    def assignment(self, name: str, value: Any) -> str:
        if value is None:
            return f"no {flag(name)}"
        if value is True:
            return flag(name)
        values = value if isinstance(value, tuple) else [value]
        return f"{flag(name)} {','.join(map(str, values))}"

    def sample(self, sample: Sample) -> str:
        return self._name(sample.position)  # as the user never numbered the files
