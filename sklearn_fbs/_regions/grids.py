"""Rearrange labels onto an image's grid, where both say where their pixels lie."""

from typing import NamedTuple

import numpy as np

from .._files import Geometry
from .._typing import Array

TOLERANCE = 0.1
"""The part of a pixel by which two grids may differ, as files round their positions."""


class Grid(NamedTuple):
    """The pixels of an image or of a label map, in a geometry that has a position."""

    geometry: Geometry
    shape: tuple[int, ...]
    """The shape of the array, which may end in an axis of channels."""

    def places(self) -> list[Array]:
        """Return where the pixels lie along each of the three moving axes, in steps."""
        n_axes = len(self.geometry.spacing)
        places = [
            np.arange(self.shape[axis] if axis < n_axes else 1)
            for axis in self.geometry.moving_axes
        ]
        if self.geometry.frames:
            places[0] = np.array(self.geometry.frames[: self.shape[0]])
        return places

    def centre(self) -> Array:
        """Return the position of the grid's centre."""
        middle = [places.mean() for places in self.places()]
        return self.geometry.affine[:3] @ [*middle, 1]


class _AxisMatch(NamedTuple):
    """The labels that lie on the pixels along one moving axis of the image."""

    label_axis: int
    """The labels' moving axis, from 0 to 2, that runs along the image's."""
    label_indices: Array
    image_indices: Array
    """The pixel that each of `label_indices` lies on."""


def index_matrix(labels: Grid, image: Grid) -> Array:
    """Return the 3 x 4 matrix that turns the labels' indices into the image's."""
    return np.linalg.solve(image.geometry.affine, labels.geometry.affine)[:3]


def on_grid(
    pixels: Array, geometry: Geometry, image: Grid, is_partial: bool
) -> Array | None:
    """Return labels in the image's order, or None unless each has a pixel of its own.

    `pixels` and `geometry` are those of the labels. With `is_partial`, as for a DICOM
    segmentation, they need not cover the image, and the rest is filled with 0. Labels
    that are in order already are returned themselves, and not as a copy.
    """
    matches = _match_axes(Grid(geometry, pixels.shape), image, is_partial)
    if matches is None:
        return None
    target = image.geometry
    n_axes = len(target.spacing)
    lengths = [len(places) for places in image.places()]
    has_same_axes = (
        geometry.moving_axes == target.moving_axes and len(geometry.spacing) == n_axes
    )
    is_in_order = all(
        match.label_axis == axis
        and np.array_equal(match.image_indices, np.arange(lengths[axis]))
        for axis, match in enumerate(matches)
    )
    if has_same_axes and is_in_order and not is_partial:
        return pixels

    # Bring the three moving axes to the front. A slice gains one of length 1.
    pixels = pixels.reshape(pixels.shape + (1,) * (len(geometry.steps) - pixels.ndim))
    moving = [geometry.moving_axes[match.label_axis] for match in matches]
    pixels = np.moveaxis(pixels, moving, [0, 1, 2])
    found = np.zeros((*lengths, *pixels.shape[3:]), pixels.dtype)
    sources = np.ix_(*(match.label_indices for match in matches))
    found[np.ix_(*(match.image_indices for match in matches))] = pixels[sources]

    # Drop the axes that lead out of the image's plane, and put the others in place.
    in_image = [axis for axis in target.moving_axes if axis < n_axes]
    found = found.squeeze(tuple(range(len(in_image), 3)))
    if found.ndim != n_axes:  # The image has an axis more, such as channels.
        return found
    return np.moveaxis(found, range(len(in_image)), in_image)


def _match_axes(labels: Grid, image: Grid, is_partial: bool) -> list[_AxisMatch] | None:
    """Match the labels along each of the image's moving axes, or return None."""
    matrix, places = index_matrix(labels, image), labels.places()
    first_label = [*(along[0] for along in places), 1]
    label_axes = _label_axes(matrix, places)
    matches = []
    for row, axis, targets in zip(matrix, label_axes, image.places(), strict=True):
        wanted = row @ first_label + row[axis] * (places[axis] - places[axis][0])
        # If the grids are turned, a move along the other axes also moves along this.
        drift = sum(
            abs(row[other]) * np.ptp(places[other])
            for other in range(3)
            if other != axis
        )
        nearest = np.interp(wanted, targets, np.arange(len(targets)))
        nearest = nearest.round().astype(int)
        hits = np.abs(wanted - targets[nearest]) + drift <= TOLERANCE
        if not is_partial:
            fits = hits.all() and len(set(nearest)) == len(targets) == len(hits)
        elif len(targets) == 1:  # A segmentation may span a series of single files.
            fits = hits.any()
        else:
            fits = hits.all()
        if not fits:
            return None
        matches.append(_AxisMatch(axis, np.flatnonzero(hits), nearest[hits]))
    return matches


def _label_axes(matrix: Array, places: list[Array]) -> list[int]:
    """Return the labels' moving axis that runs most nearly along each of the image's.

    `matrix` is the `index_matrix`, and `places` are those of the labels. An axis of
    length 1 has no direction that matters, and takes what is left.
    """
    long_axes = {
        int(np.abs(matrix[:, axis]).argmax()): axis
        for axis in range(3)
        if len(places[axis]) > 1
    }
    left = (axis for axis in range(3) if axis not in long_axes.values())
    return [long_axes[axis] if axis in long_axes else next(left) for axis in range(3)]
