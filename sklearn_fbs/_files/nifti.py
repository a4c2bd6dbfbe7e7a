"""NIfTI-1 and NIfTI-2 single files, gzipped or not.

`nibabel.load` goes by the suffix and warns about fields that do not affect the voxels,
so nibabel parses the header only.
"""

import gzip
import re
from typing import Any, BinaryIO

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from .._typing import Array
from .errors import damaged, unsupported
from .foreign import foreign, load_it_yourself
from .libraries import library
from .limit import check_shape
from .raw import read_raw
from .stored import StoredImage

SIGNATURE = rb"(\x5c\x01|\x1c\x02)\0\0|\0\0(\x01\x5c|\x02\x1c)"
"""The size of the header, 348 or 540, in either byte order."""


def read_gzipped(file: BinaryIO, max_pixels: int, indices: bool) -> StoredImage:
    """Read a .nii.gz file."""
    with gzip.GzipFile(fileobj=file) as stream:
        image = read(stream, max_pixels, indices)
        stream.read(2**16)  # The checksum is only verified on reaching the end.
    return image


def read(file: BinaryIO | gzip.GzipFile, max_pixels: int, indices: bool) -> StoredImage:
    """Read the voxels in their stored order, with the header's scaling."""
    header = _read_header(file)
    shape, dtype = header.get_data_shape(), header.get_data_dtype()
    if dtype.kind not in "iuf" and not dtype.names:
        raise unsupported(f"the data type {header.get_value_label('datatype')}")
    check_shape(shape, max_pixels)
    while len(shape) > 1 and shape[-1] == 1:
        shape = shape[:-1]

    # The standard reads an offset inside the header as the header's end.
    file.seek(max(header.get_data_offset(), header.single_vox_offset))
    voxels = read_raw(file, shape, dtype, "F")
    affine = _affine(header)
    if dtype.names:  # RGB or RGBA, which the standard does not scale.
        colors = structured_to_unstructured(np.asarray(voxels))
        has_alpha = "A" in dtype.names
        return StoredImage(colors, True, has_alpha, affine=affine)

    slope, intercept = header.get_slope_inter()
    if slope is not None and (slope, intercept) != (1, 0):
        voxels = np.array(voxels, voxels.dtype if dtype.kind == "f" else np.float64)
        voxels *= slope
        voxels += intercept
    return StoredImage(voxels, affine=affine)


def _affine(header: Any) -> Array | None:
    """The matrix that `nibabel.load` gives; None if the header's is no rotation."""
    # Many writers leave the handedness at 0, which the standard reads as 1.
    header["pixdim"][0] = -1 if header["pixdim"][0] == -1 else 1
    sides = np.abs(header["pixdim"][1:4])
    header["pixdim"][1:4] = np.where(sides == 0, 1, sides)
    try:
        return header.get_best_affine()
    except ValueError:
        return None


def _read_header(file: BinaryIO | gzip.GzipFile) -> Any:
    nibabel = library("nibabel", "NIfTI")
    block = file.read(nibabel.Nifti2Header.sizeof_hdr)
    if block[344:348] == b"n+1\0":
        kind = nibabel.Nifti1Header
    elif block[4:8] == b"n+2\0":
        kind = nibabel.Nifti2Header
    elif not re.match(SIGNATURE, block):
        raise foreign(block, gzipped=True)
    elif len(block) < nibabel.Nifti1Header.sizeof_hdr:
        raise damaged("it is too short for a NIfTI header")
    else:
        raise load_it_yourself(
            "the header of a .hdr/.img pair", "nibabel.load(path).get_fdata()"
        )
    return kind(block[: kind.sizeof_hdr], check=False)
