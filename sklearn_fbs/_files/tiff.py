"""Read TIFF files, whose structure tifffile parses."""

import math
import os
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from .._typing import Array
from .errors import damaged, several_images
from .geometry import if_sound
from .libraries import library
from .raw import read_raw
from .stored import StoredImage, picture
from .tiff_decode import channels_last, check_size, decode
from .tiff_geometry import tiff_geometry
from .tiff_page import convert_page, has_alpha
from .tiff_stack import Stack, find_stack, own_ome_xml

# These flavours make tifffile open other files, or guess pages from the file's size.
_PLAIN = {"is_mmstack": False, "is_ndtiff": False, "is_scanimage": False}


def read(file: BinaryIO, max_pixels: int, indices: bool) -> StoredImage:
    """Read a TIFF of one page as a picture, and of several as a volume or channels."""
    library("imagecodecs", "TIFF")  # tifffile needs it for most compressions.
    tiff = _open(file)
    if xml := own_ome_xml(tiff):
        tiff = _open(file, xml)
    stack = find_stack(tiff)
    first = stack.pages[0].keyframe
    check_size(first, stack.shape, max_pixels)

    # An axis of unknown meaning has a space for its letter.
    shape, letters = stack.shape, stack.letters.ljust(len(stack.shape))
    if first.imagedepth > 1:  # Each page is itself a volume.
        shape, letters = (*shape, first.imagedepth), letters + "Z"
    pixels = _gather(_planes(file, stack, max_pixels, indices), math.prod(shape))
    pixels = pixels.reshape(*shape, *pixels.shape[1:])
    if stack.channel_axis is not None:
        pixels = np.moveaxis(pixels, stack.channel_axis, -2)
        pixels = pixels.reshape(*pixels.shape[:-2], -1)

    page_axes = letters.replace("C", "")
    geometry = if_sound(tiff_geometry, first, page_axes, pixels.shape[:-1])
    if stack.channel_axis is not None:
        return picture(pixels, has_channels=True, are_colors=False, geometry=geometry)
    if pixels.shape[-1] > 1:
        return picture(
            pixels, has_channels=True, has_alpha=has_alpha(first), geometry=geometry
        )
    return picture(
        pixels[..., 0], doubted_format=stack.doubted_format, geometry=geometry
    )


def _open(file: BinaryIO, xml: str | None = None) -> Any:
    """Parse a TIFF, and refuse one whose chain of pages breaks off.

    `xml` replaces the file's own OME-XML. The caller closes the file.
    """
    file.seek(0)
    tiff = library("tifffile", "TIFF").TiffFile(file, omexml=xml, **_PLAIN)
    if not tiff.pages:
        raise damaged("it has no pages")
    file.seek(tiff.pages.next_page_offset)
    if file.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize):
        raise damaged(f"the pages break off after page {len(tiff.pages)}")
    return tiff


def _planes(
    file: BinaryIO, stack: Stack, max_pixels: int, indices: bool
) -> Iterator[Array]:
    """Decode the pages one at a time, into arrays of (height, width, channels)."""
    first, n_pages = stack.pages[0].keyframe, math.prod(stack.shape)
    if n_pages > len(stack.pages):  # ImageJ describes only the first page of many.
        file.seek(first.dataoffsets[0])
        dtype = first.dtype.newbyteorder(first.parent.byteorder)
        for values in read_raw(file, (n_pages, *first.shaped), dtype):
            yield from convert_page(channels_last(values), None, first, indices)
        return
    for page in stack.pages:
        check_size(page.keyframe, (), max_pixels)
        missing = None
        if page.offset in stack.masks:
            missing = _read_mask(file, stack.masks[page.offset], max_pixels)
        elif n_pages == 1:
            missing = _read_mask_file(getattr(file, "name", ""), max_pixels)
        yield from convert_page(decode(file, page), missing, page.keyframe, indices)


def _read_mask(file: BinaryIO, page: Any, max_pixels: int) -> Array:
    """Return where a page that is a mask says that the image has no data."""
    check_size(page, (), max_pixels)
    return decode(file, page) == 0


def _read_mask_file(image_path: str, max_pixels: int) -> Array | None:
    """Return the missing pixels from the .msk file that GDAL may put by an image."""
    path = f"{image_path}.msk"
    if not image_path or not os.path.isfile(path):
        return None
    with open(path, "rb") as file:
        return _read_mask(file, _open(file).pages[0], max_pixels)


def _gather(planes: Iterator[Array], n_planes: int) -> Array:
    """Stack `planes` along a new first axis, without holding them all twice."""
    for index, plane in enumerate(planes):
        if n_planes == 1:
            return plane[None]
        if index == 0:
            volume = np.empty((n_planes, *plane.shape), plane.dtype)
        if plane.shape != volume.shape[1:] or plane.dtype != volume.dtype:
            raise several_images("its pages differ in orientation or colour model")
        if np.ma.isMaskedArray(plane):
            volume = np.ma.asarray(volume)
        volume[index] = plane
    return volume
