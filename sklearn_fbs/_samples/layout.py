"""Split an array, as it is stored, into grey planes and their missing pixels."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._arguments import per_axis
from .._files import Geometry, StoredImage
from .._messages import Message, message_of, setting
from .._typing import Array, Floats, Orientation, Spacing, WorldAxes

OMIT_ADVICE = Message(
    "With {nan_policy}, NaN and masked pixels are left out.", nan_policy="omit"
)

MAX_COLOUR_CHANNELS = 4

# ITU-R BT.601. Whole weights make grey that is stored as RGB come out exact.
_LUMA_PER_MILLE = np.array([299, 587, 114], np.float32)
_LUMA_STRIP_PIXELS = 2**15


class Planes(NamedTuple):
    """One sample, split into a plane for each channel."""

    pixels: Array
    """Shape (n_channels, *shape)."""
    precision: float
    """Machine epsilon of the stored type; 0 for integers."""
    mask: Array | None = None
    """In the shape of `pixels`, if any is missing. A kernel finds NaN for itself."""
    masked_by: str = ""
    """The kind of pixels that are masked, in words for a message."""
    ignores_alpha: bool = False
    """Whether there are transparent pixels that are not in the mask."""
    spacing: Spacing = None
    orientation: Orientation = None
    """Given only with ``frame="world"``."""


@dataclass(frozen=True)
class Layout:
    """How to read the array of one image. Errors leave it to the caller to name it."""

    image_shape: tuple[int, ...] | None = None
    channel_axis: int | None = None
    channels: str = "gray"
    omit_missing: bool = False
    missing_value: float | None = None
    spacing: Any = None
    """One number, one for each axis, "file" or None."""
    unit: str | None = None
    frame: str = "array"
    """With "world", each sample's orientation is read from its file."""
    orientation: Orientation = None
    """The orientation of arrays that were cut from one file, with `frame` "array"."""
    is_crop: bool = False
    """Whether the arrays were cut out by us, so that their axes are not in doubt."""

    def planes(self, image: Array, file: StoredImage | None = None) -> Planes:
        """Split an image into planes, by its file's axes or else by the settings."""
        if image.dtype.kind not in "biuf" or image.ndim == 0:
            image = _as_real(image)
        if file and (file.has_channels or (file.is_picture and image.ndim == 2)):
            return self._planes_of_picture(image, file)
        if self.image_shape is not None:
            if image.shape not in (self.image_shape, (math.prod(self.image_shape),)):
                raise ValueError(_describe_mismatch(image.shape, self.image_shape))
            image = image.reshape(self.image_shape)
        if image.ndim > 2 and not (self.is_crop or (file and file.is_region)):
            self._refuse_other_channel_axis(image.shape)
        if self.channel_axis is None:
            return self._reduce(image[None], has_alpha=False)
        image = np.moveaxis(image, self._channel_index(image.shape), 0)
        is_rgba = self.channels == "gray" and len(image) == 4
        return self._reduce(image, has_alpha=is_rgba)

    def place(self, planes: Planes, file: StoredImage | None) -> Planes:
        """Return `planes` with the spacing and the orientation that are asked for."""
        if self.spacing is None and self.frame == "array" and self.orientation is None:
            return planes
        n_axes = planes.pixels.ndim - 1
        orientation = self.orientation_of(file, n_axes)
        spacing = self.spacing_of(file, n_axes)
        return planes._replace(spacing=spacing, orientation=orientation)

    def settle(self, file: StoredImage) -> StoredImage:
        """Return a file with its pages taken for channels, if the settings suggest it.

        This changes only a file that does not say whether its pages are slices or
        channels.
        """
        if file.doubted_format is None:
            return file
        if self.channel_axis is not None:
            return replace(file, doubted_format=None)
        if self.channels != "each":
            return file
        return replace(
            file,
            pixels=np.moveaxis(file.pixels, 0, -1),
            has_channels=True,
            are_colors=False,
            geometry=None if file.geometry is None else file.geometry.without(0),
            doubted_format=None,
        )

    def geometry_of(self, file: StoredImage | None, n_axes: int) -> Geometry | None:
        """Return a file's geometry, without any axis that was taken for channels."""
        if file is None or file.geometry is None:
            return None
        if len(file.geometry.spacing) > n_axes:
            return file.geometry.without(self.channel_axis or 0)
        return file.geometry

    def spacing_of(self, file: StoredImage | None, n_axes: int) -> Spacing:
        """Return the size of a pixel along each axis of an image, or None.

        A direction in the world depends on the shape of the pixels. So in that frame,
        oblong pixels with no `spacing` get their sides as shares of the longest.
        """
        geometry = self.geometry_of(file, n_axes)
        if self.spacing is None:
            if self.frame == "array" or geometry is None:
                return None
            shares = _rounded(np.divide(geometry.spacing, max(geometry.spacing)))
            return None if min(shares) == 1 else shares
        if not isinstance(self.spacing, str):
            return per_axis("spacing", self.spacing, n_axes, float)
        try:
            if geometry is None:
                raise ValueError("it states no spacing.")
            return _rounded(geometry.spacing_in(str(self.unit)))
        except ValueError as error:
            cause = "{} Give {spacing} as numbers, in place of 'file'."
            raise ValueError(Message(cause, message_of(error))) from None

    def orientation_of(self, file: StoredImage | None, n_axes: int) -> Orientation:
        """Return the directions of an image's axes in the world, if those are asked."""
        if self.frame == "array":
            return self.orientation
        geometry = self.geometry_of(file, n_axes)
        orientation = None if geometry is None else orientation_of(geometry)
        if geometry is None or orientation is None:
            cause = (
                "no position is known for it. One is read from a GeoTIFF, NIfTI or "
                "DICOM file, a nibabel image, or a DataArray with coordinates."
            )
        elif geometry.flaw:
            cause = geometry.flaw
        elif np.isnan(geometry.spacing).any() or not all(map(any, orientation.vectors)):
            cause = "one of its axes has no even steps in space."
        else:
            return orientation
        raise ValueError(
            Message(
                "{} So it cannot take {}. With {frame}, directions are in the array.",
                cause,
                setting("frame", "world"),
                frame="array",
            )
        )

    @property
    def plane_shape(self) -> tuple[int, ...]:
        """Return `image_shape` without its channel axis."""
        assert self.image_shape is not None
        shape = list(self.image_shape)
        if self.channel_axis is not None:
            del shape[self._channel_index(self.image_shape)]
        return tuple(shape)

    def _planes_of_picture(self, image: Array, file: StoredImage) -> Planes:
        """Split the image of a file that says whether its last axis is channels."""
        if file.has_channels:
            channels_first = image.transpose(-1, *range(image.ndim - 1))
        else:
            channels_first = image[None]
        if self.image_shape and channels_first.shape[1:] != self.plane_shape:
            raise ValueError(_describe_mismatch(image.shape, self.image_shape))
        n_colours = len(channels_first) - 1 if file.has_alpha else len(channels_first)
        if self.channels == "gray" and n_colours not in (1, 3):
            raise ValueError(
                Message(
                    "it has {} channels that are not red, green and blue, so they do "
                    "not mix into grey. Use {channels} to measure them one by one.",
                    n_colours,
                    channels="each",
                )
            )
        return self._reduce(channels_first, file.has_alpha)

    def _channel_index(self, shape: tuple[int, ...]) -> int:
        """Return `channel_axis` counted from 0, or refuse it for this `shape`."""
        assert self.channel_axis is not None
        if len(shape) < 2 or not -len(shape) <= self.channel_axis < len(shape):
            raise ValueError(
                Message(
                    "{channel_axis} does not fit an image of shape {}. It counts "
                    "within one image, which needs another axis too; leave it unset "
                    "for grey images.",
                    shape,
                    channel_axis=self.channel_axis,
                )
            )
        return self.channel_axis % len(shape)

    def _refuse_other_channel_axis(self, shape: tuple[int, ...]) -> None:
        """Refuse an image whose channels seem to be on another axis than was set."""
        axis = self._likelier_channel_axis(shape)
        if axis is None:
            return
        advice = Message(
            "its shape {} looks like an image with {} channel(s). Set {channel_axis} "
            "to read it so.",
            shape,
            shape[axis],
            channel_axis=axis,
        )
        if self.channel_axis is not None:
            advice = Message(
                "{} {channel_axis} does not fit, as it counts the axes of one image "
                "and not those of a stack.",
                advice,
                channel_axis=self.channel_axis,
            )
        raise ValueError(advice)

    def _likelier_channel_axis(self, shape: tuple[int, ...]) -> int | None:
        """Return an axis of `shape` that looks more like channels than the one set.

        Return None if `channel_axis` is plausible, or if no other axis is short.

        An axis is short if it has no more entries than RGBA. The one that was set is
        plausible if it is short, or at most half as long as every other axis that is
        not.
        """
        given = self.channel_axis
        if given is not None and -len(shape) <= given < len(shape):
            long_sides = [n for n in np.delete(shape, given) if n > MAX_COLOUR_CHANNELS]
            if shape[given] <= max(
                MAX_COLOUR_CHANNELS, min(long_sides, default=0) // 2
            ):
                return None
            # As in PyTorch's (n, channels, height, width), counted with the stack.
            is_unlikely = self.channels == "gray" or shape[1] == shape[2]
            if given == 1 and shape[0] < min(shape[1:]) and is_unlikely:
                return 0
        for axis in -1, 0:
            if shape[axis] <= MAX_COLOUR_CHANNELS:
                return axis
        return None

    def _reduce(self, image: Array, has_alpha: bool) -> Planes:
        """Turn an image of shape (n_channels, *shape) into planes and their mask.

        Colours are mixed to grey if that is asked. With `has_alpha`, the last channel
        is not a plane, and only says which pixels are transparent.
        """
        precision = _precision(image.dtype)
        pixels = np.asarray(image)
        transparent = None
        if has_alpha:
            transparent = pixels[-1:] == 0
            image, pixels = image[:-1], pixels[:-1]

        masks: dict[str, Any] = {}
        if isinstance(image, np.ma.MaskedArray):
            masks["masked entries"] = np.ma.getmask(image)
        if self.missing_value is not None:
            name = Message(
                "pixels equal to {missing_values}", missing_values=self.missing_value
            )
            masks[name] = _equal_as_stored(pixels, self.missing_value)
        ignores_alpha = False
        if transparent is not None and self.omit_missing:
            masks["transparent pixels"] = transparent
        elif transparent is not None:
            ignores_alpha = bool(transparent.any())

        mask: Any = None
        masked_by = ""
        for kind, missing in masks.items():
            if missing.any():
                mask = missing if mask is None else mask | missing
                masked_by = masked_by or kind
        if self.channels == "gray" and len(pixels) > 1:
            pixels = _luma(pixels)
            if mask is not None:
                mask = mask.any(axis=0, keepdims=True)
        if mask is not None:
            mask = np.broadcast_to(mask, pixels.shape)
        return Planes(pixels, precision, mask, masked_by, ignores_alpha)


def orientation_of(geometry: Geometry) -> Orientation:
    """Return the directions of a grid's axes in the world, or None with no position."""
    if geometry.origin is None:
        return None
    steps = np.array(geometry.steps[: len(geometry.spacing)])
    lengths = np.linalg.norm(steps, axis=1, keepdims=True)
    vectors = steps / np.where(lengths > 0, lengths, 1)
    return WorldAxes(
        vectors=tuple(map(tuple, vectors.round(6).tolist())),
        in_patient=geometry.source in ("nifti", "dicom"),
    )


def _rounded(sides: Any) -> tuple[float, ...]:
    """Round sides to six digits, so that nearly equal grids are fitted as one."""
    return tuple(float(f"{side:.6g}") for side in sides)


def _describe_mismatch(shape: tuple[int, ...], image_shape: tuple[int, ...]) -> str:
    """Say that an array of `shape` does not have the `image_shape` that was set."""
    cure = f"Use image_shape={shape} or None."
    if len(shape) == 1:
        side = math.isqrt(shape[0])
        example = (side, side) if side**2 == shape[0] else shape
        cure = f"Give a shape whose product is {shape[0]}, such as {example}."
    return (
        f"its shape {shape} does not match image_shape={image_shape}, which holds "
        f"{math.prod(image_shape)} values. {cure}"
    )


@cache
def _precision(dtype: np.dtype[Any]) -> float:
    """Return the machine epsilon of a type of floats, or 0 for any other type."""
    return float(np.finfo(dtype).eps) if dtype.kind == "f" else 0.0


def _equal_as_stored(pixels: Array, value: float) -> Array:
    """Mark the pixels equal to `value` in their own type, as -9999.9 is in float32."""
    if pixels.dtype.kind != "f":
        return pixels == value
    with np.errstate(over="ignore"):
        rounded = np.asarray(value).astype(pixels.dtype)
    if np.isinf(rounded) and not math.isinf(value):  # beyond the range of that type
        return np.zeros(pixels.shape, bool)
    return pixels == rounded


def _as_real(image: Array) -> Array:
    """Convert an array of objects to floats, and refuse any other that is not real."""
    kind = image.dtype.kind
    if kind == "c":
        raise ValueError(
            "Complex data not supported. Pass the real part or the magnitude."
        )
    if kind != "O" or image.ndim == 0:
        raise ValueError(
            f"it is not an array of real numbers or a file path, but has dtype "
            f"{image.dtype} and shape {image.shape}."
        )
    try:
        return image.astype(float)
    except ValueError:  # NumPy would quote the value, which may be private.
        kinds = sorted({type(value).__name__ for value in image.flat})
        raise ValueError(
            f"could not convert its values, of type {' and '.join(kinds)}, to numbers."
        ) from None


def _luma(pixels: Array) -> Floats:
    """Mix red, green and blue, of shape (3, *shape), into grey of shape (1, *shape)."""
    if len(pixels) != 3:
        raise ValueError(
            Message(
                "it has {} channels, and {} reads only grey, RGB and RGBA. If it is "
                "grey, {channel_axis} must be unset, so convert any colour arrays "
                "beside it to grey, or pass files. Otherwise use {channels}.",
                len(pixels),
                setting("channels", "gray"),
                channels="each",
            )
        )
    colours = pixels.reshape(3, -1).T
    if colours.dtype == np.uint8 and len(colours) <= _LUMA_STRIP_PIXELS:
        # The usual small picture. Its sums are exact in the quicker single precision.
        per_mille = colours.astype(np.float32) @ _LUMA_PER_MILLE
        return np.divide(per_mille, 1000, dtype=float).reshape(1, *pixels.shape[1:])
    luma = np.empty(len(colours))
    with np.errstate(invalid="ignore", over="ignore"):
        for start in range(0, len(luma), _LUMA_STRIP_PIXELS):
            strip = slice(start, start + _LUMA_STRIP_PIXELS)
            floats = colours[strip].astype(float, order="C")
            np.dot(floats, _LUMA_PER_MILLE, out=luma[strip])
    luma /= 1000
    return luma.reshape(1, *pixels.shape[1:])
