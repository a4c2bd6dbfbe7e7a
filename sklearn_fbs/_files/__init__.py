"""Read image files: one module for each format, chosen by the file's first bytes."""

from .data_array import is_raster
from .dicom import from_dataset
from .errors import UnreadableFileError
from .geometry import UNITS, Geometry
from .limit import LIMIT_VARIABLE, pixel_limit
from .load import IMAGE_SUFFIXES, attempt, load_image, read_image
from .stored import StoredImage
from .write import map_encoder

__all__ = [
    "IMAGE_SUFFIXES",
    "LIMIT_VARIABLE",
    "UNITS",
    "Geometry",
    "StoredImage",
    "UnreadableFileError",
    "attempt",
    "from_dataset",
    "is_raster",
    "load_image",
    "map_encoder",
    "pixel_limit",
    "read_image",
]
