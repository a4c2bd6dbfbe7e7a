"""The regions of a label map, as masked crops of an image."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage

from ._files import StoredImage
from ._samples import MAX_COLOUR_CHANNELS, as_array, is_path, open_image, remember
from ._typing import Array
from ._warnings import warn

_TOLERANCE = 0.01  # of a label's value, and of a voxel's side
_MAX_LABELS_OF_MASK = 10
_MAX_DENSE_LABEL = 2**16  # beyond which the labels are first renumbered


def extract_regions(image: Any, labels: Any) -> dict[int, Array]:
    """Cut an image or a volume into the regions of a label map.

    Parameters
    ----------
    image : array-like or path
        A signal, image or volume, or a file that holds one. Unlike `labels`, it may
        have channels: those of a file, or up to four along an array's last or first
        axis.
    labels : array-like or path
        A whole number for each pixel, or a boolean mask. Pixels that are 0, NaN or
        masked belong to no region. In a palette image, the indices are the labels.

    Returns
    -------
    dict of int to masked array
        For each label in rising order, a copy of the image inside the region's
        bounding box, masked outside the region and where pixels are missing or
        transparent. Pass the values to a transformer with ``nan_policy="omit"``.
        Crops keep their channels, and those of a file still know where these are.

    Raises
    ------
    ValueError
        If the labels are not whole numbers, or differ from the image in shape or,
        for two NIfTI files, in position or orientation.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_fbs import HurstSheetEstimator, extract_regions, make_fbs
    >>> image = make_fbs((256, 256), (0.3, 0.8), random_state=0)
    >>> labels = np.zeros(image.shape, int)
    >>> labels[:128], labels[128:, 100:] = 1, 7
    >>> regions = extract_regions(image, labels)
    >>> {label: crop.shape for label, crop in regions.items()}
    {1: (128, 256), 7: (128, 156)}
    >>> estimator = HurstSheetEstimator(nan_policy="omit")
    >>> estimator.fit_transform(regions.values())[:, :2].round(1)
    array([[0.3, 0.8],
           [0.3, 0.8]])
    """
    stored = read_pixels(image)
    if stored.has_alpha:  # which would pass for a channel once the file is forgotten
        colours, alpha = stored.pixels[..., :-1], stored.pixels[..., -1:]
        pixels = np.ma.masked_where(np.broadcast_to(alpha == 0, colours.shape), colours)
        is_grey = pixels.shape[-1] == 1
        stored = replace(
            stored,
            pixels=pixels[..., 0] if is_grey else pixels,
            has_channels=not is_grey,
            has_alpha=False,
        )
    return {label: remember(crop) for label, crop in LabelMap.of(labels).crops(stored)}


def read_pixels(image: Any, *, indices: bool = False) -> StoredImage:
    """The pixels of a path or of an object, with whatever it says about them."""
    if hasattr(image, "dataobj"):
        raise ValueError("Pass a NIfTI file's path or its get_fdata(), not the object.")
    return open_image(image, indices=indices) or StoredImage(as_array(image))


@dataclass(frozen=True)
class LabelMap:
    """A label for each pixel, and the bounding box of each label but 0."""

    labels: Array
    boxes: dict[int, tuple[slice, ...]]
    affine: Array | None

    @classmethod
    def of(cls, source: Any) -> LabelMap:
        """Read and check the labels of a path or of an array."""
        stored = read_pixels(source, indices=True)
        labels = _whole_numbers(_one_channel(stored))
        boxes = _bounding_boxes(labels)
        if stored.is_picture and (doubt := _doubt(source, labels, list(boxes))):
            warn(f"The labels{f' in {source}' if is_path(source) else ''} {doubt}")
        return cls(labels, boxes, stored.affine)

    def crops(
        self, image: StoredImage, channel_axis: int | None = None
    ) -> Iterator[tuple[int, StoredImage]]:
        """Check that the labels lie on `image`, and give each with its masked crop."""
        axis = self._channel_axis(image, channel_axis)
        if self.affine is not None and image.affine is not None:
            _check_position(self.affine, image.affine, self.labels.shape)
        # If the channels had to be guessed, the user must still confirm them.
        image = replace(image, is_region=axis is None or channel_axis is not None)
        return (
            (label, replace(image, pixels=self._crop(image.pixels, label, axis)))
            for label in self.boxes
        )

    def _crop(self, pixels: Array, label: int, channel_axis: int | None) -> Array:
        box = list(self.boxes[label])
        outside = self.labels[tuple(box)] != label
        if channel_axis is not None:
            box.insert(channel_axis, slice(None))
            outside = np.expand_dims(outside, channel_axis)
        crop = pixels[tuple(box)]
        return np.ma.array(np.array(crop), mask=outside | np.ma.getmaskarray(crop))

    def _channel_axis(self, image: StoredImage, given: int | None) -> int | None:
        """The axis that the image has and the labels lack, if there is one."""
        shape = image.pixels.shape
        if image.has_channels:
            axes = [-1]
        elif given is not None:
            axes = [given] if -len(shape) <= given < len(shape) else []
        else:
            axes = [a for a in (-1, 0) if shape and shape[a] <= MAX_COLOUR_CHANNELS]
        if shape == self.labels.shape:
            return None
        for axis in axes:
            if tuple(np.delete(shape, axis)) == self.labels.shape:
                return axis % len(shape)
        raise ValueError(
            f"the labels have shape {self.labels.shape}, but the image has shape "
            f"{shape}. Put the labels on the image's grid, with a label for each pixel."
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
    if names == [1] and not labels.all():
        shown = read_pixels(source)
        if shown.has_channels and (shown.pixels[labels == 0] == 255).all():
            return (
                "have white as index 0, which is the background. If white marks the "
                "region, save the mask as a grey image."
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


def _check_position(labels: Array, image: Array, shape: tuple[int, ...]) -> None:
    """Refuse NIfTI affines that put any voxel in two places."""
    ends = [(0, n - 1) for n in (*shape, 1, 1)[:3]]
    corners = np.transpose(list(product(*ends, [1])))
    own_sides, sides = (np.linalg.norm(a[:3, :3], axis=0) for a in (labels, image))
    apart = np.linalg.norm((labels - image) @ corners, axis=0).max()
    if apart <= _TOLERANCE * sides.min():
        return
    if not np.allclose(own_sides, sides, rtol=1e-4):
        how = f"voxel size: {_rounded(own_sides)} against {_rounded(sides)}"
    elif not np.allclose(labels[:3, :3], image[:3, :3], atol=1e-4 * sides.min()):
        own, other = _directions(labels), _directions(image)
        how = "orientation: " + (
            "they are turned" if own == other else f"{own} against {other}"
        )
    else:
        how = (
            f"position: their first voxel is at {_rounded(labels[:3, 3])} against "
            f"{_rounded(image[:3, 3])}"
        )
    raise ValueError(
        f"the labels differ from the image in {how}. Resample them onto the image, as "
        f"nibabel.processing.resample_from_to(labels, image, order=0) does."
    )


def _directions(affine: Array) -> str:
    """Where each axis points, such as RAS for right, anterior and superior."""
    nearest = np.abs(affine[:3, :3]).argmax(axis=0)
    return "".join(
        ("LR", "PA", "IS")[w][int(affine[w, i] > 0)] for i, w in enumerate(nearest)
    )


def _rounded(values: Array) -> str:
    return "(" + ", ".join(f"{value:.6g}" for value in values) + ")"
