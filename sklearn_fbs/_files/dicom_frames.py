"""Where the frames of a DICOM file lie, and the label map that a segmentation means."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from .errors import Refusal
from .geometry import Geometry, measured

_TO_RAS = np.array([-1, -1, 1])  # DICOM's axes point left, back and up.
_SAME_PLACE = 1e-3  # of a pixel's side
_EVEN = 0.05  # of the distance between slices


class Frames(NamedTuple):
    """How the frames make an image."""

    geometry: Geometry | None = None
    slices: Array | None = None
    """The slice that each frame belongs to, if they all have a place in one stack."""
    is_irregular: bool = False
    """Whether they lie in several places, but not one to each step along a line."""


def arrange(dataset: Any, n_frames: int, is_segmentation: bool) -> Frames:
    """Find the frames' geometry. Only in a segmentation may several share a slice."""

    def numbers(sequence: str, name: str) -> Array:
        values = _of_each_frame(dataset, sequence, name)
        return np.array([] if None in values else values, float)

    sides = numbers("PixelMeasures", "PixelSpacing")
    if not sides.size:  # A radiograph may only know the pixels of its detector.
        sides = numbers("FramePixelDataProperties", "ImagerPixelSpacing")
    gaps = numbers("PixelMeasures", "SpacingBetweenSlices")
    gap = gaps[0] if gaps.size and "FrameTime" not in dataset else 0
    cosines = numbers("PlaneOrientation", "ImageOrientationPatient").reshape(-1, 2, 3)
    points = numbers("PlanePosition", "ImagePositionPatient").reshape(-1, 3) * _TO_RAS
    if not sides.size:
        return Frames()
    if np.ptp(sides, axis=0).max() > _SAME_PLACE * sides.min():
        return Frames(is_irregular=True)
    is_flat = n_frames == 1 or (is_segmentation and not points.size)
    unplaced = measured(np.diag([gap, *sides[0]])[int(is_flat) :], "mm", source="dicom")
    if not (cosines.size and points.size):
        return Frames(unplaced)
    if np.ptp(cosines, axis=0).max() > _SAME_PLACE:
        return Frames(unplaced, is_irregular=True)

    plane = cosines[0, ::-1] * _TO_RAS * sides[0, :, None]
    normal = np.cross(*cosines[0]) * _TO_RAS
    if len(points) not in (1, n_frames) or not np.isfinite(points + normal).all():
        return Frames(unplaced)
    if len(points) < n_frames:  # Only the first frame has its position stated.
        offsets = dataset.get("GridFrameOffsetVector") or gap * np.arange(n_frames)
        points = points[0] + np.outer(np.array(offsets, float) - offsets[0], normal)
        points = points.reshape(n_frames, 3)
    heights = (points - points[0]) @ normal / (_SAME_PLACE * sides.min())
    if (np.diff(heights) <= 0).all():  # Slices that are in order stay as they are.
        heights = -heights
    _, firsts, slices = np.unique(heights.round(), True, True)
    if len(firsts) == 1:
        still = [] if is_segmentation or n_frames == 1 else [np.zeros(3)]
        flat = measured([*still, *plane], "mm", source="dicom")
        return Frames(flat.placed(points[0], [*still, *plane, normal * (gap or 1)]))
    if len(firsts) < n_frames and not is_segmentation:
        return Frames(measured(np.diag([0, *sides[0]]), "mm"), is_irregular=True)

    moves = points[firsts] - points[firsts[0]]
    step = moves[-1] / (len(moves) - 1)
    places = moves @ normal / (step @ normal)
    geometry = measured([step, *plane], "mm", source="dicom")
    is_even = np.abs(places - np.arange(len(places))).max() <= _EVEN
    if not is_even:
        spacing = (np.nan, *geometry.spacing[1:])
        geometry = replace(geometry, spacing=spacing, frames=tuple(places.tolist()))
    if np.abs(moves - np.outer(places, step)).max() > _EVEN * sides.min():
        return Frames(geometry, slices, is_irregular=True)
    return Frames(
        geometry.placed(points[firsts[0]], [step, *plane]), slices, not is_even
    )


def label_map(dataset: Any, pixels: Array, slices: Array | None) -> Array:
    """Gather a segmentation's frames, each of which holds one segment in one slice."""
    frames = pixels.reshape(-1, *pixels.shape[-2:])
    slices = np.zeros(len(frames), int) if slices is None else slices
    numbers = _of_each_frame(
        dataset, "SegmentIdentification", "ReferencedSegmentNumber"
    )
    numbers = [number or 1 for number in numbers] * (len(frames) // len(numbers))
    if len(set(zip(slices, numbers, strict=True))) < len(frames):
        raise Refusal(
            "it is a segmentation whose frames do not each have a position of their "
            "own. Save the labels in a .npy file with the shape of the image."
        )
    if dataset.SegmentationType == "FRACTIONAL":
        frames, rest = np.divmod(frames, dataset.MaximumFractionalValue)
        if rest.any():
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


def _of_each_frame(dataset: Any, sequence: str, name: str) -> list[Any]:
    """An attribute of each frame, or one value if the file has one for them all."""

    def find(group: Any, default: Any) -> Any:
        items = group.get(f"{sequence}Sequence")
        return items[0].get(name, default) if items else default

    value = dataset.get(name)
    for shared in dataset.get("SharedFunctionalGroupsSequence") or []:
        value = find(shared, value)
    groups = dataset.get("PerFrameFunctionalGroupsSequence") or []
    # Frames that are cut out of a file often keep the groups of all the others.
    groups = groups[: int(dataset.get("NumberOfFrames") or 1)]
    return [find(group, value) for group in groups] or [value]
