"""From the pyramid's tables to columns: which octaves to keep, and which statistics."""

from typing import NamedTuple

import numpy as np

from .._messages import Message, join, setting
from .._typing import Array, Floats
from .._warnings import Causes, Naming, warn
from .._wavelets import Tables
from .._wavelets.advice import EMPTY
from .._wavelets.octaves import warn_of_small_images
from .kernel import MIN_SIDE, STATISTICS, TONE

# Octaves with fewer pixels than this, or past this many, add more noise than they tell.
_AUTO_PIXELS, _AUTO_OCTAVES = 128, 5

# A signal has one direction, so these would be 0.
_NEED_TWO_AXES = {"saddle", "checker", "bend", "anisotropy"}


class Columns(NamedTuple):
    """The features of the octaves from `first` to `last`."""

    first: int
    last: int
    n_axes: int

    @property
    def names(self) -> list[str]:
        """Those of the columns."""
        names = [STATISTICS[column].name(octave) for octave, column in self._places()]
        return [*names, "mean_log_moment", *(f"intensity_{name}" for name in TONE)]

    def of(self, tables: Tables, causes: Causes) -> Floats:
        """A row for each plane."""
        octaves, columns = np.transpose(self._places())
        is_moment = np.array([STATISTICS[c].kind.startswith("log_") for c in columns])
        rows = np.full((len(tables), len(columns) + 1 + len(TONE)), np.nan)
        if (planes := answered(tables, self.first, self.last, causes)).any():
            parts = tables[planes].parts
            values = parts.statistics[:, octaves - 1, columns]
            # In C order, a row's mean is summed in one way however many there are.
            mean = values.compress(is_moment, axis=1).mean(axis=1, keepdims=True)
            rows[planes] = np.hstack([values - mean * is_moment, mean, parts.tone])
        return rows

    def _places(self) -> list[tuple[int, int]]:
        """The octave and the statistic of each column that belongs to an octave."""
        return [
            (octave, column)
            for octave in range(self.first, self.last + 1)
            for column, (kind, of, of_finer) in enumerate(STATISTICS)
            if not (of_finer if octave == self.first else "checker" in of)
            and (self.n_axes > 1 or _NEED_TWO_AXES.isdisjoint([kind, *of, *of_finer]))
        ]


def common_octave(usable: list[Tables], name: Naming, auto: bool) -> int:
    """The coarsest octave that all have and, with `auto`, that is worth having."""
    reach = np.concatenate([_reach(tables) for tables in usable])
    if auto:
        reach = reach.clip(max=worthwhile_octave(usable))
    samples = np.concatenate([tables.samples for tables in usable])
    warn_of_small_images(samples, reach[:, None], name)
    return int(reach.min())


def worthwhile_octave(groups: list[Tables]) -> int:
    """The coarsest octave that leaves the median plane enough pixels."""
    reach = np.concatenate([_reach(tables, _AUTO_PIXELS) for tables in groups])
    return min(int(np.median(reach)), _AUTO_OCTAVES)


def _reach(tables: Tables, n_pixels: int = 0) -> Array:
    """The octave up to which each plane keeps `n_pixels`, and enough for an answer."""
    enough = tables.parts.counts >= max(n_pixels, MIN_SIDE**tables.form.n_axes)
    return enough.cumprod(axis=1).sum(axis=1)


def answered(tables: Tables, first: int, last: int, causes: Causes) -> Array:
    """Mark the planes with features up to octave `last`; add the others to `causes`."""
    reach = _reach(tables)
    faults: dict[str, Array] = {}
    for octave in np.unique(reach[reach < last]).tolist():
        cause = f"too small; octave {last} needs {2**last + 1} pixels a side."
        if tables.masked:
            cause = (
                f"the region is too small or too ragged; fewer than "
                f"{MIN_SIDE**tables.form.n_axes} of its pixels are clear of missing "
                f"ones at octave {octave + 1}."
            )
        changes = [setting("min_octave", octave)] * (first > octave)
        cure = Message(
            " Try {}.", join(" and ", [*changes, setting("max_octave", octave)])
        )
        faults[Message("{}{}", cause, cure if octave else "")] = reach == octave
    constant = np.isneginf(tables.parts.tone[:, TONE.index("log_std")])
    flat = {"flat (constant), so that it has no texture.": constant & (reach >= last)}
    empty = {EMPTY: tables.masked & (tables.pixels.n_pixels == 0)}
    return tables.exclude({**faults, **flat, **empty}, causes)


def warn_of_smaller_images(groups: list[Tables], fitted: int, first: int) -> None:
    """Warn if the images fill fewer of the fitted octaves than those of `fit` did."""
    groups = [own for t in groups if len(own := t[_reach(t) >= fitted])]
    if groups and (octave := max(worthwhile_octave(groups), first)) < fitted:
        warn(
            Message(
                "These images are smaller than those that the transformer was fitted "
                "on, so the features of octave {} rest on a few pixels, and a "
                "classifier may fail on them. For such images, train with "
                "{max_octave}.",
                fitted,
                max_octave=octave,
            )
        )
