"""Which octaves to use, and which images have an answer in them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._samples import Survey, Tables
from .._typing import Array, Octaves
from .._wavelets import FilterBank
from .parameters import per_axis

Causes = dict[int, str]
"""Why each of some samples has no answer."""

_FLAT = (
    "flat (constant, a smooth trend or pure stripes), so that a band holds only "
    "round-off; an extreme no-data value can look the same."
)
_REGION = (
    "the region that is not missing is too small for the octaves in use; lower the "
    "octave bounds or use a shorter wavelet."
)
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
                f"min_octave={lower!r} and max_octave={upper!r} leave fewer than "
                f"{span} octave(s) along an axis. Use a max_octave of at least "
                f"{_brief(np.add(first, span - 1))}, or a lower min_octave."
            )
        return cls(bank, first, last, last)

    def check_supply(self, survey: Survey) -> None:
        """Refuse bounds that were asked for and that no image can supply."""
        asked = self.last is not None or max(self.first) > 1
        if not asked or not survey.tables or any(map(self.fits, survey.tables)):
            return
        largest = max((t.shapes[0] for t in survey.tables), key=lambda s: s.min())
        have = np.array([len(self.bank.counts(n)) for n in largest.tolist()])
        highest_start = have - (np.subtract(self.needed, self.first) > 0)
        advice = "Use larger images or a shorter wavelet."
        if have.min() >= 2:
            advice = (
                f"Use min_octave <= {_brief(highest_start)} and max_octave <= "
                f"{_brief(have)}, or leave them unset, or use a shorter wavelet."
            )
        raise ValueError(
            f"min_octave={_brief(self.first)} and max_octave="
            f"{self.last and _brief(self.last)} need octave {_brief(self.needed)}, but "
            f"images of shape {tuple(largest.tolist())} stop at octave {_brief(have)} "
            f"with this wavelet. {advice}"
        )

    def available(self, tables: Tables) -> Octaves:
        """The coarsest octave of each axis in `tables`."""
        return tuple(len(self.bank.counts(n)) for n in tables.shapes[0].tolist())

    def fits(self, tables: Tables) -> bool:
        """Whether the images of `tables` are large enough."""
        return bool(np.all(np.greater_equal(self.available(tables), self.needed)))

    def octaves(self, tables: Tables) -> tuple[Array, ...]:
        """The octaves to use along each axis."""
        last = self.last or self.available(tables)
        return tuple(map(np.arange, self.first, np.add(last, 1)))

    def answered(
        self, tables: Tables, values: Array | None, required: Any, causes: Causes
    ) -> Array:
        """Mark the planes that have an answer, and add the others to `causes`.

        `values` are the bands in use, flattened, or None if the images do not fit.
        `required` indexes the bands that missing pixels must not empty.
        """
        faults: dict[str, Any]
        if values is None:
            size = " x ".join(str(self.bank.min_length(j)) for j in self.needed)
            cause = (
                f"too small; octave {_brief(self.needed)} of this wavelet needs a "
                f"size of at least {size}."
            )
            faults = {cause: np.ones(len(tables.rows), bool)}
        else:
            faults = {_FLAT: np.isneginf(values).any(axis=1)}
            if tables.coverage is None:
                faults[_NOT_A_NUMBER] = np.isnan(values).any(axis=1)
            else:
                faults[_REGION] = np.isnan(values[:, required]).any(axis=1)
        for cause, faulty in faults.items():
            channels: dict[int, list[str]] = {}
            for row in tables.rows[faulty].tolist():
                sample, channel = divmod(row, tables.n_channels)
                channels.setdefault(sample, []).append(str(channel))
            for sample, own in channels.items():
                where = f"in channel {' and '.join(own)}, "
                causes[sample] = (
                    where + cause if len(own) < tables.n_channels else cause
                )
        return ~np.any(list(faults.values()), axis=0)


def _brief(octaves: Any) -> int | Octaves:
    """One integer if all axes agree, as a user would write it."""
    values = tuple(map(int, octaves))
    return values[0] if len(set(values)) == 1 else values
