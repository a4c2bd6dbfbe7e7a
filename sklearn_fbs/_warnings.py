"""Warnings, attributed to the caller's own code."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence

_MAX_NAMED = 20
_LIBRARIES = {"sklearn_fbs", "sklearn", "joblib"}


class UndefinedEstimateWarning(RuntimeWarning):
    """Some images have no answer, and their features are NaN.

    An image has no answer if it is flat, or if it or its unmasked region is too
    small for the octaves in use. One warning a call names the images and the cause.
    """


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first frame that is not part of this package or of a pipeline."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def list_names(indices: Sequence[int], name: Callable[[int], str]) -> str:
    """Name the first few of `indices`, and count the rest."""
    listed = ", ".join(map(name, indices[:_MAX_NAMED]))
    rest = len(indices) - _MAX_NAMED
    return f"{listed} and {rest} more" if rest > 0 else listed


def warn_undefined(causes: Mapping[int, str], name: Callable[[int], str]) -> None:
    """Give the one warning for the samples that have no answer, if there are any."""
    by_cause: dict[str, list[int]] = {}
    for index in sorted(causes):
        by_cause.setdefault(causes[index], []).append(index)
    if by_cause:
        details = (f"{list_names(i, name)}: {cause}" for cause, i in by_cause.items())
        warn(
            f"No estimate for {len(causes)} image(s), whose features are NaN. "
            + " ".join(details),
            UndefinedEstimateWarning,
        )
