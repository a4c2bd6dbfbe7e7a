"""Look up DICOM attributes, which a file may state once or for each of its frames."""

from typing import Any

import numpy as np

from .._typing import Array


def of_each_frame(dataset: Any, macro: str, keyword: str) -> list[Any]:
    """Return an attribute's value for each frame, or one value for all the frames.

    An older file has the attribute `keyword` at its top level. An enhanced file has it
    in the sequence that `macro` names, among its shared or its per-frame functional
    groups. The most specific value wins, and None stands for one that is missing.
    """

    def find(group: Any, default: Any) -> Any:
        """Return the attribute from one functional group, or else `default`."""
        items = group.get(f"{macro}Sequence")
        return items[0].get(keyword, default) if items else default

    value = dataset.get(keyword)
    for shared in dataset.get("SharedFunctionalGroupsSequence") or []:
        value = find(shared, value)
    groups = dataset.get("PerFrameFunctionalGroupsSequence")
    if not groups:
        return [value]
    # Frames that are cut out of a file often keep the groups of all the others.
    return [find(group, value) for group in groups[: count_frames(dataset)]]


def numbers_of_each_frame(dataset: Any, macro: str, keyword: str) -> Array:
    """Return `of_each_frame` as floats, or an empty array if a value is missing."""
    values = of_each_frame(dataset, macro, keyword)
    if any(value is None or value == "" for value in values):
        return np.empty(0)
    return np.array(values, float)


def count_frames(dataset: Any) -> int:
    """Return the number of frames in a dataset."""
    return int(dataset.get("NumberOfFrames") or 1)
