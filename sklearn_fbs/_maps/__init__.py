"""Features over sliding windows.

A map opens its image (`image`, `sources`), lays a grid of windows over it (`grid`), and
fits its steps on some of them (`steps`, `fit`). One function then takes each block of
pixels to a block of cells (`block`), here or on a Dask cluster (`compute`).
"""

from .api import feature_map, hurst_map
