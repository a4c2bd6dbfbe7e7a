"""Warnings about samples that can be measured, but perhaps not as the user expects.

Workers note the *traits* of each sample, such as its bit depth. The caller then gives
one warning for each kind of trait that is doubtful, or in which the samples differ.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .._files import UNITS, StoredImage
from .._messages import Message, join
from .._warnings import Naming, list_names, warn
from .layout import Layout, Planes, orientation_of

Trait = tuple[str, Any]
"""A kind of property of a sample, and its value, such as ``("bit_depth", 8)``."""
Traits = dict[Trait, list[int]]
"""The indices of the samples that have each trait."""

_BACKGROUND_SHARE = 0.1
_MAX_SPACING_RATIO = 1.01  # between files
_MAX_SIDE_RATIO = 1.5  # within a voxel
_MAX_TURN = math.radians(1)  # between files, or from north-up
_NORTH_UP = (0, -1, 0), (1, 0, 0)
_ANATOMICAL_AXES = "left-right", "back-front", "down-up"  # the patient's x, y and z
_MAP_AXES = "west-east", "south-north", "down-up"

# The warning for each kind of trait that any sample has. The names of those samples
# are the first field, and the value of the trait is the second.
_IF_PRESENT = {
    "irregular_frames": (
        "The frames of {0} were measured as a volume, but are not one stack of evenly "
        "spaced slices: some are missing, repeated or turned. Pass the frames that are "
        "one, from load_image(path)."
    ),
    "doubtful_pages": (
        "The pages of {0} were measured as a volume, but may be channels. If they are, "
        "use {channels}. If not, save the OME-TIFF with its axes named, as with "
        "tifffile's metadata={{'axes': 'ZYX'}}."
    ),
    "no_channel_axis": (
        "{channels} found no channels in {0}, of shape {1}, and measured one volume. "
        "If an axis holds channels, name it with {channel_axis}: -1 is the last."
    ),
    "mixed_channels": (
        "The three channels of {0} were mixed into grey as if they were red, green and "
        "blue. Use {channels} to measure them one by one."
    ),
    "unmasked_nodata": (
        "Pixels of {1:g} are measured in {0}, but stand for no data: they fill the "
        "gaps of a mosaic that has no nodata value, or an .aux.xml file names them. "
        "Leave them out with {missing_values} and {nan_policy}."
    ),
    "transparent": (
        "Transparent pixels were measured with the colours stored under them in {0}. "
        "Use {nan_policy} to leave them out."
    ),
}
# The warning for each kind of trait in which the samples differ, and how it lists one
# value with the samples that have it.
_IF_UNLIKE = {
    "photometric": (
        "The DICOM files differ in whether high values are dark or bright: {}. Values "
        "are used as stored, so features that tell peaks from pits are not comparable; "
        "exponents and log-variances are. For each MONOCHROME1 file, pass "
        "image.max() - image, where image = load_image(path).",
        "{} {}",
    ),
    "bit_depth": (
        "The files differ in bit depth: {}. Values are used as stored, so log2_c and "
        "the log-variances are not comparable between depths; the exponents are. "
        "Convert the files to one depth.",
        "{}-bit {}",
    ),
    "axes": (
        "The files differ in orientation, so one axis stands for unlike directions: "
        "{}. Axes are used as stored, so store all files with their axes in one order. "
        "For NIfTI, save each as nibabel.as_closest_canonical(nibabel.load(path)).",
        "({}) in {}",
    ),
}


class Advice(NamedTuple):
    """The sentence that ends a transformer's warning about each kind of geometry.

    Each tells the user what to do. None means that the matter does not affect the
    transformer's features, so that no warning is given.
    """

    unlike_spacings: str | None = None
    """For files that differ in spacing, if the features count scales in pixels."""
    oblong_voxels: str | None = None
    """For voxels with very unequal sides, if the features take voxels for cubes."""
    turned_axes: str | None = None
    """For flipped or turned files, if the features hold directions in the array."""
    unused_spacing: str | None = None
    """For files that state a spacing, if the user's lengths are taken for pixels."""


class _Grid(NamedTuple):
    """The sides of a file's pixels, which are NaN where the file states none."""

    spacing: tuple[float, ...]
    unit: str | None

    def __str__(self) -> str:
        """Return the sides in words, such as "0.5 x 0.5 x 2 mm"."""
        sides = ["?" if math.isnan(side) else f"{side:.4g}" for side in self.spacing]
        return f"{' x '.join(sides)} {self.unit or 'units'}"

    def is_oblong(self) -> bool:
        """Return whether the sides that are stated are very unequal."""
        sides = [side for side in self.spacing if not math.isnan(side)]
        return len(sides) > 0 and max(sides) > _MAX_SIDE_RATIO * min(sides)


def traits_of(planes: Planes, file: StoredImage | None, layout: Layout) -> list[Trait]:
    """Return a sample's traits: those in which samples should agree, and its doubts."""
    traits: list[Trait] = []
    n_axes = planes.pixels.ndim - 1
    if planes.ignores_alpha:
        traits.append(("transparent", True))
    if n_axes > 2 and layout.channels == "each" and layout.channel_axis is None:
        knows_its_axes = file is not None and (file.is_picture or file.has_channels)
        if not knows_its_axes:
            traits.append(("no_channel_axis", planes.pixels.shape[1:]))
    if file is None:
        return traits

    if not file.are_colors and layout.channels == "gray" and file.pixels.shape[-1] == 3:
        traits.append(("mixed_channels", True))
    if file.bit_depth is not None:
        traits.append(("bit_depth", file.bit_depth))
    if file.photometric:
        traits.append(("photometric", file.photometric))
    if file.unmasked_nodata is not None and layout.missing_value is None:
        traits.append(("unmasked_nodata", file.unmasked_nodata))
    if file.frames == "irregular":
        traits.append(("irregular_frames", True))
    if file.doubted_format == "ome":
        traits.append(("doubtful_pages", True))
    if (geometry := layout.geometry_of(file, n_axes)) is None:
        return traits

    if layout.frame == "world":
        # The order of the axes does not matter then, nor does their orientation.
        return [
            *traits,
            ("grid", _Grid(tuple(sorted(geometry.spacing)), geometry.unit)),
        ]
    traits.append(("grid", _Grid(geometry.spacing, geometry.unit)))
    if (orientation := orientation_of(geometry)) is None:
        return traits

    vectors = orientation.vectors
    names = _ANATOMICAL_AXES if orientation.in_patient else _MAP_AXES
    # The nearest direction of each axis. A flip does not alter roughness.
    nearest = [names[np.abs(vector).argmax()] for vector in vectors if any(vector)]
    traits.append(("axes", ", ".join(nearest)))
    traits.append(("orientation", vectors))
    if not orientation.in_patient and _are_turned(vectors, _NORTH_UP):
        traits.append(("not_north_up", True))
    return traits


def background_of(planes: Planes) -> Trait | None:
    """Return the trait of an image whose background looks like unmarked missing data.

    That is its lowest or highest value, if it fills corners and much of the rest.
    """
    plane = planes.pixels[0]
    if planes.mask is not None or plane.ndim < 2 or plane.size == 0:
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


def warn_of_image(
    file: StoredImage | None, planes: Planes, layout: Layout, name: str, advice: Advice
) -> None:
    """Give the warnings for one image called `name`, which is measured in parts."""
    traits = {trait: [0] for trait in traits_of(planes, file, layout)}
    warn_of_traits(traits, lambda _: name, advice)


def warn_of_traits(traits: Traits, name: Naming, advice: Advice) -> None:
    """Give the warnings that the traits of all the samples of a call deserve."""
    by_kind: dict[str, dict[Any, list[int]]] = {}
    for (kind, value), samples in traits.items():
        by_kind.setdefault(kind, {})[value] = samples

    for message in _geometry_warnings(by_kind, name, advice):
        warn(message)
    for kind, (template, entry) in _IF_UNLIKE.items():
        if len(groups := by_kind.get(kind, {})) > 1:
            entries = [
                Message(entry, value, list_names(samples, name, limit=3))
                for value, samples in groups.items()
            ]
            warn(Message(template, join("; ", entries)))
    for kind, template in _IF_PRESENT.items():
        if groups := by_kind.get(kind, {}):
            names = list_names(sorted(set().union(*groups.values())), name)
            value = next(iter(groups))
            cures = {"channels": "each", "nan_policy": "omit", "missing_values": value}
            warn(Message(template, names, value, **cures))
    for value, share in by_kind.get("background", {}):
        warn(
            Message(
                "{:.0%} of the pixels, corners among them, have the value {}. If that "
                "is a background or means no data, its edge is measured as texture; "
                "leave it out with {missing_values} and {nan_policy}.",
                share,
                value,
                missing_values=value,
                nan_policy="omit",
            )
        )


def _geometry_warnings(
    by_kind: dict[str, dict[Any, list[int]]], name: Naming, advice: Advice
) -> Iterator[Message]:
    """Yield the warnings on spacing and orientation that `advice` has a sentence for.

    ``by_kind[kind][value]`` lists the indices of the samples that have a trait, and
    `name` turns such an index into words.
    """
    grids = by_kind.get("grid", {})
    if advice.unlike_spacings is not None and (pair := _unlike_grids(list(grids))):
        fine, coarse = pair
        yield Message(
            "The files differ in spacing, such as {} in {} and {} in {}. Scales are "
            "counted in pixels, so their features describe unlike lengths. {}",
            str(fine),
            name(grids[fine][0]),
            str(coarse),
            name(grids[coarse][0]),
            advice.unlike_spacings,
        )
    oblong = [grid for grid in grids if grid.is_oblong()]
    if advice.oblong_voxels is not None and oblong:
        yield Message(
            "The voxels of {} have very unequal sides, such as {}, but these features "
            "take voxels for cubes. {}",
            list_names(sorted(i for grid in oblong for i in grids[grid]), name),
            str(oblong[0]),
            advice.oblong_voxels,
        )
    stated = [grid for grid in grids if grid.unit is not None]
    if advice.unused_spacing is not None and stated:
        yield Message(
            "{wavelengths} is counted in pixels, although {} has pixels of {}. {}",
            name(grids[stated[0]][0]),
            str(stated[0]),
            advice.unused_spacing,
        )
    if advice.turned_axes is None:
        return
    orientations = by_kind.get("orientation", {})
    first = next(iter(orientations), None)
    turned = [other for other in orientations if _are_turned(first, other)]
    if "not_north_up" in by_kind:
        yield Message(
            "The rows of {} do not run from north to south and its columns from west "
            "to east, so an angle in the array is not that on the ground. {}",
            list_names(by_kind["not_north_up"][True], name),
            advice.turned_axes,
        )
    elif turned:
        yield Message(
            "The files are flipped or turned against each other, such as {} and {}, so "
            "directions in their arrays are not comparable. {}",
            name(orientations[first][0]),
            name(orientations[turned[0]][0]),
            advice.turned_axes,
        )


def _are_turned(orientation: Any, other: Any) -> bool:
    """Return whether the unit vectors of two images' axes differ by over a degree."""
    if len(orientation) != len(other):
        return False
    distances = np.linalg.norm(np.subtract(orientation, other), axis=1)
    return bool(distances.max() > _MAX_TURN)


def _unlike_grids(grids: list[_Grid]) -> tuple[_Grid, _Grid] | None:
    """Return the finest and the coarsest grid along an axis on which grids differ.

    Return None if all spacings agree to within `_MAX_SPACING_RATIO`.
    """
    comparable: dict[Any, dict[float, _Grid]] = {}
    for grid in grids:
        metres = 1 if grid.unit is None else UNITS[grid.unit]
        for axis, side in enumerate(grid.spacing):
            if not math.isnan(side):
                # Sides with no unit can be compared only with each other.
                key = axis, len(grid.spacing), grid.unit is None
                comparable.setdefault(key, {}).setdefault(side * metres, grid)
    for by_side in comparable.values():
        if max(by_side) > _MAX_SPACING_RATIO * min(by_side):
            return by_side[min(by_side)], by_side[max(by_side)]
    return None
