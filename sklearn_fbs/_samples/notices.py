"""Warnings about samples that can be measured, but perhaps not as the user expects."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from .._files import StoredImage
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
_BACKGROUND_SHARE = 0.1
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
    if file.affine is not None:
        # The nearest direction of each axis. A flip does not alter roughness.
        nearest = np.abs(file.affine[:3, :3]).argmax(axis=0)[: file.pixels.ndim]
        yield "axes", ", ".join(_ANATOMICAL_AXES[axis] for axis in nearest)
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


def warn_of_traits(traits: Traits, name: Naming) -> None:
    """Give the warnings for all the samples of a call."""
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
    file: StoredImage | None, planes: Planes, layout: Layout, name: str
) -> None:
    """Give the warnings for one image that is measured in parts."""
    warn_of_traits(
        {trait: [0] for trait in traits_of(planes, file, layout)}, lambda _: name
    )


def _disagreement(traits: Traits, kind: str) -> list[tuple[Any, list[int]]]:
    """Each value of a trait with its samples, or nothing if all have the same."""
    groups = [(value, i) for (own, value), i in traits.items() if own == kind]
    return groups if len(groups) > 1 else []
