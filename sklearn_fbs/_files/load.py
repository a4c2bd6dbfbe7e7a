"""Choose a reader from a file's first bytes, and name the file in its errors."""

import errno
import os
import re
from typing import BinaryIO

import numpy as np

from .._messages import message_of
from .._typing import Array
from . import bmp, jpeg, nifti, npy, png, pnm, tiff, webp
from .errors import Refusal, UnreadableFileError, damaged, unsupported
from .libraries import quiet
from .limit import pixel_limit
from .stored import StoredImage

# The signature, the reader and the usual suffixes of each format. Every reader takes
# the open file and the other arguments of `read_image`.
_FORMATS = [
    (rb"\x89PNG\r\n\x1a\n", png.read, ".png"),
    (rb"\xff\xd8\xff", jpeg.read, ".jpg .jpeg .jpe .jfif"),
    (rb"II[*+]\0|MM\0[*+]", tiff.read, ".tif .tiff"),
    (rb"\x93NUMPY", npy.read, ".npy"),
    (rb"BM", bmp.read, ".bmp"),
    (rb"(?s)RIFF....WEBP", webp.read, ".webp"),
    (rb"P[1-6][\s#]", pnm.read, ".pbm .pgm .ppm .pnm"),
    # The size of the header, 348 or 540, in either byte order.
    (rb"(\x5c\x01|\x1c\x02)\0\0|\0\0(\x01\x5c|\x02\x1c)", nifti.read, ".nii"),
    (rb"\x1f\x8b", nifti.read_gzipped, ".nii.gz"),
]

IMAGE_SUFFIXES = tuple(suffix for *_, names in _FORMATS for suffix in names.split())
"""Lower-case endings that mark an image in a folder. Reading ignores them."""


def load_image(path: str | os.PathLike[str], *, max_pixels: int | None = None) -> Array:
    """Read an image or a volume from a file, with its values as stored.

    The format is found from the content: PNG, JPEG, BMP, WebP, PBM, PGM, PPM, TIFF,
    NIfTI or ``.npy``. All but PBM, PGM, PPM and ``.npy`` need the ``io``
    extra.

    Parameters
    ----------
    path : str or path-like
        The file to read.
    max_pixels : int, default=None
        A file whose header claims more pixels than this is refused before it is
        decoded. None stands for the environment variable ``SKLEARN_FBS_MAX_PIXELS``,
        or for ``2**30`` if that is not set.

    Returns
    -------
    ndarray
        The pixels at full depth. A picture has shape (height, width), with a last axis
        of 2, 3 or 4 channels for grey with alpha, RGB or RGBA. A multi-page TIFF has a
        first axis of pages. NIfTI and ``.npy`` files give the array that they hold.

    Raises
    ------
    OSError
        If the file cannot be opened: ``FileNotFoundError`` if it is missing.
    ValueError
        If the file is empty, truncated, corrupt, unsupported, pickled or over the
        limit, or if it holds an animation or pages of differing shapes.

    Notes
    -----
    Palettes, CMYK and YCbCr become RGB, a transparent colour becomes an alpha channel,
    and white-is-zero is inverted. EXIF and TIFF orientation and NIfTI scaling are
    applied. Gamma and colour profiles are not.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> import numpy as np
    >>> from sklearn_fbs import load_image
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder) / "ramp.npy"
    ...     np.save(path, np.array([[0, 1000], [2000, 3000]], dtype=np.uint16))
    ...     load_image(path)
    array([[   0, 1000],
           [2000, 3000]], dtype=uint16)
    """
    pixels = read_image(path, pixel_limit(max_pixels)).pixels
    if pixels.flags.writeable:
        return np.ascontiguousarray(pixels)
    return np.array(pixels, order="C")


def read_image(
    path: str | os.PathLike[str], max_pixels: int, *, indices: bool = False
) -> StoredImage:
    """Read a file as `load_image` does, with no needless copy, in any thread.

    With `indices`, a palette image gives those in place of its colours, as they are
    the labels of a label map.
    """
    name = os.fspath(path)
    with open(name, "rb") as file, quiet():
        try:
            return _read(file, max_pixels, indices)
        except (ImportError, MemoryError):
            raise
        except Refusal as error:
            reason = message_of(error)
        except NotImplementedError as error:
            reason = str(unsupported(f"a feature of the file ({error})"))
        except Exception as error:  # Decoders raise every type on bad data.
            # A corrupt offset gives EINVAL. Other numbers come from the disk.
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                raise OSError(error.errno, error.strerror, name) from None
            reason = str(damaged(f"{type(error).__name__}: {error}"))
    # Not chained: dask pickles the whole chain, and decoders' errors do not unpickle.
    raise UnreadableFileError(name, reason)


def _read(file: BinaryIO, max_pixels: int, indices: bool) -> StoredImage:
    if not (start := file.read(12)):
        raise Refusal("the file is empty. Copy or export it again.")
    file.seek(0)
    for signature, read, _ in _FORMATS:
        if re.match(signature, start):
            return read(file, max_pixels, indices)
    raise Refusal(
        f"its format is not supported (it starts with {start!r}). Convert it to PNG, "
        f"JPEG, BMP, WebP, PGM, PPM, TIFF, NIfTI or .npy."
    )
