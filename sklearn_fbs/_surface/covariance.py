"""The error model of a surface: the bias and the covariance of its log-variances.

Neighbouring lines of a surface are not independent, and how they are related differs
from one surface to the next. So the covariance has two sources.

`ModelCovariance` is what the *working model* gives: an isotropic surface of even
contrast, which stands in for the true one. It needs only the counts of coefficients,
and gives the weights of the fit and the bias of the logarithms. Wu and Ding do the same
for sheets, in "Wavelet-based Estimator for the Hurst Parameters of Fractional Brownian
Sheet".

`SubregionCovariance` gives the standard errors and the fit test. It is the sandwich
estimator for clustered data, with the 64 subregions of an image as the clusters:

    covariance = observed + (1 + excess) * unseen.

`observed` is the scatter between the subregions. `unseen` is the part of the modelled
covariance that lies between subregions, which their scatter misses. `excess` is by how
much the surface scatters more than the model says. An axis is then widened if its
coefficients are alike over longer distances still, as along grooves. Two things show
that. One is the scatter between *slabs*, each of which is all the subregions at one
position along the filtered axis. The other is the *redundancy*, the number of
coefficients that are worth one independent one, as their spectrum gives it.

A *mean* is one of the kernel's mean squares, of which an axis has 2 n_octaves - 1. A
*band* is one octave of one axis, and `Profiles.chain` makes the bands from the means.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._regression.bands import (
    LOG2_E,
    degrees_of_freedom,
    log_bias,
    log_covariance,
    outer,
)
from .._typing import Floats
from .dependence import Dependence, WorkingModel
from .profiles import Profiles

_SUBREGIONS_OF_PRIOR = 8  # what the belief that a surface is even is worth
# A periodogram smears oblique grooves, and so shows less of an excess than there is. By
# chance it also shows a little on an isotropic surface.
_LEAKAGE, _CHANCE = 1.25, 1.05
_SUBREGIONS_IN_LINE = 20  # the most that one groove and its filters can touch


class ModelCovariance:
    """The bias and covariance of the bands, if the surface were isotropic and even.

    Of the region, it uses only the counts, and so is the same wherever that lies.

    Attributes
    ----------
    degrees : ndarray of shape (n_images, n_means)
        The degrees of freedom of each mean.
    of_means : ndarray of shape (n_images, n_means, n_means)
        The covariance of log2 of the means.
    bias : ndarray of shape (n_images, n_bands)
        E log2 S - log2 E S for each band.
    matrix : ndarray of shape (n_images, n_bands, n_bands)
        The covariance of the bands.
    """

    def __init__(
        self,
        model: WorkingModel,
        profiles: Profiles,
        hurst: Floats,
        signal_share: Floats | None = None,
        log2_width: Floats | None = None,
    ) -> None:
        """Evaluate the model for `hurst`, which has shape (n_images, n_axes).

        With white noise, `signal_share` is the share s of each band that is not noise.
        The surface's correlations then count s², and those of the noise 1 - s².
        `log2_width` is that of `Parameters`, if the sampling has a width.
        """
        n_octaves = profiles.table_shape[1]
        if log2_width is not None:
            # The working model has square pixels, of the same volume.
            log2_width = log2_width - np.log2(profiles.pixel).mean()
        # One exponent for all axes keeps the matrix positive definite.
        signal = model.dependence(hurst.mean(axis=1), n_octaves, log2_width)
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
        """Return the mean squared correlation of the coefficients of each two means.

        The coefficients fill `box`. The shape is (n_images, n_means, n_means).
        """
        terms = [
            outer(share) * _correlation(part, box, self.n_axes)
            for part, share in self._parts
        ]
        return np.sum(terms, axis=0)


class SubregionCovariance:
    """The covariance that the subregions show, plus the part that they cannot.

    The scatter between subregions holds all the dependence within each, whatever the
    surface is like. It misses that between them, which is little at fine octaves and
    everything once a filter is wider than a subregion. Only that part is modelled.

    Attributes
    ----------
    matrix : ndarray of shape (n_images, n_bands, n_bands)
        The covariance of the bands.
    slab_noise : ndarray of shape (n_images, n_axes)
        What the widening by slabs adds to 1 / degrees of freedom.
    """

    def __init__(self, profiles: Profiles, modelled: ModelCovariance) -> None:
        """Combine the scatter in `profiles` with the `modelled` covariance."""
        self._modelled, self._unseen = modelled.matrix, _unseen(profiles, modelled)
        counts = profiles.grid.n_subregions
        self._n_free = counts.max(axis=1, where=profiles.needed, initial=2) - 1
        observed = LOG2_E**2 * profiles.chain(profiles.grid.scatter)

        # The finest step of each axis tells how much more uneven the surface is than
        # the model. With few subregions, that excess is shrunk towards 0.
        steps = _finest_steps(profiles)
        measured = _variances(steps, observed).sum(axis=1)
        expected = _variances(steps, self._modelled - self._unseen).sum(axis=1)
        ratio = measured / np.where(expected > 0, expected, np.inf)
        trust = self._n_free / (self._n_free + _SUBREGIONS_OF_PRIOR)
        excess = trust * np.maximum(ratio - 1, 0)
        matrix = observed + (1 + excess[:, None, None]) * self._unseen

        by_subregions = _variances(steps, matrix)
        widening, self.slab_noise = _slab_widening(profiles, by_subregions)
        if profiles.redundancy is not None:
            # A narrow spectrum says that the model has too many degrees of freedom.
            shortfall = modelled.degrees * profiles.redundancy / profiles.counts.clip(1)
            largest = np.fmax.reduce(profiles.by_axis(shortfall), axis=2, initial=0)
            factor = 1 + _LEAKAGE * (largest - _CHANCE)
            needed = factor * _variances(steps, self._modelled) / by_subregions
            widening = np.maximum(widening, needed.clip(max=_SUBREGIONS_IN_LINE))
        self.matrix = matrix * outer(np.sqrt(widening) @ profiles.membership.T)

    def degrees(self, weights: Floats) -> Floats:
        """Return the degrees of freedom of the variance of some sums of the bands.

        `weights` has shape (n_images, n_sums, n_bands). Only the share p of a variance
        that the n subregions show is uncertain, so Satterthwaite's rule gives
        (n - 1) / p².
        """
        unseen = _variances(weights, self._unseen) / _variances(weights, self._modelled)
        return self._n_free[:, None] / (1 - unseen).clip(min=0.01) ** 2


def _finest_steps(profiles: Profiles) -> Floats:
    """Return the weights of each axis's second fitted band less its first.

    The shape is (n_images, n_axes, n_bands).
    """
    rank = np.where(profiles.used, profiles.used.cumsum(axis=2), 0)
    signs = np.select([rank == 1, rank == 2], [-1.0, 1.0])
    return signs.reshape(len(profiles), 1, -1) * profiles.membership.T


def _unseen(profiles: Profiles, modelled: ModelCovariance) -> Floats:
    """Return the part of the bands' modelled covariance that the subregions would miss.

    If a mean has D degrees of freedom in the region and d in each of n subregions, the
    scatter between them is expected to show the share (D / d - 1) / n of its variance.

    The result has shape (n_images, n_bands, n_bands).
    """
    n_subregions, region = profiles.grid.n_subregions, modelled.region
    counts = np.maximum(region.counts / profiles.by_axis(n_subregions), 1)
    # A subregion is a cube, unless the region is thinner.
    subregion = _Box(counts, np.minimum(region.run, counts ** (1 / modelled.n_axes)))
    in_subregion = degrees_of_freedom(modelled.correlation(subregion))
    seen = (modelled.degrees / in_subregion - 1) / n_subregions
    seen = seen.clip(0, 1 - 1 / n_subregions)
    return profiles.chain(modelled.of_means * outer(np.sqrt(1 - seen)))


def _slab_widening(profiles: Profiles, by_subregions: Floats) -> tuple[Floats, Floats]:
    """Return a factor on each axis's variance, and what it adds to 1 / its degrees.

    Ridges and scan lines make distant lines alike, which only whole slabs show. There
    are few of those, so their variance of the finest step counts only as far as it
    exceeds that `by_subregions` by more than its own standard error, √(2 / (n - 1)) for
    n slabs. All three arrays have shape (n_images, n_axes).
    """
    second = 2 * profiles.used.argmax(axis=2)[..., None] + 2
    n_slabs, by_slabs = (
        np.take_along_axis(profiles.by_axis(values), second, axis=2)[..., 0]
        for values in (profiles.grid.n_slabs, profiles.grid.slab_variance)
    )
    n_free = np.maximum(n_slabs - 1, 1)
    ratio = LOG2_E**2 * by_slabs / by_subregions
    widening = np.maximum(ratio - np.sqrt(2 / n_free), 1)
    return widening, (1 - 1 / widening) ** 2 / n_free


def _variances(weights: Floats, covariance: Floats) -> Floats:
    """Return w' C w for each row w of `weights`, with shape (n_images, n_rows)."""
    return ((weights @ covariance) * weights).sum(axis=2)


class _Box(NamedTuple):
    """A box that stands for where each mean's coefficients lie.

    Both arrays have shape (n_images, n_axes, n_means of an axis).
    """

    counts: Floats
    """The number of coefficients in the box."""
    run: Floats
    """Its length along the axis that was filtered. It is square across."""


def _region(profiles: Profiles, n_taps: int) -> _Box:
    """Return, for each mean square, a box like the area that its coefficients fill.

    A *run* is an unbroken line of coefficients along the filtered axis. From octave j
    to the next, every run gets shorter by (n_taps - 1) 2^j, so the fall of the count
    tells how many runs there are. The boxes are exact for a rectangle.
    """
    counts = profiles.by_axis(np.maximum(profiles.counts, 1))
    shortening = (n_taps - 1) << np.arange(1, profiles.table_shape[1])
    n_runs = -np.diff(counts[..., ::2]) / shortening
    n_runs = np.dstack([n_runs[..., :1], n_runs.repeat(2, axis=2)])
    return _Box(counts, counts / n_runs.clip(1, counts))


def _correlation(dependence: Dependence, box: _Box, n_dimensions: int) -> Floats:
    """Return R, the mean squared correlation of the coefficients of each two means.

    Within one mean, R is a product of `_mean_over_pairs` along and across the box. For
    two means a and b with the counts N, whose correlation would be c on an unbounded
    field, R_ab = c √(R_aa N_a R_bb N_b) / max(N_a, N_b): means over two nested regions
    covary as the larger one's mean varies. R has shape (n_images, n_means, n_means).
    """
    n_images, n_axes, n_means = box.counts.shape
    octave = np.arange(n_means) // 2
    length = dependence.length[:, None, octave]
    width = dependence.width[:, None, octave]
    n_across = max(n_dimensions - 1, 1)  # a signal's separate runs count as free lines
    side = (box.counts / box.run) ** (1 / n_across)
    diagonal = _mean_over_pairs(box.run, length)
    diagonal *= _mean_over_pairs(side, width) ** n_across
    axis, octave = np.arange(n_axes).repeat(n_means), np.tile(octave, n_axes)
    between = np.where(
        axis[:, None] == axis,
        dependence.same_axis[:, octave[:, None], octave],
        dependence.other_axis[:, octave[:, None], octave],
    )
    counts = box.counts.reshape(n_images, -1)
    larger = np.maximum(counts[:, :, None], counts[:, None, :])
    return between * outer(np.sqrt(diagonal.reshape(counts.shape) * counts)) / larger


def _mean_over_pairs(n: Floats, reach: Floats) -> Floats:
    """Return the mean of q^|i - j| over all pairs i, j of `n` points in a row.

    The ratio q is that for which the sum over all lags, (1 + q) / (1 - q), is `reach`.
    """
    q = np.maximum(reach - 1, 0) / (reach + 1)
    return reach / n - (reach**2 - 1) * (1 - q**n) / (2 * n**2)
