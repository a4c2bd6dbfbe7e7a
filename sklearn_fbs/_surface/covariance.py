"""How the bands of a surface scatter: by a working model, and by a grid of cells."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._regression.table import (
    LOG2_E,
    degrees_of_freedom,
    log_bias,
    log_covariance,
    outer,
)
from .._typing import Floats
from .dependence import Dependence, WorkingModel
from .profiles import Profiles

_CELLS_OF_PRIOR = 8  # what the belief that a surface is even is worth
# A periodogram smears oblique grooves, and so shows less of an excess than there is. By
# chance it also shows a little on an isotropic surface.
_LEAKAGE, _CHANCE = 1.25, 1.05
_CELLS_IN_LINE = 20  # the most that one groove and its filters can touch


class ModelCovariance:
    """The bias and covariance of the bands, if the surface were isotropic and even.

    Of the region, it uses only the counts, and so is the same wherever that lies.
    """

    def __init__(
        self,
        model: WorkingModel,
        profiles: Profiles,
        hurst: Floats,
        signal_share: Floats | None = None,
    ) -> None:
        n_octaves = profiles.table_shape[1]
        # One exponent for all axes keeps the matrix positive definite.
        signal = model.dependence(hurst.mean(axis=1), n_octaves)
        self._parts = [(signal, np.ones((1, 1)))]
        if signal_share is not None:
            share = profiles.by_axis(signal_share).repeat(2, axis=2)[..., :-1]
            share = share.reshape(len(profiles), -1)
            noise = model.noise_dependence(n_octaves)
            self._parts = [(signal, share), (noise, np.sqrt(1 - share**2))]
        self.n_axes = model.n_axes
        self.region = _region(profiles, len(model.line.bank.low))
        correlation = self.correlation(self.region)
        self.degrees = degrees_of_freedom(correlation)
        self.of_means = log_covariance(correlation)
        self.bias = profiles.chain(log_bias(self.degrees))
        self.matrix = profiles.chain(self.of_means)

    def correlation(self, box: _Box) -> Floats:
        """Mean squared correlation of the coefficients in each pair of means."""
        return np.sum(
            [
                outer(share) * _correlation(part, box, self.n_axes)
                for part, share in self._parts
            ],
            0,
        )


class CellCovariance:
    """What the cells show, plus what the working model says that they cannot.

    The scatter between cells holds all the dependence within a cell, whatever the
    surface is like. It misses that between cells, which is little at fine octaves and
    everything once a filter is wider than a cell. Only that part is modelled, and it is
    scaled up if the cells scatter more than the model expects.
    """

    def __init__(self, profiles: Profiles, modelled: ModelCovariance) -> None:
        self._modelled, self._unseen = modelled.matrix, _unseen(profiles, modelled)
        self._n_free = (
            profiles.grid.n_cells.max(1, where=profiles.needed, initial=2) - 1
        )
        observed = LOG2_E**2 * profiles.chain(profiles.grid.scatter)

        # The finest step of each axis tells how much more uneven the surface is.
        finest = profiles.used & (profiles.used.cumsum(axis=2) <= 2)
        signs = (finest * (-1) ** finest.cumsum(axis=2)).reshape(len(profiles), 1, -1)
        steps = signs * profiles.membership.T
        found, expected = (
            _variances(steps, matrix).sum(axis=1)
            for matrix in (observed, self._modelled - self._unseen)
        )
        ratio = found / np.where(expected > 0, expected, np.inf)
        trust = self._n_free / (self._n_free + _CELLS_OF_PRIOR)
        excess = trust * np.maximum(ratio - 1, 0)
        matrix = observed + (1 + excess[:, None, None]) * self._unseen

        by_cells = _variances(steps, matrix)
        widening, self.slab_noise = _slab_widening(profiles, by_cells)
        if profiles.redundancy is not None:
            # A narrow spectrum says that the model has too many degrees of freedom.
            shortfall = modelled.degrees * profiles.redundancy / profiles.counts.clip(1)
            factors = profiles.by_axis(shortfall)
            largest = np.fmax.reduce(factors, axis=2, initial=0)
            factor = 1 + _LEAKAGE * (largest - _CHANCE)
            needed = factor * _variances(steps, self._modelled) / by_cells
            widening = np.maximum(widening, needed.clip(max=_CELLS_IN_LINE))
        self.matrix = matrix * outer(np.sqrt(widening) @ profiles.membership.T)

    def degrees(self, weights: Floats) -> Floats:
        """How well the variance of each sum is known, by Satterthwaite's rule."""
        unseen = _variances(weights, self._unseen) / _variances(weights, self._modelled)
        return self._n_free[:, None] / (1 - unseen).clip(min=0.01) ** 2


def _unseen(profiles: Profiles, modelled: ModelCovariance) -> Floats:
    """The part of the modelled covariance that the scatter of the cells would miss."""
    n_cells, (counts, run) = profiles.grid.n_cells, modelled.region
    counts = np.maximum(counts / profiles.by_axis(n_cells), 1)
    # A cell is a cube, unless the region is thinner.
    cell = _Box(counts, np.minimum(run, counts ** (1 / modelled.n_axes)))
    in_cell = degrees_of_freedom(modelled.correlation(cell))
    seen = ((modelled.degrees / in_cell - 1) / n_cells).clip(0, 1 - 1 / n_cells)
    return profiles.chain(modelled.of_means * outer(np.sqrt(1 - seen)))


def _slab_widening(profiles: Profiles, by_cells: Floats) -> tuple[Floats, Floats]:
    """A factor on each axis's variance, and what it adds to 1 / degrees of freedom.

    Ridges and scan lines make distant lines alike, which only whole slabs show. There
    are few of those, so their variance of the finest step counts only as far as it
    exceeds that `by_cells` by more than its own standard error.
    """
    second = 2 * profiles.used.argmax(axis=2)[..., None] + 2
    n_slabs, by_slabs = (
        np.take_along_axis(profiles.by_axis(values), second, axis=2)[..., 0]
        for values in (profiles.grid.n_slabs, profiles.grid.slab_variance)
    )
    n_free = np.maximum(n_slabs - 1, 1)
    widening = np.maximum(LOG2_E**2 * by_slabs / by_cells - np.sqrt(2 / n_free), 1)
    return widening, (1 - 1 / widening) ** 2 / n_free


def _variances(weights: Floats, covariance: Floats) -> Floats:
    return ((weights @ covariance) * weights).sum(axis=2)


class _Box(NamedTuple):
    """Stands for where each mean's coefficients lie; (n_images, n_axes, n_means)."""

    counts: Floats
    run: Floats
    """Its length along the axis that was filtered. It is square across."""


def _region(profiles: Profiles, n_taps: int) -> _Box:
    """The boxes of whole means, which are exact for a rectangle.

    From one octave to the next every run of coefficients gets shorter by a known
    amount, so the fall of the count tells how many runs there are.
    """
    counts = profiles.by_axis(np.maximum(profiles.counts, 1))
    shortening = (n_taps - 1) << np.arange(1, profiles.table_shape[1])
    n_runs = -np.diff(counts[..., ::2]) / shortening
    n_runs = np.dstack([n_runs[..., :1], n_runs.repeat(2, axis=2)])
    return _Box(counts, counts / n_runs.clip(1, counts))


def _correlation(dependence: Dependence, box: _Box, n_dimensions: int) -> Floats:
    n_images, n_axes, n_means = box.counts.shape
    octave = np.arange(n_means) // 2
    length = dependence.length[:, None, octave]
    width = dependence.width[:, None, octave]
    n_across = max(n_dimensions - 1, 1)  # a signal's separate runs count as free lines
    side = (box.counts / box.run) ** (1 / n_across)
    diagonal = _mean_over_pairs(box.run, length)
    diagonal *= _mean_over_pairs(side, width) ** n_across
    axis, octave = np.arange(n_axes).repeat(n_means), np.tile(octave, n_axes)
    tables = np.stack([dependence.other_axis, dependence.same_axis], axis=1)
    between = tables[:, (axis[:, None] == axis) * 1, octave[:, None], octave]
    # Means over two nested regions covary as the mean over the larger varies.
    counts = box.counts.reshape(n_images, -1)
    larger = np.maximum(counts[:, :, None], counts[:, None, :])
    return between * outer(np.sqrt(diagonal.reshape(counts.shape) * counts)) / larger


def _mean_over_pairs(n: Floats, reach: Floats) -> Floats:
    """Mean of q^|i - j| over `n` points, where its sum over all lags is `reach`."""
    q = np.maximum(reach - 1, 0) / (reach + 1)
    return reach / n - (reach**2 - 1) * (1 - q**n) / (2 * n**2)
