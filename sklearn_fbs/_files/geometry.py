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

_MAX_SHEAR = 2  # degrees, which alter the length of a diagonal by under 2%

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
    """That of `spacing`: one of `UNITS`, or None if it is unknown."""
    source: str = ""
    """"nifti", "dicom" or "geotiff", for the formats that can state a position."""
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
    """What NIfTI's qform and sform codes say of the coordinates."""
    flaw: str = ""
    """Why `spacing` cannot be taken for the sides of a rectangle."""

    def spacing_in(self, unit: str) -> Vector:
        """The spacing of every axis, or a ValueError that gives only the cause."""
        if unit not in UNITS:
            raise ValueError(f"the unit must be one of {list(UNITS)}; got {unit!r}.")
        if self.flaw or self.unit is None:
            raise ValueError(self.flaw or "it states no unit for its spacing.")
        for axis, side in enumerate(self.spacing):
            if math.isnan(side):
                raise ValueError(f"it states no even spacing along axis {axis}.")
        return tuple(side * (UNITS[self.unit] / UNITS[unit]) for side in self.spacing)

    def coarsened(self, step: Sequence[int]) -> Geometry:
        """That of a map whose cell i stands for pixels i * step to (i + 1) * step."""
        return self.sliced([(n - 1) / 2 for n in step], step)

    def sliced(self, start: Sequence[float], step: Sequence[int] = ()) -> Geometry:
        """That of the pixels from `start` on, at every `step` if it is given."""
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
        """That of the other axes, once `axis` has been taken for channels."""
        axis %= len(self.spacing)
        spacing = self.spacing[:axis] + self.spacing[axis + 1 :]
        steps = (*self.steps[:axis], *self.steps[axis + 1 :], *self.steps[axis:][:1])
        frames = self.frames if axis else None
        return replace(self, spacing=spacing, steps=steps, frames=frames)

    def placed(self, origin: Any, steps: Any) -> Geometry:
        """With a position, unless that is not finite or does not span three axes."""
        origin, steps = np.asarray(origin, float), np.asarray(steps, float)
        moves = steps[steps.any(axis=1)]
        is_finite = np.isfinite(origin.sum() + steps.sum())
        if not (is_finite and len(moves) == 3 and np.linalg.det(moves)):
            return self
        rows = tuple(map(tuple, steps.tolist()))
        return replace(self, origin=tuple(origin.tolist()), steps=rows)

    @property
    def moving_axes(self) -> list[int]:
        """The three of `steps` that are not 0."""
        return [axis for axis, step in enumerate(self.steps) if any(step)]

    @property
    def affine(self) -> Array:
        """The 4 x 4 matrix from indices along `moving_axes` to positions."""
        matrix = np.eye(4)
        matrix[:3].T[:] = [*(self.steps[a] for a in self.moving_axes), self.origin]
        return matrix


def measured(steps: Any, unit: str | None, **facts: Any) -> Geometry:
    """The spacing of a grid whose axes take these `steps`, with no position yet."""
    steps = np.asarray(steps, float)
    sides = np.sqrt((steps**2).sum(axis=1))
    sides[~np.isfinite(sides) | (sides == 0)] = np.nan
    directions = np.nan_to_num(steps / sides[:, None])
    cosines = np.abs(directions @ directions.T)
    np.fill_diagonal(cosines, 0)
    if (shear := math.degrees(math.asin(min(cosines.max(), 1)))) > _MAX_SHEAR:
        facts["flaw"] = (
            f"its grid is sheared by {shear:.0f} degrees, so its pixels are not "
            f"rectangles."
        )
    return Geometry(tuple(sides.tolist()), unit, **facts)


def if_sound(read: Callable[..., _T], *args: Any) -> _T | None:
    """Call a reader of geometry. Broken metadata must not cost the pixels."""
    try:
        with np.errstate(all="ignore"):
            return read(*args)
    except Exception:  # Parsers raise every type on bad data.
        return None
