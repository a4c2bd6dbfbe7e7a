"""Line labels up with their image by position, or say how the two grids differ."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._files import UNITS, Geometry, StoredImage
from .._files.crs import reproject
from .._files.geometry import if_sound
from .._files.libraries import library
from .._typing import Array
from .._warnings import warn

_TOLERANCE = 0.1  # of a pixel, as files round their positions
_ITK_AXES = np.diag([-1, -1, 1, 1])[:3]  # the signs of the affine that it makes up


def aligned(labels: StoredImage, image: StoredImage) -> Array:
    """The labels along the image's axes. Without two positions, shapes must decide."""
    own, grid = labels.geometry, image.geometry
    if not (own and own.origin and grid and grid.origin) or (
        (own.source == "geotiff") != (grid.source == "geotiff")
    ):
        return _unplaced(labels, image)
    if own.crs and grid.crs and own.crs != grid.crs and not if_sound(_agree, own, grid):
        raise _mismatch("coordinate system", labels, grid)
    for reading in _readings(own, grid):
        found = _on_grid(replace(labels, geometry=reading), grid, image.pixels.shape)
        if found is not None:
            return found
    raise _mismatch(_difference(own, labels.pixels.shape, grid, image), labels, grid)


def _readings(own: Geometry, grid: Geometry) -> Iterator[Geometry]:
    """What the labels' geometry may mean, given how their writers lose parts of it."""
    yield own  # Labels that borrow an image's affine often leave its unit behind.
    if own.source == "geotiff":
        return
    assert own.origin
    assert grid.origin
    scale = UNITS[own.unit or "mm"] / UNITS[grid.unit or "mm"]
    yield own.placed(np.multiply(own.origin, scale), np.multiply(own.steps, scale))
    # ITK drops the height of a slice that it saves with two axes.
    is_slice = grid.source == "dicom" and len(own.spacing) == len(grid.spacing) == 2
    if is_slice and not own.affine[2, [0, 1, 3]].any():
        yield replace(own, origin=own.origin[:2] + grid.origin[2:])


def _unplaced(labels: StoredImage, image: StoredImage) -> Array:
    own, pixels = labels.geometry, labels.pixels
    if labels.frames == "segments" and pixels.ndim > 2:
        raise ValueError(
            "the labels are a DICOM segmentation, whose slices are matched by "
            "position, but the image states none. Pass its DICOM or NIfTI file."
        )
    # ITK's tools give a picture with no position this one, and save x before y.
    if image.is_picture and own and own.origin and own.source == "nifti":
        is_by_itk = (np.sign(own.affine[:3]) == _ITK_AXES).all()
        if is_by_itk and pixels.shape[::-1] == image.pixels.shape[: pixels.ndim]:
            return pixels.T
    if "sorted" in (image.frames, labels.frames):
        warn(
            "DICOM frames that are stored out of order were sorted by position, but "
            "only one of the image and the labels states a position. The other must "
            "have its slices in the order of load_image(path). If so, pass that array."
        )
    return pixels


def _places(geometry: Geometry, shape: tuple[int, ...]) -> list[Array]:
    """Where the pixels lie along each of the three moving axes, counted in steps."""
    n_axes = len(geometry.spacing)
    places = [np.arange(shape[a] if a < n_axes else 1) for a in geometry.moving_axes]
    return (
        [np.array(geometry.frames[: shape[0]]), *places[1:]]
        if geometry.frames
        else places
    )


def _on_grid(
    labels: StoredImage, grid: Geometry, shape: tuple[int, ...]
) -> Array | None:
    """The labels in the image's order, if each lies on a pixel of its own."""
    own, pixels = labels.geometry, labels.pixels
    assert own
    places, targets = _places(own, pixels.shape), _places(grid, shape)
    matrix = np.linalg.solve(grid.affine, own.affine)[:3]
    # The labels' axis for each of the image's. Those of length 1 take what is left.
    long = {int(abs(matrix[:, a]).argmax()): a for a in range(3) if len(places[a]) > 1}
    rest = (a for a in range(3) if a not in long.values())
    order = [long[axis] if axis in long else next(rest) for axis in range(3)]
    is_partial = labels.frames == "segments"
    kept, indices = [], []
    for row, a, target in zip(matrix, order, targets, strict=True):
        start = row @ [*(own_places[0] for own_places in places), 1]
        wanted = start + row[a] * (places[a] - places[a][0])
        drift = sum(abs(row[b]) * np.ptp(places[b]) for b in range(3) if b != a)
        nearest = np.interp(wanted, target, np.arange(len(target))).round().astype(int)
        hits = np.abs(wanted - target[nearest]) + drift <= _TOLERANCE
        # A segmentation skips empty slices, and may span a series of single files.
        fits = hits.any() if is_partial and len(target) == 1 else hits.all()
        if not fits or not (
            is_partial or len(set(nearest)) == len(target) == len(hits)
        ):
            return None
        kept.append(np.flatnonzero(hits))
        indices.append(nearest[hits])
    if own.moving_axes == grid.moving_axes and len(own.spacing) == len(grid.spacing):
        in_place = map(np.array_equal, indices, map(range, map(len, targets)))
        if order == [0, 1, 2] and all(in_place) and not is_partial:
            return pixels

    pixels = pixels.reshape(pixels.shape + (1,) * (len(own.steps) - pixels.ndim))
    pixels = np.moveaxis(pixels, [own.moving_axes[a] for a in order], [0, 1, 2])
    found = np.zeros((*map(len, targets), *pixels.shape[3:]), pixels.dtype)
    found[np.ix_(*indices)] = pixels[np.ix_(*kept)]
    spare = [i for i, axis in enumerate(grid.moving_axes) if axis >= len(grid.spacing)]
    found = found.squeeze(tuple(spare))
    if found.ndim != len(grid.spacing):  # The image has an axis more, such as channels.
        return found
    return np.moveaxis(found, range(3 - len(spare)), grid.moving_axes[: 3 - len(spare)])


def _agree(own: Geometry, grid: Geometry) -> bool:
    """Whether two coordinate systems, however worded, are one at this place."""
    point = np.array([own.origin])
    shift = (reproject(point, str(own.crs), str(grid.crs)) - point)[0, :2]
    return bool(np.hypot(*shift) <= _TOLERANCE * np.abs(grid.affine[:2, :2]).max())


def _difference(
    own: Geometry, shape: tuple[int, ...], grid: Geometry, image: StoredImage
) -> str:
    """The first way in which two grids differ, whatever the order of their axes."""
    sizes = [len(places) for places in _places(own, shape)]
    turn = np.abs(np.linalg.solve(grid.affine, own.affine)[:3, :3])
    turn = turn[:, np.greater(sizes, 1)]
    nearest = turn.max(axis=0)
    if (turn.sum(axis=0) > 1.001 * nearest).any():
        return "orientation: their axes are turned against the image's"
    if not np.allclose(nearest, 1, rtol=1e-4) or own.frames or grid.frames:
        sides = [f"{_rounded(g.spacing)} {g.unit or 'units'}" for g in (own, grid)]
        return "voxel size: " + " against ".join(sides)
    if sorted(sizes) != sorted(map(len, _places(grid, image.pixels.shape))):
        return f"shape: {shape} against {image.pixels.shape}"
    middles = (
        g.affine[:3] @ [*(places.mean() for places in _places(g, n)), 1]
        for g, n in ((own, shape), (grid, image.pixels.shape))
    )
    n_coordinates = 2 if own.source == "geotiff" else 3
    centres = " against ".join(_rounded(tuple(m[:n_coordinates])) for m in middles)
    if own.source == grid.source == "nifti":
        letters = library("nibabel", "NIfTI").aff2axcodes
        one, other = ("".join(letters(g.affine)) for g in (own, grid))
        if one != other:
            return f"orientation: {one} against {other}, with centres at {centres}"
    return f"position: their centre is at {centres}"


def _mismatch(how: str, labels: StoredImage, grid: Geometry) -> ValueError:
    assert labels.geometry
    if labels.frames == "segments":
        return ValueError(
            "the labels are a DICOM segmentation whose slices do not lie on the "
            "image's. Pass the image that it was drawn on."
        )
    if grid.source == "geotiff":
        tool = "rio warp labels.tif new.tif --like image.tif"
    elif labels.geometry.source == grid.source == "nifti" and labels.pixels.ndim == 3:
        tool = "nibabel.processing.resample_from_to(labels, image, order=0)"
    else:
        tool = "SimpleITK.Resample(labels, image, interpolator=sitkNearestNeighbor)"
    is_even = not grid.frames  # or no tool could resample onto it
    return ValueError(
        f"the labels differ from the image in {how}. "
        + f"Resample them onto the image, as {tool} does. " * is_even
        + "If their position is wrong or made up, save them in a .npy file, with the "
        "axes that load_image gives the image."
    )


def _rounded(values: tuple[float, ...]) -> str:
    return "(" + ", ".join(f"{value + 0:.7g}" for value in values) + ")"
