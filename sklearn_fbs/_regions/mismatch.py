"""Say how the grid of a label map differs from its image's, and what to do about it."""

from collections.abc import Iterable

import numpy as np

from .._files import Geometry
from .._files.libraries import library
from .grids import Grid, index_matrix

_DISCARD_POSITION = (
    "If their position is wrong or made up, pass them as a NumPy array or save them in "
    "a .npy file, with the axes that load_image gives the image."
)


def mismatch_error(difference: str, labels: Grid, image: Grid) -> ValueError:
    """Return the error for labels that differ from their image in the way named."""
    cause = f"the labels differ from the image in {difference}."
    if image.geometry.frames:  # No tool can resample onto uneven slices.
        return ValueError(f"{cause} {_DISCARD_POSITION}")
    are_nifti = labels.geometry.source == image.geometry.source == "nifti"
    if image.geometry.source == "geotiff":
        tool = "rio warp labels.tif new.tif --like image.tif"
    elif are_nifti and len(labels.shape) == 3:
        tool = "nibabel.processing.resample_from_to(labels, image, order=0)"
    else:
        tool = "SimpleITK.Resample(labels, image, interpolator=sitkNearestNeighbor)"
    return ValueError(
        f"{cause} Resample them onto the image, as {tool} does. {_DISCARD_POSITION}"
    )


def first_difference(labels: Grid, image: Grid) -> str:
    """Name the first way in which two grids differ, in any order of their axes."""
    label_lengths = [len(places) for places in labels.places()]
    image_lengths = [len(places) for places in image.places()]
    # Each column is one step of the labels, counted in the image's pixels.
    moves = np.abs(index_matrix(labels, image)[:, :3])[:, np.greater(label_lengths, 1)]
    longest = moves.max(axis=0)
    if (moves.sum(axis=0) > 1.001 * longest).any():
        return "orientation: their axes are turned against the image's"

    own, other = labels.geometry, image.geometry
    if not np.allclose(longest, 1, rtol=1e-4) or own.frames or other.frames:
        return f"voxel size: {_voxel_size(own)} against {_voxel_size(other)}"
    if sorted(label_lengths) != sorted(image_lengths):
        return f"shape: {labels.shape} against {image.shape}"

    centres = f"{_centre(labels)} against {_centre(image)}"
    if own.source == other.source == "nifti":
        own_axes, other_axes = _axis_letters(own), _axis_letters(other)
        if own_axes != other_axes:
            return (
                f"orientation: {own_axes} against {other_axes}, with centres at "
                f"{centres}"
            )
    return f"position: their centre is at {centres}"


def _voxel_size(geometry: Geometry) -> str:
    """Return a geometry's spacing as text, such as "(3, 2) m"."""
    return f"{_rounded(geometry.spacing)} {geometry.unit or 'units'}"


def _centre(grid: Grid) -> str:
    """Return the position of a grid's centre as text, without the height of a map."""
    if grid.geometry.source == "geotiff":
        return _rounded(grid.centre()[:2])
    return _rounded(grid.centre())


def _axis_letters(geometry: Geometry) -> str:
    """Return the directions in which a volume's axes point, such as "RAS"."""
    return "".join(library("nibabel", "NIfTI").aff2axcodes(geometry.affine))


def _rounded(values: Iterable[float]) -> str:
    """Return numbers in parentheses, to seven digits. Adding 0 turns -0 into 0."""
    numbers = ", ".join(f"{value + 0:.7g}" for value in values)
    return f"({numbers})"
