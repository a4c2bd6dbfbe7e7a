"""The hyperbolic wavelet transform without its border coefficients.

Every filtering step is a matrix product along the second-last axis of a view, the
*rows*. The last axis supplies the product's columns and the others are looped over.
The batch is always looped over, so an image meets the same arithmetic, to the last
bit, whatever its neighbours are.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .._typing import Array, Floats
from .filters import FilterBank, cascade_matrix, level_matrix
from .scratch import Scratch

CACHE_PIXELS = 2**18
"""Pixels to filter at a time, so that the working set stays in the cache."""

STREAM_ABOVE = 2 * CACHE_PIXELS  # pixels in an image
_SLAB_PIXELS = 3 * 2**17  # fewer make narrow products, more spill the cache
_BLOCK = 4  # coefficients a product: more multiplies zeros, fewer starves BLAS
_DENSE_LENGTH = 58  # at or below this, one product for all octaves is faster


class Segments(NamedTuple):
    """The octaves that lie end to end along one axis. Octave 0 is unfiltered."""

    first_octave: int
    counts: tuple[int, ...]


Block = tuple[tuple[Segments, ...], Floats]
Product = tuple[Floats, Floats, Floats]
"""The arguments of a matrix product: left, right and out."""


@dataclass
class Transform:
    """The transform of `images`, of shape (n_images, *shape) and any real dtype.

    Iterating yields blocks that hold each coefficient once: some of the images, the
    segments along each axis, and a view that the next block overwrites.

    Pixels under `missing` are read as zero, and all are scaled by ``2**-exponents``.
    With `marginals`, each axis is also left unfiltered, though never all at once.
    Afterwards, `energies` holds each image's sum of squares.
    """

    images: Array
    bank: FilterBank
    scratch: Scratch
    marginals: bool = False
    missing: Array | None = None
    exponents: Array | None = None
    energies: Floats = field(init=False)

    def __iter__(self) -> Iterator[tuple[slice, tuple[Segments, ...], Floats]]:
        self.energies = np.zeros(len(self.images))
        n_pixels = self.images[0].size
        walk = self._streamed if n_pixels > STREAM_ABOVE else self._whole
        n_at_once = max(1, CACHE_PIXELS // n_pixels)
        for start in range(0, len(self.images), n_at_once):
            part = slice(start, start + n_at_once)
            for segments, coefficients in walk(part):
                yield part, segments, coefficients

    def _whole(self, part: slice) -> Iterator[Block]:
        pixels = self._read(part, slice(None))
        self._add_energy(part, pixels)
        return self._remaining_axes(pixels, ())

    def _read(self, part: slice, slab: slice) -> Floats:
        """Pixels of a slab along the first axis, in a form that BLAS can read."""
        pixels = self.images[part, slab]
        untouched = self.missing is None and self.exponents is None
        if untouched and pixels.dtype == np.float64 and pixels[0].flags.c_contiguous:
            return pixels
        copy = self.scratch.rows("pixels", (1, pixels.size)).reshape(pixels.shape)
        copy[...] = pixels
        if self.missing is not None:
            np.copyto(copy, 0.0, where=self.missing[part, slab])
        if self.exponents is not None:
            np.ldexp(copy.T, -self.exponents[part], out=copy.T)
        return copy

    def _add_energy(self, part: slice, pixels: Floats) -> None:
        # Nearly free: it fetches into the cache what the filters read next.
        flat = pixels.reshape(len(pixels), 1, -1)
        self.energies[part] += (flat @ flat.swapaxes(1, 2))[:, 0, 0]

    def _remaining_axes(
        self, values: Floats, done: tuple[Segments, ...]
    ) -> Iterator[Block]:
        """Transform `values` along the axes after those that are `done`."""
        axis = len(done) + 1
        if axis == values.ndim:
            if any(segments.first_octave for segments in done):
                yield done, values
            return
        length = values.shape[axis]
        if self.marginals:
            yield from self._remaining_axes(values, (*done, Segments(0, (length,))))
        details = _from_rows(self._cascade(_to_rows(values, axis), axis), values, axis)
        segments = Segments(1, self.bank.counts(length))
        yield from self._remaining_axes(details, (*done, segments))

    def _cascade(self, rows: Floats, axis: int) -> Floats:
        """Details of all octaves of `rows`, end to end."""
        both, later = self.scratch.plan(
            (self.bank, axis, rows.shape), lambda: self._plan(rows, axis)
        )
        _multiply(self._stage(rows, both) + later)
        return both[..., 1::2, :]

    def _plan(self, rows: Floats, axis: int) -> tuple[Floats, list[Product]]:
        """The cascade's buffer, and its products after those that read `rows`.

        Each level appends alternating rows of approximations and details, so the
        odd rows are the result and nothing is copied.
        """
        counts = self.bank.counts(rows.shape[-2])
        both = rest = self.scratch.rows(axis, _with_rows(rows, 2 * sum(counts)))
        later = []
        for count in counts[:-1]:
            if rows.shape[-2] <= _DENSE_LENGTH:
                break
            rows, rest = rest[..., : 2 * count : 2, :], rest[..., 2 * count :, :]
            later += self._stage(rows, rest)
        return both, later

    def _stage(self, rows: Floats, rest: Floats) -> list[Product]:
        """Filter `rows` into the start of `rest`: one level, or all if few remain."""
        length = rows.shape[-2]
        if length <= _DENSE_LENGTH:
            return [(cascade_matrix(self.bank, length), rows, rest[..., 1::2, :])]
        return _level(self.bank, rows, rest[..., : 2 * self.bank.counts(length)[0], :])

    def _streamed(self, part: slice) -> Iterator[Block]:
        """Run the first axis in slabs, handing on details as soon as they exist."""
        length, *plane = self.images.shape[1:]
        height = _slab_height(math.prod(plane))
        overlap = len(self.bank.low) - 2
        counts = self.bank.counts(length)
        # The approximations that wait for each octave after the first.
        queues: dict[int, _Queue] = {}

        def descend(rows: Floats, octave: int, final: bool) -> Iterator[Block]:
            count = max((rows.shape[-2] - overlap) // 2, 0)
            level = self.scratch.rows(1, _with_rows(rows, 2 * count))
            if count:
                _multiply(_level(self.bank, rows, level))
                details = _from_rows(level[..., 1::2, :], self.images, 1)
                yield from self._remaining_axes(details, (Segments(octave, (count,)),))
            if octave == len(counts):
                return
            if octave not in queues:
                # Under half a slab and an overlap wait, and no more than that arrive.
                shape = _with_rows(rows, min(height + 2 * overlap, counts[octave - 1]))
                queues[octave] = _Queue(self.scratch.rows(("queue", octave), shape))
            queue = queues[octave]
            queue.push(level[..., 0::2, :])
            if final or queue.size >= height // 2 + overlap:
                waiting = queue.rows[..., : queue.size, :]
                yield from descend(waiting, octave + 1, final)
                queue.keep(min(overlap + queue.size % 2, queue.size))

        for start in range(0, length, height):
            final = start + height + overlap >= length
            slab = self._read(part, slice(start, start + height + overlap))
            own = slab if final else slab[:, :height]
            self._add_energy(part, own)
            if self.marginals:
                yield from self._remaining_axes(own, (Segments(0, (own.shape[1],)),))
            yield from descend(_to_rows(slab, 1), 1, final)
            if final:
                return


@dataclass
class _Queue:
    """Rows in order of arrival, kept at the front of a fixed buffer."""

    rows: Floats
    size: int = 0

    def push(self, rows: Floats) -> None:
        start, self.size = self.size, self.size + rows.shape[-2]
        self.rows[..., start : self.size, :] = rows

    def keep(self, count: int) -> None:
        kept = self.rows[..., self.size - count : self.size, :]
        self.size = 0
        self.push(kept)


def _slab_height(plane_size: int) -> int:
    """Rows in a slab: whole blocks, and at least one."""
    return 2 * _BLOCK * max(1, _SLAB_PIXELS // (2 * _BLOCK * plane_size))


def _multiply(products: list[Product]) -> None:
    for left, right, out in products:
        np.matmul(left, right, out=out)


def _level(bank: FilterBank, rows: Floats, out: Floats) -> list[Product]:
    """Products that fill `out` with alternate rows of approximations and details."""
    # A lone column makes each product so cheap that the call would dominate.
    block = _BLOCK if rows.shape[-1] > 1 else 4 * _BLOCK
    n_blocks, remainder = divmod(out.shape[-2] // 2, block)
    step = 2 * block
    done = n_blocks * step
    products = []
    if n_blocks:
        matrix = level_matrix(bank, block)
        *outer, row, column = rows.strides
        windows = as_strided(
            rows,
            (*rows.shape[:-2], n_blocks, matrix.shape[1], rows.shape[-1]),
            (*outer, step * row, row, column),
        )
        blocks = out[..., :done, :].reshape(*out.shape[:-2], n_blocks, step, -1)
        products.append((matrix, windows, blocks))
    if remainder:
        matrix = level_matrix(bank, remainder)
        window = rows[..., done : done + matrix.shape[1], :]
        products.append((matrix, window, out[..., done:, :]))
    return products


def _with_rows(rows: Floats, n_rows: int) -> tuple[int, ...]:
    return (*rows.shape[:-2], n_rows, rows.shape[-1])


def _to_rows(values: Floats, axis: int) -> Floats:
    """View with `axis` as rows. Signals get one column, to keep the batch out."""
    return values[..., None] if values.ndim == 2 else values.swapaxes(axis, -2)


def _from_rows(rows: Floats, original: Array, axis: int) -> Floats:
    return rows[..., 0] if original.ndim == 2 else rows.swapaxes(axis, -2)
