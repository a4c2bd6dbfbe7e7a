"""The bands of surfaces, each filtered along one axis, and their pooling.

A *band* is one octave of one axis. The kernel gives two *means* for each octave but the
last: m[j], log2 of its mean square over all its places, and m'[j], the same over just
the places where octave j + 1 has coefficients. The bands y are *chained* from these,

    y[first] = m[first],    y[j + 1] = y[j] + m[j + 1] - m'[j],

so that each step compares two octaves in the same part of the image.

The errors come from how the image's 64 subregions differ. A *slab* is all the
subregions at one position along the axis that was filtered.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._regression import Bands
from .._regression.pooling import pool_tables, stack_padded
from .._typing import Array, Floats
from .kernel import Means, Subregions


@dataclass(frozen=True)
class Profiles(Bands):
    """The mean squares of several images along each axis, ready to be fitted.

    An *image* is one plane, and the length and the indices of this object count images.
    The kernel's `Means` are flattened to (n_images, n_means), with all those of one
    axis before those of the next. `chain` turns them into the bands that are fitted, of
    which there is one for each octave of each axis.
    """

    counts: Floats
    """Shape (n_images, n_means): the number of coefficients in each mean."""
    subregions: Subregions | None
    used: Array
    """Shape (n_images, n_axes, n_octaves): the bands to fit, which are not empty."""
    axes: list[int]
    """The axes of the image that these are. The others are too short."""
    pixel: list[float]
    """The sides of a pixel along all axes of the image, as shares of the longest."""
    steps: list[Floats] | None = None
    """For a range of wavelengths, the weight of each step between octaves, by axis."""
    redundancy: Floats | None = None
    """Shape (n_images, n_means): the number of coefficients that are worth one
    independent one, or NaN for the means in which that was not measured."""
    has_common_size: bool = False
    """Whether all are whole images of one common size, whose weights are tabulated."""

    @classmethod
    def of(
        cls, means: Means, used: Array, axes: list[int], sides: Sequence[float]
    ) -> Profiles:
        """Return the profiles along `axes`, from a kernel's table and pixel sides."""
        kept: Any = np.s_[:] if len(axes) == used.shape[1] else axes
        log_means, subregions = means.log_means[:, kept].copy(), means.subregions
        flat = (len(used), -1)
        matched, finer = log_means[..., 1::2], log_means[..., :-1:2]
        # If an octave is flat where the next one lies, the plain means must do.
        if (log_means == -np.inf).any():
            np.copyto(matched, finer, where=np.isneginf(matched) | np.isneginf(finer))
        if subregions is not None:
            n_means, by_axis = log_means[0].size, means.counts.shape[1:]
            scatter = subregions.scatter.reshape(-1, *by_axis, *by_axis)
            subregions = Subregions(
                n_subregions=subregions.n_subregions[:, kept].reshape(flat),
                n_slabs=subregions.n_slabs[:, kept].reshape(flat),
                slab_variance=subregions.slab_variance[:, kept].reshape(flat),
                scatter=scatter[:, kept][:, :, :, kept].reshape(-1, n_means, n_means),
            )
        return cls(
            log_means=log_means.reshape(flat),
            octaves=[np.arange(used.shape[2]) + 1] * len(axes),
            counts=means.counts[:, kept].reshape(flat),
            subregions=subregions,
            used=used.take(axes, axis=1),
            axes=axes,
            pixel=[side / max(sides) for side in sides],
        )

    @property
    def has_square_pixels(self) -> bool:
        """Return whether the sides of a pixel differ by 5% or less."""
        return min(self.pixel) >= 0.95

    @property
    def kind(self) -> tuple[Any, ...]:
        """Return a key that is equal for the profiles that can be pooled."""
        return super().kind, tuple(self.axes), tuple(self.pixel)

    @property
    def grid(self) -> Subregions:
        """Return the subregions, which a kernel gives if it is asked for errors."""
        assert self.subregions is not None
        return self.subregions

    @property
    def reference(self) -> Floats:
        """Return the least log-variance that enters the fit of each image."""
        return self.log_means.min(axis=1, where=self.needed, initial=np.inf)

    @property
    def positions(self) -> Array:
        """Return each band's index in `octaves`, with shape (n_axes, n_bands)."""
        n_axes = len(self.octaves)
        return np.tile(self.octaves[0] - 1, (n_axes, n_axes))

    @property
    def table_shape(self) -> tuple[int, ...]:
        """Return the numbers of axes and of octaves."""
        return self.used.shape[1:]

    @property
    def present(self) -> Array:
        """Return whether each band is fitted, with shape (n_images, n_bands)."""
        return self.used.reshape(len(self), -1)

    @property
    def needed(self) -> Array:
        """Return whether each mean enters a fitted band; shape (n_images, n_means)."""
        n_axes, n_octaves = self.table_shape
        means = np.arange(2 * n_octaves - 1)
        first_band = n_octaves * np.arange(n_axes)[:, None]
        # An odd mean serves the step between two octaves, and needs both.
        finer, coarser = first_band + means // 2, first_band + (means + 1) // 2
        return self.present[:, finer.ravel()] & self.present[:, coarser.ravel()]

    @property
    def membership(self) -> Floats:
        """Return 1 where a band belongs to an axis, with shape (n_bands, n_axes)."""
        n_axes, n_octaves = self.table_shape
        return np.eye(n_axes).repeat(n_octaves, axis=0)

    @cached_property
    def links(self) -> Floats:
        """Return the signs with which means make bands; (n_images, n_bands, n_means).

        Each axis starts from the plain mean of its finest fitted octave.
        """
        n_axes, n_octaves = self.table_shape
        means, first = np.arange(2 * n_octaves - 1), self.used.argmax(axis=2)
        steps = np.where(means <= means[::2, None], (-1.0) ** means, 0)
        links = steps + (np.eye(len(means))[::2] - steps)[first, None]
        blocks = links[:, :, :, None] * np.eye(n_axes)[:, None, :, None]
        return blocks.reshape(len(self), n_axes * n_octaves, -1)

    def chain(self, values: Floats) -> Floats:
        """Carry values of the means, or their covariance, over to the bands.

        A band is the one before it, plus the step from the finer octave's mean to its
        own, both taken over the places where the coarser has coefficients.
        """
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


def pool_profiles(groups: Sequence[Profiles]) -> Profiles:
    """Treat the subregions of all images as those of one, each at their mean contrast.

    With the share e of a mean's energy and the share c of its coefficients in each
    image, a pooled variance is the sum of e² times the images' own. The pool is worth
    1 / sum(c² / n) subregions or slabs, for n in each image.
    """
    shapes = [group.by_axis(group.counts).shape[1:] for group in groups]

    def stacked(columns: Any) -> Floats:
        """Stack one array of each group, with shape (n_images, n_means)."""
        return stack_padded(list(columns), shapes)

    counts = stacked(group.counts for group in groups)
    needed = stacked(group.needed for group in groups)
    log_means = stacked(group.log_means for group in groups)
    pooled, energy_shares = pool_tables(log_means, counts * needed)
    totals = np.einsum("nm->m", counts)
    count_shares = counts / np.maximum(totals, 1)

    def n_equal(columns: Any) -> Floats:
        """Return the number of equal parts that the parts of all images are worth."""
        per_part = count_shares / np.maximum(stacked(columns), 1)
        concentration = np.einsum("nm,nm->m", count_shares, per_part)
        return 1 / np.where(totals > 0, concentration, 1)

    n_slabs = n_equal(group.grid.n_slabs for group in groups)
    by_slabs = stacked(group.grid.slab_variance for group in groups)
    slab_variance = np.einsum("nm,nm,nm->m", energy_shares, energy_shares, by_slabs)
    redundancy = None
    if groups[0].redundancy is not None:
        by_image = stacked(group.redundancy for group in groups)
        weights = np.where(by_image > 0, counts, 0)
        with np.errstate(invalid="ignore"):  # NaN for the means that were not examined
            redundancy = np.nansum(weights * by_image, axis=0) / weights.sum(axis=0)
        redundancy = redundancy[None]
    else:
        # No spectra were taken, so the images themselves must show any long grooves.
        n_images, by_images = _scatter_of_images(energy_shares, count_shares)
        n_slabs = np.where(by_images > slab_variance, n_images, n_slabs)
        slab_variance = np.maximum(by_images, slab_variance)

    scatters = [group.grid.scatter for group in groups]
    scatter = stack_padded(scatters, [(*shape, *shape) for shape in shapes])
    scatter = scatter.reshape(-1, len(pooled), len(pooled))
    subregions = Subregions(
        n_subregions=n_equal(group.grid.n_subregions for group in groups)[None],
        n_slabs=n_slabs[None],
        slab_variance=slab_variance[None],
        scatter=np.einsum("na,nb,nab->ab", energy_shares, energy_shares, scatter)[None],
    )
    return replace(
        max(groups, key=lambda group: group.table_shape),
        log_means=pooled[None],
        counts=totals[None],
        subregions=subregions,
        used=(np.einsum("nm->m", needed) > 0).reshape(1, shapes[0][0], -1)[..., ::2],
        redundancy=redundancy,
        has_common_size=False,
    )


def _scatter_of_images(
    energy_shares: Floats, count_shares: Floats
) -> tuple[Floats, Floats]:
    """Return how many equal images a pool is worth, and the variance between them.

    The arguments are each image's shares of the energy and of the coefficients of each
    mean square. They have shape (n_images, n_means), and each column adds up to 1.

    The results have shape (n_means,). They are `Subregions.n_slabs` and `slab_variance`
    with each image as one slab, so the variance is that of the log-ratio of each mean
    to the one before.
    """
    steps = np.diff(energy_shares - count_shares, prepend=0)
    concentration = np.einsum("nm,nm->m", count_shares, count_shares)
    n_images = 1 / np.where(concentration > 0, concentration, 1)
    squares = np.einsum("nm,nm->m", steps, steps)
    return n_images, squares * n_images / np.maximum(n_images - 1, 1)
