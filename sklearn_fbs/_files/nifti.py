"""Read NIfTI-1 and NIfTI-2 files, gzipped or not, and nibabel's image objects.

`nibabel.load` goes by the suffix and warns about fields that do not affect the voxels,
so nibabel parses only the header of a file.
"""

import gzip
import re
from typing import Any, BinaryIO

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from .._typing import Array
from .errors import Refusal, damaged, unsupported
from .foreign import foreign, load_it_yourself
from .geometry import Geometry, if_sound, measured
from .libraries import library
from .limit import check_shape
from .raw import read_raw
from .stored import StoredImage

SIGNATURE = rb"(\x5c\x01|\x1c\x02)\0\0|\0\0(\x01\x5c|\x02\x1c)"
"""The size of the header, 348 or 540, in either byte order."""

# By convention, a file that names neither of these units is in millimetres.
_UNIT_CODES = {1: "m", 3: "um"}
# The codes that say which space an affine leads to. 0 means that there is no affine.
_SPACE_CODES = range(6)
_ALIGNED = 2


def read_gzipped(file: BinaryIO, max_pixels: int, indices: bool) -> StoredImage:
    """Read a .nii.gz file."""
    with gzip.GzipFile(fileobj=file) as stream:
        image = read(stream, max_pixels, indices)
        stream.read(2**16)  # The checksum is only verified on reaching the end.
    return image


def read(file: BinaryIO | gzip.GzipFile, max_pixels: int, indices: bool) -> StoredImage:
    """Read a NIfTI file's voxels in their stored order, with the header's scaling."""
    header = _read_header(file)
    shape, dtype = header.get_data_shape(), header.get_data_dtype()
    if dtype.kind not in "iuf" and not dtype.names:
        raise unsupported(f"the data type {header.get_value_label('datatype')}")
    check_shape(shape, max_pixels)

    # The standard reads an offset inside the header as the header's end.
    file.seek(max(header.get_data_offset(), header.single_vox_offset))
    voxels = read_raw(file, _without_trailing_ones(shape), dtype, "F")
    if not dtype.names:  # The standard does not scale colours.
        voxels = _scaled(voxels, header)
    return _describe(voxels, header)


def from_nibabel(image: Any, max_pixels: int, indices: bool) -> StoredImage:
    """Read a nibabel image like the NIfTI file that it would be saved as."""
    if not hasattr(image, "affine"):
        raise Refusal(
            "its values do not lie on a grid of voxels. Pass a volume, or the array "
            "that get_fdata() gives."
        )
    check_shape(image.shape, max_pixels)
    # Unlike get_fdata, this keeps the stored type and leaves no copy in the image.
    voxels = np.asanyarray(image.dataobj)
    if voxels.dtype.kind not in "biuf" and not voxels.dtype.names:
        raise unsupported(f"the data type {voxels.dtype}")
    voxels = voxels.astype(voxels.dtype.newbyteorder("="), copy=False)
    voxels = voxels.reshape(_without_trailing_ones(voxels.shape))
    return _describe(voxels, _header_to_save(image))


def _header_to_save(image: Any) -> Any:
    """Return a NIfTI header for a nibabel image of any format, which is left unchanged.

    As when nibabel saves an image, its affine overrules a header that disagrees.
    """
    nibabel = library("nibabel", "NIfTI")
    if isinstance(image.header, nibabel.Nifti1Header):
        header = image.header.copy()
        stated = if_sound(header.get_best_affine)
    else:
        header, stated = nibabel.Nifti2Header(), None
    if image.affine is None:
        return header
    if stated is None or not np.allclose(image.affine, stated):
        header.set_sform(image.affine, _ALIGNED)
        header["qform_code"] = 0
    return header


def _without_trailing_ones(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return a shape without the last axes of length 1, which writers pad it with."""
    while len(shape) > 1 and shape[-1] == 1:
        shape = shape[:-1]
    return shape


def _scaled(voxels: Array, header: Any) -> Array:
    """Apply a header's slope and intercept to the voxels, if it has any."""
    slope, intercept = header.get_slope_inter()
    if slope is None or (slope, intercept) == (1, 0):
        return voxels
    scaled = np.array(voxels, voxels.dtype if voxels.dtype.kind == "f" else np.float64)
    scaled *= slope
    scaled += intercept
    return scaled


def _describe(voxels: Array, header: Any) -> StoredImage:
    """Join voxels to their header's geometry. RGB and RGBA records become channels."""
    geometry = if_sound(_geometry, header, voxels.ndim)
    if not voxels.dtype.names:
        return StoredImage(voxels, geometry=geometry)
    return StoredImage(
        structured_to_unstructured(np.asarray(voxels)),
        has_channels=True,
        has_alpha="A" in voxels.dtype.names,
        geometry=geometry,
    )


def _geometry(header: Any, n_axes: int) -> Geometry:
    """Return the geometry that a header states, and mend its pixel sizes in place.

    The position is the affine that `nibabel.load` gives. There is none if the codes of
    both the qform and the sform are 0.
    """
    pixdim = header["pixdim"]
    if pixdim[0] != -1:  # Many writers leave the handedness at 0, which stands for 1.
        pixdim[0] = 1
    sides = np.abs(pixdim[1:4])
    pixdim[1:4] = np.where(sides == 0, 1, sides)
    unit = _UNIT_CODES.get(int(header["xyzt_units"]) % 8, "mm")

    qform_code, sform_code = int(header["qform_code"]), int(header["sform_code"])
    affine = None
    if qform_code or sform_code:
        affine = if_sound(header.get_best_affine)
    # Axes beyond the third, such as time, do not move through space.
    still = np.zeros((max(n_axes - 3, 0), 3))
    if affine is None:
        steps = np.vstack([np.diag(sides), still])
        return measured(steps[:n_axes], unit, source="nifti")

    if qform_code and sform_code:
        qform = if_sound(header.get_qform)
        if qform is None or not np.abs(qform - affine).max() < 1e-3:
            qform_code = sform_code  # The qform's code does not describe this affine.
    codes = tuple(
        code if code in _SPACE_CODES else _ALIGNED for code in (qform_code, sform_code)
    )
    steps = np.vstack([affine[:3, :3].T, still])
    geometry = measured(steps[:n_axes], unit, source="nifti", codes=codes)
    return geometry.placed(affine[:3, 3], steps)


def _read_header(file: BinaryIO | gzip.GzipFile) -> Any:
    """Parse the header of a single-file NIfTI image, and refuse any other file."""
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
