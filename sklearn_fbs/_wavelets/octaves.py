"""The range of octaves that a user's bounds stand for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arguments import per_axis
from .._messages import Message
from .._typing import Array, Octaves
from .._warnings import Naming, list_names, warn
from .kernel import Kernel
from .tables import Measurements, Tables


@dataclass(frozen=True)
class OctaveRange:
    """The inclusive bounds of the octaves that are used along each axis."""

    kernel: Kernel
    first: Octaves
    last: Octaves | None
    """None lets each image use all the octaves that it has."""
    needed: Octaves
    """The octave along each axis that an image must reach to be measured."""
    span: int = 1
    """The fewest consecutive octaves that a measurement needs along an axis."""
    by_axis: bool = False
    """Whether an axis can be measured even if the others are too short."""
    wavelengths: tuple[float, float] | None = None
    """The shortest and the longest wavelength, if the bounds were given as those."""
    sides: tuple[float, ...] = ()
    """The distance between the samples along each axis."""
    strides: tuple[tuple[int, ...], ...] | None = None
    """The steps of whole pixels that take the place of the axes, at an angle."""

    @classmethod
    def from_bounds(
        cls,
        kernel: Kernel,
        bounds: tuple[Any, Any],
        n_axes: int,
        *,
        span: int = 1,
        least: int = 2,
    ) -> OctaveRange:
        """Return the range for the user's ``(min_octave, max_octave)``, or refuse them.

        They must hold `span` octaves along each axis. With no upper bound, an image
        must also reach octave `least`.
        """
        min_octave, max_octave = bounds
        first = per_axis("min_octave", min_octave, n_axes)
        lowest_last = tuple(octave + span - 1 for octave in first)
        if max_octave is None:
            needed = tuple(max(octave, least) for octave in lowest_last)
            return cls(kernel, first, last=None, needed=needed, span=span)
        last = per_axis("max_octave", max_octave, n_axes)
        if np.greater_equal(last, lowest_last).all():
            return cls(kernel, first, last, needed=last, span=span)

        given = {"min_octave": min_octave, "max_octave": max_octave}
        problem = Message("{min_octave} and {max_octave} leave no octave.", **given)
        if span > 1:
            problem = Message(
                "{min_octave} and {max_octave} leave fewer than {} octaves along an "
                "axis.",
                span,
                **given,
            )
        advice = Message(
            "Use a {max_octave} of at least {}, or a lower {min_octave}.",
            _as_argument(lowest_last),
        )
        raise ValueError(Message("{} {}", problem, advice))

    def check_supply(self, measured: Measurements) -> None:
        """Refuse octave bounds that the user set, if no image is large enough."""
        is_default = self.last is None and max(self.first) == 1
        if is_default or self.wavelengths is not None or not measured.tables:
            return
        shapes: set[tuple[int, ...]] = set()
        for tables in measured.tables:
            shapes.update(map(tuple, tables.shapes.tolist()))
        supply = {shape: self.kernel.n_octaves(shape) for shape in sorted(shapes)}
        for available in supply.values():
            suffices = np.greater_equal(available, self.needed)
            if suffices.all() or (self.by_axis and suffices.any()):
                return

        largest = max(supply, key=min)
        available = supply[largest]
        needs_several = np.greater(self.needed, self.first)
        highest_start = np.where(needs_several, np.subtract(available, 1), available)
        advice = "Use larger images."
        if highest_start.min() > 0:
            advice = Message(
                "Use {min_octave} <= {} and {max_octave} <= {}.",
                _as_argument(highest_start),
                _as_argument(available),
            )
        raise ValueError(
            Message(
                "{min_octave} and {max_octave} need octave {}, but images of shape {} "
                "stop at octave {}. {}",
                _as_argument(self.needed),
                largest,
                _as_argument(available),
                advice,
                min_octave=_as_argument(self.first),
                max_octave=None if self.last is None else _as_argument(self.last),
            )
        )

    def available(self, tables: Tables) -> Octaves:
        """Return the coarsest octave along each axis of planes that all agree in it."""
        return self.kernel.n_octaves(tuple(tables.shapes[0].tolist()))

    def fits(self, tables: Tables) -> bool:
        """Return whether the planes of `tables` are large enough for this range."""
        pairs = zip(self.available(tables), self.needed, strict=True)
        return all(available >= needed for available, needed in pairs)


def warn_of_small_images(samples: Array, reach: Array, name: Naming) -> None:
    """Name the few images that cost all the others two octaves or more.

    Each plane has its sample's index in `samples`, and its coarsest octaves in a row of
    `reach`: one for each axis, or one for all.
    """
    typical = np.median(reach, axis=0)
    is_small = (reach <= typical - 2).any(axis=1)
    if not 0 < is_small.mean() < 1 / 3:
        return
    common: Any = tuple(map(int, reach.min(axis=0)))
    usual: Any = tuple(map(int, typical))
    if len(typical) == 1:
        (common,), (usual,) = common, usual
    warn(
        Message(
            "All features stop at octave {}, where most images reach {}, because of "
            "{}. Leave out such small images, or set {max_octave} to give them NaN.",
            common,
            usual,
            list_names(np.unique(samples[is_small]).tolist(), name),
        )
    )


def _as_argument(octaves: Any) -> int | Octaves:
    """Return octaves as a user would write them: one integer if all axes agree."""
    values = tuple(map(int, octaves))
    return values[0] if len(set(values)) == 1 else values
