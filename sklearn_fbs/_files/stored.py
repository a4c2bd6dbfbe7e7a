"""The pixels that a reader returns, with all that their file says about them."""

from dataclasses import dataclass
from typing import Any

from .._typing import Array
from .geometry import Geometry


@dataclass
class StoredImage:
    """A file's pixels, and what the file says about them.

    Treat an instance as immutable, and derive others with `dataclasses.replace`. The
    class is not frozen because a frozen one takes three times as long to construct.
    """

    pixels: Array
    """The values, in native byte order. They may be a view, read-only or mapped from
    the file, and they are masked if the file declares missing pixels."""
    has_channels: bool = False
    """Whether the file itself says that the last axis holds channels."""
    has_alpha: bool = False
    """Whether the last channel is alpha."""
    is_picture: bool = False
    """Whether the format says what its axes are, as NIfTI and .npy do not."""
    bit_depth: int | None = None
    """The number of bits in an integer picture's values, as they are returned."""
    geometry: Geometry | None = None
    """The size and the position of the pixels, as far as the file states them."""
    are_colors: bool = True
    """Whether the channels are colours. A microscope's channels never are."""
    is_region: bool = False
    """Whether this is a crop whose short axes are known not to be colours."""
    doubted_format: str | None = None
    """The format, "ome" or "imagej", of a stack that may be either slices or channels:
    tifffile labels the pages as channels unless it is told what they are."""
    photometric: str | None = None
    """DICOM's MONOCHROME1 or MONOCHROME2, in which high values are dark or bright."""
    frames: str | None = None
    """How DICOM's frames are unusual, if they are. They were "sorted" by position, or
    are "irregular" and no even stack, or are "segments", which skip empty slices."""
    unmasked_nodata: float | None = None
    """A value that stands for no data, but is not masked, as the file does not declare
    it: the 0 in the gaps of a mosaic, or one that only a file beside it names."""


def picture(pixels: Array, **facts: Any) -> StoredImage:
    """Describe pixels from a format that says what its axes are.

    `facts` are further fields of the `StoredImage`.
    """
    return StoredImage(pixels, is_picture=True, bit_depth=_bit_depth(pixels), **facts)


def flat_picture(pixels: Array) -> StoredImage:
    """Describe a 2-D picture that is grey or RGB, with or without alpha."""
    has_channels = pixels.ndim == 3
    return StoredImage(
        pixels,
        has_channels=has_channels,
        has_alpha=has_channels and pixels.shape[-1] in (2, 4),
        is_picture=True,
        bit_depth=_bit_depth(pixels),
    )


def _bit_depth(pixels: Array) -> int | None:
    """Return the number of bits in a boolean or integer value, and None for a float."""
    kind = pixels.dtype.kind
    if kind in "iu":
        return 8 * pixels.itemsize
    if kind == "b":
        return 1
    return None
