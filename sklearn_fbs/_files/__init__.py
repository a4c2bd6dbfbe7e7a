"""Read image files: one module for each format, chosen by the file's first bytes."""

from .errors import UnreadableFileError
from .limit import pixel_limit
from .load import IMAGE_SUFFIXES, load_image, read_image
from .stored import StoredImage, picture

__all__ = [
    "IMAGE_SUFFIXES",
    "StoredImage",
    "UnreadableFileError",
    "load_image",
    "picture",
    "pixel_limit",
    "read_image",
]
