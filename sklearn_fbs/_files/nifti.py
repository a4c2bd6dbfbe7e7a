"""NIfTI-1 and NIfTI-2 single files, gzipped or not.

`nibabel.load` goes by the suffix and warns about fields that do not affect the voxels,
so nibabel parses the header only.
"""

import gzip
import re
from typing import Any, BinaryIO

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from .errors import damaged, unsupported
from .foreign import foreign, load_it_yourself
from .geometry import Geometry, if_sound, measured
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
    geometry = if_sound(_geometry, header, len(shape))
    if dtype.names:  # RGB or RGBA, which the standard does not scale.
        colors = structured_to_unstructured(np.asarray(voxels))
        has_alpha = "A" in dtype.names
        return StoredImage(colors, True, has_alpha, geometry=geometry)

    slope, intercept = header.get_slope_inter()
    if slope is not None and (slope, intercept) != (1, 0):
        voxels = np.array(voxels, voxels.dtype if dtype.kind == "f" else np.float64)
        voxels *= slope
        voxels += intercept
    return StoredImage(voxels, geometry=geometry)


def _geometry(header: Any, n_axes: int) -> Geometry:
    """With the affine that `nibabel.load` gives, unless both its codes are 0."""
    # Many writers leave the handedness at 0, which the standard reads as 1.
    header["pixdim"][0] = -1 if header["pixdim"][0] == -1 else 1
    sides = np.abs(header["pixdim"][1:4])
    header["pixdim"][1:4] = np.where(sides == 0, 1, sides)
    # By convention a file that names no unit is in millimetres.
    unit = {1: "m", 3: "um"}.get(int(header["xyzt_units"]) % 8, "mm")
    qform, sform = (int(header[f"{form}_code"]) for form in ("qform", "sform"))
    affine = if_sound(header.get_best_affine) if qform or sform else None
    still = np.zeros((max(n_axes - 3, 0), 3))
    if affine is None:
        return measured([*np.diag(sides), *still][:n_axes], unit, source="nifti")
    if qform and sform:  # The qform's code does not describe an sform that differs.
        own = if_sound(header.get_qform)
        qform = qform if own is not None and abs(own - affine).max() < 1e-3 else sform
    codes = tuple(code if 0 <= code <= 5 else 2 for code in (qform, sform))
    steps = np.vstack([affine[:3, :3].T, still])
    geometry = measured(steps[:n_axes], unit, source="nifti", codes=codes)
    return geometry.placed(affine[:3, 3], steps)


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
