"""Refuse a TIFF before decoding it. tifffile only logs most damage, and reads on."""

import math
import struct
from typing import Any, BinaryIO

from .errors import damaged
from .limit import check_shape
from .raw import require_size

# The tags above this one hold metadata only, which may be broken at no cost.
_LAST_IMAGE_TAG = 532


def check_chain(file: BinaryIO, tiff: Any) -> None:
    """Check that the last page found is the last page written."""
    if not tiff.pages:
        raise damaged("it has no pages")
    file.seek(tiff.pages.next_page_offset)
    if file.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize):
        raise damaged(f"the pages break off after page {len(tiff.pages)}")


def check_size(page: Any, stack: tuple[int, ...], max_pixels: int) -> None:
    """Apply the pixel limit to a stack of pages like `page`."""
    # Colour is free, but a header must not hide its size in channels or in tiles.
    n_samples = page.samplesperpixel
    bands = (n_samples,) if n_samples > 4 else ()
    sides = [n for n, axis in zip(page.shape, page.axes, strict=True) if axis != "S"]
    check_shape((*stack, *sides, *bands), max_pixels)
    if page.is_tiled:
        check_shape((*page.tile, *bands), max(max_pixels, 2**24))


def check_page(file: BinaryIO, page: Any) -> None:
    """Check that a page's tags, and its strips or tiles, are all in the file."""
    header, layout = page.keyframe, page.parent.tiff
    file.seek(header.offset)
    (n_tags,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
    for _ in range(n_tags):
        (tag,) = struct.unpack_from(layout.byteorder + "H", file.read(layout.tagsize))
        if tag <= _LAST_IMAGE_TAG and tag not in header.tags:
            raise damaged(f"tag {tag} is unreadable")

    ends = [
        start + size
        for start, size in zip(page.dataoffsets, page.databytecounts, strict=False)
        if start and size
    ]
    if len(ends) < math.prod(header.chunked):
        raise damaged("some of its strips or tiles are missing")
    require_size(file, max(ends))
