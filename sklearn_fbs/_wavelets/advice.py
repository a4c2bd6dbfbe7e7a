"""Why an image is too small, and the settings under which it is known to be not."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._messages import Message, join, setting
from .._typing import Array, Floats
from .filters import filter_bank
from .kernel import Kernel
from .tables import Tables
from .wavelengths import describe_range

if TYPE_CHECKING:
    from .octaves import OctaveRange

EMPTY = "the region is empty, as every pixel is missing."
_DRAWBACKS = {"haar": ", which reads smooth data as rougher than it is"}


def shorter_wavelets(kernel: Any) -> dict[str, Kernel]:
    """The kernel with each of the usual wavelets that is shorter than its own."""
    n_taps = len(kernel.bank.low) if hasattr(kernel, "bank") else 0
    banks = {name: filter_bank(name) for name in ("db2", "haar")}
    return {n: replace(kernel, bank=b) for n, b in banks.items() if len(b.low) < n_taps}


def try_shorter_wavelets(
    kernel: Kernel,
    parts: Any,
    regions: Array,
    planes: list[Array],
    masks: list[Array | None],
    precision: Floats,
) -> Array:
    """See `Tables.shorter`. Only the regions that lack a second octave are tried."""
    others = shorter_wavelets(kernel).values()
    depths = np.zeros((len(planes), len(others), planes[0].ndim), int)
    for option, other in enumerate(others):
        batches: dict[Any, list[int]] = {}
        for i in np.flatnonzero(regions & (parts.depth < 2).any(axis=1)).tolist():
            batches.setdefault(other.sums_shape(planes[i].shape), []).append(i)
        for some in batches.values():
            pixels, missing = [planes[i] for i in some], [masks[i] for i in some]
            depths[some, option] = other(pixels, missing, precision[some])[0].depth
    return depths


def too_small(
    octaves: "OctaveRange", tables: Tables, lacking: Array
) -> dict[str, Array]:
    """Each cause with its planes, given the axes that each plane is `lacking` on."""
    others = shorter_wavelets(octaves.kernel)
    keys: dict[Any, list[int]] = {}
    for i in np.flatnonzero(lacking.any(axis=1)).tolist():
        if tables.masked:
            depths = [tables.parts.depth[i], *np.asarray(tables.shorter)[i]]
        else:
            shape = tuple(tables.shapes[i].tolist())
            depths = [k.n_octaves(shape) for k in (octaves.kernel, *others.values())]
        key = (
            tuple(lacking[i]),
            tuple(map(tuple, depths)),
            not tables.pixels.n_pixels[i],
        )
        keys.setdefault(key, []).append(i)
    causes: dict[str, Array] = {}
    for (axes, depths, is_empty), planes in keys.items():
        options = dict(zip(["", *others], np.array(depths), strict=True))
        cause = EMPTY
        if not (is_empty and tables.masked):
            word = _lacks_wavelengths if octaves.wavelengths else _lacks_octaves
            cause = word(octaves, np.array(axes), options, tables.masked)
        causes.setdefault(cause, np.zeros(len(tables), bool))[planes] = True
    return causes


def _lacks_octaves(
    octaves: "OctaveRange", lacking: Array, options: dict[str, Array], masked: bool
) -> Message:
    curable = lacking.copy()
    if octaves.by_axis:
        curable &= np.max(list(options.values()), axis=0) >= octaves.span
    cures = []
    for name, depths in options.items():
        depth = int(depths[curable].min()) if curable.any() else 0
        if depth >= octaves.span:
            changes = [setting("wavelet", name)] * bool(name) + _bounds(octaves, depth)
            cure = Message("{}{}", join(" and ", changes), _DRAWBACKS.get(name, ""))
            cures += [cure] * bool(changes)
    advice = Message("; try {}", join(", or ", cures)) if cures else ""
    if cures and (curable != lacking).any():
        advice = Message("; for {}, try {}", _axes(curable), join(", or ", cures))
    bank = octaves.kernel.bank  # type: ignore[attr-defined]
    needed = octaves.needed
    if masked and octaves.span > 1:
        needed = np.add(octaves.first, octaves.span - 1)
    lengths = [str(bank.min_length(int(j))) for j in needed]
    if not lacking.all():
        lengths = [lengths[axis] for axis in np.flatnonzero(lacking)]
    return Message(
        "{}too small{}{}. With these settings it needs {}at least {}{}.",
        "the region is " * masked,
        "" if lacking.all() else f" along {_axes(lacking)}",
        advice,
        "unbroken stretches of " * masked,
        " x ".join(lengths),
        " steps at that angle" * bool(octaves.strides)
        or " pixels" * (len(lengths) == 1),
    )


def _bounds(octaves: "OctaveRange", depth: int) -> list[Message]:
    """The changes of the bounds that suit an image of so many octaves."""
    highest_start, changes = depth - octaves.span + 1, []
    if max(octaves.first) > highest_start:
        changes.append(setting("min_octave", highest_start))
    if max(octaves.last or [2]) > depth:
        changes.append(setting("max_octave", depth))
    return changes


def _lacks_wavelengths(
    octaves: "OctaveRange", lacking: Array, options: dict[str, Array], masked: bool
) -> Message:
    clauses = []
    for axis in np.flatnonzero(lacking).tolist():
        side = octaves.sides[axis]
        clause = Message("axis {} is too short for any", axis)
        for name, depths in reversed(options.items()):
            if depths[axis] >= octaves.span:
                reach = describe_range(2 * side, 2 ** (depths[axis] + 1) * side, None)
                wavelet = Message(" with {wavelet}", wavelet=name) if name else ""
                clause = Message("axis {} can supply {}{}", axis, reach, wavelet)
        clauses.append(clause)
    return Message(
        "{}{wavelengths} is out of reach: {}.",
        *("in this region, " * masked, join(", and ", clauses)),
        wavelengths=octaves.wavelengths,
    )


def _axes(marked: Array) -> str:
    *others, last = map(str, np.flatnonzero(marked))
    return f"axes {', '.join(others)} and {last}" if others else f"axis {last}"
