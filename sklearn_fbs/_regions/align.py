"""Line labels up with their image: by position if both state one, or else by shape."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._files import UNITS, Geometry, StoredImage
from .._files.coordinates import crs_unit
from .._files.crs import reproject
from .._files.geometry import if_sound
from .._typing import Array
from .._warnings import warn
from .grids import TOLERANCE, Grid, on_grid
from .mismatch import first_difference, mismatch_error


def aligned(labels: StoredImage, image: StoredImage) -> Array:
    """Return the labels along the image's axes, or refuse labels that lie elsewhere."""
    if not have_positions(labels, image):
        return _by_shape(labels, image)
    assert labels.geometry is not None
    assert image.geometry is not None
    label_grid = Grid(labels.geometry, labels.pixels.shape)
    image_grid = Grid(image.geometry, image.pixels.shape)
    if not if_sound(_share_crs, labels.geometry, image.geometry):
        raise mismatch_error("coordinate system", label_grid, image_grid)

    is_segmentation = labels.frames == "segments"
    for geometry in _readings(labels.geometry, image.geometry):
        found = on_grid(labels.pixels, geometry, image_grid, is_segmentation)
        if found is not None:
            return found
    if is_segmentation:
        raise ValueError(
            "the labels are a DICOM segmentation whose slices do not lie on the "
            "image's. Pass the image that it was drawn on."
        )
    difference = first_difference(label_grid, image_grid)
    # The coordinates of a plain DataArray may be mere indices, or in any unit.
    is_plain_array = image.geometry.source == "geotiff" and not image.is_picture
    if is_plain_array and _fits(labels.pixels.shape, image):
        warn(
            f"The labels differ from the image's coordinates in {difference}, so they "
            f"were matched by shape. If that is right, pass them as a NumPy array."
        )
        return labels.pixels
    raise mismatch_error(difference, label_grid, image_grid)


def have_positions(labels: StoredImage, image: StoredImage) -> bool:
    """Return whether labels and image both lie on a map, or both in a scanner."""
    own, other = labels.geometry, image.geometry
    if own is None or other is None or own.origin is None or other.origin is None:
        return False
    return (own.source == "geotiff") == (other.source == "geotiff")


def _share_crs(labels: Geometry, image: Geometry) -> bool:
    """Return whether two coordinate systems, however worded, agree at the labels.

    A grid that names no coordinate system is taken to have the other's.
    """
    if not labels.crs or not image.crs or labels.crs == image.crs:
        return True
    point = np.array([labels.origin])
    shift = (reproject(point, labels.crs, image.crs) - point)[0, :2]
    return bool(np.hypot(*shift) <= TOLERANCE * np.abs(image.affine[:2, :2]).max())


def _readings(labels: Geometry, image: Geometry) -> Iterator[Geometry]:
    """Yield each possible meaning of the labels' geometry, as writers lose parts."""
    assert labels.origin is not None
    assert image.origin is not None
    yield labels  # Labels that borrow an image's affine often leave its unit behind.

    own_unit, other_unit = _position_unit(labels), _position_unit(image)
    if own_unit is not None and other_unit is not None:
        scale = own_unit / other_unit
        origin = np.multiply(labels.origin, scale)
        yield labels.placed(origin, np.multiply(labels.steps, scale))

    # ITK drops the height of a slice that it saves with two axes.
    are_slices = len(labels.spacing) == len(image.spacing) == 2
    has_no_height = not labels.affine[2, [0, 1, 3]].any()
    if image.source == "dicom" and are_slices and has_no_height:
        yield replace(labels, origin=labels.origin[:2] + image.origin[2:])


def _position_unit(geometry: Geometry) -> float | None:
    """Return the metres in the unit of a geometry's positions, if that is a length."""
    if geometry.source != "geotiff":
        return UNITS[geometry.unit or "mm"]
    if geometry.crs:
        unit = if_sound(crs_unit, geometry.crs)
        return None if unit is None or unit.is_angle else unit.size
    if geometry.unit is None:
        return None
    axis = geometry.moving_axes[0]
    metres = geometry.spacing[axis] * UNITS[geometry.unit]
    return metres / float(np.linalg.norm(geometry.steps[axis]))


def _by_shape(labels: StoredImage, image: StoredImage) -> Array:
    """Return the labels for an image that they cannot be lined up with by position."""
    if labels.frames == "segments" and labels.pixels.ndim > 2:
        raise ValueError(
            "the labels are a DICOM segmentation, whose slices are matched by "
            "position, but the image states none. Pass its DICOM or NIfTI file."
        )
    if _are_axes_reversed(labels, image):
        return labels.pixels.T
    if "sorted" in (image.frames, labels.frames):
        warn(
            "DICOM frames that are stored out of order were sorted by position, but "
            "only one of the image and the labels states a position. The other must "
            "have its slices in the order of load_image(path). If so, pass that array."
        )
    return labels.pixels


def _are_axes_reversed(labels: StoredImage, image: StoredImage) -> bool:
    """Return whether ITK has reversed the axes of the labels against the image's.

    A picture, and the array that ITK gives for any image, have y before x. A NIfTI file
    that ITK saves has x before y. Warn if the shapes leave a doubt about the order.
    """
    if _has_itk_axes(labels):
        if image.geometry is not None and image.geometry.source == "nifti":
            return False
    elif not (_has_itk_axes(image) and labels.is_picture):
        return False

    pixels = labels.pixels
    if not _fits(pixels.shape[::-1], image):
        return False
    if not _fits(pixels.shape, image):
        return True
    # ITK puts a picture that has no position at the origin.
    if image.is_picture and labels.geometry and labels.geometry.origin == (0, 0, 0):
        return True
    if not np.array_equal(pixels, pixels.T):
        warn(
            "The labels may be transposed against the image, as one of the two is a "
            "NIfTI file in the style of ITK. That has x before y, whereas a picture "
            "and an array from ITK or pydicom have y before x. The shapes fit either "
            "way, so the axes were matched as they are stored. Pass the labels as an "
            "array: load_image(path).T to reverse their axes, or load_image(path) to "
            "keep them."
        )
    return False


def _has_itk_axes(stored: StoredImage) -> bool:
    """Return whether a NIfTI file's axes point left, back and up, as ITK's do."""
    geometry = stored.geometry
    if geometry is None or geometry.source != "nifti" or geometry.origin is None:
        return False
    steps = geometry.affine[:3, :3]
    along_itk_axes = np.diag(steps) * [-1, -1, 1]
    return bool((along_itk_axes == np.abs(steps).max(axis=0)).all())


def _fits(shape: tuple[int, ...], image: StoredImage) -> bool:
    """Return whether labels of this shape cover the image, apart from any channels."""
    image_shape = image.pixels.shape
    if shape == image_shape[: len(shape)]:
        return True
    return not image.is_picture and shape == image_shape[1:]
