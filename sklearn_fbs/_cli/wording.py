"""The library's messages, with flags for settings and paths for samples."""

from collections.abc import Callable
from typing import Any

from .._messages import Sample, Wording


def flag(name: str) -> str:
    """Return the flag that sets the estimators' argument `name`."""
    return "--" + name.removeprefix("n_").replace("_", "-")


class CommandWording(Wording):
    """Spells ``nan_policy='omit'`` as ``--nan-policy omit``."""

    def __init__(self, name: Callable[[int], str] = str) -> None:
        """Take the function that gives the name of the sample at an index."""
        self._name = name

    def setting(self, name: str) -> str:
        """Return the flag of a setting."""
        return flag(name)

    def assignment(self, name: str, value: Any) -> str:
        """Return a flag with its value, as the user would type it."""
        if value is None:
            return f"no {flag(name)}"
        if value is True:
            return flag(name)
        values = value if isinstance(value, tuple) else [value]
        return f"{flag(name)} {','.join(map(str, values))}"

    def sample(self, sample: Sample) -> str:
        """Return a sample's path, as the user never numbered the files."""
        return self._name(sample.position)
