"""Gather samples into stacks of bounded size, to spread the cost of each call."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._files import StoredImage
from .._typing import Array
from .._wavelets import CACHE_PIXELS

_MAX_PIXELS = 8 * CACHE_PIXELS  # in a slice of a stack, or waiting to be stacked


class Sample(NamedTuple):
    """One image, and the file that it came from."""

    position: int
    pixels: Array
    file: StoredImage | None = None


class Batch(NamedTuple):
    """Samples of one shape and type."""

    samples: Array
    """Their indices."""
    pixels: Array
    file: StoredImage | None = None
    """If they came from files, one of them, to say what the axes are."""

    def singles(self) -> Iterator[Batch]:
        """Each sample as a batch of its own."""
        for row in range(len(self.samples)):
            one = slice(row, row + 1)
            yield Batch(self.samples[one], self.pixels[one], self.file)


def split_stack(start: int, stack: Array) -> Iterator[Batch]:
    """Cut a stack, whose first sample is `start`, into views."""
    size = max(1, _MAX_PIXELS // max(math.prod(stack.shape[1:]), 1))
    for first in range(0, len(stack), size):
        pixels = stack[first : first + size]
        yield Batch(start + first + np.arange(len(pixels)), pixels)


def join_alike(samples: Iterable[Sample]) -> Iterator[Batch]:
    """Stack the samples that are alike, holding back only a few at any time."""
    waiting: dict[Any, list[Sample]] = {}
    n_waiting = 0
    for sample in samples:
        _, pixels, file = sample
        axes = file and (file.has_channels, file.has_alpha, file.is_picture)
        kind = type(pixels), pixels.shape, pixels.dtype, axes
        alike = waiting.setdefault(kind, [])
        alike.append(sample)
        n_waiting += pixels.size
        if (len(alike) + 1) * pixels.size > CACHE_PIXELS:  # no room for another
            n_waiting -= len(alike) * pixels.size
            yield _stack(waiting.pop(kind))
        elif n_waiting > _MAX_PIXELS:
            yield from map(_stack, waiting.values())
            waiting, n_waiting = {}, 0
    yield from map(_stack, waiting.values())


def _stack(alike: list[Sample]) -> Batch:
    indices, images, files = zip(*alike, strict=True)
    stack = np.ma.stack if np.ma.isMaskedArray(images[0]) else np.array
    pixels = images[0][None] if len(images) == 1 else stack(images)
    return Batch(np.array(indices), pixels, files[0])
