"""The direction and the strength of a grain, in the array's frame or in the world's.

An *orientation* is a matrix of shape (n_axes, 3). It gives, for each axis of an array,
its unit vector in the world's x, y and z. Those point east, north and up on a map, and
right, anterior and superior in a patient.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Array, Floats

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


def principal_axis(tensors: Floats, orientation: Floats | None = None) -> PrincipalAxis:
    """Return the grain of `tensors`, whose shape is (..., n_axes, n_axes).

    Without an `orientation`, a direction is along the array's axes, and an angle is as
    ``imshow`` shows it. With one, a volume's direction is along the world's axes, and
    an image's along the two of them that `axes_of_angle` names. The leading axes of
    `orientation` broadcast against those of `tensors`.
    """
    is_known = ~np.isnan(tensors[..., 0, 0])
    values, vectors = np.linalg.eigh(np.nan_to_num(tensors))
    least = np.maximum(values[..., 0], np.finfo(float).eps)
    ratio = np.where(is_known, np.sqrt(values[..., -1] / least), np.nan)
    direction = np.where(is_known[..., None], vectors[..., 0], np.nan)

    if orientation is not None:
        direction = np.einsum("...a,...aw->...w", direction, orientation)
        direction /= np.linalg.norm(direction, axis=-1, keepdims=True)

    if tensors.shape[-1] != 2:
        no_angle = np.full_like(ratio, np.nan)
        return PrincipalAxis(_with_positive_peak(direction), no_angle, ratio)

    if orientation is None:
        angle = _angle(rightward=direction[..., 1], upward=-direction[..., 0])
        radians = np.radians(angle)
        components = [-np.sin(radians), np.cos(radians)]
    else:
        rightward, upward = _axes_in_plane(orientation)
        angle = _angle(
            rightward=(direction * rightward).sum(axis=-1),
            upward=(direction * upward).sum(axis=-1),
        )
        radians = np.radians(angle)
        components = [np.cos(radians), np.sin(radians)]
    return PrincipalAxis(np.stack(components, axis=-1), angle, ratio)


def axes_of_angle(orientation: Floats) -> Array:
    """Return the world's axis from which an image's angle counts, and the one at 90°.

    They are the two axes that lie nearest to the image's plane: x and y for a map or an
    axial slice, x and z for a coronal slice, and y and z for a sagittal one.
    `orientation` has the shape (..., 2, 3), and the indices have the shape (..., 2).
    """
    across = abs(_normal(orientation)).round(_DECIMALS).argmax(axis=-1)
    return np.array([[1, 2], [0, 2], [0, 1]])[across]


def _normal(orientation: Floats) -> Floats:
    """Return the unit vector at right angles to an image's plane, of either sign."""
    normal = np.cross(orientation[..., 0, :], orientation[..., 1, :])
    return normal / np.linalg.norm(normal, axis=-1, keepdims=True)


def _axes_in_plane(orientation: Floats) -> tuple[Floats, Floats]:
    """Return the unit vectors in an image's plane that have the angles 0° and 90°.

    They depend on the plane alone, and not on how the image is stored in it. The first
    is the shadow of the first of `axes_of_angle` on the plane. The second is at right
    angles to it, on the side of the second of those axes.
    """
    normal = _normal(orientation)
    world_axes = np.eye(3)[axes_of_angle(orientation)]
    first, second = world_axes[..., 0, :], world_axes[..., 1, :]
    rightward = first - normal * (first * normal).sum(axis=-1, keepdims=True)
    rightward /= np.linalg.norm(rightward, axis=-1, keepdims=True)
    upward = np.cross(normal, rightward)
    upward *= np.sign((upward * second).sum(axis=-1, keepdims=True))
    return rightward, upward


def _angle(rightward: Floats, upward: Floats) -> Floats:
    """Return the angle of a line with these components, in degrees from 0 up to 180."""
    angle = np.degrees(np.arctan2(upward, rightward)) % 180
    # A tiny negative angle has just been rounded to 180.
    return np.where(angle == 180, 0.0, angle)


def _with_positive_peak(vectors: Floats) -> Floats:
    """Give each vector the sign that makes its largest component positive."""
    peaks = np.take_along_axis(vectors, abs(vectors).argmax(axis=-1)[..., None], -1)
    return vectors * np.sign(peaks)
