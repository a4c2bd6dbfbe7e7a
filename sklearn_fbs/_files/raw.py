"""Read an array that is stored value by value."""

import gzip
import io
import math
import os
from typing import Any, BinaryIO, Literal

import numpy as np

from .._typing import Array
from .errors import damaged

# Each memory map keeps a file descriptor open, and many small images would run out.
_MAP_FROM_BYTES = 2**20


def require_size(file: BinaryIO, n_bytes: int) -> None:
    """Refuse a file that is shorter than the `n_bytes` that its header implies."""
    position = file.tell()
    size = file.seek(0, os.SEEK_END)
    if size < n_bytes:
        raise damaged(f"it has {size} bytes of the {n_bytes} needed")
    file.seek(position)


def read_raw(
    file: Any, shape: tuple[int, ...], dtype: np.dtype, order: Literal["C", "F"] = "C"
) -> Array:
    """Return the array that starts at the file's position, in native byte order.

    A large array in a file on disk is mapped and not read, so that it can be measured
    without being held in memory.
    """
    n_bytes = math.prod(shape) * dtype.itemsize
    if not isinstance(file, gzip.GzipFile):
        require_size(file, file.tell() + n_bytes)
        is_on_disk = not isinstance(file, io.BytesIO)
        if n_bytes >= _MAP_FROM_BYTES and dtype.isnative and is_on_disk:
            return np.memmap(file, dtype, "r", file.tell(), shape, order)
    data = file.read(n_bytes)
    if len(data) < n_bytes:
        raise damaged()
    array = np.frombuffer(data, dtype).reshape(shape, order=order)
    return array.astype(dtype.newbyteorder("="), copy=False)
