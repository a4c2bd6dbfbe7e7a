"""What a reader returns."""

from dataclasses import dataclass
from typing import Any

from .._typing import Array
from .geometry import Geometry


@dataclass(frozen=True)
class StoredImage:
    """A file's pixels, and what the file says about them."""

    pixels: Array
    """Native-endian, but maybe a view, read-only or mapped from the file. Masked if
    the file declares missing pixels."""
    has_channels: bool = False
    """Whether the file itself says that the last axis is channels."""
    has_alpha: bool = False
    """Whether the last channel is alpha."""
    is_picture: bool = False
    """Whether the format says what its axes are, as NIfTI and .npy do not."""
    bit_depth: int | None = None
    """The width of an integer picture's values, as they are returned."""
    geometry: Geometry | None = None
    """The size and the position of the pixels, as far as the file states them."""
    are_colors: bool = True
    """False for the channels of a microscope, which are not RGB even if three."""
    is_region: bool = False
    """Whether this is a crop whose short axes are known not to be colours."""
    doubted_format: str | None = None
    """The format, "ome" or "imagej", of a stack that may be either slices or channels:
    tifffile labels the pages as channels unless it is told what they are."""
    photometric: str | None = None
    """DICOM's MONOCHROME1 or MONOCHROME2, in which high values are dark or bright."""
    frames: str | None = None
    """What is unusual about DICOM's frames: they were "sorted" by position, they are
    "irregular" and no even stack, or they are "segments", which skip empty slices."""


def picture(pixels: Array, **facts: Any) -> StoredImage:
    """Describe pixels from a format that says what its axes are."""
    bits = 8 * pixels.itemsize
    bit_depth = {"b": 1, "i": bits, "u": bits}.get(pixels.dtype.kind)
    return StoredImage(pixels, is_picture=True, bit_depth=bit_depth, **facts)


def flat_picture(pixels: Array) -> StoredImage:
    """Describe a 2-D picture that is grey or RGB, with or without alpha."""
    has_channels = pixels.ndim == 3
    has_alpha = has_channels and pixels.shape[-1] in (2, 4)
    return picture(pixels, has_channels=has_channels, has_alpha=has_alpha)
