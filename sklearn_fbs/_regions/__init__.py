"""Label maps: read them, line them up with an image, and cut out their regions."""

from .extract import extract_regions
from .labels import LabelMap, read_pixels

__all__ = ["LabelMap", "extract_regions", "read_pixels"]
