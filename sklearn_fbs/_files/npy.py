"""Read NumPy's .npy files."""

from typing import BinaryIO

from numpy.lib import format as npy_format

from .errors import Refusal, unsupported
from .limit import check_shape
from .raw import read_raw
from .stored import StoredImage


def read(file: BinaryIO, max_pixels: int, indices: bool) -> StoredImage:
    """Read a .npy file of real numbers, and never unpickle one of objects."""
    if npy_format.read_magic(file) == (1, 0):
        shape, fortran_order, dtype = npy_format.read_array_header_1_0(file)
    else:
        shape, fortran_order, dtype = npy_format.read_array_header_2_0(file)
    if dtype.hasobject:
        raise Refusal(
            "the file holds pickled objects, and loading them could run code. Save "
            "one array of numbers instead."
        )
    if dtype.kind not in "biuf":
        raise unsupported(f"the data type {dtype}")
    check_shape(shape, max_pixels)
    return StoredImage(read_raw(file, shape, dtype, "F" if fortran_order else "C"))
