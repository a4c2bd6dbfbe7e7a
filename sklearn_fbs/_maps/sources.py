"""Where a map's pixels come from: an array, a raster on disk, or a Dask array."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._files import Box, Raster, pixel_limit
from .._samples import Layout, Planes, as_array
from .._typing import Array


class Source(ABC):
    """An image whose parts can be read, with their channels first and not yet mixed."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of the image, without its channels."""

    @property
    @abstractmethod
    def n_channels(self) -> int:
        """The number of channels."""

    @property
    def tile_shape(self) -> tuple[int, ...]:
        """The shape of the smallest part that can be read without waste."""
        return (1,) * len(self.shape)

    @property
    def max_pixels(self) -> float:
        """The most pixels that may be read at once."""
        return math.inf

    @abstractmethod
    def read(self, boxes: Sequence[Box]) -> list[Planes]:
        """Return the pixels in each box."""

    def loader(self, box: Box) -> Callable[[], list[Planes]]:
        """Return a function by which a worker, in any process, gets ``read([box])``."""
        return partial(list, self.read([box]))

    def windows(self, corners: Array, size: tuple[int, ...]) -> Array:
        """Return the windows that begin at `corners`, as (n, n_channels, *size).

        The stack is masked if any of its pixels is.
        """
        boxes = [tuple(map(slice, first, first + size)) for first in corners]
        parts = [with_mask(planes.pixels, planes.mask) for planes in self.read(boxes)]
        if any(map(np.ma.isMaskedArray, parts)):
            return np.ma.stack(parts)
        return np.stack(parts)


@dataclass(frozen=True)
class ArraySource(Source):
    """An image in memory."""

    planes: Planes

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the image, without its channels."""
        return self.planes.pixels.shape[1:]

    @property
    def n_channels(self) -> int:
        """The number of channels."""
        return len(self.planes.pixels)

    def read(self, boxes: Sequence[Box]) -> list[Planes]:
        """Return a view of the pixels in each box."""
        return [crop(self.planes, box) for box in boxes]

    def windows(self, corners: Array, size: tuple[int, ...]) -> Array:
        """Return the windows that begin at `corners`, as (n, n_channels, *size)."""

        def cut(whole: Array) -> Array:
            """Copy the windows out of an array in the shape of the pixels."""
            views = sliding_window_view(whole, (self.n_channels, *size))[0]
            return views[tuple(corners.T)]

        mask = None if self.planes.mask is None else cut(self.planes.mask)
        return with_mask(cut(self.planes.pixels), mask)


@dataclass(frozen=True)
class RasterSource(Source):
    """A GeoTIFF or a VRT that stays on disk."""

    raster: Raster
    layout: Layout
    """Splits a part of the raster into its channels, and interprets any alpha."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The height and the width."""
        return self.raster.shape

    @property
    def n_channels(self) -> int:
        """The number of bands, without alpha."""
        n_bands = self.raster.n_bands
        return n_bands - 1 if self.raster.has_alpha else n_bands

    @property
    def tile_shape(self) -> tuple[int, ...]:
        """The shape of the file's tiles or strips."""
        return self.raster.tile_shape

    @property
    def max_pixels(self) -> float:
        """The pixel limit for files, which applies to what is read at once."""
        return pixel_limit()

    def read(self, boxes: Sequence[Box]) -> list[Planes]:
        """Read the pixels in each box from the file."""
        parts = self.raster.read(boxes)
        return [self.layout.planes(part.pixels, part) for part in parts]

    def loader(self, box: Box) -> Callable[[], list[Planes]]:
        """Return a function by which a worker reads the box from the file itself."""
        return partial(self.read, [box])


@dataclass(frozen=True)
class DaskSource(Source):
    """A Dask array, which may be the data of a DataArray."""

    array: Any
    """Its shape is (n_channels, *shape)."""
    attrs: dict[Any, Any] = field(default_factory=dict)
    """The attributes of the DataArray, which may state a nodata value."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the image, without its channels."""
        return self.array.shape[1:]

    @property
    def n_channels(self) -> int:
        """The number of channels."""
        return self.array.shape[0]

    def read(self, boxes: Sequence[Box]) -> list[Planes]:
        """Compute the pixels in all the boxes together, so that they share chunks."""
        import dask

        parts = dask.compute(*(self.array[(slice(None), *box)] for box in boxes))
        return [planes_of_chunk(part, self.attrs) for part in parts]


def planes_of_chunk(chunk: Array, attrs: dict[Any, Any]) -> Planes:
    """Return the planes of a computed part of a `DaskSource` that has these `attrs`."""
    if attrs:
        import xarray

        chunk = xarray.DataArray(chunk, attrs=attrs)  # type: ignore[assignment]
    return Layout(channel_axis=0, channels="each", is_crop=True).planes(as_array(chunk))


def splitting_layout(layout: Layout) -> Layout:
    """Return a layout that only finds the channels, and leaves their values alone.

    Mixing them to grey and finding `missing_value` take memory, so those are done for
    one block or one window at a time.
    """
    return replace(layout, channels="each", missing_value=None)


def crop(planes: Planes, box: Box) -> Planes:
    """Return a view of the part of `planes` in a box, with no mask if it needs none."""
    index = (slice(None), *box)
    mask = None
    if planes.mask is not None and planes.mask[index].any():
        mask = planes.mask[index]
    return planes._replace(pixels=planes.pixels[index], mask=mask)


def with_mask(pixels: Array, mask: Array | None) -> Array:
    """Return `pixels` as a masked array, or as they are if none of them is masked."""
    if mask is None or not mask.any():
        return pixels
    return np.ma.array(pixels, mask=mask)
