"""From the pyramid's tables to columns: which octaves to keep, and which statistics.

A plane's *reach* is the coarsest octave at which it still has enough pixels. A plane
"has an answer" if it reaches the last octave that is asked for, and is not flat.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._messages import Message
from .._typing import Array, Floats
from .._warnings import Causes, Naming
from .._wavelets import Tables
from .._wavelets.advice import EMPTY
from .._wavelets.octaves import warn_of_small_images
from .kernel import MIN_SIDE, STATISTICS, TONE, Pyramid, Statistic

# Octaves with fewer pixels than this, or past this many, add more noise than they tell.
_AUTO_PIXELS, _AUTO_OCTAVES = 128, 5

FLAT = "flat (constant), so that it has no texture."

# A signal has one direction, so the statistics that use these words would be 0.
_NEED_TWO_AXES = {"saddle", "checker", "bend", "anisotropy"}


class Columns(NamedTuple):
    """The pyramid's features for the octaves from `first` to `last`, inclusive."""

    first: int
    last: int
    n_axes: int

    @property
    def names(self) -> list[str]:
        """The name of each feature, in the order of a row."""
        names = [statistic.name(octave) for octave, statistic in self._statistics()]
        return [*names, "mean_log_moment", *(f"intensity_{name}" for name in TONE)]

    @property
    def size(self) -> int:
        """The number of features."""
        octaves, _, _ = self._places()
        return len(octaves) + 1 + len(TONE)

    def of(self, tables: Tables, causes: Causes, names_octaves: bool = True) -> Floats:
        """Return a row of features for each plane of `tables`.

        A plane with no answer has a row of NaN, and its sample is added to `causes`.
        With `names_octaves`, the cause suggests octaves that would give an answer.
        """
        rows = np.full((len(tables), self.size), np.nan)
        planes = answered(tables, self.first, self.last, causes, names_octaves)
        if planes.any():
            rows[planes] = self.of_pyramid(tables[planes].parts)
        return rows

    def of_pyramid(self, pyramid: Pyramid) -> Floats:
        """Return a row of features for each plane, all of which must have an answer.

        The mean of a row's log-moments is taken out of them, and is a column of its
        own, so that a change of contrast moves that column and leaves them alone.
        """
        octaves, columns, is_moment = self._places()
        values = pyramid.statistics[:, octaves - 1, columns]
        # In C order, a row's mean is summed in one way however many rows there are.
        mean = values.compress(is_moment, axis=1).mean(axis=1, keepdims=True)
        values[:, is_moment] -= mean
        return np.hstack([values, mean, pyramid.tone])

    def _statistics(self) -> list[tuple[int, Statistic]]:
        """List the octave and the statistic of each column that has an octave."""
        return [
            (octave, statistic)
            for octave in range(self.first, self.last + 1)
            for statistic in STATISTICS
            if self._keeps(octave, statistic)
        ]

    def _keeps(self, octave: int, statistic: Statistic) -> bool:
        """Return whether a statistic has a column at an octave.

        The first octave has no finer one to be compared with. It alone has columns for
        the checker map, which is there to see the finest grain.
        """
        words = {statistic.kind, *statistic.of, *statistic.of_finer}
        if self.n_axes == 1 and words & _NEED_TWO_AXES:
            return False
        if octave == self.first:
            return not statistic.of_finer
        return "checker" not in statistic.of

    @cache  # noqa: B019, as there are only a few ranges of octaves
    def _places(self) -> tuple[Array, Array, Array]:
        """Return where the columns of `_statistics` are in a `Pyramid`.

        The three arrays give each column's octave, its index in `STATISTICS`, and
        whether it is a log-moment.
        """
        octaves, statistics = zip(*self._statistics(), strict=True)
        columns = [STATISTICS.index(statistic) for statistic in statistics]
        is_moment = [statistic.kind.startswith("log_") for statistic in statistics]
        return np.array(octaves), np.array(columns), np.array(is_moment)


def common_octave(usable: list[Tables], name: Naming, auto: bool) -> int:
    """Return the coarsest octave that every plane of `usable` has.

    With `auto`, it is no coarser than `worthwhile_octave`. A warning names the few
    samples that hold all the others back, if there are such.
    """
    reach = np.concatenate([_reach(tables) for tables in usable])
    if auto:
        reach = reach.clip(max=worthwhile_octave(usable))
    samples = np.concatenate([tables.samples for tables in usable])
    warn_of_small_images(samples, reach[:, None], name)
    return int(reach.min())


def tolerant_octave(usable: list[Tables], least: int) -> int:
    """Return the coarsest worthwhile octave that all but the tiny planes have.

    Planes that stop before octave `least` are tiny, unless the worthwhile octave is
    itself finer than that.
    """
    worthwhile = worthwhile_octave(usable)
    reach = np.concatenate([_reach(tables) for tables in usable])
    if worthwhile < least:
        return max(min(worthwhile, int(reach.min())), 1)
    return min(worthwhile, int(reach[reach >= least].min()))


def worthwhile_octave(groups: list[Tables]) -> int:
    """Return the coarsest octave, up to 5, that leaves the median plane 128 pixels.

    Coarser octaves add more noise than information to the features.
    """
    reach = np.concatenate([_reach(tables, _AUTO_PIXELS) for tables in groups])
    return min(int(np.median(reach)), _AUTO_OCTAVES)


def pyramid_reach(pyramid: Pyramid, n_axes: int, n_pixels: int = 0) -> Array:
    """Return the octave up to which each plane keeps enough pixels for an answer.

    A plane must also keep `n_pixels`. The result is 0 if even octave 1 has too few.
    """
    enough = pyramid.counts >= max(n_pixels, MIN_SIDE**n_axes)
    return enough.cumprod(axis=1).sum(axis=1)


def _reach(tables: Tables, n_pixels: int = 0) -> Array:
    """Return the coarsest octave with enough pixels for each plane, as (n_planes,).

    The octave must also have `n_pixels`. The result is 0 if even octave 1 has too few.
    """
    return pyramid_reach(tables.parts, tables.form.n_axes, n_pixels)


def answered(
    tables: Tables, first: int, last: int, causes: Causes, names_octaves: bool = True
) -> Array:
    """Mark the planes that have features for the octaves from `first` to `last`.

    The samples of the others, which are too small, flat or empty, join `causes`. With
    `names_octaves`, a cause suggests bounds on the octaves that would give an answer.
    """
    reach = _reach(tables)
    faults: dict[str, Array] = {}
    for octave in np.unique(reach[reach < last]).tolist():
        cause = _too_small(tables, octave, last)
        if names_octaves and octave > 0:
            cause = _with_octaves_to_try(cause, octave, first)
        faults[cause] = faults.get(cause, False) | (reach == octave)
    faults[FLAT] = is_constant(tables.parts) & (reach >= last)
    if tables.masked:
        faults[EMPTY] = tables.pixels.n_pixels == 0
    return tables.exclude(faults, causes)


def is_constant(pyramid: Pyramid) -> Array:
    """Mark the planes whose pixels all have one value, to within round-off."""
    return np.isneginf(pyramid.tone[:, TONE.index("log_std")])


def _too_small(tables: Tables, reach: int, last: int) -> str:
    """Say why planes that stop at octave `reach` have no answer up to octave `last`."""
    if tables.masked:
        return (
            f"the region is too small or too ragged; fewer than "
            f"{MIN_SIDE**tables.form.n_axes} of its pixels are clear of missing ones "
            f"at octave {reach + 1}."
        )
    return f"too small; octave {last} needs {2**last + 1} pixels a side."


def _with_octaves_to_try(cause: str, reach: int, first: int) -> str:
    """Add to a cause the bounds that suit a plane which stops at octave `reach`."""
    if reach < first:
        cure = "{} Try {min_octave} and {max_octave}."
        return Message(cure, cause, min_octave=reach, max_octave=reach)
    return Message("{} Try {max_octave}.", cause, max_octave=reach)


def filled_octave(groups: list[Tables], fitted: int) -> int:
    """Return the `worthwhile_octave` of new images, kept between 1 and `fitted`.

    It is below `fitted` if the images are too small for steady features at that octave.
    Planes that do not reach `fitted` at all are left out, as they have no answer.
    """
    reaching = [tables[_reach(tables) >= fitted] for tables in groups]
    reaching = [tables for tables in reaching if len(tables)]
    if not reaching:
        return fitted
    return min(max(worthwhile_octave(reaching), 1), fitted)
