"""The spacing of each window on the ground, where a map projection makes it vary."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._files import Geometry
from .._files.crs import MAX_DISTORTION, ground_steps, has_nominal_spacing
from .._files.geometry import MAX_SHEAR
from .._messages import Message
from .._typing import Array, Floats, Spacing
from .grid import Grid

_LOG_RATIO = np.log(1.01)  # between two spacings that windows can have
_NODE_METRES = 25_000  # Over this distance, a projection's scale is nearly linear.
_IS_SHEARED, _IS_OFF_THE_GLOBE = 1, 2

_OFF_THE_GLOBE = "it lies outside the part of the globe that its projection covers."
_SHEARED = Message(
    "its projection shears its pixels on the ground by over {} degrees, so that they "
    "are not rectangles. Reproject the raster, as with gdalwarp, or give {spacing} as "
    "numbers.",
    MAX_SHEAR,
)


class SpacingGroup(NamedTuple):
    """The cells of a grid whose windows share a spacing, or a cause for having none."""

    members: Array
    """Whether each cell of the grid is in the group."""
    spacing: Spacing = None
    cause: str | None = None


def group_by_spacing(
    grid: Grid, geometry: Geometry, central: tuple[float, ...]
) -> Iterator[SpacingGroup]:
    """Group the cells of a grid by the spacing at the centres of their windows.

    `geometry` is that of the whole raster, and `central` is the spacing at the raster's
    centre, in any unit. Along each axis, a window gets ``central * 1.01**k`` for the
    nearest whole k, which is within 0.5% of its own spacing. Neighbours thus share a
    spacing and can be filtered together, and a raster over which the scale hardly
    varies has one spacing. If `central` is the projection's own unit, a window keeps it
    as far as a file would, which is up to an error of 1%.
    """
    tolerance = MAX_DISTORTION if has_nominal_spacing(geometry) else 0
    centres = [
        starts + (side - 1) / 2
        for starts, side in zip(grid.starts, grid.size, strict=True)
    ]
    # The projection is evaluated on a lattice that is fixed to the raster, and not to
    # the grid, so that a cell's spacing does not depend on the block that it is in.
    nodes = [
        _nodes_around(own, max(_NODE_METRES // metres, 1))
        for own, metres in zip(centres, geometry.spacing, strict=True)
    ]
    distortion = _distortion(geometry, nodes)
    if np.isfinite(distortion).all():
        labels = _labels(distortion, tolerance)
        if (labels == labels[0, 0]).all():
            yield _group(np.ones(grid.shape, bool), labels[0, 0], central)
            return

    for axis in 0, 1:
        distortion = _interpolate(distortion, axis, nodes[axis], centres[axis])
    labels = _labels(distortion, tolerance)
    remaining = np.ones(grid.shape, bool)
    while remaining.any():
        label = labels.reshape(-1, 3)[remaining.argmax()]
        members = (labels == label).all(axis=-1)
        yield _group(members, label, central)
        remaining &= ~members


def _nodes_around(positions: Floats, distance: float) -> Floats:
    """Return the multiples of `distance` on either side of each of `positions`."""
    counts = positions / distance
    return np.union1d(np.floor(counts), np.ceil(counts)) * distance


def _distortion(geometry: Geometry, nodes: list[Floats]) -> Floats:
    """Describe the pixels at a lattice of rows and columns, as (n_rows, n_columns, 3).

    The three values are a pixel's height and its width on the ground, each over that in
    `geometry`, and the cosine of the angle between its sides. They are NaN off the
    globe.
    """
    pixels = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1)
    steps = ground_steps(geometry, pixels.reshape(-1, 2))
    sides = np.linalg.norm(steps, axis=-1)
    with np.errstate(invalid="ignore"):  # A pixel at a pole has no width.
        cosines = np.sum(steps[:, 0] * steps[:, 1], axis=-1) / sides.prod(axis=-1)
    distortion = np.column_stack([sides / geometry.spacing, cosines])
    return distortion.reshape(*pixels.shape[:2], 3)


def _interpolate(values: Floats, axis: int, nodes: Floats, positions: Floats) -> Floats:
    """Interpolate `values` linearly along `axis`, from `nodes` to `positions`."""
    index = np.interp(positions, nodes, np.arange(len(nodes)))
    values = np.moveaxis(values, axis, -1)
    below = values[..., np.floor(index).astype(int)]
    above = values[..., np.ceil(index).astype(int)]
    return np.moveaxis(below + (index % 1) * (above - below), -1, axis)


def _labels(distortion: Floats, tolerance: float) -> Array:
    """Round each distortion to three integers, which the members of a group share.

    `distortion` and the result have shape (n_rows, n_columns, 3). The first two
    integers are the k for which 1.01**k is nearest to the scale of the pixel's height
    and of its width. The third is a flag: 0 for a sound pixel, 1 for one that is
    sheared, and 2 for one off the globe. A flagged pixel has k = 0, as has one whose
    scales are both within `tolerance` of 1.
    """
    scales, cosines = distortion[..., :2], distortion[..., 2]
    labels = np.zeros(distortion.shape, int)
    labels[np.abs(cosines) > np.sin(np.radians(MAX_SHEAR)), 2] = _IS_SHEARED
    labels[np.isnan(distortion).any(axis=-1), 2] = _IS_OFF_THE_GLOBE
    differs = (labels[..., 2] == 0) & (np.abs(scales - 1).max(axis=-1) > tolerance)
    labels[differs, :2] = np.round(np.log(scales[differs]) / _LOG_RATIO)
    return labels


def _group(members: Array, label: Array, central: tuple[float, ...]) -> SpacingGroup:
    """Return the group of the cells that `members` marks, with its spacing or cause.

    `label` holds an integer k for each axis, and then a flag. The spacing is
    ``central * 1.01**k``, unless the flag says that the pixels are sheared or off the
    globe.
    """
    *powers, flag = label
    if flag == _IS_SHEARED:
        return SpacingGroup(members, cause=_SHEARED)
    if flag == _IS_OFF_THE_GLOBE:
        return SpacingGroup(members, cause=_OFF_THE_GLOBE)
    spacing = central * np.exp(_LOG_RATIO * np.array(powers))
    return SpacingGroup(members, tuple(spacing.tolist()))
