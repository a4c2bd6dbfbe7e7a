"""Warnings, attributed to the caller's own code."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ._messages import Message, join

Causes = dict[int, str]
"""Why each of some samples has no answer."""
Naming = Callable[[int], Any]
"""Gives a sample's name, as a value for a `Message`."""

_LIBRARIES = {"sklearn_fbs", "sklearn", "joblib"}


class UndefinedEstimateWarning(RuntimeWarning):
    """Some images have no answer, and their features are NaN.

    An image has no answer if it is flat, or if it or its unmasked region is too
    small for the octaves in use. With ``on_error="nan"``, neither has one that cannot
    be read or used. One warning a call names the images and the causes.

    Attributes
    ----------
    causes : dict
        The cause in words, by the position of each such image. Unlike the message,
        it is never cut short.
    """

    causes: Mapping[int, str] = {}


def warn(message: str | Warning) -> None:
    """Warn at the first frame that is not part of this package or of a pipeline."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def list_names(indices: Sequence[int], name: Naming, limit: int = 20) -> Message:
    """Name up to `limit` of the samples at `indices`, and count the rest."""
    listed = join(", ", [name(index) for index in indices[:limit]])
    rest = len(indices) - limit
    return Message("{} and {} more", listed, rest) if rest > 0 else listed


def warn_undefined(causes: Causes, name: Naming) -> None:
    """Give the one warning for the samples that have no answer, if there are any."""
    if not causes:
        return
    causes = dict(sorted(causes.items()))
    by_cause: dict[str, list[int]] = {}
    for index, cause in causes.items():
        by_cause.setdefault(cause, []).append(index)
    details = (f"{list_names(i, name)}: {cause}" for cause, i in by_cause.items())
    warning = UndefinedEstimateWarning(
        f"No estimate for {len(causes)} image(s), whose features are NaN. "
        + " ".join(details)
    )
    warning.causes = causes
    warn(warning)
