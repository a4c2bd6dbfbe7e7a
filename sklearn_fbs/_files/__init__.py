"""Read image files: one module for each format, chosen by the file's first bytes."""

from .dicom import from_dataset
from .errors import UnreadableFileError
from .limit import LIMIT_VARIABLE, pixel_limit
from .load import IMAGE_SUFFIXES, attempt, load_image, read_image
from .stored import StoredImage

__all__ = [
    "IMAGE_SUFFIXES",
    "LIMIT_VARIABLE",
    "StoredImage",
    "UnreadableFileError",
    "attempt",
    "from_dataset",
    "load_image",
    "pixel_limit",
    "read_image",
]
