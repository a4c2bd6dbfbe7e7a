"""From arrays as they are stored to grey planes and their missing pixels."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._files import StoredImage
from .._typing import Array

_LUMA_PER_MILLE = (299.0, 587.0, 114.0)  # ITU-R BT.601
_MAX_COLOUR_CHANNELS = 4


class Planes(NamedTuple):
    """A batch of images, split by channel."""

    pixels: Array
    """Shape (n_images, n_channels, *shape)."""
    masked: Array | None
    """The masked entries, in the shape of `pixels`."""
    transparent: Array | None
    """Shape (n_images, *shape): where alpha is zero."""
    precision: float
    """Machine epsilon of the stored type; 0 for integers."""


@dataclass(frozen=True)
class Layout:
    """How to read the axes of one image. Errors leave it to the caller to name it."""

    image_shape: tuple[int, ...] | None
    channel_axis: int | None
    channels: str

    def planes(self, batch: Array, file: StoredImage | None = None) -> Planes:
        """Split a batch of shape (n_images, ...). A picture file knows its own axes."""
        batch = _real(batch)
        if file and (file.has_channels or (file.is_picture and batch.ndim == 3)):
            shape = batch.shape[1 : batch.ndim - file.has_channels]
            if self.image_shape is not None and shape != self.plane_shape:
                raise self._mismatch(batch.shape[1:])
            batch = batch if file.has_channels else batch[..., None]
            return self._reduce(batch, file.has_alpha)
        batch = self._shaped(batch)
        if self.channel_axis is None:
            _refuse_unnamed_channels(batch.shape[1:])
            return self._reduce(batch[..., None], has_alpha=False)
        batch = np.moveaxis(batch, self._channel_index(batch.shape[1:]) + 1, -1)
        is_rgba = self.channels == "gray" and batch.shape[-1] == 4
        return self._reduce(batch, has_alpha=is_rgba)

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
                f"channel_axis={self.channel_axis} does not fit an image of shape "
                f"{shape}. It counts within one image, which needs another axis too; "
                f"use channel_axis=None for grey images."
            )
        return self.channel_axis % len(shape)

    def _shaped(self, batch: Array) -> Array:
        shape = batch.shape[1:]
        if self.image_shape is None or shape == self.image_shape:
            return batch
        if shape != (math.prod(self.image_shape),):
            raise self._mismatch(shape)
        return batch.reshape(len(batch), *self.image_shape)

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

    def _reduce(self, batch: Array, has_alpha: bool) -> Planes:
        """Turn a batch with its channels last into planes."""
        precision = float(np.finfo(batch.dtype).eps) if batch.dtype.kind == "f" else 0.0
        masked: Any = np.ma.getmaskarray(batch) if np.ma.isMaskedArray(batch) else None
        pixels, transparent = np.asarray(batch), None
        if has_alpha:
            transparent = pixels[..., -1] == 0
            transparent = transparent if transparent.any() else None
            pixels = pixels[..., :-1]
        if self.channels == "gray":
            pixels = _luma(pixels)
            masked = None if masked is None else masked.any(axis=-1, keepdims=True)
        return Planes(
            _channels_first(pixels),
            None if masked is None else _channels_first(masked),
            transparent,
            precision,
        )


def _channels_first(batch: Array) -> Array:
    return batch.transpose(0, -1, *range(1, batch.ndim - 1))


def _real(batch: Array) -> Array:
    """Refuse anything but real numbers."""
    if batch.dtype.kind == "c":
        raise ValueError(
            "Complex data not supported. Pass the real part or the magnitude."
        )
    if batch.dtype.kind == "O":
        batch = batch.astype(float)
    if batch.dtype.kind not in "biuf" or batch.ndim < 2:
        raise ValueError(
            f"it is not an array of real numbers or a file path, but has dtype "
            f"{batch.dtype} and shape {batch.shape[1:]}."
        )
    return batch


def _refuse_unnamed_channels(shape: tuple[int, ...]) -> None:
    for axis in (-1, 0) if len(shape) > 2 else ():
        if shape[axis] <= _MAX_COLOUR_CHANNELS:
            raise ValueError(
                f"its shape {shape} looks like an image with {shape[axis]} "
                f"channel(s). Set channel_axis={axis} to read it so."
            )


def _luma(pixels: Array) -> Array:
    n_channels = pixels.shape[-1]
    if n_channels == 1:
        return pixels
    if n_channels != 3:
        raise ValueError(
            f"it has {n_channels} channels, and channels='gray' reads only grey, RGB "
            f"and RGBA. If it is grey, channel_axis must be None, so convert any "
            f"colour arrays beside it to grey, or pass files. Otherwise use "
            f"channels='each'."
        )
    # Whole weights make grey that is stored as RGB come out exact.
    luma = np.zeros(pixels.shape[:-1])
    with np.errstate(invalid="ignore", over="ignore"):
        for channel, weight in enumerate(_LUMA_PER_MILLE):
            luma += np.multiply(pixels[..., channel], weight, dtype=float)
    luma /= 1000
    return luma[..., None]
