"""Bands filtered along one axis each, and what the surface model expects of them.

A coarser octave has no coefficients near the border, so on a surface whose contrast
varies, plain means would compare unlike places and bias the slope. Each octave is
therefore averaged twice: over its own positions, and over those of the next. Along an
axis, these *means* run: octave 1, octave 1 where 2 is, octave 2, octave 2 where 3 is,
and so on. The table that is fitted is chained from the steps between like places.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from .._model import SurfaceModel
from .._typing import Array, Floats
from .bands import Parameters, Prediction, add_noise
from .pooling import pool_tables


@dataclass(frozen=True)
class Profiles:
    """The means of several images from octave 1, each of shape (n_images, n_means).

    Means and bands are flattened with the image's axis running slowest.
    """

    log_means: Floats
    """log2 of the mean squares. Not finite where there is nothing to measure."""
    counts: Floats
    n_cells: Floats
    """How many equal cells would share the coefficients as evenly as the grid does."""
    n_slabs: Floats
    """Likewise for the slabs: the cells that lie at one place along the axis."""
    slab_variance: Floats
    """The variance, by the slabs, of the log-ratio of each mean to the one before."""
    scatter: Floats
    """Shape (n_images, n_means, n_means): outer products, summed over the cells, of
    each cell's relative influence on the means."""
    used: Array
    """Shape (n_images, n_axes, n_octaves): the bands to fit, which are not empty."""

    def __len__(self) -> int:
        return len(self.log_means)

    def __getitem__(self, images: slice | Array) -> Profiles:
        return Profiles(*(getattr(self, field.name)[images] for field in fields(self)))

    @property
    def table_shape(self) -> tuple[int, ...]:
        """Numbers of axes and of octaves."""
        return self.used.shape[1:]

    @property
    def present(self) -> Array:
        """Shape (n_images, n_bands): whether a band is fitted."""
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
        return (self.links @ values[:, :, None])[..., 0]

    def by_axis(self, values: Array) -> Array:
        """Unflatten the last axis of `values`, which runs over bands or means."""
        return values.reshape(*values.shape[:-1], self.table_shape[0], -1)


def predict(
    model: SurfaceModel, profiles: Profiles, parameters: Parameters
) -> Prediction:
    """Evaluate the model in every band. Each axis has a level of its own."""
    hurst, shape = parameters.hurst, (len(parameters.hurst), -1)
    octaves = np.arange(profiles.table_shape[1]) + 1
    rise, derivative = model.line.profile(hurst.ravel(), octaves)
    log_variance = (rise + parameters.level.reshape(-1, 1)).reshape(shape)
    in_hurst = derivative.reshape(*shape, 1) * profiles.membership
    in_level = np.broadcast_to(profiles.membership, in_hurst.shape)
    jacobian = np.concatenate([in_hurst, in_level], axis=2)
    return add_noise(log_variance, jacobian, parameters.noise)


def line_weights(profiles: Profiles, precision: Floats) -> tuple[Floats, Floats]:
    """What turns an axis's log-variances into their slope, and their value at octave 1.

    Each has a row for each axis of each image, and a column for each octave.
    """
    n_axes, n_octaves = profiles.table_shape
    blocks = precision.reshape(-1, n_axes, n_octaves, n_axes, n_octaves)
    design = np.vander(np.arange(n_octaves, dtype=float), 2)
    weighted = design.T @ np.einsum("najak->najk", blocks).reshape(-1, *[n_octaves] * 2)
    slope, intercept = np.linalg.solve(weighted @ design, weighted).swapaxes(0, 1)
    return slope, intercept


def isolate(covariance: Floats, kept: Array) -> Floats:
    """Make all but the `kept` bands independent, so that they drop out of a fit."""
    return np.where(outer(kept), covariance, np.eye(kept.shape[1]))


def outer(values: Array) -> Array:
    """The outer product of each row with itself."""
    return values[:, :, None] * values[:, None, :]


def pool_profiles(groups: Sequence[Profiles]) -> Profiles:
    """Treat the cells of all images as those of one, each at their mean contrast."""
    n_axes, n_octaves = max(group.table_shape for group in groups)
    position = np.tile(np.arange(2 * n_octaves - 1), n_axes)
    places = [position < 2 * group.table_shape[1] - 1 for group in groups]
    stops = np.cumsum([len(group) for group in groups])
    rows = [slice(stop - len(g), stop) for stop, g in zip(stops, groups, strict=True)]

    def stack(name: str) -> Floats:
        values = np.zeros((stops[-1], len(position)))
        for group, own, place in zip(groups, rows, places, strict=True):
            values[own, place] = getattr(group, name)
        return values

    counts, needed = stack("counts"), stack("needed")
    pooled, shares = pool_tables(stack("log_means"), counts * needed)
    scatter = np.zeros((len(position), len(position)))
    for group, own, place in zip(groups, rows, places, strict=True):
        weights = shares[own, place]
        within = np.einsum("na,nb,nab->ab", weights, weights, group.scatter)
        scatter[np.ix_(place, place)] += within
    totals = counts.sum(axis=0)
    concentration = (counts / np.maximum(totals, 1)) ** 2
    n_cells, n_slabs = (
        1 / np.where(totals > 0, (concentration / stack(name).clip(min=1)).sum(0), 1)
        for name in ("n_cells", "n_slabs")
    )
    by_slabs = (shares**2 * stack("slab_variance")).sum(axis=0)
    used = needed.any(axis=0).reshape(n_axes, -1)[:, ::2]
    parts: list[Array] = [pooled, totals, n_cells, n_slabs, by_slabs, scatter, used]
    return Profiles(*(part[None] for part in parts))
