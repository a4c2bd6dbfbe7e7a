"""From an array as it is stored to grey planes and their missing pixels."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._arguments import per_axis
from .._files import Geometry, StoredImage
from .._messages import Message, message_of, setting
from .._typing import Array, Spacing

OMIT_ADVICE = Message(
    "With {nan_policy}, NaN and masked pixels are left out.", nan_policy="omit"
)

MAX_COLOUR_CHANNELS = 4

_LUMA_PER_MILLE = (299.0, 587.0, 114.0)  # ITU-R BT.601


class Planes(NamedTuple):
    """An image, split by channel."""

    pixels: Array
    """Shape (n_channels, *shape)."""
    precision: float
    """Machine epsilon of the stored type; 0 for integers."""
    mask: Array | None = None
    """In the shape of `pixels`, if any is missing. A kernel finds NaN for itself."""
    masked_by: str = ""
    """What the mask stands for, in words."""
    ignores_alpha: bool = False
    """Whether there are transparent pixels that are not in the mask."""
    spacing: Spacing = None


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
    is_crop: bool = False
    """Whether the arrays were cut out by us, so that their axes are not in doubt."""

    def geometry_of(self, file: StoredImage | None, n_axes: int) -> Geometry | None:
        """That of an image's planes, without any axis that was taken for channels."""
        geometry = file.geometry if file else None
        if geometry and len(geometry.spacing) > n_axes:
            return geometry.without(self.channel_axis or 0)
        return geometry

    def spacing_of(self, file: StoredImage | None, n_axes: int) -> Spacing:
        """The size of a pixel along each axis of an image's planes."""
        if not isinstance(self.spacing, str):
            given = self.spacing
            return None if given is None else per_axis("spacing", given, n_axes, float)
        try:
            if not (geometry := self.geometry_of(file, n_axes)):
                raise ValueError("it states no spacing.")
            sides = geometry.spacing_in(str(self.unit))
        except ValueError as error:
            cause = "{} Give {spacing} as numbers, in place of 'file'."
            raise ValueError(Message(cause, message_of(error))) from None
        # Files that differ only by the rounding of their headers are fitted together.
        return tuple(float(f"{side:.6g}") for side in sides)

    def settle(self, file: StoredImage) -> StoredImage:
        """Let the settings say what the pages are, where the file leaves a doubt."""
        if file.doubted_format and self.channel_axis is not None:
            return replace(file, doubted_format=None)
        if not file.doubted_format or self.channels != "each":
            return file
        return replace(
            file,
            pixels=np.moveaxis(file.pixels, 0, -1),
            has_channels=True,
            are_colors=False,
            geometry=file.geometry and file.geometry.without(0),
            doubted_format=None,
        )

    def planes(self, image: Array, file: StoredImage | None = None) -> Planes:
        """Split an image. A picture file knows its own axes."""
        if image.dtype.kind not in "biuf" or not image.ndim:
            image = _real(image)
        if file and (file.has_channels or (file.is_picture and image.ndim == 2)):
            shape = image.shape[: image.ndim - file.has_channels]
            if self.image_shape is not None and shape != self.plane_shape:
                raise self._mismatch(image.shape)
            if file.has_channels and self.channels == "gray":
                _refuse_unless_colours(file)
            image = np.rollaxis(image, -1) if file.has_channels else image[None]
            return self._reduce(image, file.has_alpha)
        if self.image_shape is not None:
            image = self._shaped(image)
        if image.ndim > 2 and not (self.is_crop or (file and file.is_region)):
            self._refuse_other_channel_axis(image.shape)
        if self.channel_axis is None:
            return self._reduce(image[None], has_alpha=False)
        image = np.moveaxis(image, self._channel_index(image.shape), 0)
        return self._reduce(
            image, has_alpha=self.channels == "gray" and len(image) == 4
        )

    @property
    def plane_shape(self) -> tuple[int, ...]:
        """`image_shape` without its channel axis."""
        assert self.image_shape is not None
        shape = list(self.image_shape)
        if self.channel_axis is not None:
            del shape[self._channel_index(self.image_shape)]
        return tuple(shape)

    def _channel_index(self, shape: tuple[int, ...]) -> int:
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
            *(shape, shape[axis]),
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
        given = self.channel_axis
        if given is not None and -len(shape) <= given < len(shape):
            others = [n for n in np.delete(shape, given) if n > MAX_COLOUR_CHANNELS]
            if shape[given] <= max(MAX_COLOUR_CHANNELS, min(others, default=0) // 2):
                return None
            # As in PyTorch's (n, channels, height, width), counted with the stack.
            is_odd = self.channels == "gray" or shape[1] == shape[2]
            if given == 1 and shape[0] < min(shape[1:]) and is_odd:
                return 0
        return next((a for a in (-1, 0) if shape[a] <= MAX_COLOUR_CHANNELS), None)

    def _shaped(self, image: Array) -> Array:
        assert self.image_shape is not None
        if image.shape not in (self.image_shape, (math.prod(self.image_shape),)):
            raise self._mismatch(image.shape)
        return image.reshape(self.image_shape)

    def _mismatch(self, shape: tuple[int, ...]) -> ValueError:
        assert self.image_shape is not None
        cure = f"Use image_shape={shape} or None."
        if len(shape) == 1:
            side = math.isqrt(shape[0])
            example = (side, side) if side**2 == shape[0] else shape
            cure = f"Give a shape whose product is {shape[0]}, such as {example}."
        return ValueError(
            f"its shape {shape} does not match image_shape={self.image_shape}, which "
            f"holds {math.prod(self.image_shape)} values. {cure}"
        )

    def _reduce(self, image: Array, has_alpha: bool) -> Planes:
        """Turn an image with its channels first into planes."""
        precision = _precision(image.dtype)
        if type(image) is np.ndarray and len(image) == 1 and self.missing_value is None:
            return Planes(image, precision)
        pixels, transparent = np.asarray(image), None
        if has_alpha:
            image, pixels, transparent = image[:-1], pixels[:-1], pixels[-1:] == 0
        masks: dict[str, Any] = {"masked entries": np.ma.getmask(image)}
        if self.missing_value is not None:
            equal = Message(
                "pixels equal to {missing_values}", missing_values=self.missing_value
            )
            masks[equal] = _equal(pixels, self.missing_value)
        if transparent is not None and self.omit_missing:
            masks["transparent pixels"], transparent = transparent, None
        ignores_alpha = transparent is not None and bool(transparent.any())

        mask, masked_by = None, ""
        for name, own in masks.items():
            if own.any():
                mask, masked_by = own if mask is None else mask | own, masked_by or name
        if self.channels == "gray" and len(pixels) > 1:
            pixels = _luma(pixels)
            mask = None if mask is None else mask.any(axis=0, keepdims=True)
        mask = None if mask is None else np.broadcast_to(mask, pixels.shape)
        return Planes(pixels, precision, mask, masked_by, ignores_alpha)


@cache
def _precision(dtype: np.dtype[Any]) -> float:
    return float(np.finfo(dtype).eps) if dtype.kind == "f" else 0.0


def _equal(pixels: Array, value: float) -> Array:
    """Compare as stored, so that -9999.9 finds its own rounding to float32."""
    if pixels.dtype.kind != "f":
        return pixels == value
    with np.errstate(over="ignore"):
        rounded = np.asarray(value).astype(pixels.dtype)
    return (pixels == rounded) & (math.isinf(value) or np.isfinite(rounded))


def _real(image: Array) -> Array:
    """Convert objects to numbers, and refuse anything else."""
    kind = image.dtype.kind
    if kind == "c":
        raise ValueError(
            "Complex data not supported. Pass the real part or the magnitude."
        )
    if kind != "O" or not image.ndim:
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


def _refuse_unless_colours(file: StoredImage) -> None:
    """Refuse a file whose channels do not mix into grey."""
    n_channels = file.pixels.shape[-1] - file.has_alpha
    if n_channels not in (1, 3):
        raise ValueError(
            Message(
                "it has {} channels that are not red, green and blue, so they do not "
                "mix into grey. Use {channels} to measure them one by one.",
                n_channels,
                channels="each",
            )
        )


def _luma(pixels: Array) -> Array:
    if len(pixels) != 3:
        raise ValueError(
            Message(
                "it has {} channels, and {} reads only grey, RGB and RGBA. If it is "
                "grey, {channel_axis} must be unset, so convert any colour arrays "
                "beside it to grey, or pass files. Otherwise use {channels}.",
                *(len(pixels), setting("channels", "gray")),
                channels="each",
            )
        )
    # Whole weights make grey that is stored as RGB come out exact.
    luma = np.zeros(pixels.shape[1:])
    with np.errstate(invalid="ignore", over="ignore"):
        for channel, weight in zip(pixels, _LUMA_PER_MILLE, strict=True):
            luma += np.multiply(channel, weight, dtype=float)
    luma /= 1000
    return luma[None]
