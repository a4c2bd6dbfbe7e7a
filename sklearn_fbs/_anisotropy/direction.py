"""The direction and the strength of a grain, in the array's frame or in the world's.

An *orientation* gives, for each axis of an array, its unit vector in the world's x, y
and z. Those point east, north and up on a map, and right, anterior and superior in a
patient.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Floats, Orientation

MAP_AXES = "east", "north", "up"
_PATIENT_AXES = "right", "anterior", "superior"
# Cosines that agree to this many decimals count as equal, as headers round them.
_DECIMALS = 4


class PrincipalAxis(NamedTuple):
    """The grain of several tensors. All three are NaN for a tensor that is NaN."""

    direction: Floats
    """The unit vector along which the surface curves least."""
    angle: Floats
    """That direction in degrees, from 0 up to 180. NaN unless there are two axes."""
    ratio: Floats
    """The square root of the tensor's largest eigenvalue over its least."""


def principal_axis(tensors: Floats, orientation: Orientation = None) -> PrincipalAxis:
    """Return the grain of `tensors`, whose shape is (..., n_axes, n_axes).

    Without an `orientation`, a direction is along the array's axes, and an angle is as
    ``imshow`` shows it. With one, a direction is along the axes that `name_world_axes`
    gives, and an angle counts from the first of those towards the second.
    """
    is_known = ~np.isnan(tensors[..., 0, 0])
    values, vectors = np.linalg.eigh(np.nan_to_num(tensors))
    least = np.maximum(values[..., 0], np.finfo(float).eps)
    ratio = np.where(is_known, np.sqrt(values[..., -1] / least), np.nan)
    direction = np.where(is_known[..., None], vectors[..., 0], np.nan)

    if orientation is not None:
        direction = direction @ np.array(orientation.vectors)
        direction /= np.linalg.norm(direction, axis=-1, keepdims=True)

    if tensors.shape[-1] != 2:
        no_angle = np.full_like(ratio, np.nan)
        return PrincipalAxis(_with_positive_peak(direction), no_angle, ratio)

    if orientation is None:
        # Axis 1 runs to the right of the picture, and axis 0 down it.
        rightward, upward = np.array([0.0, 1.0]), np.array([-1.0, 0.0])
    else:
        rightward, upward = _axes_in_plane(np.array(orientation.vectors))
    angle = np.degrees(np.arctan2(direction @ upward, direction @ rightward)) % 180
    angle = np.where(angle == 180, 0.0, angle)  # which was a tiny negative angle

    cosine, sine = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    components = [-sine, cosine] if orientation is None else [cosine, sine]
    return PrincipalAxis(np.stack(components, axis=-1), angle, ratio)


def name_world_axes(orientation: Orientation) -> tuple[str, ...]:
    """Name the world's axes that a direction is along; none if there is no orientation.

    A volume has all three, and an image the two that lie nearest to its plane.
    """
    if orientation is None:
        return ()
    names = _PATIENT_AXES if orientation.in_patient else MAP_AXES
    if len(orientation.vectors) != 2:
        return names
    nearest = _nearest_axes(np.array(orientation.vectors))
    return tuple(names[axis] for axis in nearest)


def find_reversed_axes(orientation: Orientation) -> tuple[int, ...]:
    """Return the axes that run against the usual way; none if there is no orientation.

    The usual ways are +x, -y and +z, so that a north-up raster has no reversed axis.
    Each axis of an array is judged by the axis of the world that lies nearest to it.
    """
    if orientation is None:
        return ()
    axes = []
    for axis, vector in enumerate(np.multiply(orientation.vectors, [1, -1, 1])):
        if vector[abs(vector).round(_DECIMALS).argmax()] < 0:
            axes.append(axis)
    return tuple(axes)


def _normal(vectors: Floats) -> Floats:
    """Return a unit vector at right angles to the two `vectors` of an image's axes."""
    normal = np.cross(vectors[0], vectors[1])
    return normal / np.linalg.norm(normal)


def _nearest_axes(vectors: Floats) -> list[int]:
    """Return the two of the world's axes that lie nearest to the plane of `vectors`.

    They are x and y for a map or an axial slice, x and z for a coronal slice, and y and
    z for a sagittal one.
    """
    across = abs(_normal(vectors)).round(_DECIMALS).argmax()
    return [axis for axis in range(3) if axis != across]


def _axes_in_plane(vectors: Floats) -> tuple[Floats, Floats]:
    """Return the unit vectors in the plane of `vectors` that have angles of 0° and 90°.

    They depend on the plane alone, and not on how an image is stored in it. The first
    is the projection of the first of the `_nearest_axes`. The second is at right angles
    to it, on the side of the second of those axes.
    """
    normal = _normal(vectors)
    first, second = np.eye(3)[_nearest_axes(vectors)]
    rightward = first - (first @ normal) * normal
    rightward /= np.linalg.norm(rightward)
    upward = np.cross(normal, rightward)
    if upward @ second < 0:
        upward = -upward
    return rightward, upward


def _with_positive_peak(vectors: Floats) -> Floats:
    """Give each vector the sign that makes its largest component positive."""
    peaks = np.take_along_axis(vectors, abs(vectors).argmax(axis=-1)[..., None], -1)
    return vectors * np.sign(peaks)
