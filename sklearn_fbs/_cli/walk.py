"""Find the images under some paths, in an order that is the same everywhere."""

import os
from collections.abc import Iterable, Iterator

from .._files import IMAGE_SUFFIXES


def find_images(paths: Iterable[str]) -> dict[str, str | None]:
    """Return the files among `paths`, and the images in the folders among them.

    Each file is a key with the value None. A folder that cannot be listed is a key
    too, and its value is the cause.
    """
    found: dict[str, str | None] = {}
    for path in paths:
        if os.path.isdir(path):
            found.update(_walk(path, parents=()))
        else:
            found[path] = None
    return found


def _walk(folder: str, parents: tuple[str, ...]) -> Iterator[tuple[str, str | None]]:
    """Yield each image under `folder` with None, and each unreadable folder with why.

    `parents` are the real paths of the folders through which the walk came here.
    """
    real = os.path.realpath(folder)
    if real in parents:  # a link back into the walk
        return
    try:
        names = os.listdir(folder)
        os.stat(os.path.join(folder, os.curdir))  # to enter is a permission of its own
    except OSError as error:
        yield folder, f"the folder cannot be read: {error.strerror}"
        return
    for name in sorted(name for name in names if not name.startswith(".")):
        path = os.path.join(folder, name)
        if os.path.isdir(path):
            yield from _walk(path, (*parents, real))
        # A broken link is an image gone missing, but a pipe would block for ever.
        elif name.lower().endswith(IMAGE_SUFFIXES) and (
            os.path.isfile(path) or not os.path.exists(path)
        ):
            yield path, None
