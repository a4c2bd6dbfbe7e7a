"""Which pages of a TIFF make the image, and along which axes they lie.

tifffile's series lend their axes and their order. Reading through them would drop the
pages that do not fit, take small ones for a pyramid, and fill missing ones with zeros.
"""

import math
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
    """The axes that the pages run along."""
    channel_axis: int | None = None
    doubted_format: str | None = None
    """As in `StoredImage`."""
    names: str = ""
    """tifffile's letter for each axis of `shape`, if they are known."""


def own_ome_xml(tiff: Any) -> str | None:
    """OME-XML that refers to files, cut down so that tifffile opens no other."""
    if "UUID>" not in (xml := tiff.ome_metadata or ""):
        return None
    root = ElementTree.fromstring(xml)
    is_set = len({uuid.text for uuid in root.iterfind(".//{*}TiffData/{*}UUID")}) > 1
    for pixels in root.iterfind("{*}Image/{*}Pixels"):
        for planes in pixels.findall("{*}TiffData[{*}UUID]"):
            planes.remove(uuid := planes[0])
            if "UUID" in root.attrib:
                is_here = (uuid.text or "").strip() == root.get("UUID")
            else:
                is_here = uuid.get("FileName") == tiff.filename
            if is_set and not is_here:
                pixels.remove(planes)
                root.set("Partial", "true")  # For `_in_ome_order`.
    return ElementTree.tostring(root, "unicode")


def find_stack(tiff: Any) -> Stack:
    """Arrange the pages that are not thumbnails, pyramid levels or masks."""
    pages: list[Any] = []
    masks = {}
    for page in (everything := list(tiff.pages)):
        if _is_main(page):
            pages.append(page)
        elif pages and not page.keyframe.is_reduced:
            masks[pages[-1].offset] = page
    pages = pages or everything
    first = pages[0].keyframe
    for page in pages:
        if (page.shape, page.dtype) != (first.shape, first.dtype):
            raise several_images(
                f"pages of shape {first.shape} ({first.dtype}) and {page.shape} "
                f"({page.dtype})"
            )

    images = [series for series in tiff.series if _is_main(series)] or tiff.series
    series, n_pages = images[0], len(pages)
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
    if (claimed := (tiff.imagej_metadata or {}).get("images", 1)) > n_pages:
        raise damaged(f"it has {n_pages} of its {claimed} pages")

    names, shape = "".join(name for name, _ in axes), _leading(axes, n_pages)
    if shape is None or math.prod(size for _, size in axes) != n_pages * first.size:
        # Pages that were appended bit by bit are one stack, if they have no channels.
        if any("C" in dict(_long_axes(s.axes, s.shape)) for s in images):
            raise several_images("a stack with channels, and then more pages")
        return Stack(pages, masks, (n_pages,) * (n_pages > 1))
    if "C" not in names or (names.index("C") >= len(shape) and "S" in first.axes):
        return Stack(pages, masks, shape, names=names[: len(shape)])
    if len(shape) == 1 and _may_be_default(tiff, series.kind, n_pages):
        return Stack(pages, masks, shape, doubted_format=series.kind, names="Z")
    return Stack(pages, masks, shape, names.index("C"), names=names[: len(shape)])


def _is_main(part: Any) -> bool:
    return not (part.keyframe.is_reduced or part.keyframe.is_mask)


def _long_axes(names: Any, sizes: Any) -> list[tuple[str, int]]:
    return [(name, size) for name, size in zip(names, sizes, strict=True) if size > 1]


def _leading(axes: list[tuple[str, int]], n_pages: int) -> tuple[int, ...] | None:
    """The lengths of the first axes, as far as they count `n_pages`."""
    sizes = tuple(size for _, size in axes)
    heads = (sizes[:n] for n in range(len(sizes) + 1))
    return next((head for head in heads if math.prod(head) == n_pages), None)


def _in_ome_order(
    tiff: Any, series: Any, pages: list[Any], axes: list[tuple[str, int]]
) -> tuple[list[Any], list[tuple[str, int]]]:
    """Order the pages as the XML does. A file of a set holds a block of the planes."""
    offsets = np.array([0 if page is None else page.offset for page in series])
    offsets = offsets.reshape(_leading(axes, len(offsets)))
    if offsets.ndim and 'Partial="true"' in tiff.ome_metadata:
        offsets = offsets[np.ix_(*map(np.unique, offsets.nonzero()))]
    if not offsets.all():
        raise damaged("some of the planes that its OME-XML lists are missing")
    by_offset = {page.offset: page for page in pages}
    if sorted(offsets.flat) != sorted(by_offset):
        raise several_images("it has other pages than its OME-XML lists")
    own = _long_axes([name for name, _ in axes[: offsets.ndim]], offsets.shape)
    return [by_offset[offset] for offset in offsets.flat], own + axes[offsets.ndim :]


def _may_be_default(tiff: Any, kind: str, n_pages: int) -> bool:
    """Whether a stack may be labelled as channels only because tifffile labels any."""
    if kind == "ome":
        root = ElementTree.fromstring(tiff.ome_metadata)
        channels = root.iterfind(".//{*}Channel")
        return root.get("Creator", "").startswith("tifffile") and all(
            set(channel.attrib) <= {"ID", "SamplesPerPixel"} for channel in channels
        )
    notes = tiff.imagej_metadata or {}
    is_overlay = notes.get("mode") == "composite" and n_pages <= _MAX_COMPOSITE_CHANNELS
    by_tifffile = notes.get("ImageJ") == _TIFFFILE_AS_IMAGEJ
    return by_tifffile and not is_overlay and "LUTs" not in notes
