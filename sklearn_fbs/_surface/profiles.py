"""Bands filtered along one axis each, and what the surface model expects of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._regression import Parameters, Prediction, Table
from .._regression.pooling import pool_tables, stack_padded
from .._typing import Array, Floats
from .._wavelets import LineModel
from .kernel import Cells, Means


@dataclass(frozen=True)
class Profiles(Table):
    """The `Means` of several images, flattened with the image's axis running slowest.

    The bands that are fitted are chained from the steps between means of like places.
    """

    counts: Floats
    cells: Cells | None
    used: Array
    """Shape (n_images, n_axes, n_octaves): the bands to fit, which are not empty."""
    axes: list[int]
    """The axes of the image that these are. The others are too short."""
    steps: list[Floats] | None = None
    """For a range of wavelengths, the weight of each step between octaves, by axis."""
    redundancy: Floats | None = None
    """That of the `Findings`, for each mean."""
    is_tile: bool = False
    """Whether all are whole images of one common size, whose fit is tabulated."""

    @classmethod
    def of(cls, means: Means, used: Array, axes: list[int]) -> Profiles:
        """Those of some axes of a kernel's table."""
        own: Any = np.s_[:] if len(axes) == used.shape[1] else axes
        log_means, cells = means.log_means[:, own].copy(), means.cells
        flat = len(used), -1
        matched, finer = log_means[..., 1::2], log_means[..., :-1:2]
        # If an octave is flat where the next one lies, the plain means must do.
        np.copyto(matched, finer, where=np.isneginf(matched) | np.isneginf(finer))
        if cells:
            scatter = cells.scatter.reshape(-1, *means.counts.shape[1:] * 2)[:, own]
            scatter = scatter[:, :, :, own].reshape(-1, *[log_means[0].size] * 2)
            cells = Cells._make(
                [*(p[:, own].reshape(flat) for p in cells[:-1]), scatter]
            )
        octaves = [np.arange(used.shape[2]) + 1] * len(axes)
        counts, used = means.counts[:, own].reshape(flat), used.take(axes, axis=1)
        return cls(log_means.reshape(flat), octaves, counts, cells, used, axes)

    @property
    def kind(self) -> tuple[Any, ...]:
        return super().kind, tuple(self.axes)

    @property
    def grid(self) -> Cells:
        """The cells, which a kernel gives if it is asked for errors."""
        assert self.cells is not None
        return self.cells

    @property
    def reference(self) -> Floats:
        return self.log_means.min(axis=1, where=self.needed, initial=np.inf)

    @property
    def positions(self) -> Array:
        return np.tile(self.octaves[0] - 1, (len(self.octaves),) * 2)

    @property
    def table_shape(self) -> tuple[int, ...]:
        """Numbers of axes and of octaves."""
        return self.used.shape[1:]

    @property
    def present(self) -> Array:
        return self.used.reshape(len(self), -1)

    @property
    def needed(self) -> Array:
        """Shape (n_images, n_means): whether a mean enters a band that is fitted."""
        twice = self.used.repeat(2, axis=2)
        return (twice[..., :-1] & twice[..., 1:]).reshape(len(self), -1)

    @property
    def membership(self) -> Floats:
        """Shape (n_bands, n_axes): 1 where a band belongs to an axis."""
        n_axes, n_octaves = self.table_shape
        return np.eye(n_axes).repeat(n_octaves, axis=0)

    @cached_property
    def links(self) -> Floats:
        """Shape (n_images, n_bands, n_means): the signs with which means make bands.

        Each axis starts from the plain mean of its finest fitted octave.
        """
        n_axes, n_octaves = self.table_shape
        means, first = np.arange(2 * n_octaves - 1), self.used.argmax(axis=2)
        steps = (means <= means[::2, None]) * (-1.0) ** means
        links = steps + (np.eye(len(means))[::2] - steps)[first, None]
        blocks = links[:, :, :, None] * np.eye(n_axes)[:, None, :, None]
        return blocks.reshape(len(self), n_axes * n_octaves, -1)

    def chain(self, values: Floats) -> Floats:
        """Carry values of the means, or their covariance, over to the bands."""
        if values.ndim == 3:
            return self.links @ values @ self.links.swapaxes(1, 2)
        means = self.by_axis(values)
        chained = means[..., ::2].copy()
        chained[..., 1:] -= means[..., 1::2]
        chained = chained.cumsum(axis=2)
        first = self.used.argmax(axis=2)[..., None]
        chained += np.take_along_axis(means[..., ::2] - chained, first, axis=2)
        return chained.reshape(len(self), -1)

    def by_axis(self, values: Array) -> Array:
        """Unflatten the last axis of `values`, which runs over bands or means."""
        return values.reshape(*values.shape[:-1], self.table_shape[0], -1)


def predict(line: LineModel, profiles: Profiles, parameters: Parameters) -> Prediction:
    """Evaluate the model in every band. Each axis has a level of its own."""
    hurst, shape = parameters.hurst, (len(parameters.hurst), -1)
    rise, derivative = line.profile(hurst.ravel(), profiles.octaves[0])
    log_variance = (rise + parameters.level.reshape(-1, 1)).reshape(shape)
    in_hurst = derivative.reshape(*shape, 1) * profiles.membership
    in_level = np.broadcast_to(profiles.membership, in_hurst.shape)
    jacobian = np.concatenate([in_hurst, in_level], axis=2)
    return Prediction(log_variance, jacobian).plus(parameters.noise)


def pool_profiles(groups: Sequence[Profiles]) -> Profiles:
    """Treat the cells of all images as those of one, each at their mean contrast."""
    shapes = [group.by_axis(group.counts).shape[1:] for group in groups]
    log_means, counts, needed, n_cells, n_slabs, by_slabs = (
        stack_padded(columns, shapes)
        for columns in zip(
            *((g.log_means, g.counts, g.needed, *g.grid[:-1]) for g in groups),
            strict=True,
        )
    )
    pooled, shares = pool_tables(log_means, counts * needed)
    scatters = stack_padded([g.grid.scatter for g in groups], [s * 2 for s in shapes])
    scatters = scatters.reshape(-1, len(pooled), len(pooled))
    totals = counts.sum(axis=0)
    concentration = (counts / np.maximum(totals, 1)) ** 2
    n_cells, n_slabs = (
        1 / np.where(totals > 0, (concentration / n.clip(min=1)).sum(axis=0), 1)
        for n in (n_cells, n_slabs)
    )
    scatter = np.einsum("na,nb,nab->ab", shares, shares, scatters)
    parts = n_cells, n_slabs, (shares**2 * by_slabs).sum(axis=0), scatter
    used = needed.any(axis=0).reshape(1, shapes[0][0], -1)[..., ::2]
    cells = Cells(*(part[None] for part in parts))
    redundancy = None
    if groups[0].redundancy is not None:
        every = stack_padded([np.asarray(g.redundancy) for g in groups], shapes)
        redundancy = np.fmax.reduce(every, keepdims=True)
    longest = max(groups, key=lambda group: group.table_shape)
    return replace(
        longest,
        log_means=pooled[None],
        counts=totals[None],
        cells=cells,
        used=used,
        redundancy=redundancy,
        is_tile=False,
    )
