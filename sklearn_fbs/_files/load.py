"""Choose a reader from a file's first bytes, and name the file in its errors."""

import errno
import os
import re
from collections.abc import Callable
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .._messages import message_of
from .._typing import Array
from . import bmp, dicom, jpeg, nifti, npy, png, pnm, tiff, webp
from .errors import Refusal, UnreadableFileError, damaged, unsupported
from .foreign import foreign
from .libraries import is_reading
from .limit import pixel_limit
from .raster import read_vrt
from .sidecars import with_sidecars
from .stored import StoredImage
from .vrt import is_vrt


class _Format(NamedTuple):
    """A file format that can be read."""

    signature: bytes
    """A regular expression that matches the start of a file."""
    read: Callable[[BinaryIO, int, bool], StoredImage]
    """The reader. It takes the open file, and `read_image`'s other two arguments."""
    suffixes: tuple[str, ...]
    """The usual endings of a file's name."""


_FORMATS = [
    # DICOM comes first, as its preamble may look like another format, and often TIFF.
    _Format(rb"(?s).{128}DICM", dicom.read, (".dcm", ".dicom")),
    _Format(rb"\x89PNG\r\n\x1a\n", png.read, (".png",)),
    _Format(rb"\xff\xd8\xff", jpeg.read, (".jpg", ".jpeg", ".jpe", ".jfif")),
    _Format(rb"II[*+]\0|MM\0[*+]", tiff.read, (".tif", ".tiff")),
    _Format(rb"\x93NUMPY", npy.read, (".npy",)),
    _Format(rb"(?s)BM.{,15}\0", bmp.read, (".bmp",)),
    _Format(rb"(?s)RIFF....WEBP", webp.read, (".webp",)),
    _Format(rb"P[1-6](\s*#|\s+\d|\s*\Z)", pnm.read, (".pbm", ".pgm", ".ppm", ".pnm")),
    _Format(nifti.SIGNATURE, nifti.read, (".nii",)),
    _Format(rb"\x1f\x8b", nifti.read_gzipped, (".nii.gz",)),
    _Format(dicom.SIGNATURE_WITHOUT_PREAMBLE, dicom.read, ()),
]
_READERS = [(re.compile(kind.signature), kind.read) for kind in _FORMATS]

IMAGE_SUFFIXES = tuple(suffix for kind in _FORMATS for suffix in kind.suffixes)
"""The lower-case endings that mark an image in a folder. Reading ignores them."""

_NO_WAITING = getattr(os, "O_NONBLOCK", 0)  # Windows has no such flag.


def load_image(path: str | os.PathLike[str], *, max_pixels: int | None = None) -> Array:
    """Read an image or a volume from a file, with its values as stored.

    The format is found from the content: PNG, JPEG, BMP, WebP, PBM, PGM, PPM, TIFF,
    DICOM, NIfTI or ``.npy``. All but PBM, PGM, PPM and ``.npy`` need the ``io`` extra.
    A file whose name ends in ``.vrt`` is read as GDAL's mosaic of local files, which
    needs the ``geo`` extra.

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
    ndarray or MaskedArray
        The pixels at full depth. A picture has shape (height, width), with a last axis
        of 2, 3 or 4 channels for grey with alpha, RGB or RGBA. Several TIFF pages or
        DICOM frames add a first axis. NIfTI and ``.npy`` files give the array that they
        hold. The array is masked if the file declares missing pixels, as with a
        GeoTIFF's nodata value or mask, or DICOM's padding value.

    Raises
    ------
    OSError
        If the file cannot be opened: ``FileNotFoundError`` if it is missing.
    ValueError
        If the file is empty, truncated, corrupt, unsupported, pickled or over the
        limit, or if it holds several images, as an animation does.

    Notes
    -----
    Palettes, CMYK and YCbCr become RGB, a transparent colour becomes an alpha channel,
    and white-is-zero is inverted. EXIF and TIFF orientation and the scaling of NIfTI
    and DICOM are applied. Gamma, colour profiles and ImageJ's lookup tables are not.
    DICOM frames that are stored out of order are sorted by position.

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
    if np.ma.isMaskedArray(pixels):
        return pixels.copy(order="C")
    if pixels.flags.writeable:
        return np.ascontiguousarray(pixels)
    return np.array(pixels, order="C")


def read_image(
    path: str | os.PathLike[str], max_pixels: int, *, indices: bool = False
) -> StoredImage:
    """Read a file as `load_image` does, with no needless copy, in any thread.

    With `indices`, the values are those of a label map, and none is converted for
    display: palettes are not looked up, low depths are not stretched, and white-is-zero
    is not inverted. Pictures are still turned upright, as their images are.
    """
    name = os.fsdecode(path)
    # A given buffer size spares asking the system whether the file is a terminal.
    with open(name, "rb", buffering=2**13, opener=_open_at_once) as file:
        if is_vrt(name):
            return attempt(name, read_vrt, name, max_pixels, indices)
        image = attempt(name, read_stream, file, max_pixels, indices)
    return with_sidecars(image, name)


def attempt(name: str, read: Callable[..., StoredImage], *args: Any) -> StoredImage:
    """Return `read(*args)`, or raise an `UnreadableFileError` about the file `name`.

    The decoders' logs are dropped meanwhile. A missing library, a lack of memory and
    a failure of the disk keep their own types of error.
    """
    token = is_reading.set(True)
    try:
        return read(*args)
    except (ImportError, MemoryError, UnreadableFileError):
        raise
    except Refusal as error:
        cause = message_of(error)
    except Warning as error:  # The caller has turned warnings into errors.
        cause = f"it is irregular or truncated, as its reader warns: {error}"
    except Exception as error:  # Decoders raise every type on bad data.
        # A corrupt offset gives EINVAL. Other numbers come from the disk.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise OSError(error.errno, error.strerror, name or error.filename) from None
        if isinstance(error, NotImplementedError) or "supported" in str(error):
            cause = str(unsupported(f"a feature of the file ({error})"))
        else:
            cause = str(damaged(f"{type(error).__name__}: {error}"))
    finally:
        is_reading.reset(token)
    # Not chained: dask pickles the whole chain, and decoders' errors do not unpickle.
    raise UnreadableFileError(name, cause)


def read_stream(file: BinaryIO, max_pixels: int, indices: bool) -> StoredImage:
    """Hand an open file to the reader of its format."""
    if not file.seekable():
        raise Refusal(
            "it is a pipe or a terminal, which can be read only once. Save what it "
            "gives in a file, and pass that."
        )
    if not (start := file.read(512)):
        raise Refusal("the file is empty. Copy or export it again.")
    file.seek(0)
    for signature, read in _READERS:
        if signature.match(start):
            return read(file, max_pixels, indices)
    raise foreign(start)


def _open_at_once(name: str, flags: int) -> int:
    """Open a file descriptor, without waiting for a writer if it is a named pipe."""
    return os.open(name, flags | _NO_WAITING)
