"""Which octaves to use, and which images have an answer in them."""

from __future__ import annotations

from dataclasses import dataclass
from operator import ge
from typing import Any

import numpy as np

from .._kernels import FilterBank, filter_bank
from .._messages import Message, join
from .._samples import Measurements, Tables
from .._typing import Array, Octaves
from .._warnings import Causes
from .parameters import per_axis

_FLAT = (
    "flat (constant, a smooth trend or pure stripes), so that a band holds only "
    "round-off; an extreme no-data value can look the same."
)
_SHORT_WAVELETS = {"db2": "", "haar": " but reads smooth data as rougher than it is"}
_NOT_A_NUMBER = "the precomputed table holds NaN."


@dataclass(frozen=True)
class OctaveRange:
    """Inclusive bounds for each axis. With no `last`, each image uses all it has."""

    bank: FilterBank
    first: Octaves
    last: Octaves | None
    needed: Octaves
    """The octaves that an image must reach to have an answer."""

    @classmethod
    def from_bounds(
        cls, bank: FilterBank, lower: Any, upper: Any, n_axes: int, *, span: int
    ) -> OctaveRange:
        """Check the user's bounds, which must hold `span` octaves along each axis."""
        first = per_axis("min_octave", lower, n_axes)
        if upper is None:
            return cls(bank, first, None, tuple(max(j + span - 1, 2) for j in first))
        last = per_axis("max_octave", upper, n_axes)
        if any(high - low + 1 < span for low, high in zip(first, last, strict=True)):
            raise ValueError(
                Message(
                    "{min_octave} and {max_octave} leave fewer than {} octave(s) along "
                    "an axis. {}",
                    span,
                    Message(
                        "Use a {max_octave} of at least {}, or a lower {min_octave}.",
                        _brief(np.add(first, span - 1)),
                    ),
                    min_octave=lower,
                    max_octave=upper,
                )
            )
        return cls(bank, first, last, last)

    def check_supply(self, measured: Measurements) -> None:
        """Refuse bounds that were asked for and that no image can supply."""
        asked = self.last is not None or max(self.first) > 1
        if not asked or not measured.tables or any(map(self.fits, measured.tables)):
            return
        largest = max((t.shapes[0] for t in measured.tables), key=lambda s: s.min())
        have = np.array([len(self.bank.counts(n)) for n in largest.tolist()])
        highest_start = have - (np.subtract(self.needed, self.first) > 0)
        advice = "Use larger images or a shorter wavelet."
        if have.min() >= 2:
            advice = Message(
                "Use {min_octave} <= {} and {max_octave} <= {}, or leave them unset, "
                "or use a shorter wavelet.",
                *(_brief(highest_start), _brief(have)),
            )
        raise ValueError(
            Message(
                "{min_octave} and {max_octave} need octave {}, but images of shape {} "
                "stop at octave {} with this wavelet. {}",
                *(_brief(self.needed), tuple(largest.tolist()), _brief(have), advice),
                min_octave=_brief(self.first),
                max_octave=self.last and _brief(self.last),
            )
        )

    def available(self, tables: Tables) -> Octaves:
        """The coarsest octave of each axis in `tables`."""
        return tuple(len(self.bank.counts(n)) for n in tables.shapes[0].tolist())

    def fits(self, tables: Tables) -> bool:
        """Whether the images of `tables` are large enough."""
        return all(map(ge, self.available(tables), self.needed))

    def octaves(self, tables: Tables) -> tuple[Array, ...]:
        """The octaves to use along each axis."""
        last = self.last or self.available(tables)
        return tuple(np.arange(a, b + 1) for a, b in zip(self.first, last, strict=True))

    def answered(
        self, tables: Tables, values: Array, required: Any, causes: Causes
    ) -> Array:
        """Mark the planes that have an answer, and add the others to `causes`.

        `values` are the bands in use, flattened, and `required` indexes those that
        missing pixels must not empty.
        """
        faults: dict[str, Any] = {_FLAT: np.isneginf(values).any(axis=1)}
        if tables.masked:
            faults[self._too_small(tables)] = np.isnan(values[:, required]).any(axis=1)
        else:
            faults[_NOT_A_NUMBER] = np.isnan(values).any(axis=1)
        return tables.exclude(faults, causes)

    def reject(self, tables: Tables, causes: Causes) -> Array:
        """The same for planes that do not fit, of which none has an answer."""
        every = np.ones(len(tables.rows), bool)
        return tables.exclude({self._too_small(tables): every}, causes)

    def _too_small(self, tables: Tables) -> Message:
        """Say what would work: only what the user can still lower or shorten."""
        cures = []
        if max(self.first) > 1:
            cures.append(Message("a lower {min_octave}"))
        if self.last and max(np.subtract(self.last, self.first)) > 1:
            cures.append(Message("a lower {max_octave}"))
        for name, drawback in _SHORT_WAVELETS.items():
            bank = filter_bank(name)
            if len(bank.low) < len(self.bank.low):
                needs = self._size(bank) + drawback
                cures.append(Message("{wavelet}, which needs {}", needs, wavelet=name))
        return Message(
            "the region is too small{}. With these settings it needs unbroken "
            "stretches of at least {}."
            if tables.masked
            else "too small{}. With these settings it needs at least {}.",
            Message("; try {}", join(", or ", cures)) if cures else "",
            self._size(self.bank),
        )

    def _size(self, bank: FilterBank) -> str:
        return " x ".join(str(bank.min_length(j)) for j in self.needed)


def split_by_octaves(tables: Tables, bank: FilterBank) -> list[Tables]:
    """Groups in which all planes have the same octaves, as `OctaveRange` expects."""
    octaves = [[len(bank.counts(n)) for n in shape] for shape in tables.shapes.tolist()]
    kinds, kind = np.unique(octaves, axis=0, return_inverse=True)
    if len(kinds) == 1:
        return [tables]
    return [tables[kind.ravel() == i] for i in range(len(kinds))]


def _brief(octaves: Any) -> int | Octaves:
    """One integer if all axes agree, as a user would write it."""
    values = tuple(map(int, octaves))
    return values[0] if len(set(values)) == 1 else values
