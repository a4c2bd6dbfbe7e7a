"""TIFF files, as tifffile parses them."""

import math
import os
from collections.abc import Iterator
from functools import partial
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
    """Read one page as a picture, and several as a volume or as channels."""
    library("imagecodecs", "TIFF")  # tifffile needs it for most compressions.
    tiff = _open(file)
    if xml := own_ome_xml(tiff):
        tiff = _open(file, xml)
    stack = find_stack(tiff)
    first = stack.pages[0].keyframe
    check_size(first, stack.shape, max_pixels)
    shape = stack.shape + (first.imagedepth,) * (first.imagedepth > 1)
    pixels = _gather(_planes(file, stack, max_pixels, indices), math.prod(shape))
    pixels = pixels.reshape(*shape, *pixels.shape[1:])

    axes = stack.names.ljust(len(stack.shape)).ljust(len(shape), "Z").replace("C", "")
    grid = tuple(n for a, n in enumerate(pixels.shape[:-1]) if a != stack.channel_axis)
    describe = partial(picture, geometry=if_sound(tiff_geometry, first, axes, grid))
    if stack.channel_axis is not None:
        pixels = pixels.transpose(
            *np.delete(range(pixels.ndim - 1), stack.channel_axis),
            *(stack.channel_axis, -1),
        )
        pixels = pixels.reshape(*pixels.shape[:-2], -1)
        return describe(pixels, has_channels=True, are_colors=False)
    if pixels.shape[-1] > 1:
        return describe(pixels, has_channels=True, has_alpha=has_alpha(first))
    return describe(pixels[..., 0], doubted_format=stack.doubted_format)


def _open(file: BinaryIO, xml: str | None = None) -> Any:
    """Parse a file whose last page is the last one written. The caller closes it."""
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
    """Decode the pages one at a time, into planes of (height, width, channels)."""
    first, n_pages = stack.pages[0].keyframe, math.prod(stack.shape)
    if n_pages > len(stack.pages):  # ImageJ describes only the first page of many.
        file.seek(first.dataoffsets[0])
        dtype = first.dtype.newbyteorder(first.parent.byteorder)
        for samples in read_raw(file, (n_pages, *first.shaped), dtype):
            yield from convert_page(channels_last(samples), None, first, indices)
        return
    sidecar = f"{getattr(file, 'name', '')}.msk"  # GDAL's other place for a mask.
    for page in stack.pages:
        check_size(page.keyframe, (), max_pixels)
        missing = None
        if mask := stack.masks.get(page.offset):
            missing = _read_mask(file, mask, max_pixels)
        elif n_pages == 1 and sidecar != ".msk" and os.path.isfile(sidecar):
            with open(sidecar, "rb") as other:
                missing = _read_mask(other, _open(other).pages[0], max_pixels)
        yield from convert_page(decode(file, page), missing, page.keyframe, indices)


def _read_mask(file: BinaryIO, page: Any, max_pixels: int) -> Array:
    check_size(page, (), max_pixels)
    return decode(file, page) == 0


def _gather(planes: Iterator[Array], n_planes: int) -> Array:
    """Stack `planes` without holding them all twice."""
    for index, plane in enumerate(planes):
        if n_planes == 1:
            return plane[None]
        if index == 0:
            volume = np.empty((n_planes, *plane.shape), plane.dtype)
        if (plane.shape, plane.dtype) != (volume.shape[1:], volume.dtype):
            raise several_images("its pages differ in orientation or colour model")
        if np.ma.isMaskedArray(plane):
            volume = np.ma.asarray(volume)
        volume[index] = plane
    return volume
