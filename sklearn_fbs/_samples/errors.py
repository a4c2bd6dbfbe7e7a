"""The errors of samples that cannot be used."""

from __future__ import annotations

from typing import Any

from .._files import UnreadableFileError
from .._messages import Message, message_of

READ_ERRORS = OSError, ImportError, MemoryError, UnreadableFileError
"""The errors that a file may raise when it cannot be read."""


class SampleError(ValueError):
    """A sample cannot be used. Workers give its index, and their caller its name."""

    def __init__(self, sample: Any, cause: str) -> None:
        super().__init__(Message("Cannot use {}: {}", sample, cause))
        self.sample, self.cause = sample, cause

    def __reduce__(self) -> tuple[type, tuple[Any, str]]:
        return type(self), (self.sample, self.cause)

    def named(self, name: Any) -> SampleError:
        """Return a copy of this error with `name` in place of the sample's index."""
        return type(self)(name, self.cause)


class SampleMemoryError(SampleError, MemoryError):
    """A sample is too large for the memory that is left."""


def cause_of(error: Exception) -> str:
    """Return why a sample failed with `error`, in words that do not name the sample."""
    if isinstance(error, SampleError | UnreadableFileError):
        return error.cause
    if isinstance(error, MemoryError):
        return "there is not enough memory for it."
    return getattr(error, "strerror", None) or message_of(error)
