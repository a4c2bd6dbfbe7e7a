"""Turn the frames of a DICOM segmentation into one label map."""

from typing import Any

import numpy as np

from .._typing import Array
from .dicom_tags import of_each_frame
from .errors import Refusal


def label_map(dataset: Any, pixels: Array, slices: Array | None) -> Array:
    """Return a map that holds each segment's number, and 0 outside the segments.

    Each frame of `pixels` is the mask of one segment in one slice. `slices` has the
    index of each frame's slice, or is None if all the frames lie in one. The result has
    the shape (n_slices, height, width), without the first axis for a single slice.
    """
    frames = pixels.reshape(-1, *pixels.shape[-2:])
    if slices is None:
        slices = np.zeros(len(frames), int)
    stated = of_each_frame(dataset, "SegmentIdentification", "ReferencedSegmentNumber")
    # A frame that names no segment holds the labels themselves.
    numbers = [number or 1 for number in stated]
    if len(numbers) == 1:
        numbers *= len(frames)
    if len(set(zip(slices, numbers, strict=True))) < len(frames):
        raise Refusal(
            "it is a segmentation whose frames do not each have a position of their "
            "own. Save the labels in a .npy file with the shape of the image."
        )
    if dataset.SegmentationType == "FRACTIONAL":
        frames, fractions = np.divmod(frames, dataset.MaximumFractionalValue)
        if fractions.any():
            raise Refusal("its segments are probabilities. Threshold them first.")

    labels = np.zeros((slices.max() + 1, *frames.shape[1:]), np.uint16)
    for frame, index, number in zip(frames, slices, numbers, strict=True):
        if labels[index][frame != 0].any():
            raise Refusal(
                f"its segment {number} overlaps another, but a pixel can have only one "
                f"label. Save each of those in a segmentation of its own."
            )
        labels[index] += frame.astype(np.uint16) * np.uint16(number)
    return labels if len(labels) > 1 else labels[0]
