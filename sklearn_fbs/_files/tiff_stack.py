"""Find which pages of a TIFF make the image, and along which axes they lie.

tifffile's series lend their axes and their order. Reading through them would drop the
pages that do not fit, take small ones for a pyramid, and fill missing ones with zeros.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from .errors import damaged, several_images

_MAX_COMPOSITE_CHANNELS = 7  # ImageJ overlays no more.
_TIFFFILE_AS_IMAGEJ = "1.11a"  # The version of ImageJ that tifffile claims to be.


class Stack(NamedTuple):
    """The pages of one image."""

    pages: list[Any]
    masks: dict[int, Any]
    """The mask of each page that has one, by that page's offset."""
    shape: tuple[int, ...]
    """The lengths of the axes that the pages run along."""
    channel_axis: int | None = None
    """The axis of `shape` that holds channels, if one does."""
    doubted_format: str | None = None
    """The format, "ome" or "imagej", if the pages may be either slices or channels."""
    letters: str = ""
    """tifffile's letter for each axis of `shape`, if they are known."""


class _Axis(NamedTuple):
    """An axis of one of tifffile's series."""

    letter: str
    length: int


def own_ome_xml(tiff: Any) -> str | None:
    """Return a file's OME-XML cut down so that tifffile opens no other file.

    Return None if the file has no OME-XML that refers to files.
    """
    xml = tiff.ome_metadata or ""
    if "UUID>" not in xml:
        return None
    root = ElementTree.fromstring(xml)
    is_set = len({uuid.text for uuid in root.iterfind(".//{*}TiffData/{*}UUID")}) > 1
    for pixels in root.iterfind("{*}Image/{*}Pixels"):
        for planes in pixels.findall("{*}TiffData[{*}UUID]"):
            uuid = planes[0]
            planes.remove(uuid)
            if "UUID" in root.attrib:
                is_here = (uuid.text or "").strip() == root.get("UUID")
            else:
                is_here = uuid.get("FileName") == tiff.filename
            if is_set and not is_here:
                pixels.remove(planes)
                root.set("Partial", "true")  # `_in_ome_order` looks for this mark.
    return ElementTree.tostring(root, "unicode")


def find_stack(tiff: Any) -> Stack:
    """Arrange the pages that are not thumbnails, pyramid levels or masks."""
    pages, masks = _main_pages(tiff)
    first, n_pages = pages[0].keyframe, len(pages)
    images = [series for series in tiff.series if _is_main(series)] or tiff.series
    series = images[0]
    axes = _long_axes(series.axes, series.shape)
    if series.kind == "ome":
        if len(images) > 1:
            raise several_images(f"its OME-XML lists {len(images)}")
        pages, axes = _in_ome_order(tiff, series, pages, axes)
    elif tiff.is_ome and n_pages > 1:  # Its axes are described in another file.
        return Stack(pages, masks, (n_pages,), doubted_format="ome")
    elif series.is_truncated:  # One directory stands for a run of pages.
        if n_pages > 1:
            raise several_images("a stack, and then more pages")
        n_pages = series.size // first.size
    n_claimed = (tiff.imagej_metadata or {}).get("images", 1)
    if n_claimed > n_pages:
        raise damaged(f"it has {n_pages} of its {n_claimed} pages")

    shape = _page_shape(axes, n_pages)
    n_values = math.prod(axis.length for axis in axes)
    if shape is None or n_values != n_pages * first.size:
        # Pages that were appended bit by bit are one stack, if they have no channels.
        if any(map(_has_channels, images)):
            raise several_images("a stack with channels, and then more pages")
        return Stack(pages, masks, (n_pages,) if n_pages > 1 else ())

    all_letters = "".join(axis.letter for axis in axes)
    letters = all_letters[: len(shape)]
    are_channels_in_pages = "C" not in letters and "S" in first.axes
    if "C" not in all_letters or are_channels_in_pages:
        return Stack(pages, masks, shape, letters=letters)
    if len(shape) == 1 and _may_be_slices(tiff, series.kind, n_pages):
        return Stack(pages, masks, shape, doubted_format=series.kind, letters="Z")
    channel_axis = all_letters.index("C")
    return Stack(pages, masks, shape, channel_axis=channel_axis, letters=letters)


def _main_pages(tiff: Any) -> tuple[list[Any], dict[int, Any]]:
    """Return the image's pages, which must be alike, and their masks by page offset."""
    all_pages = list(tiff.pages)
    pages: list[Any] = []
    masks = {}
    for page in all_pages:
        if _is_main(page):
            pages.append(page)
        elif pages and not page.keyframe.is_reduced:
            masks[pages[-1].offset] = page
    pages = pages or all_pages
    first = pages[0].keyframe
    for page in pages:
        if page.shape != first.shape or page.dtype != first.dtype:
            raise several_images(
                f"pages of shape {first.shape} ({first.dtype}) and {page.shape} "
                f"({page.dtype})"
            )
    return pages, masks


def _is_main(part: Any) -> bool:
    """Return whether a page or a series is neither a reduced copy nor a mask."""
    return not (part.keyframe.is_reduced or part.keyframe.is_mask)


def _has_channels(series: Any) -> bool:
    """Return whether one of tifffile's series has an axis of several channels."""
    return any(axis.letter == "C" for axis in _long_axes(series.axes, series.shape))


def _long_axes(letters: Iterable[str], lengths: Iterable[int]) -> list[_Axis]:
    """Pair letters with lengths, and leave out the axes of length 1."""
    axes = (_Axis(*pair) for pair in zip(letters, lengths, strict=True))
    return [axis for axis in axes if axis.length > 1]


def _page_shape(axes: list[_Axis], n_pages: int) -> tuple[int, ...] | None:
    """Return the lengths of the first axes whose product is `n_pages`, if any is."""
    lengths = tuple(axis.length for axis in axes)
    for n_axes in range(len(lengths) + 1):
        if math.prod(lengths[:n_axes]) == n_pages:
            return lengths[:n_axes]
    return None


def _in_ome_order(
    tiff: Any, series: Any, pages: list[Any], axes: list[_Axis]
) -> tuple[list[Any], list[_Axis]]:
    """Return the pages in the order of the OME-XML, and the axes of this file's part.

    A file of a set holds only some of the planes, so its axes may be shorter.
    """
    offsets = np.array([0 if page is None else page.offset for page in series])
    offsets = offsets.reshape(_page_shape(axes, len(offsets)))
    if offsets.ndim and 'Partial="true"' in tiff.ome_metadata:
        present = [np.unique(indices) for indices in offsets.nonzero()]
        offsets = offsets[np.ix_(*present)]
    if not offsets.all():
        raise damaged("some of the planes that its OME-XML lists are missing")
    by_offset = {page.offset: page for page in pages}
    if sorted(offsets.flat) != sorted(by_offset):
        raise several_images("it has other pages than its OME-XML lists")
    letters = [axis.letter for axis in axes[: offsets.ndim]]
    own_axes = _long_axes(letters, offsets.shape) + axes[offsets.ndim :]
    return [by_offset[offset] for offset in offsets.flat], own_axes


def _may_be_slices(tiff: Any, kind: str, n_pages: int) -> bool:
    """Return whether pages may be labelled as channels only by tifffile's default.

    They may if tifffile wrote the file, and nothing else in it describes a channel.
    """
    if kind == "ome":
        root = ElementTree.fromstring(tiff.ome_metadata)
        channels = root.iterfind(".//{*}Channel")
        return root.get("Creator", "").startswith("tifffile") and all(
            set(channel.attrib) <= {"ID", "SamplesPerPixel"} for channel in channels
        )
    description = tiff.imagej_metadata or {}
    if description.get("ImageJ") != _TIFFFILE_AS_IMAGEJ or "LUTs" in description:
        return False
    return description.get("mode") != "composite" or n_pages > _MAX_COMPOSITE_CHANNELS
