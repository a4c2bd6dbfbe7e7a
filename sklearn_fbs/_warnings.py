"""Warnings, attributed to the caller's own code."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ._messages import Message, join

Causes = dict[int, str]
"""Why each of some samples has no answer, by the sample's index."""
Naming = Callable[[int], Any]
"""Returns the name of the sample at an index, as a value for a `Message`."""

_LIBRARIES = {"sklearn_fbs", "sklearn", "joblib"}


class UndefinedEstimateWarning(RuntimeWarning):
    """Some images have no answer, and some or all of their features are NaN.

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
    """Return the names of up to `limit` samples at `indices`, and count the rest."""
    listed = join(", ", [name(index) for index in indices[:limit]])
    n_unnamed = len(indices) - limit
    return Message("{} and {} more", listed, n_unnamed) if n_unnamed > 0 else listed


def warn_undefined(causes: Causes, name: Naming, cure: str = "") -> None:
    """Give the one warning for the samples that have no answer, if there are any.

    A `cure` that serves all of them comes before their own causes.
    """
    if not causes:
        return
    causes = dict(sorted(causes.items()))
    by_cause: dict[str, list[int]] = {}
    for index, cause in causes.items():
        by_cause.setdefault(cause, []).append(index)
    sentences = [f"No estimate for {len(causes)} image(s), whose rows have NaN."]
    if cure:
        sentences.append(cure)
    for cause, indices in by_cause.items():
        sentences.append(f"{list_names(indices, name)}: {cause}")
    warning = UndefinedEstimateWarning(" ".join(sentences))
    warning.causes = causes
    warn(warning)
