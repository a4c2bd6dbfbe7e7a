"""Find where the frames of a DICOM file lie, and whether they make an even stack."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from .dicom_tags import numbers_of_each_frame
from .geometry import Geometry, measured

_TO_RAS = np.array([-1, -1, 1])  # DICOM's axes point left, back and up.
_SAME_PLACE = 1e-3  # of a pixel's side
_EVEN = 0.05  # of the distance between slices


class Frames(NamedTuple):
    """The way in which a file's frames make an image."""

    geometry: Geometry | None = None
    slices: Array | None = None
    """The slice that each frame belongs to, if they all have a place in one stack."""
    is_irregular: bool = False
    """Whether the frames lie in several places, but not evenly along a line."""


def arrange(dataset: Any, n_frames: int, is_segmentation: bool) -> Frames:
    """Return the geometry of a dataset's frames, and the slice that each belongs to.

    Only in a segmentation may several frames of a stack share a slice.
    """
    all_sides = _pixel_sides(dataset)
    if not all_sides.size:
        return Frames()
    if np.ptp(all_sides, axis=0).max() > _SAME_PLACE * all_sides.min():
        return Frames(is_irregular=True)
    sides, gap = all_sides[0], _stated_gap(dataset)
    cosines = numbers_of_each_frame(
        dataset, "PlaneOrientation", "ImageOrientationPatient"
    ).reshape(-1, 2, 3)
    points = numbers_of_each_frame(dataset, "PlanePosition", "ImagePositionPatient")
    points = points.reshape(-1, 3) * _TO_RAS

    if n_frames == 1 or (is_segmentation and not points.size):
        unplaced = measured(np.diag(sides), "mm", source="dicom")
    else:
        unplaced = measured(np.diag([gap, *sides]), "mm", source="dicom")
    if not (cosines.size and points.size):
        return Frames(unplaced)
    if np.ptp(cosines, axis=0).max() > _SAME_PLACE:
        return Frames(unplaced, is_irregular=True)

    along_row, along_column = cosines[0] * _TO_RAS
    plane = np.array([along_column * sides[0], along_row * sides[1]])
    normal = np.cross(along_row, along_column)
    if len(points) not in (1, n_frames) or not np.isfinite(points + normal).all():
        return Frames(unplaced)
    if len(points) < n_frames:  # Only the first frame has its position stated.
        offsets = dataset.get("GridFrameOffsetVector") or gap * np.arange(n_frames)
        points = points[0] + np.outer(np.array(offsets, float) - offsets[0], normal)
        points = points.reshape(n_frames, 3)

    heights = (points - points[0]) @ normal / (_SAME_PLACE * sides.min())
    if (np.diff(heights) <= 0).all():  # Slices that are in order stay as they are.
        heights = -heights
    _, firsts, slices = np.unique(
        heights.round(), return_index=True, return_inverse=True
    )
    if len(firsts) == 1:
        steps = plane
        if n_frames > 1 and not is_segmentation:  # The first axis is time, or the like.
            steps = np.vstack([np.zeros(3), plane])
        geometry = measured(steps, "mm", source="dicom")
        return Frames(geometry.placed(points[0], [*steps, normal * (gap or 1)]))
    if len(firsts) < n_frames and not is_segmentation:
        return Frames(measured(np.diag([0, *sides]), "mm"), is_irregular=True)
    return _stack(points[firsts], slices, plane, normal, sides.min())


def _pixel_sides(dataset: Any) -> Array:
    """Return a pixel's (height, width) in each frame or in all, or an empty array."""
    sides = numbers_of_each_frame(dataset, "PixelMeasures", "PixelSpacing")
    if sides.size:
        return sides
    # A radiograph may only know the pixels of its detector.
    return numbers_of_each_frame(
        dataset, "FramePixelDataProperties", "ImagerPixelSpacing"
    )


def _stated_gap(dataset: Any) -> float:
    """Return the stated distance between slices, or 0 for none and for a film."""
    gaps = numbers_of_each_frame(dataset, "PixelMeasures", "SpacingBetweenSlices")
    if not gaps.size or "FrameTime" in dataset:
        return 0.0
    return gaps[0]


def _stack(
    points: Array, slices: Array, plane: Array, normal: Array, pixel_side: float
) -> Frames:
    """Arrange frames that lie in two or more parallel slices.

    `points`, of shape (n_slices, 3), has the first pixel of each slice in order, and
    `slices` has each frame's index into it. The rows of `plane` are the moves to the
    next row and to the next column, and `normal` is at right angles to both.
    """
    moves = points - points[0]
    step = moves[-1] / (len(moves) - 1)
    places = moves @ normal / (step @ normal)  # of each slice, counted in mean steps
    geometry = measured([step, *plane], "mm", source="dicom")
    is_even = np.abs(places - np.arange(len(places))).max() <= _EVEN
    if not is_even:
        spacing = (np.nan, *geometry.spacing[1:])
        geometry = replace(geometry, spacing=spacing, frames=tuple(places.tolist()))
    is_off_the_line = np.abs(moves - np.outer(places, step)).max() > _EVEN * pixel_side
    if is_off_the_line:
        return Frames(geometry, slices, is_irregular=True)
    geometry = geometry.placed(points[0], [step, *plane])
    return Frames(geometry, slices, is_irregular=not is_even)
