"""Read image files, whole or by windows, and write maps.

There is one module for each format, which is chosen by the file's first bytes.
"""

from .blocks import BlockedMap, Box, MapTooLargeError, check_memory
from .data_array import is_raster
from .dicom import from_dataset
from .errors import UnreadableFileError
from .geometry import UNITS, Geometry
from .limit import LIMIT_VARIABLE, pixel_limit
from .load import IMAGE_SUFFIXES, attempt, load_image, read_image
from .raster import Raster, open_raster
from .sidecars import SIDECAR_ENDINGS
from .stored import StoredImage
from .write import map_encoder

__all__ = [
    "IMAGE_SUFFIXES",
    "LIMIT_VARIABLE",
    "SIDECAR_ENDINGS",
    "UNITS",
    "BlockedMap",
    "Box",
    "Geometry",
    "MapTooLargeError",
    "Raster",
    "StoredImage",
    "UnreadableFileError",
    "attempt",
    "check_memory",
    "from_dataset",
    "is_raster",
    "load_image",
    "map_encoder",
    "open_raster",
    "pixel_limit",
    "read_image",
]
