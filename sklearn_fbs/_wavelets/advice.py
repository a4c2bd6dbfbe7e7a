"""Why an image cannot be measured in some octaves, and the settings that would help.

A plane has an *answer* if it can be measured, and otherwise a *cause*, which is a
sentence that says why not. Every setting that a cause suggests is known to work for
that image.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._messages import Message, join, setting
from .._typing import Array, Floats, Octaves
from .._warnings import Causes
from .filters import filter_bank
from .kernel import Kernel
from .octaves import OctaveRange
from .tables import Tables
from .wavelengths import describe_range

EMPTY = "the region is empty, as every pixel is missing."
FLAT = (
    "flat (constant, a smooth trend or pure stripes), so that a band holds only "
    "round-off; an extreme no-data value can look the same."
)
_NOT_A_NUMBER = "the precomputed table holds NaN."
_SHORT_WAVELETS = "db2", "haar"
# Unless `max_octave` is set, a plane must reach this octave; see `OctaveRange`.
_LEAST_DEFAULT_OCTAVE = 2


class _Shortfall(NamedTuple):
    """The way in which a plane is too small. Planes that share it share a cause."""

    axes: tuple[bool, ...]
    """Whether each axis lacks octaves."""
    depths: tuple[Octaves, ...]
    """The octaves along each axis, with the wavelet in use and each shorter one."""
    is_empty: bool


def mark_answered(
    octaves: OctaveRange, tables: Tables, bands: Floats, required: Any, causes: Causes
) -> Array:
    """Mark the planes that have an answer, and add the others to `causes`.

    The planes must be large enough for `octaves`. `bands` has a row of log-variances
    for each, and `required` indexes the columns that missing pixels must not empty.
    """
    if np.isfinite(bands).all():
        return np.ones(len(tables), bool)
    faults: dict[str, Any] = {FLAT: np.isneginf(bands).any(axis=1)}
    if tables.masked:
        has_empty_band = np.isnan(bands[:, required]).any(axis=1, keepdims=True)
        lacking = np.broadcast_to(has_empty_band, tables.shapes.shape)
        faults |= too_small(octaves, tables, lacking)
    else:
        faults[_NOT_A_NUMBER] = np.isnan(bands).any(axis=1)
    return tables.exclude(faults, causes)


def add_too_small(octaves: OctaveRange, tables: Tables, causes: Causes) -> None:
    """Add to `causes` all the planes of `tables`, which are too small for `octaves`."""
    lacking = np.ones(tables.shapes.shape, bool)
    tables.exclude(too_small(octaves, tables, lacking), causes)


def too_small(octaves: OctaveRange, tables: Tables, lacking: Array) -> dict[str, Array]:
    """Return each cause for planes that are too small, with a mask of those planes.

    `lacking` has shape (n_planes, n_axes), and marks the axes that are too short.
    """
    shorter = _with_shorter_wavelets(octaves.kernel)
    planes_by_shortfall: dict[_Shortfall, list[int]] = {}
    for plane in np.flatnonzero(lacking.any(axis=1)).tolist():
        if tables.masked:
            depths = [tables.parts.depth[plane], *np.asarray(tables.shorter)[plane]]
        else:
            shape = tuple(tables.shapes[plane].tolist())
            kernels = [octaves.kernel, *shorter.values()]
            depths = [kernel.n_octaves(shape) for kernel in kernels]
        shortfall = _Shortfall(
            axes=tuple(lacking[plane]),
            depths=tuple(map(tuple, depths)),
            is_empty=tables.masked and tables.pixels.n_pixels[plane] == 0,
        )
        planes_by_shortfall.setdefault(shortfall, []).append(plane)

    causes: dict[str, Array] = {}
    for shortfall, planes in planes_by_shortfall.items():
        axes = np.array(shortfall.axes)
        wavelets = [None, *shorter]
        by_wavelet = dict(zip(wavelets, np.array(shortfall.depths), strict=True))
        if shortfall.is_empty:
            cause = EMPTY
        elif octaves.wavelengths is not None:
            cause = _lacks_wavelengths(octaves, axes, by_wavelet, tables.masked)
        else:
            cause = _lacks_octaves(octaves, axes, by_wavelet, tables.masked)
        causes.setdefault(cause, np.zeros(len(tables), bool))[planes] = True
    return causes


def try_shorter_wavelets(
    kernel: Kernel,
    statistics: Any,
    is_region: Array,
    planes: list[Array],
    masks: list[Array | None],
    precision: Floats,
) -> Array:
    """Return how many octaves each shorter wavelet would fill in some small regions.

    The shape of a region does not tell that, so its pixels are measured again. Only the
    planes in `is_region` for which `kernel`'s own `statistics` lack a second octave are
    tried. The result has shape (n_planes, n_wavelets, n_axes), and is 0 for the others.
    """
    shorter = _with_shorter_wavelets(kernel).values()
    depths = np.zeros((len(planes), len(shorter), planes[0].ndim), int)
    for position, other in enumerate(shorter):
        is_small = is_region & (statistics.depth < 2).any(axis=1)
        batches: dict[Any, list[int]] = {}
        for i in np.flatnonzero(is_small).tolist():
            batches.setdefault(other.sums_shape(planes[i].shape), []).append(i)
        for batch in batches.values():
            measured, _ = other(
                [planes[i] for i in batch], [masks[i] for i in batch], precision[batch]
            )
            depths[batch, position] = measured.depth
    return depths


def _with_shorter_wavelets(kernel: Any) -> dict[str, Kernel]:
    """Return a copy of `kernel` for each usual wavelet that is shorter than its own.

    The keys are the wavelets' names. A kernel that uses no wavelet gets no copy.
    """
    if not hasattr(kernel, "bank"):
        return {}
    kernels = {}
    for name in _SHORT_WAVELETS:
        bank = filter_bank(name)
        if len(bank.low) < len(kernel.bank.low):
            kernels[name] = replace(kernel, bank=bank)
    return kernels


def _lacks_octaves(
    octaves: OctaveRange,
    lacking: Array,
    depths: dict[str | None, Array],
    is_region: bool,
) -> Message:
    """Say that a plane is too small for `octaves`, what to try, and what they need.

    `lacking` marks its axes that are too short. `depths` holds the octaves along each
    axis with each shorter wavelet, and with the one in use under the key None.
    """
    problem = "the region is too small" if is_region else "too small"
    if not lacking.all():
        problem = f"{problem} along {_name_axes(lacking)}"
    need = _describe_need(octaves, lacking, is_region)

    can_be_helped = lacking.copy()
    if octaves.by_axis:
        can_be_helped &= np.max(list(depths.values()), axis=0) >= octaves.span
    suggestions = []
    if can_be_helped.any():
        for wavelet, by_axis in depths.items():
            depth = int(by_axis[can_be_helped].min())
            if suggestion := _suggest_settings(octaves, wavelet, depth):
                suggestions.append(suggestion)
    if not suggestions:
        return Message("{}. {}", problem, need)
    alternatives = join(", or ", suggestions)
    if (can_be_helped == lacking).all():
        return Message("{}; try {}. {}", problem, alternatives, need)
    axes = _name_axes(can_be_helped)
    return Message("{}; for {}, try {}. {}", problem, axes, alternatives, need)


def _suggest_settings(
    octaves: OctaveRange, wavelet: str | None, depth: int
) -> Message | None:
    """Return the words for the settings that would let a small plane be measured.

    An example is "wavelet='db2' and max_octave=3". The plane fills `depth` octaves with
    `wavelet`, which is the name of a shorter wavelet, or None to keep the one in use.
    `octaves` is the range that the user asked for. Its bounds are lowered until it ends
    within `depth` and still holds the `octaves.span` octaves that a fit needs.

    The result is None if there is nothing to suggest: either no range is short enough,
    or no setting would change.
    """
    if depth < octaves.span:
        return None
    changes = [] if wavelet is None else [setting("wavelet", wavelet)]
    highest_start = depth - octaves.span + 1
    if max(octaves.first) > highest_start:
        changes.append(setting("min_octave", highest_start))
    if max(octaves.last or [_LEAST_DEFAULT_OCTAVE]) > depth:
        changes.append(setting("max_octave", depth))
    if not changes:
        return None
    suggestion = join(" and ", changes)
    if wavelet == "haar":
        return Message("{}, which reads smooth data as rougher than it is", suggestion)
    return suggestion


def _describe_need(octaves: OctaveRange, lacking: Array, is_region: bool) -> str:
    """Return a sentence on the size that `octaves` need along the `lacking` axes.

    `lacking` marks the axes that are too short. `is_region` says that the plane has
    missing pixels, so that the size is that of its unbroken stretches.
    """
    needed = np.array(octaves.needed)
    if is_region and octaves.span > 1:  # A fit uses the octaves that a region has.
        needed = np.add(octaves.first, octaves.span - 1)
    bank = octaves.kernel.bank  # type: ignore[attr-defined]
    size = " x ".join(str(bank.min_length(int(octave))) for octave in needed[lacking])
    if octaves.strides is not None:
        size = f"{size} steps at that angle"
    elif lacking.sum() == 1:
        size = f"{size} pixels"
    if is_region:
        return f"With these settings it needs unbroken stretches of at least {size}."
    return f"With these settings it needs at least {size}."


def _lacks_wavelengths(
    octaves: OctaveRange,
    lacking: Array,
    depths: dict[str | None, Array],
    is_region: bool,
) -> Message:
    """Say that a plane cannot supply the wavelengths of `octaves`, and which it can.

    `lacking` marks its axes that are too short. `depths` holds the octaves along each
    axis with each shorter wavelet, and with the one in use under the key None.
    """
    supplies = [
        _describe_supply(octaves, axis, depths)
        for axis in np.flatnonzero(lacking).tolist()
    ]
    template = "{wavelengths} is out of reach: {}."
    if is_region:
        template = "in this region, {wavelengths} is out of reach: {}."
    return Message(template, join(", and ", supplies), wavelengths=octaves.wavelengths)


def _describe_supply(
    octaves: OctaveRange, axis: int, depths: dict[str | None, Array]
) -> Message:
    """Say which wavelengths one axis supplies, with the first wavelet that has any.

    `depths` holds the number of octaves along each axis, first with the wavelet in use
    under the key None, and then with each shorter one under its name.
    """
    side = octaves.sides[axis]
    for wavelet, by_axis in depths.items():
        if by_axis[axis] < octaves.span:
            continue
        lengths = describe_range(2 * side, 2 ** (by_axis[axis] + 1) * side, None)
        if wavelet is None:
            return Message("axis {} can supply {}", axis, lengths)
        template = "axis {} can supply {} with {wavelet}"
        return Message(template, axis, lengths, wavelet=wavelet)
    return Message("axis {} is too short for any", axis)


def _name_axes(marked: Array) -> str:
    """Return the words for the axes that are marked, such as "axes 0 and 2"."""
    *others, last = map(str, np.flatnonzero(marked))
    return f"axes {', '.join(others)} and {last}" if others else f"axis {last}"
