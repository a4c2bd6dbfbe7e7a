"""Check the sources of a VRT, which is GDAL's description of a mosaic.

GDAL would follow a source to any address, so every source must prove to be a local
file before GDAL opens the VRT.
"""

import os
from collections.abc import Iterator
from xml.etree import ElementTree

import numpy as np

from .errors import Refusal, damaged
from .gdal import open_dataset
from .geometry import if_sound

_ROOT_TAG = b"<VRTDataset"
_HEADER_BYTES = 1024  # in which GDAL looks for that tag
_LATTICE_SIDE = 1024  # the most places along an axis at which gaps are looked for
TIFF_SIGNATURES = b"II*\0", b"II+\0", b"MM\0*", b"MM\0+"
# The tags and attributes by which a VRT names another dataset, in lower case.
_SOURCE_NAMES = "sourcefilename", "sourcedataset", "dempath"
_SOURCE_KEYS = "x_dataset", "y_dataset"
# Formats that hold their own pixels. Others, such as WMS, describe a service.
_LOCAL_DRIVERS = (
    *("AAIGrid", "BMP", "BT", "DTED", "EHdr", "ENVI", "GPKG", "GS7BG", "GSAG", "GSBG"),
    *("HFA", "JP2OpenJPEG", "JPEG", "netCDF", "PNG", "RST", "SAGA", "SRTMHGT"),
    *("USGSDEM", "WEBP", "XYZ"),
)


def is_vrt(path: str) -> bool:
    """Return whether a path is named as a VRT.

    The content alone does not count, so that the search of a folder never opens a VRT
    under another name.
    """
    return path.lower().endswith(".vrt")


def source_files(path: str) -> list[str]:
    """Return the files that a VRT draws on, with those of any VRT among them.

    A source that is missing, remote or in a format that could lead to the network
    raises a `Refusal`.
    """
    if _ROOT_TAG not in read_header(path):
        raise Refusal(
            "it is named as a VRT, but is none. Give it the ending of its own format."
        )
    found: dict[str, None] = {}  # a set that keeps its order
    unread = [path]
    while unread:
        for source, is_raw in _named_sources(unread.pop()):
            if (real_path := os.path.realpath(source)) in found:
                continue
            found[real_path] = None
            header = read_header(source)
            if _ROOT_TAG in header:
                unread.append(source)
            elif not is_raw and not _holds_pixels(source, header):
                raise Refusal(
                    f"its source '{source}' is damaged, or is in a format that is not "
                    f"read through a VRT. Convert it to GeoTIFF with gdal_translate."
                )
    return list(found)


def has_gaps(path: str, shape: tuple[int, ...]) -> bool:
    """Return whether the sources of a mosaic of `shape` leave some of it uncovered.

    The pixels are tried on a lattice, so a sliver in a large mosaic may be missed.
    """
    band = ElementTree.parse(path).find("VRTRasterBand")
    sources = [] if band is None else band.findall("*[SourceFilename]")
    rectangles = [source.find("DstRect") for source in sources]
    rows, columns = (
        np.linspace(0.5, side - 0.5, min(side, _LATTICE_SIDE)) for side in shape
    )
    is_covered = np.zeros((len(rows), len(columns)), bool)
    for rectangle in rectangles:
        if rectangle is None:  # Such a source covers the whole mosaic.
            return False
        x, y, width, height = (
            float(rectangle.get(name, 0)) for name in ("xOff", "yOff", "xSize", "ySize")
        )
        top, bottom = rows.searchsorted([y, y + height])
        left, right = columns.searchsorted([x, x + width])
        is_covered[top:bottom, left:right] = True
    return len(rectangles) > 0 and not is_covered.all()


def _named_sources(path: str) -> Iterator[tuple[str, bool]]:
    """Yield the path of each source of one VRT, and whether it is of raw bytes."""
    try:
        root = ElementTree.parse(path).getroot()
    except ElementTree.ParseError as error:
        raise damaged(f"the XML of '{path}' is invalid: {error}") from None
    folder = os.path.dirname(os.path.realpath(path))
    for parent in root.iter():
        settings = _attributes(parent)
        is_raw = settings.get("subclass") == "VRTRawRasterBand"
        for name in _SOURCE_NAMES:
            if name in settings:
                yield _local_file(settings[name], ""), is_raw
        for child in parent:
            attributes = _attributes(child)
            tag = child.tag.rpartition("}")[2].lower()
            if (
                tag in _SOURCE_NAMES
                or attributes.get("key", "").lower() in _SOURCE_KEYS
            ):
                relative = attributes.get("relativetovrt", "1" if is_raw else "0")
                base = "" if relative == "0" else folder
                yield _local_file((child.text or "").strip(), base), is_raw


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    """Return an element's attributes by their lower-case names, as GDAL reads them."""
    return {name.lower(): value for name, value in element.attrib.items()}


def _local_file(name: str, folder: str) -> str:
    """Return the path of a source, or refuse it unless it is an ordinary local file."""
    if "://" in name or name.startswith("/vsi"):
        raise Refusal(
            f"its source '{name}' is remote or in an archive, and only local files are "
            f"read. Download or unpack the sources, and build the VRT from those."
        )
    path = os.path.join(folder, name)
    if not os.path.isfile(path):
        raise Refusal(
            f"its source '{path}' is not a file. Put that file back, or build the VRT "
            f"again, as with gdalbuildvrt."
        )
    return path


def read_header(path: str) -> bytes:
    """Return the first bytes of a file, from which GDAL tells its format."""
    with open(path, "rb") as file:
        return file.read(_HEADER_BYTES)


def _holds_pixels(path: str, header: bytes) -> bool:
    """Return whether a file is in a format that holds its own pixels."""
    if header.startswith(TIFF_SIGNATURES):
        return True

    def opens() -> bool:
        """Open the file with the drivers of such formats, or raise."""
        with open_dataset(path, _LOCAL_DRIVERS):
            return True

    return bool(if_sound(opens))
