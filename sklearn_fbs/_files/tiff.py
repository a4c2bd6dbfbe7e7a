"""TIFF files: which pages make the image, and how they stack."""

import math
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from .._typing import Array
from .errors import damaged, several_images
from .libraries import library
from .raw import read_raw
from .stored import StoredImage, picture
from .tiff_checks import check_chain, check_page, check_size
from .tiff_page import convert_page, has_alpha


def read(file: BinaryIO, max_pixels: int, indices: bool) -> StoredImage:
    """Read one page as a picture, and several as a volume."""
    library("imagecodecs", "TIFF")  # tifffile needs it for most compressions.
    tifffile = library("tifffile", "TIFF")
    # Open no other file of an OME set, and guess no ScanImage pages from the size.
    with tifffile.TiffFile(file, name="", _multifile=False, is_scanimage=False) as tiff:
        pages = list(tiff.pages)
        check_chain(file, tiff)
        pages = [page for page in pages if _is_main(page.keyframe)] or pages
        first = pages[0].keyframe
        stack, channel_axis = _stack_shape(tiff, pages)
        for page in pages:
            if (layout := _layout(page.keyframe)) != _layout(first):
                raise several_images(f"pages of shape {_layout(first)} and {layout}")
            check_size(page.keyframe, stack, max_pixels)
            check_page(file, page)
        n_planes = math.prod(stack) * first.imagedepth
        pixels = _gather(_planes(file, pages, math.prod(stack), indices), n_planes)

    if first.imagedepth > 1:
        stack += (first.imagedepth,)
    pixels = pixels.reshape(*stack, *pixels.shape[1:])
    if pixels.shape[-1] > 1:
        return picture(pixels, has_channels=True, has_alpha=has_alpha(first))
    pixels = pixels[..., 0]
    if channel_axis is not None:
        pixels = np.moveaxis(pixels, channel_axis, -1)
    return picture(pixels, has_channels=channel_axis is not None, has_alpha=False)


def _is_main(page: Any) -> bool:
    """Whether a page is not marked as a thumbnail, a pyramid level or a mask."""
    return not (page.is_reduced or page.is_mask)


def _stack_shape(tiff: Any, pages: list[Any]) -> tuple[tuple[int, ...], int | None]:
    """Return the axes that the pages run along, and which of them is channels.

    tifffile's series only lend their shape. Reading them would drop the pages that do
    not fit, take small ones for a pyramid, and fill missing ones with zeros.
    """
    series, first = tiff.series[0], pages[0].keyframe
    n_pages = len(pages)
    if series.is_truncated:  # One directory stands for a run of pages.
        if n_pages > 1:
            raise several_images("a stack, and then more pages")
        n_pages = series.size // first.size
    imagej = tiff.imagej_metadata or {}
    if imagej.get("images", 1) > n_pages:
        raise damaged(f"it has {n_pages} of its {imagej['images']} pages")

    names, sizes = series.axes[: -first.ndim], series.shape[: -first.ndim]
    axes = [(name, size) for name, size in zip(names, sizes, strict=True) if size > 1]
    if math.prod(sizes) != n_pages or not axes:
        return (n_pages,) if n_pages > 1 else (), None
    names, sizes = zip(*axes, strict=True)
    # tifffile labels a plain stack "C" by default, so that alone proves nothing.
    if "C" in names and (len(names) > 1 or imagej.get("mode") == "composite"):
        return sizes, names.index("C")
    return sizes, None


def _planes(
    file: BinaryIO, pages: list[Any], n_pages: int, indices: bool
) -> Iterator[Array]:
    """Decode the pages one at a time, into planes of (height, width, channels)."""
    first = pages[0].keyframe
    if n_pages > len(pages):  # ImageJ describes only the first page of a big stack.
        file.seek(first.dataoffsets[0])
        dtype = first.dtype.newbyteorder(first.parent.byteorder)
        for samples in read_raw(file, (n_pages, *first.shaped), dtype):
            yield from convert_page(samples, first, indices)
        return
    for page in pages:
        # The caller decides how many threads there are.
        yield from convert_page(page.asarray(maxworkers=1), page.keyframe, indices)


def _layout(page: Any) -> str:
    return f"{page.shape} ({page.dtype})"


def _gather(planes: Iterator[Array], n_planes: int) -> Array:
    """Stack `planes` without holding them all twice."""
    first = next(planes)
    if n_planes == 1:
        return first[None]
    volume = np.empty((n_planes, *first.shape), first.dtype)
    volume[0] = first
    for index, plane in enumerate(planes, start=1):
        if (plane.shape, plane.dtype) != (first.shape, first.dtype):
            raise several_images("its pages differ in orientation or colour model")
        volume[index] = plane
    return volume
