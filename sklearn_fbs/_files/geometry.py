"""How large a file's pixels are, and where they lie."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from .._typing import Array

UNITS = {"km": 1e3, "m": 1.0, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}
"""The metres in each unit of length."""

MAX_SHEAR = 2
"""The degrees by which pixels may be sheared. A diagonal then changes by under 2%."""

Vector = tuple[float, ...]
_T = TypeVar("_T")


@dataclass(frozen=True)
class Geometry:
    """The grid of an image. Its axes leave out a channel axis that the file declares.

    Positions are in the file's own coordinates: toward the patient's right, front and
    top for NIfTI and DICOM, and those of `crs` for a GeoTIFF.
    """

    spacing: Vector
    """The distance between pixels along each axis; NaN where it is not stated."""
    unit: str | None = None
    """The unit of `spacing`: one of `UNITS`, or None if it is unknown."""
    source: str = ""
    """The format, if it can state a position: "nifti", "dicom" or "geotiff"."""
    origin: Vector | None = None
    """The centre of the first pixel, if the file states a position."""
    steps: tuple[Vector, ...] = ()
    """The move to the next pixel along each axis, which is 0 along one such as time.
    Three are not 0, as a slice has further steps that lead out of its plane."""
    frames: Vector | None = None
    """Where unevenly spaced slices lie along the first axis, counted in steps."""
    crs: str | None = None
    """A map's coordinate system, as well-known text."""
    codes: tuple[int, int] = (1, 1)
    """NIfTI's qform and sform codes, which say what the coordinates refer to."""
    flaw: str = ""
    """Why `spacing` cannot be taken for the sides of a rectangle."""

    def spacing_in(self, unit: str) -> Vector:
        """Return the spacing of every axis in `unit`.

        If that is not known, the ValueError gives the cause without the file's name.
        """
        if unit not in UNITS:
            raise ValueError(f"the unit must be one of {list(UNITS)}; got {unit!r}.")
        if self.flaw or self.unit is None:
            raise ValueError(self.flaw or "it states no unit for its spacing.")
        for axis, side in enumerate(self.spacing):
            if math.isnan(side):
                raise ValueError(f"it states no even spacing along axis {axis}.")
        return tuple(side * (UNITS[self.unit] / UNITS[unit]) for side in self.spacing)

    def coarsened(self, step: Sequence[int]) -> Geometry:
        """Return the geometry of a map whose cells are `step` pixels wide.

        Cell i stands for the pixels from ``i * step`` up to ``(i + 1) * step``.
        """
        return self.sliced([(n - 1) / 2 for n in step], step)

    def sliced(self, start: Sequence[float], step: Sequence[int] = ()) -> Geometry:
        """Return the geometry of the pixels from `start` on, at every `step`."""
        step = step or [1] * len(self.spacing)
        sides = zip(self.spacing, step, strict=True)
        new = replace(self, spacing=tuple(float(side * abs(n)) for side, n in sides))
        if self.origin is None:
            return new
        steps, frames = np.array(self.steps), self.frames
        origin = self.origin + np.dot(start, steps[: len(step)])
        steps[: len(step)] *= np.reshape(step, (-1, 1))
        if frames:
            rest = frames[int(start[0]) :: step[0]] or frames[-1:]
            frames = tuple((place - start[0]) / step[0] for place in rest)
        return replace(new.placed(origin, steps), frames=frames)

    def without(self, axis: int) -> Geometry:
        """Return the geometry of the other axes, once `axis` is taken for channels."""
        axis %= len(self.spacing)
        spacing = self.spacing[:axis] + self.spacing[axis + 1 :]
        # The step of that axis goes last, among those that lead out of the image.
        removed = self.steps[axis : axis + 1]
        steps = self.steps[:axis] + self.steps[axis + 1 :] + removed
        frames = self.frames if axis else None
        return replace(self, spacing=spacing, steps=steps, frames=frames)

    def placed(self, origin: Any, steps: Any) -> Geometry:
        """Return this geometry with a position: its first pixel's centre, and steps.

        A position that is not finite, or does not span three axes, is left out.
        """
        origin, steps = np.asarray(origin, float), np.asarray(steps, float)
        moves = steps[steps.any(axis=1)]
        is_finite = np.isfinite(origin.sum() + steps.sum())
        if not (is_finite and len(moves) == 3 and np.linalg.det(moves)):
            return self
        rows = tuple(map(tuple, steps.tolist()))
        return replace(self, origin=tuple(origin.tolist()), steps=rows)

    @property
    def moving_axes(self) -> list[int]:
        """The indices of the three `steps` that are not 0."""
        return [axis for axis, step in enumerate(self.steps) if any(step)]

    @property
    def affine(self) -> Array:
        """The 4 x 4 matrix from indices along `moving_axes` to positions."""
        matrix = np.eye(4)
        matrix[:3, :3] = np.transpose([self.steps[axis] for axis in self.moving_axes])
        matrix[:3, 3] = self.origin
        return matrix


def measured(steps: Any, unit: str | None, **facts: Any) -> Geometry:
    """Return the geometry of a grid whose axes take these `steps`, with no position.

    `steps` has a vector for each axis, and `facts` are further fields of the geometry.
    """
    steps = np.asarray(steps, float)
    sides = np.sqrt((steps**2).sum(axis=1))
    sides[~np.isfinite(sides) | (sides == 0)] = np.nan
    directions = np.nan_to_num(steps / sides[:, None])
    cosines = np.abs(directions @ directions.T)
    np.fill_diagonal(cosines, 0)
    if (shear := math.degrees(math.asin(min(cosines.max(), 1)))) > MAX_SHEAR:
        facts["flaw"] = (
            f"its grid is sheared by {shear:.0f} degrees, so its pixels are not "
            f"rectangles."
        )
    return Geometry(tuple(sides.tolist()), unit, **facts)


def if_sound(read: Callable[..., _T], *args: Any) -> _T | None:
    """Return ``read(*args)``, or None if that raises.

    It is for readers of metadata, which must not cost the pixels if it is broken.
    """
    try:
        with np.errstate(all="ignore"):
            return read(*args)
    except Exception:  # Parsers raise every type on bad data.
        return None
