"""Read an array that is stored value by value."""

import gzip
import io
import math
import os
from typing import Any, BinaryIO, Literal

import numpy as np

from .._typing import Array
from .errors import damaged

# Each map keeps a file descriptor open, which a batch of small images would exhaust.
_MAP_FROM_BYTES = 2**20


def require_size(file: BinaryIO, n_bytes: int) -> None:
    """Refuse a file that is shorter than its header implies."""
    position = file.tell()
    if (size := file.seek(0, os.SEEK_END)) < n_bytes:
        raise damaged(f"it has {size} bytes of the {n_bytes} needed")
    file.seek(position)


def read_raw(
    file: Any, shape: tuple[int, ...], dtype: np.dtype, order: Literal["C", "F"] = "C"
) -> Array:
    """Read from the current position, or map a big array so that it can stream."""
    n_bytes = math.prod(shape) * dtype.itemsize
    if not isinstance(file, gzip.GzipFile):
        require_size(file, file.tell() + n_bytes)
        is_on_disk = not isinstance(file, io.BytesIO)
        if n_bytes >= _MAP_FROM_BYTES and dtype.isnative and is_on_disk:
            return np.memmap(file, dtype, "r", file.tell(), shape, order)
    if len(data := file.read(n_bytes)) < n_bytes:
        raise damaged()
    array = np.frombuffer(data, dtype).reshape(shape, order=order)
    return array.astype(dtype.newbyteorder("="), copy=False)
