"""Open a local raster through rasterio, and read what GDAL knows about it."""

import os
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .crs import on_map, rasterio
from .geometry import Geometry
from .libraries import is_reading

_CACHE_BYTES = 2**26
_LOCAL_ONLY = {
    # GDAL's network file systems then open no address but this one, which is none.
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GDAL_VRT_ENABLE_PYTHON": "NO",
}


class _SmallCache:
    """A context in which GDAL's cache of decoded tiles is small.

    By default the cache grows to 5% of the machine's memory. Its size is one setting
    for the whole process, so the last thread to leave restores it.
    """

    def __init__(self) -> None:
        """Start with no thread inside the context."""
        self._lock = threading.Lock()
        self._n_inside = 0
        self._usual_bytes = 0

    def __enter__(self) -> None:
        """Shrink the cache, unless another thread has done so."""
        env = rasterio("env")
        with self._lock:
            if self._n_inside == 0:
                self._usual_bytes = env.get_gdal_config("GDAL_CACHEMAX")
            self._n_inside += 1
            env.set_gdal_config("GDAL_CACHEMAX", min(self._usual_bytes, _CACHE_BYTES))

    def __exit__(self, *exception: object) -> None:
        """Restore the size of the cache, unless another thread is still inside."""
        with self._lock:
            self._n_inside -= 1
            if self._n_inside == 0:
                rasterio("env").set_gdal_config("GDAL_CACHEMAX", self._usual_bytes)


_small_cache = _SmallCache()
_warning_filters_lock = threading.Lock()


@contextmanager
def gdal_settings() -> Iterator[None]:
    """Make GDAL silent, sparing of memory and blind to the network, for a while."""
    token = is_reading.set(True)
    try:
        with rasterio("env").Env(**_LOCAL_ONLY), _small_cache:
            yield
    finally:
        is_reading.reset(token)


@contextmanager
def open_dataset(path: str, drivers: Sequence[str]) -> Iterator[Any]:
    """Open a file for reading, if it is in the format of one of GDAL's `drivers`."""
    reader = rasterio("io").DatasetReader
    with gdal_settings():
        with _warning_filters_lock, warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio("errors").NotGeoreferencedWarning)
            dataset = reader(absolute_path(path), driver=list(drivers))
        with dataset:
            yield dataset


def absolute_path(path: str) -> str:
    """Return a path that holds in any working folder, and that is never a URL.

    It is not normalised, which would change what "link/.." means.
    """
    if os.path.isabs(path):
        return path
    return os.path.join(os.getcwd(), path)


def dataset_geometry(dataset: Any, crs: str | None) -> Geometry | None:
    """Return the geometry of a dataset in the system `crs`, if it has a position."""
    transform = dataset.transform
    if transform.is_identity:
        return None
    steps = np.array([[transform.b, transform.e], [transform.a, transform.d]])
    origin = np.array([transform.c, transform.f]) + steps.sum(axis=0) / 2
    return on_map(origin, steps, dataset.shape, crs)


def transform_of(geometry: Geometry) -> Any:
    """Return rasterio's affine map from a pixel's corner (column, row) to x and y."""
    down, across, _, centre = geometry.affine[:2].T
    matrix = np.column_stack([across, down, centre - (down + across) / 2])
    return rasterio("transform").Affine(*matrix.ravel().tolist())


def window_of(rows: slice, columns: slice) -> Any:
    """Return rasterio's window for some rows and columns of a raster."""
    return rasterio("windows").Window.from_slices(rows, columns)
