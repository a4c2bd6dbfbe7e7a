"""Warnings about samples that can be measured, but perhaps not as the user expects."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from .._files import UNITS, Geometry, StoredImage
from .._messages import Message, join
from .._warnings import Naming, list_names, warn
from .layout import Layout, Planes

Trait = tuple[str, Any]
"""Something that a sample may have, and its value, such as ``("bit_depth", 8)``."""
Traits = dict[Trait, list[int]]
"""The samples that have each trait."""

_TRANSPARENT: Trait = "transparent", True
_MIXED_CHANNELS: Trait = "mixed_channels", True
_MAYBE_CHANNELS: Trait = "doubted_format", "ome"
_IRREGULAR: Trait = "frames", "irregular"
_BACKGROUND_SHARE = 0.1
_MAX_SPACING_RATIO = 1.01  # between files
_MAX_SIDE_RATIO = 1.5  # within a voxel
_ANATOMICAL_AXES = "left-right", "back-front", "down-up"  # NIfTI's x, y and z


def traits_of(
    planes: Planes, file: StoredImage | None, layout: Layout
) -> Iterator[Trait]:
    """What the samples of one call should agree in, and what they leave in doubt."""
    if planes.ignores_alpha:
        yield _TRANSPARENT
    if file is None:
        return
    if not file.are_colors and layout.channels == "gray" and file.pixels.shape[-1] == 3:
        yield _MIXED_CHANNELS
    if file.bit_depth is not None:
        yield "bit_depth", file.bit_depth
    if file.photometric:
        yield "photometric", file.photometric
    if file.frames == "irregular":
        yield _IRREGULAR
    if geometry := layout.geometry_of(file, planes.pixels.ndim - 1):
        if geometry.source == "nifti":
            yield "axes", _anatomical_axes(geometry)
        yield "spacing", (geometry.spacing, geometry.unit)
    if file.doubted_format:
        yield "doubted_format", file.doubted_format


def background_of(planes: Planes) -> Trait | None:
    """An extreme value that fills corners and much of the rest, as a marker does."""
    plane = planes.pixels[0]
    if planes.mask is not None or plane.ndim < 2 or not plane.size:
        return None
    corners = [plane.item(corner) for corner in product((0, -1), repeat=plane.ndim)]
    value = max(corners, key=corners.count)
    if 2 * corners.count(value) < len(corners):
        return None
    low, high, share = plane.min(), plane.max(), np.mean(plane == value)
    if value not in (low, high) or share < _BACKGROUND_SHARE:
        return None
    is_binary = not ((low < plane) & (plane < high)).any()
    return None if is_binary else ("background", (value, float(share)))


def warn_of_traits(
    traits: Traits,
    name: Naming,
    *,
    spacing_advice: str | None = "",
    cubes: str = "",
) -> None:
    """Give the warnings for all the samples of a call.

    `spacing_advice` is the cure for unlike spacings, or None if they are allowed for.
    `cubes` is the cure for oblong voxels, if the features take them for cubes.
    """
    grids: list[Any] = [
        (*own, i) for (kind, own), i in traits.items() if kind == "spacing"
    ]
    if spacing_advice is not None and (unlike := _unlike_grids(grids)):
        examples = [Message("{} in {}", _sides(*g[:2]), name(g[2][0])) for g in unlike]
        warn(
            Message(
                "The files differ in spacing, such as {} and {}. Scales are counted in "
                "pixels, so their features describe unlike lengths.{}{}",
                *(*examples, " " * bool(spacing_advice), spacing_advice),
            )
        )
    if cubes and (oblong := [grid for grid in grids if _is_oblong(grid[0])]):
        warn(
            Message(
                "The voxels of {} have very unequal sides, such as {}, but these "
                "features take voxels for cubes. {}",
                list_names(sorted(i for *_, own in oblong for i in own), name),
                *(_sides(*oblong[0][:2]), cubes),
            )
        )
    if models := _disagreement(traits, "photometric"):
        warn(
            Message(
                "The DICOM files differ in whether high values are dark or bright: {}. "
                "Values are used as stored, so features that tell peaks from pits are "
                "not comparable; exponents and log-variances are. For each MONOCHROME1 "
                "file, pass image.max() - image, where image = load_image(path).",
                join(", ", [Message("{} {}", own, name(i[0])) for own, i in models]),
            )
        )
    if _IRREGULAR in traits:
        warn(
            Message(
                "The frames of {} were measured as a volume, but are not one stack of "
                "evenly spaced slices: some are missing, repeated or turned. Pass the "
                "frames that are one, from load_image(path).",
                list_names(traits[_IRREGULAR], name),
            )
        )
    if depths := _disagreement(traits, "bit_depth"):
        examples = [Message("{}-bit {}", bits, name(i[0])) for bits, i in depths]
        warn(
            Message(
                "The files differ in bit depth: {}. Values are used as stored, so "
                "log2_c and the log-variances are not comparable between depths; the "
                "exponents are. Convert the files to one depth.",
                join(", ", examples),
            )
        )
    if orders := _disagreement(traits, "axes"):
        groups = [
            Message("({}) in {}", axes, list_names(i, name)) for axes, i in orders
        ]
        warn(
            Message(
                "The NIfTI files differ in orientation, so one axis stands for unlike "
                "directions: {}. Axes are used as stored. To give them one order, save "
                "each file as nibabel.as_closest_canonical(nibabel.load(path)).",
                join("; ", groups),
            )
        )
    if _MAYBE_CHANNELS in traits:
        warn(
            Message(
                "The pages of {} were measured as a volume, but may be channels. If "
                "they are, use {channels}. If not, save the OME-TIFF with its axes "
                "named, as with tifffile's metadata={{'axes': 'ZYX'}}.",
                list_names(traits[_MAYBE_CHANNELS], name),
                channels="each",
            )
        )
    for value, share in (own for kind, own in traits if kind == "background"):
        warn(
            Message(
                "{:.0%} of the pixels, corners among them, have the value {}. If that "
                "is a background or means no data, its edge is measured as texture; "
                "leave it out with {missing_values} and {nan_policy}.",
                *(share, value),
                missing_values=value,
                nan_policy="omit",
            )
        )
    if _MIXED_CHANNELS in traits:
        warn(
            Message(
                "The three channels of {} were mixed into grey as if they were red, "
                "green and blue. Use {channels} to measure them one by one.",
                list_names(traits[_MIXED_CHANNELS], name),
                channels="each",
            )
        )
    if _TRANSPARENT in traits:
        warn(
            Message(
                "Transparent pixels were measured with the colours stored under them "
                "in {}. Use {nan_policy} to leave them out.",
                list_names(traits[_TRANSPARENT], name),
                nan_policy="omit",
            )
        )


def warn_of_image(
    file: StoredImage | None,
    planes: Planes,
    layout: Layout,
    name: str,
    *,
    cubes: str = "",
) -> None:
    """Give the warnings for one image that is measured in parts."""
    traits = {trait: [0] for trait in traits_of(planes, file, layout)}
    warn_of_traits(traits, lambda _: name, cubes=cubes)


def _anatomical_axes(geometry: Geometry) -> str:
    """The nearest direction of each axis. A flip does not alter roughness."""
    nearest = np.abs(geometry.steps or np.eye(3))[:3].argmax(axis=1)
    return ", ".join(_ANATOMICAL_AXES[a] for a in nearest[: len(geometry.spacing)])


def _unlike_grids(grids: list[Any]) -> list[Any]:
    """The finest and the coarsest grid along an axis on which they differ."""
    along: dict[Any, list[tuple[float, int]]] = {}
    for index, (spacing, unit, _) in enumerate(grids):
        for axis, side in enumerate(spacing):
            if not math.isnan(side):
                # Sizes with no unit can be compared only with each other.
                key = axis, len(spacing), unit is None
                along.setdefault(key, []).append((side * UNITS.get(unit, 1), index))
    for low, high in ((min(sides), max(sides)) for sides in along.values()):
        if high[0] > _MAX_SPACING_RATIO * low[0]:
            return [grids[low[1]], grids[high[1]]]
    return []


def _is_oblong(spacing: tuple[float, ...]) -> bool:
    sides = [side for side in spacing if not math.isnan(side)]
    return bool(sides) and max(sides) > _MAX_SIDE_RATIO * min(sides)


def _sides(spacing: tuple[float, ...], unit: str | None) -> str:
    sides = " x ".join("?" if math.isnan(side) else f"{side:.4g}" for side in spacing)
    return f"{sides} {unit or 'units'}"


def _disagreement(traits: Traits, kind: str) -> list[tuple[Any, list[int]]]:
    """Each value of a trait with its samples, or nothing if all have the same."""
    groups = [(value, i) for (own, value), i in traits.items() if own == kind]
    return groups if len(groups) > 1 else []
