"""The errors that say why a file cannot be read."""

import os

from .._messages import Message


class Refusal(Exception):
    """A reader's refusal of a file, whose message gives the cause and then the cure.

    It does not name the file. `read_image` turns it into an `UnreadableFileError`.
    """


class UnreadableFileError(ValueError):
    """The error for a file that opens but gives no image.

    The message names the file. The attribute `cause` is the message without the name.
    """

    def __init__(self, path: str | os.PathLike[str], cause: str) -> None:
        """Word the message from the file's path and the cause."""
        super().__init__(Message("Cannot read '{}': {}", os.fspath(path), cause))
        self.path = path
        self.cause = cause

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Pickle the constructor's arguments, which differ from `args`."""
        return type(self), (self.path, self.cause)


def damaged(detail: str = "it ends too soon") -> Refusal:
    """Return the refusal of a file that does not hold what it says."""
    return Refusal(
        f"the file is truncated or corrupt ({detail}). Copy or export it again."
    )


def unsupported(what: str) -> Refusal:
    """Return the refusal of a valid file that uses a feature which is not read."""
    return Refusal(
        f"{what} is not supported. Save the image as a grey or RGB PNG or TIFF, or "
        f"as an array of real numbers in a .npy file."
    )


def several_images(detail: str) -> Refusal:
    """Return the refusal of a file whose first image would be only a part of it."""
    return Refusal(
        f"the file holds several images ({detail}). Save each in its own file, or "
        f"save a volume as a TIFF whose pages are all alike."
    )
