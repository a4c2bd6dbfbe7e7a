"""Read and check a label map, and cut an image along it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from .._files import StoredImage
from .._files.crs import crop_geometry
from .._samples import MAX_COLOUR_CHANNELS, as_array, is_path, open_image
from .._typing import Array
from .._warnings import warn
from .align import aligned

Box = tuple[slice, ...]

_TOLERANCE = 0.01  # of a label's value
_MAX_LABELS_OF_MASK = 10
_MAX_DENSE_LABEL = 2**16  # beyond which the labels are first renumbered
# The boxes may cover the image this many times over, or else hold this many pixels.
_MAX_COVER = 64
_FEW_PIXELS = 2**25


def read_pixels(image: Any, *, indices: bool = False) -> StoredImage:
    """Return the pixels of a path or of an object, with whatever it says about them.

    With `indices`, the values are labels and are not converted for display.
    """
    stored = open_image(image, indices=indices)
    return StoredImage(as_array(image)) if stored is None else stored


@dataclass(frozen=True)
class LabelMap:
    """A label for each pixel, and the bounding box of each label but 0."""

    stored: StoredImage
    """The labels, as one channel of whole numbers, with what their file says."""
    boxes: dict[int, Box]

    @classmethod
    def of(cls, source: Any) -> LabelMap:
        """Read and check the labels of a path or of an array."""
        stored = read_pixels(source, indices=True)
        labels = _whole_numbers(_one_channel(stored))
        boxes = _bounding_boxes(labels)
        _refuse_scattered(boxes, labels.size)
        if stored.is_picture and stored.frames != "segments":
            _warn_of_misleading_mask(source, labels, list(boxes))
        return cls(replace(stored, pixels=labels, has_channels=False), boxes)

    def crops(
        self, image: StoredImage, channel_axis: int | None = None
    ) -> Iterator[tuple[int, StoredImage]]:
        """Check that the labels lie on `image`, and give each with its masked crop.

        The check is made at once, and each crop only when it is asked for.
        """
        labels = aligned(self.stored, image)
        boxes = self.boxes if labels is self.stored.pixels else _bounding_boxes(labels)
        axis = _channel_axis(image, labels.shape, channel_axis)
        # If the channels had to be guessed, the user must still confirm them.
        image = replace(image, is_region=axis is None or channel_axis is not None)
        return (
            (label, _crop(image, box, labels[box] != label, axis))
            for label, box in boxes.items()
        )


def _crop(
    image: StoredImage, box: Box, outside: Array, channel_axis: int | None
) -> StoredImage:
    """Return a copy of the image inside `box`, masked where `outside` is true.

    Neither `box` nor `outside` has an axis for the channels, which are all kept.
    """
    index = list(box)
    if channel_axis is not None:
        index.insert(channel_axis, slice(0, None))
        outside = np.expand_dims(outside, channel_axis)
    crop = image.pixels[tuple(index)]
    pixels = np.ma.array(np.array(crop), mask=outside | np.ma.getmaskarray(crop))
    geometry = image.geometry
    if geometry is not None:
        n_axes = len(geometry.spacing)
        start = [side.start for side in index[:n_axes]]
        geometry = crop_geometry(geometry, start, pixels.shape[:n_axes])
    return replace(image, pixels=pixels, geometry=geometry)


def _channel_axis(
    image: StoredImage, labels_shape: tuple[int, ...], given: int | None
) -> int | None:
    """Return the axis that the image has and the labels lack, if there is one.

    It is the file's channel axis, or else the `given` one, or else a short last or
    first axis. Labels whose shape fits none of these are refused.
    """
    shape = image.pixels.shape
    if shape == labels_shape:
        return None
    if image.has_channels:
        axes = [-1]
    elif given is not None:
        axes = [given] if -len(shape) <= given < len(shape) else []
    else:
        axes = [
            axis for axis in (-1, 0) if shape and shape[axis] <= MAX_COLOUR_CHANNELS
        ]
    for axis in axes:
        if tuple(np.delete(shape, axis)) == labels_shape:
            return axis % len(shape)
    raise ValueError(
        f"the labels have shape {labels_shape}, but the image has shape {shape}. Put "
        f"the labels on the image's grid, with a label for each pixel."
    )


def _refuse_scattered(boxes: dict[int, Box], n_pixels: int) -> None:
    """Refuse labels whose crops would take many times the memory of the image."""
    total = sum(
        math.prod(side.stop - side.start for side in box) for box in boxes.values()
    )
    if total > max(_MAX_COVER * n_pixels, _FEW_PIXELS):
        raise ValueError(
            f"the labels have {len(boxes)} values, so scattered that their crops would "
            f"hold the image {total // n_pixels} times over. They look like an image: "
            f"check that the image and the labels are not swapped, and threshold a "
            f"soft mask. If they are right, pass up to {_MAX_COVER} labels at a time, "
            f"with the others set to 0."
        )


def _one_channel(stored: StoredImage) -> Array:
    """Return the labels without a channel axis, and 0 where masked or transparent."""
    labels = np.ma.filled(stored.pixels, 0)
    if stored.has_alpha:
        labels = np.where(labels[..., -1:] == 0, 0, labels[..., :-1])
    if not stored.has_channels:
        return labels
    if (labels != labels[..., :1]).any():
        raise ValueError(
            "the labels are colours, and not numbers. Save them as a grey or palette "
            "image, whose values or indices are the labels."
        )
    return labels[..., 0]


def _warn_of_misleading_mask(source: Any, labels: Array, values: list[int]) -> None:
    """Warn if a picture may be a mask that does not mean what its values say.

    `values` are the labels that occur, other than 0, in rising order.
    """
    subject = f"The labels in {source}" if is_path(source) else "The labels"
    if _has_white_background(source, labels, values):
        warn(
            f"{subject} have white as index 0, which is the background. If white marks "
            f"the region, save the mask as a grey PNG."
        )
    elif _is_soft_mask(labels, values):
        warn(
            f"{subject} have {len(values)} values, but are mostly 255. If this is one "
            f"mask, with soft edges or saved as a JPEG, threshold it first."
        )


def _has_white_background(source: Any, labels: Array, values: list[int]) -> bool:
    """Return whether a mask of one region shows its zeros as white."""
    if len(values) != 1 or labels.all():
        return False
    corners = np.ix_(*[[0, -1]] * labels.ndim)
    fills_corners = labels[corners].all()
    if values != [1] and not fills_corners:
        return False
    shown = read_pixels(source)
    # Boolean arrays are often saved with white as zero, and mean what they store. So a
    # mask with no palette is only doubted if its region looks like a background.
    if not shown.has_channels and not fills_corners:
        return False
    white = 1 if shown.pixels.dtype == bool else 255
    return bool((np.asarray(shown.pixels)[labels == 0] == white).all())


def _is_soft_mask(labels: Array, values: list[int]) -> bool:
    """Return whether labels have many values, although most of them are 255."""
    if len(values) <= _MAX_LABELS_OF_MASK or values[-1] != 255:
        return False
    return bool(2 * np.count_nonzero(labels == 255) > np.count_nonzero(labels))


def _whole_numbers(labels: Array) -> Array:
    """Return labels as integers, with 0 for NaN, and refuse any that are fractions."""
    if labels.dtype.kind not in "biuf" or not labels.ndim or not labels.size:
        raise ValueError(
            f"the labels must be an array of whole numbers or a file path, but have "
            f"dtype {labels.dtype} and shape {labels.shape}."
        )
    if labels.dtype.kind == "b":
        return labels.astype(np.uint8)
    if labels.dtype.kind != "f":
        return labels
    labels = np.where(np.isnan(labels), 0, labels)
    with np.errstate(invalid="ignore"):
        whole = labels.round().astype(np.int64)
    # A NIfTI file's scaling may leave a little round-off.
    wrong = ~(np.abs(labels - whole) <= _TOLERANCE)
    if wrong.any():
        raise ValueError(
            f"the labels must be whole numbers, but one is {labels[wrong][0]:.6g}. "
            f"Resample labels by nearest neighbour, and threshold probabilities."
        )
    return whole


def _bounding_boxes(labels: Array) -> dict[int, Box]:
    """Return the smallest box around each label that occurs, other than 0."""
    values: Iterable[int]
    if labels.min() < 0 or labels.max() > _MAX_DENSE_LABEL:
        # find_objects makes a list with an entry for each number from 1 to the highest.
        values = unique = np.unique(labels)
        labels = unique.searchsorted(labels) + 1
    else:
        values = range(1, int(labels.max()) + 1)
    boxes = zip(values, ndimage.find_objects(labels), strict=True)
    return {int(value): box for value, box in boxes if box is not None and value != 0}
