"""Read DICOM with pydicom. Errors leave out the header, which names the patient."""

from typing import Any, BinaryIO

import numpy as np

from .._typing import Array
from .dicom_frames import Frames, arrange
from .dicom_radiograph import in_the_patient
from .dicom_segments import label_map
from .dicom_tags import count_frames
from .errors import Refusal, unsupported
from .geometry import if_sound
from .libraries import library
from .limit import check_shape
from .stored import StoredImage, picture

SIGNATURE_WITHOUT_PREAMBLE = (
    rb"(?s)[\x02\x08]\0[\0\x01\x05\x08]\0([A-Z]{2}|[^\0]\0\0\0)"
)
"""The start of an old file: one of the first tags, and then its type or its length."""

# The prefixes of the attributes for integer, 32-bit and 64-bit floating-point pixels.
_PIXEL_TYPES = ("", "Float", "DoubleFloat")


def read(file: BinaryIO, max_pixels: int, indices: bool) -> StoredImage:
    """Read one DICOM file as a picture, or as a volume of its frames."""
    pydicom = library("pydicom", "DICOM")
    dataset = pydicom.dcmread(file, force=True)  # Old files have no preamble.
    if not dataset.file_meta.get("TransferSyntaxUID"):
        is_implicit, _ = dataset.original_encoding
        if is_implicit:
            dataset.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
        else:
            dataset.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    return from_dataset(dataset, max_pixels, indices)


def from_dataset(dataset: Any, max_pixels: int, indices: bool) -> StoredImage:
    """Decode a pydicom dataset, in the units of its modality.

    With `indices` the values are labels, and a segmentation becomes one label map.
    """
    if not any(f"{kind}PixelData" in dataset for kind in _PIXEL_TYPES):
        raise Refusal(
            "it is DICOM without pixel data: a report, a plan or a directory, or an "
            "image that is truncated. Pass a whole image file."
        )
    n_frames = count_frames(dataset)
    if n_frames > 1 and "TotalPixelMatrixRows" in dataset:
        raise unsupported("a DICOM slide, whose frames are tiles,")
    check_shape((n_frames, dataset.Rows, dataset.Columns), max_pixels)
    stored = _decode(dataset)
    is_segmentation = indices and "SegmentationType" in dataset
    frames = if_sound(arrange, dataset, n_frames, is_segmentation) or Frames()
    if is_segmentation:
        labels = label_map(dataset, stored, frames.slices)
        return picture(labels, geometry=frames.geometry, frames="segments")

    pixels = _convert(stored, dataset, indices)
    n_palette_channels = pixels.shape[-1] if pixels.ndim > stored.ndim else 1
    is_grey = dataset.SamplesPerPixel == 1 and n_palette_channels == 1
    if is_grey:
        pixels = _mask_padding(pixels, stored, dataset)
    oddity = None
    if frames.slices is not None and (np.diff(frames.slices) < 0).any():
        pixels = pixels[frames.slices.argsort()]
        oddity = "sorted"
    if frames.is_irregular:
        oddity = "irregular"
    geometry = frames.geometry
    if geometry is not None:
        geometry = if_sound(in_the_patient, geometry, dataset)
    return picture(
        pixels,
        has_channels=not is_grey,
        has_alpha=n_palette_channels == 4,
        geometry=geometry,
        photometric=str(dataset.PhotometricInterpretation) if is_grey else None,
        frames=oddity,
    )


def _decode(dataset: Any) -> Array:
    """Return a dataset's stored values, or name the decoders that it needs."""
    tools = library("pydicom.pixels", "DICOM")
    syntax = dataset.file_meta.TransferSyntaxUID
    decoder = tools.get_decoder(syntax)
    try:
        pixels = tools.pixel_array(dataset)
    except RuntimeError:
        missing = "; ".join(decoder.missing_dependencies)
        if not missing:
            raise
        if decoder.is_available:  # It may know only a part of its format.
            raise Refusal(
                f"its pixels are compressed as {syntax.name}, and need a decoder that "
                f"is missing, or else they are truncated. Install one of these: "
                f"{missing}."
            ) from None
        raise Refusal(
            f"its pixels are compressed as {syntax.name}, and need a decoder that is "
            f"missing. Install one of these: {missing}."
        ) from None
    return pixels.astype(pixels.dtype.newbyteorder("="), copy=False)


def _convert(stored: Array, dataset: Any, indices: bool) -> Array:
    """Turn stored values into a palette's colours, or into the modality's units."""
    if dataset.PhotometricInterpretation == "PALETTE COLOR" and not indices:
        return library("pydicom.pixels", "DICOM").apply_color_lut(stored, dataset)
    if dataset.SamplesPerPixel != 1:
        return stored
    pixels = _rescale(stored, dataset)
    # Labels that were put in a copy of a scan's header have inherited its scaling,
    # which leaves them no background of 0.
    if indices and pixels.all() and not stored.all():
        return stored
    return pixels


def _rescale(stored: Array, dataset: Any) -> Array:
    """Apply the modality's lookup table, which each frame may have its own of."""
    shared = list(dataset.get("SharedFunctionalGroupsSequence") or [])
    groups = dataset.get("PerFrameFunctionalGroupsSequence")
    if not groups:
        return _rescale_by_first(stored, shared, dataset)
    frames = stored.reshape(-1, *stored.shape[-2:])
    rescaled = [
        _rescale_by_first(frame, [group, *shared], dataset)
        for frame, group in zip(frames, groups, strict=False)
    ]
    return np.reshape(rescaled, stored.shape)


def _rescale_by_first(values: Array, groups: list[Any], dataset: Any) -> Array:
    """Rescale values as the first functional group that says how, or as the dataset."""
    source = dataset
    for group in groups:
        if items := group.get("PixelValueTransformationSequence"):
            source = items[0]
            break
    if source.get("ModalityLUTSequence"):
        return library("pydicom.pixels", "DICOM").apply_modality_lut(values, source)
    slope = float(source.get("RescaleSlope") or 1)
    intercept = float(source.get("RescaleIntercept") or 0)
    if slope == 1 and intercept == 0:
        return values
    return values.astype(float) * slope + intercept


def _mask_padding(pixels: Array, stored: Array, dataset: Any) -> Array:
    """Mask what only fills the frame, such as the corners around a CT scan's circle."""
    for kind in _PIXEL_TYPES:
        value = dataset.get(f"{kind}PixelPaddingValue")
        if value is None:
            continue
        limit = dataset.get(f"{kind}PixelPaddingRangeLimit")
        ends = np.array([value, value if limit is None else limit])
        if stored.dtype == np.int16:  # Writers mix up signed and unsigned here.
            ends = ends.astype(np.int16)
        is_padding = (stored >= ends.min()) & (stored <= ends.max())
        return np.ma.array(pixels, mask=is_padding)
    return pixels
