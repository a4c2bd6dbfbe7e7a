"""Read and check a label map, and cut an image along it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from .._files import StoredImage
from .._samples import MAX_COLOUR_CHANNELS, as_array, is_path, open_image
from .._typing import Array
from .._warnings import warn
from .align import aligned

_TOLERANCE = 0.01  # of a label's value
_MAX_LABELS_OF_MASK = 10
_MAX_DENSE_LABEL = 2**16  # beyond which the labels are first renumbered
# Boxes may cover the image this many times over, or else hold this many pixels.
_MAX_COVER, _FEW_PIXELS = 64, 2**25


def read_pixels(image: Any, *, indices: bool = False) -> StoredImage:
    """The pixels of a path or of an object, with whatever it says about them."""
    if hasattr(image, "dataobj"):
        raise ValueError("Pass a NIfTI file's path or its get_fdata(), not the object.")
    return open_image(image, indices=indices) or StoredImage(as_array(image))


@dataclass(frozen=True)
class LabelMap:
    """A label for each pixel, and the bounding box of each label but 0."""

    stored: StoredImage
    """With the labels for its pixels."""
    boxes: dict[int, tuple[slice, ...]]

    @classmethod
    def of(cls, source: Any) -> LabelMap:
        """Read and check the labels of a path or of an array."""
        stored = read_pixels(source, indices=True)
        labels = _whole_numbers(_one_channel(stored))
        boxes = _bounding_boxes(labels)
        _refuse_scattered(boxes, labels.size)
        is_drawn = stored.is_picture and stored.frames != "segments"
        if is_drawn and (doubt := _doubt(source, labels, list(boxes))):
            warn(f"The labels{f' in {source}' if is_path(source) else ''} {doubt}")
        return cls(replace(stored, pixels=labels, has_channels=False), boxes)

    def crops(
        self, image: StoredImage, channel_axis: int | None = None
    ) -> Iterator[tuple[int, StoredImage]]:
        """Check that the labels lie on `image`, and give each with its masked crop."""
        labels = aligned(self.stored, image)
        boxes = self.boxes if labels is self.stored.pixels else _bounding_boxes(labels)
        axis = _channel_axis(image, labels.shape, channel_axis)
        # If the channels had to be guessed, the user must still confirm them.
        image = replace(image, is_region=axis is None or channel_axis is not None)
        return (
            (label, _crop(image, list(box), labels[box] != label, axis))
            for label, box in boxes.items()
        )


def _crop(
    image: StoredImage, box: list[slice], outside: Array, channel_axis: int | None
) -> StoredImage:
    if channel_axis is not None:
        box.insert(channel_axis, slice(0, None))
        outside = np.expand_dims(outside, channel_axis)
    crop = image.pixels[tuple(box)]
    pixels = np.ma.array(np.array(crop), mask=outside | np.ma.getmaskarray(crop))
    if geometry := image.geometry:
        geometry = geometry.sliced([s.start for s in box[: len(geometry.spacing)]])
    return replace(image, pixels=pixels, geometry=geometry)


def _channel_axis(
    image: StoredImage, labels_shape: tuple[int, ...], given: int | None
) -> int | None:
    """The axis that the image has and the labels lack, if there is one."""
    shape = image.pixels.shape
    if image.has_channels:
        axes = [-1]
    elif given is not None:
        axes = [given] if -len(shape) <= given < len(shape) else []
    else:
        axes = [a for a in (-1, 0) if shape and shape[a] <= MAX_COLOUR_CHANNELS]
    if shape == labels_shape:
        return None
    for axis in axes:
        if tuple(np.delete(shape, axis)) == labels_shape:
            return axis % len(shape)
    raise ValueError(
        f"the labels have shape {labels_shape}, but the image has shape {shape}. Put "
        f"the labels on the image's grid, with a label for each pixel."
    )


def _refuse_scattered(boxes: dict[int, tuple[slice, ...]], n_pixels: int) -> None:
    """Refuse labels whose crops would take many times the memory of the image."""
    total = sum(math.prod(s.stop - s.start for s in box) for box in boxes.values())
    if total > max(_MAX_COVER * n_pixels, _FEW_PIXELS):
        raise ValueError(
            f"the labels have {len(boxes)} values, so scattered that their crops would "
            f"hold the image {total // n_pixels} times over. They look like an image: "
            f"check that the image and the labels are not swapped, and threshold a "
            f"soft mask. If they are right, pass up to {_MAX_COVER} labels at a time, "
            f"with the others set to 0."
        )


def _one_channel(stored: StoredImage) -> Array:
    """The labels, with 0 where they are masked or transparent."""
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


def _doubt(source: Any, labels: Array, names: list[int]) -> str:
    """Why a picture may be a mask that does not mean what its values say."""
    if len(names) == 1 and not labels.all():
        # Boolean arrays are often saved with white as zero, and mean what they store.
        fills_corners = labels[np.ix_(*[[0, -1]] * labels.ndim)].all()
        shown = read_pixels(source) if names == [1] or fills_corners else None
        if shown and (shown.has_channels or fills_corners):
            white = 1 if shown.pixels.dtype == bool else 255
            if (np.asarray(shown.pixels)[labels == 0] == white).all():
                return (
                    "have white as index 0, which is the background. If white marks "
                    "the region, save the mask as a grey PNG."
                )
    is_soft = len(names) > _MAX_LABELS_OF_MASK and names[-1] == 255
    if is_soft and 2 * np.count_nonzero(labels == 255) > np.count_nonzero(labels):
        return (
            f"have {len(names)} values, but are mostly 255. If this is one mask, with "
            f"soft edges or saved as a JPEG, threshold it first."
        )
    return ""


def _whole_numbers(labels: Array) -> Array:
    if labels.dtype.kind not in "biuf" or not labels.ndim or not labels.size:
        raise ValueError(
            f"the labels must be an array of whole numbers or a file path, but have "
            f"dtype {labels.dtype} and shape {labels.shape}."
        )
    if labels.dtype.kind != "f":
        return labels.astype(np.uint8) if labels.dtype.kind == "b" else labels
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


def _bounding_boxes(labels: Array) -> dict[int, tuple[slice, ...]]:
    names: Any = range(1, int(labels.max()) + 1)
    if labels.min() < 0 or labels.max() > _MAX_DENSE_LABEL:
        names = np.unique(labels)
        labels = names.searchsorted(labels) + 1
    boxes = zip(names, ndimage.find_objects(labels), strict=True)
    return {int(name): box for name, box in boxes if box and name}
