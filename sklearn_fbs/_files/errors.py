"""Why a file is refused. `read_image` adds the file's name."""

import os

from .._messages import Message


class Refusal(Exception):
    """The cause, and then the cure."""


class UnreadableFileError(ValueError):
    """A file that opens, but gives no image. `cause` does not repeat its name."""

    def __init__(self, path: str | os.PathLike[str], cause: str) -> None:
        super().__init__(Message("Cannot read '{}': {}", os.fspath(path), cause))
        self.path, self.cause = path, cause

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.path, self.cause)


def damaged(detail: str = "it ends too soon") -> Refusal:
    """Refuse a file that does not hold what it says."""
    return Refusal(
        f"the file is truncated or corrupt ({detail}). Copy or export it again."
    )


def unsupported(what: str) -> Refusal:
    """Refuse a valid file that uses a feature we do not read."""
    return Refusal(
        f"{what} is not supported. Save the image as a grey or RGB PNG or TIFF, or "
        f"as an array of real numbers in a .npy file."
    )


def several_images(detail: str) -> Refusal:
    """Refuse a file whose first image would be only a part of it."""
    return Refusal(
        f"the file holds several images ({detail}). Save each in its own file, or "
        f"save a volume as a TIFF whose pages are all alike."
    )
