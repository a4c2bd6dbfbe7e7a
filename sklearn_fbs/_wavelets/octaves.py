"""Which octaves to use, and which images have an answer in them."""

from __future__ import annotations

from dataclasses import dataclass
from operator import ge
from typing import Any

import numpy as np

from .._arguments import per_axis
from .._messages import Message
from .._typing import Array, Octaves
from .._warnings import Causes, Naming, list_names, warn
from .advice import too_small
from .kernel import Kernel
from .tables import Measurements, Tables

FLAT = (
    "flat (constant, a smooth trend or pure stripes), so that a band holds only "
    "round-off; an extreme no-data value can look the same."
)
_NOT_A_NUMBER = "the precomputed table holds NaN."


@dataclass(frozen=True)
class OctaveRange:
    """Inclusive bounds for each axis. With no `last`, each image uses all it has."""

    kernel: Kernel
    first: Octaves
    last: Octaves | None
    needed: Octaves
    """The octaves that an image must reach to have an answer."""
    span: int = 1
    """The fewest octaves that make an answer."""
    by_axis: bool = False
    """Whether an axis has an answer of its own, whatever the others lack."""
    wavelengths: tuple[float, float] | None = None
    """Those that the bounds stand for, if they were given so."""
    sides: tuple[float, ...] = ()
    """The distance between the samples along each axis."""
    strides: tuple[tuple[int, ...], ...] | None = None
    """The steps that stand for the axes, if those are turned."""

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
        """Check the user's bounds, which must hold `span` octaves along each axis.

        With no upper bound, an image must also reach octave `least`.
        """
        lower, upper = bounds
        first = per_axis("min_octave", lower, n_axes)
        lowest = tuple(j + span - 1 for j in first)
        if upper is None:
            return cls(kernel, first, None, tuple(max(j, least) for j in lowest), span)
        last = per_axis("max_octave", upper, n_axes)
        if not all(map(ge, last, lowest)):
            cure = "Use a {max_octave} of at least {}, or a lower {min_octave}."
            raise ValueError(
                Message(
                    "{min_octave} and {max_octave} leave {}. {}",
                    f"fewer than {span} octaves along an axis"
                    if span > 1
                    else "no octave",
                    Message(cure, brief(lowest)),
                    min_octave=lower,
                    max_octave=upper,
                )
            )
        return cls(kernel, first, last, last, span)

    def check_supply(self, measured: Measurements) -> None:
        """Refuse bounds that were asked for and that no image can supply."""
        asked = not self.wavelengths and (self.last is not None or max(self.first) > 1)
        shapes = {tuple(s) for t in measured.tables * asked for s in t.shapes.tolist()}
        supply = {shape: self.kernel.n_octaves(shape) for shape in sorted(shapes)}
        enough = any if self.by_axis else all
        if not supply or any(enough(map(ge, j, self.needed)) for j in supply.values()):
            return
        largest = max(supply, key=min)
        have = np.array(supply[largest])
        highest_start = have - (np.subtract(self.needed, self.first) > 0)
        advice = "Use larger images."
        if highest_start.min() > 0:
            advice = Message(
                "Use {min_octave} <= {} and {max_octave} <= {}.",
                *(brief(highest_start), brief(have)),
            )
        raise ValueError(
            Message(
                "{min_octave} and {max_octave} need octave {}, but images of shape {} "
                "stop at octave {}. {}",
                *(brief(self.needed), largest, brief(have), advice),
                min_octave=brief(self.first),
                max_octave=self.last and brief(self.last),
            )
        )

    def available(self, tables: Tables) -> Octaves:
        """The coarsest octave of each axis, for tables that agree in that."""
        return self.kernel.n_octaves(tuple(tables.shapes[0].tolist()))

    def fits(self, tables: Tables) -> bool:
        """Whether the images of `tables` are large enough."""
        return all(map(ge, self.available(tables), self.needed))

    def answered(
        self, tables: Tables, values: Array, required: Any, causes: Causes
    ) -> Array:
        """Mark the planes that have an answer, and add the others to `causes`.

        `values` are the bands in use, flattened, and `required` indexes those that
        missing pixels must not empty.
        """
        if np.isfinite(values).all():
            return np.ones(len(tables), bool)
        faults: dict[str, Any] = {FLAT: np.isneginf(values).any(axis=1)}
        if tables.masked:
            empty = np.isnan(values[:, required]).any(axis=1, keepdims=True)
            faults |= too_small(self, tables, empty.repeat(len(self.first), axis=1))
        else:
            faults[_NOT_A_NUMBER] = np.isnan(values).any(axis=1)
        return tables.exclude(faults, causes)

    def reject(self, tables: Tables, causes: Causes) -> Array:
        """The same for planes that do not fit, of which none has an answer."""
        every = np.ones(tables.shapes.shape, bool)
        return tables.exclude(too_small(self, tables, every), causes)


def warn_of_small_images(samples: Array, reach: Array, name: Naming) -> None:
    """Name the few images that cost all the others two octaves or more."""
    typical = np.median(reach, axis=0)
    small = (reach <= typical - 2).any(axis=1)
    if 0 < small.mean() < 1 / 3:
        warn(
            Message(
                "All features stop at octave {}, where most images reach {}, because "
                "of {}. Leave out such small images, or set {max_octave} to give them "
                "NaN.",
                *(
                    tuple(map(int, j)) if len(j) > 1 else int(j[0])
                    for j in (reach.min(axis=0), typical)
                ),
                list_names(np.unique(samples[small]).tolist(), name),
            )
        )


def brief(octaves: Any) -> int | Octaves:
    """One integer if all axes agree, as a user would write it."""
    values = tuple(map(int, octaves))
    return values[0] if len(set(values)) == 1 else values
