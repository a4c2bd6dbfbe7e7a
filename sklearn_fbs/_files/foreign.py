"""Say what a file is that we do not read, and how to load it."""

import re

from .errors import Refusal

# The signature, the name and a loader. Text comes last, as some headers are text.
_KNOWN = [
    (rb"PK\x03\x04", "a .npz or other zip archive", "numpy.load(path)[name]"),
    (rb"MATLAB 5", "a MATLAB file", "scipy.io.loadmat(path)[name]"),
    (rb"\x89HDF|MATLAB 7", "an HDF5 file", "h5py.File(path)[name]"),
    (rb"SIMPLE  =", "a FITS file", "astropy.io.fits.getdata(path)"),
    (rb"NRRD000", "an NRRD file", "nrrd.read(path)[0]"),
    (rb"GIF8[79]a", "a GIF", "PIL.Image.open(path)"),
    (rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", "JPEG 2000", "imagecodecs.imread(path)"),
    (rb"\xff\xfe|\xfe\xff", "UTF-16 text", "numpy.loadtxt(path, encoding='utf-16')"),
    (rb"\xef\xbb\xbf", "text", "numpy.loadtxt(path, encoding='utf-8-sig')"),
    (rb"[^\0-\x08\x0e-\x1f]+\Z", "text", "numpy.loadtxt(path)"),
]


def foreign(start: bytes, *, gzipped: bool = False) -> Refusal:
    """Return the refusal of a file in a format that is not read, from its start."""
    if b"<VRTDataset" in start and not gzipped:
        return Refusal("it is a VRT, which is read only if its name ends in .vrt.")
    for signature, name, loader in _KNOWN:
        if re.match(signature, start) and (not gzipped or "text" in name):
            return load_it_yourself(f"gzipped {name}" if gzipped else name, loader)
    if gzipped:
        return Refusal("a gzipped file other than NIfTI is not supported. Unpack it.")
    return Refusal(
        f"its format is not supported (it starts with {start[:12]!r}). Convert it to "
        f"PNG, JPEG, BMP, WebP, PGM, PPM, TIFF, VRT, DICOM, NIfTI or .npy."
    )


def load_it_yourself(name: str, loader: str) -> Refusal:
    """Return the refusal of a sound file, with the call `loader` that reads it."""
    return Refusal(
        f"it is {name}, which is not supported. Load its pixels, as with {loader}, "
        f"and pass those or save them in a .npy file."
    )
