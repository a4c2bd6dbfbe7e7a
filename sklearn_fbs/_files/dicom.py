"""DICOM, through pydicom. Errors leave out the header, which names the patient."""

from typing import Any, BinaryIO

import numpy as np

from .._typing import Array
from .dicom_frames import Frames, arrange, label_map
from .errors import Refusal, unsupported
from .geometry import if_sound
from .libraries import library
from .limit import check_shape
from .stored import StoredImage, picture

SIGNATURE_WITHOUT_PREAMBLE = (
    rb"(?s)[\x02\x08]\0[\0\x01\x05\x08]\0([A-Z]{2}|[^\0]\0\0\0)"
)
"""The start of an old file: one of the first tags, and then its type or its length."""

_PIXEL_TYPES = ("", "Float", "DoubleFloat")


def read(file: BinaryIO, max_pixels: int, indices: bool) -> StoredImage:
    """Read one file: a picture, or a volume of its frames."""
    pydicom = library("pydicom", "DICOM")
    dataset = pydicom.dcmread(file, force=True)  # Old files have no preamble.
    if not dataset.file_meta.get("TransferSyntaxUID"):
        is_implicit, _ = dataset.original_encoding
        dataset.file_meta.TransferSyntaxUID = (
            pydicom.uid.ImplicitVRLittleEndian
            if is_implicit
            else pydicom.uid.ExplicitVRLittleEndian
        )
    return from_dataset(dataset, max_pixels, indices)


def from_dataset(dataset: Any, max_pixels: int, indices: bool) -> StoredImage:
    """Decode a pydicom dataset, in the units of its modality."""
    tools = library("pydicom.pixels", "DICOM")
    if not any(f"{kind}PixelData" in dataset for kind in _PIXEL_TYPES):
        raise Refusal(
            "it is DICOM without pixel data: a report, a plan or a directory, or an "
            "image that is truncated. Pass a whole image file."
        )
    n_frames = int(dataset.get("NumberOfFrames") or 1)
    if n_frames > 1 and "TotalPixelMatrixRows" in dataset:
        raise unsupported("a DICOM slide, whose frames are tiles,")
    check_shape((n_frames, dataset.Rows, dataset.Columns), max_pixels)
    pixels = stored = _decode(dataset, tools)
    is_segmentation = indices and "SegmentationType" in dataset
    frames = if_sound(arrange, dataset, n_frames, is_segmentation) or Frames()
    if is_segmentation:
        labels = label_map(dataset, stored, frames.slices)
        return picture(labels, geometry=frames.geometry, frames="segments")

    model = dataset.PhotometricInterpretation
    if model == "PALETTE COLOR" and not indices:
        pixels = tools.apply_color_lut(stored, dataset)
    elif dataset.SamplesPerPixel == 1:
        pixels = _rescale(stored, dataset, tools)
        # Labels that were put in a copy of a scan's header have inherited its scaling.
        if indices and pixels.all() and not stored.all():
            pixels = stored
    n_channels = pixels.shape[-1] if pixels.ndim > stored.ndim else 1
    is_grey = dataset.SamplesPerPixel == n_channels == 1
    if is_grey:
        pixels = _mask_padding(pixels, stored, dataset)
    remark = None
    if frames.slices is not None and (np.diff(frames.slices) < 0).any():
        pixels, remark = pixels[frames.slices.argsort()], "sorted"
    return picture(
        pixels,
        has_channels=not is_grey,
        has_alpha=n_channels == 4,
        geometry=frames.geometry,
        photometric=str(model) if is_grey else None,
        frames="irregular" if frames.is_irregular else remark,
    )


def _decode(dataset: Any, tools: Any) -> Array:
    syntax = dataset.file_meta.TransferSyntaxUID
    decoder = tools.get_decoder(syntax)
    try:
        pixels = tools.pixel_array(dataset)
    except RuntimeError:
        if not (others := "; ".join(decoder.missing_dependencies)):
            raise
        # A decoder may be installed and yet know only a part of its format.
        doubt = ", or else they are truncated" if decoder.is_available else ""
        raise Refusal(
            f"its pixels are compressed as {syntax.name}, and need a decoder that is "
            f"missing{doubt}. Install one of these: {others}."
        ) from None
    return pixels.astype(pixels.dtype.newbyteorder("="), copy=False)


def _rescale(stored: Array, dataset: Any, tools: Any) -> Array:
    """Apply the modality LUT, which an enhanced file may have for each frame."""

    def rescale(values: Array, *groups: Any) -> Array:
        found = [group.get("PixelValueTransformationSequence") for group in groups]
        table = next(filter(None, found), [dataset])[0]
        if table.get("ModalityLUTSequence"):
            return tools.apply_modality_lut(values, table)
        slope = float(table.get("RescaleSlope") or 1)
        intercept = float(table.get("RescaleIntercept") or 0)
        is_identity = (slope, intercept) == (1, 0)
        return values if is_identity else values.astype(float) * slope + intercept

    shared = dataset.get("SharedFunctionalGroupsSequence") or []
    if not (groups := dataset.get("PerFrameFunctionalGroupsSequence")):
        return rescale(stored, *shared)
    frames = zip(stored.reshape(-1, *stored.shape[-2:]), groups, strict=False)
    return np.reshape([rescale(*frame, *shared) for frame in frames], stored.shape)


def _mask_padding(pixels: Array, stored: Array, dataset: Any) -> Array:
    """Mask what only fills the frame, such as the corners around a CT scan's circle."""
    for kind in _PIXEL_TYPES:
        if (value := dataset.get(f"{kind}PixelPaddingValue")) is not None:
            limit = dataset.get(f"{kind}PixelPaddingRangeLimit")
            ends = np.array([value, value if limit is None else limit])
            if stored.dtype == np.int16:  # Writers mix up signed and unsigned here.
                ends = ends.astype(np.int16)
            is_padding = (stored >= ends.min()) & (stored <= ends.max())
            return np.ma.array(pixels, mask=is_padding)
    return pixels
