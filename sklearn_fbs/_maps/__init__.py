"""Features over sliding windows."""

from .api import feature_map, hurst_map
