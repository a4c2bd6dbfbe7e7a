"""An image, and a grid of windows over it."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._arguments import per_axis
from .._estimators.parameters import are_counts
from .._estimators.validation import layout_of
from .._files import Geometry, UnreadableFileError
from .._messages import Message, setting
from .._samples import (
    ImageReader,
    Layout,
    Planes,
    SampleError,
    Samples,
    as_array,
    cause_of,
    is_path,
    open_image,
    warn_of_image,
)
from .._typing import Array
from .._wavelets import Form

_TILE_PIXELS = 2**17  # which stay in the processor's cache
_MAX_TILE_CELLS = 256  # along an axis

Box = tuple[slice, ...]


@dataclass(frozen=True)
class Windows:
    """A window is a *cell* of the map, and cells are numbered in C order."""

    planes: Planes
    """The image, with its channels first. Each part is reduced to grey by itself."""
    layout: Layout
    """How to read such a part."""
    geometry: Geometry | None
    size: tuple[int, ...]
    step: tuple[int, ...]
    starts: list[Array]
    """Where the windows start along each axis."""

    @classmethod
    def over(
        cls, image: Any, head: Any, window: Any, step: Any, *, flat: bool = False
    ) -> Windows:
        """The grid that covers an image, as the transformer `head` reads that.

        With `flat`, its `image_shape` is that of the image, and not that of a tile.
        """
        whole = layout_of(head) if flat else replace(layout_of(head), image_shape=None)
        layout = replace(whole, image_shape=None)
        try:
            stored = open_image(image)
            stored = stored and layout.settle(stored)
            if stored and stored.has_channels:
                # As an array, a file's fourth channel would pass for alpha. One row of
                # it is enough for the estimator's own rule to refuse that.
                layout.planes(stored.pixels[:1], stored)
            planes = replace(whole, channels="each", missing_value=None).planes(
                stored.pixels if stored else as_array(image), stored
            )
            shape = planes.pixels.shape[1:]
            orientation = layout.orientation_of(stored, len(shape))
            spacing = layout.spacing_of(stored, len(shape))
        except UnreadableFileError:
            raise
        except ValueError as error:
            raise SampleError("the image", cause_of(error)) from None
        name = os.fspath(image) if is_path(image) else "the image"
        warn_of_image(stored, planes, layout, name, head._advice())

        size = _lengths("window", window, len(shape))
        halves = [max(n // 2, 1) for n in size]
        stride = _lengths("step", halves if step is None else step, len(shape))
        if np.greater(size, shape).any():
            cause = "{window} must be no larger than the image, of shape {}."
            raise ValueError(Message(cause, shape, window=window))
        starts = [
            (np.arange(0, n, s) + (s - w) // 2).clip(0, n - w)
            for n, w, s in zip(shape, size, stride, strict=True)
        ]
        geometry = layout.geometry_of(stored, len(shape))
        layout = replace(
            layout,
            channel_axis=0,
            spacing=spacing,
            frame="array",
            orientation=orientation,
            is_crop=True,
        )
        return cls(planes, layout, geometry, size, stride, starts)

    @property
    def grid(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return tuple(map(len, self.starts))

    def name(self, cell: int) -> str:
        """How messages refer to a cell."""
        return f"window {tuple(map(int, np.unravel_index(cell, self.grid)))}"

    def samples(self, cells: Array, head: Any) -> Samples:
        """Some windows, as a stack that is cut out a chunk at a time."""
        form = None
        if hasattr(head, "n_axes_"):
            form = Form(head.n_axes_, head.n_channels_)
        return Samples(
            _Stack(self, cells),
            ImageReader(self.layout, form, skips_bad_samples=head.on_error == "nan"),
            n_jobs=head.n_jobs,
            quiet=True,
            naming=lambda i: self.name(cells[i]),
        )

    def tiles(self) -> Iterator[Box]:
        """Blocks of neighbouring cells, each of which covers few enough pixels."""
        side = _TILE_PIXELS ** (1 / len(self.size))
        runs = []
        for count, size, step in zip(self.grid, self.size, self.step, strict=True):
            n = min(math.ceil(max(side - size, size) / step), _MAX_TILE_CELLS)
            runs.append([slice(first, first + n) for first in range(0, count, n)])
        return product(*runs)

    def cut(self, tile: Box) -> tuple[Planes, list[Array]]:
        """The planes under a tile, and where its windows start in them."""
        starts = [own[run] for own, run in zip(self.starts, tile, strict=True)]
        box = (slice(s[0], s[-1] + n) for s, n in zip(starts, self.size, strict=True))
        try:
            planes = self.layout.planes(self.part((slice(None), *box)))
        except ValueError as error:
            raise SampleError("the image", cause_of(error)) from None
        return self.layout.place(planes, None), [own - own[0] for own in starts]

    def part(self, index: Any, size: tuple[int, ...] | None = None) -> Array:
        """Index the image, or its view as windows of `size`, and mask it if need be."""
        pixels, mask = (
            whole
            if whole is None or size is None
            else sliding_window_view(whole, size)[0]
            for whole in (self.planes.pixels, self.planes.mask)
        )
        assert pixels is not None
        if mask is None or not (missing := mask[index]).any():
            return pixels[index]
        return np.ma.array(pixels[index], mask=missing)


@dataclass(frozen=True)
class _Stack:
    windows: Windows
    cells: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.cells), len(self.windows.planes.pixels), *self.windows.size

    def __getitem__(self, some: slice) -> Array:
        places = np.unravel_index(self.cells[some], self.windows.grid)
        corners = tuple(map(np.take, self.windows.starts, places))
        return self.windows.part(corners, self.shape[1:])


def _lengths(name: str, value: Any, n_axes: int) -> tuple[int, ...]:
    if not are_counts(value):
        cause = "{} must be a positive integer, or one for each axis; got {!r}."
        raise ValueError(Message(cause, setting(name), value))
    return per_axis(name, value, n_axes)
