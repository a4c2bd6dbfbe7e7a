"""Fisher vectors: how the windows of a sample differ from the training windows."""

import hashlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from .._typing import Array, Floats
from .windows import Grid, Region

# In 48 dimensions, the posterior gives nearly all of a window to one Gaussian. Dividing
# the log-densities by this shares it among several, which makes the vector less noisy.
_TEMPERATURE = 6


class Mixture(NamedTuple):
    """A mixture of K diagonal Gaussians, in D whitened axes of the windows' rows."""

    low: Floats
    """Shape (n_columns,): the value up to which each column of a row is raised."""
    high: Floats
    """Shape (n_columns,): the value down to which each column is lowered."""
    centre: Floats
    """Shape (n_columns,): the mean of the training rows, after that clipping."""
    whitening: Floats
    """Shape (n_columns, D): the matrix that takes a centred row to the D axes."""
    weights: Floats
    """Shape (K,)."""
    means: Floats
    """Shape (K, D)."""
    variances: Floats
    """Shape (K, D)."""

    def fisher_vector(self, rows: Floats) -> Floats:
        """Return the Fisher vector of some windows' rows, of shape (2 * K * D,).

        Let x be a whitened row, p_k(x) its share in Gaussian k, whose weight is w_k,
        and z = (x - mean_k) / sqrt(variance_k). The gradients of the log-likelihood are

            sum over x of p_k(x) z / sqrt(w_k)             for the means, and
            sum over x of p_k(x) (z**2 - 1) / sqrt(2 w_k)  for the variances.

        The vector holds their signed square roots, scaled to length 1. This is the
        "improved Fisher vector" of Perronnin, Sánchez and Mensink (2010).
        """
        points = (rows.clip(self.low, self.high) - self.centre) @ self.whitening
        squares = points**2
        shares = self._shares(points, squares)
        counts = shares.sum(axis=0)[:, None]
        sums, square_sums = shares.T @ points, shares.T @ squares

        means, variances, weights = self.means, self.variances, self.weights[:, None]
        z_sums = (sums - counts * means) / np.sqrt(variances)
        z2_sums = (square_sums - 2 * means * sums + counts * means**2) / variances
        gradients = np.concatenate(
            [z_sums / np.sqrt(weights), (z2_sums - counts) / np.sqrt(2 * weights)],
            axis=None,
        )
        vector = np.sign(gradients) * np.sqrt(abs(gradients))
        return vector / (np.linalg.norm(vector) or 1)

    def names(self, window: int) -> list[str]:
        """Return a name for each element of the Fisher vector of one size of window."""
        n_components, n_axes = self.means.shape
        return [
            f"fisher_w{window}_{parameter}_k{component}_pc{axis}"
            for parameter in ("mean", "variance")
            for component in range(n_components)
            for axis in range(n_axes)
        ]

    def _shares(self, points: Floats, squares: Floats) -> Floats:
        """Return each Gaussian's share of each whitened row, in shape (n_rows, K).

        The shares are the posterior probabilities, to the power 1 / `_TEMPERATURE` and
        scaled to a sum of 1. `squares` are those of the `points`.
        """
        if self.weights.size == 0:
            return np.empty((len(points), 0))
        precisions = 1 / self.variances
        constants = (self.means**2 * precisions + np.log(self.variances)).sum(axis=1)
        log_densities = (
            points @ (self.means * precisions).T
            - (squares @ precisions.T + constants) / 2
        )
        return softmax((np.log(self.weights) + log_densities) / _TEMPERATURE, axis=1)


class Draw(NamedTuple):
    """The windows that were drawn at random from one training sample."""

    key: bytes
    """A hash of the seed and the sample's pixels, which puts the samples in an order
    that is random, and yet does not depend on the order that they came in."""
    rows: list[Floats]
    """For each grid, the features of the drawn windows, as (n_windows, n_columns)."""


def draw_windows(grids: list[Grid], n_windows: int, seed: int, region: Region) -> Draw:
    """Describe up to `n_windows` of each grid, chosen by `seed` and the pixels."""
    # NaN and zero each have several patterns of bits, which must hash alike.
    pixels = np.where(np.isnan(region.channels), np.inf, region.channels + 0.0)
    digest = hashlib.sha256(f"{seed} {pixels.shape}".encode())
    digest.update(np.ascontiguousarray(pixels, "<f8").data)
    key = digest.digest()

    rng = np.random.default_rng(list(key))
    rows = []
    for grid in grids:
        corners = rng.permutation(grid.corners(region))
        drawn = grid.rows(region, corners[:n_windows])
        if len(drawn) < n_windows / 2:  # Most were flat, so the others are tried too.
            drawn = np.concatenate([drawn, grid.rows(region, corners[n_windows:])])
        rows.append(drawn[:n_windows].copy())
    return Draw(key, rows)


def encode(grids: list[Grid], mixtures: list[Mixture], region: Region) -> Floats | None:
    """Return a region's Fisher vectors in one row, or None if a grid has no texture."""
    vectors = []
    for grid, mixture in zip(grids, mixtures, strict=True):
        rows = grid.rows(region, grid.corners(region))
        if len(rows) == 0:
            return None
        vectors.append(mixture.fisher_vector(rows))
    return np.concatenate(vectors)


def each_region(
    function: Callable[[Region], Any],
    log2_unit: int,
    samples: Array,
    spacing: Any,
    planes: list[Array],
    masks: list[Array | None],
) -> Array:
    """Apply `function` to the region of each sample in a batch of planes.

    `samples`, `planes` and `masks` have an entry for each plane, and `samples` holds
    the index of its sample. The channels of a sample are consecutive. The pixels are
    divided by ``2**log2_unit``.

    Return an array of objects of shape (n_planes,), which repeats the result for a
    sample at each of its planes. With the first two arguments bound, this is a worker's
    `examine`, which is why it takes a `spacing` that it does not use.
    """
    results = np.empty(len(planes), object)
    n_channels = int((samples == samples[0]).sum())
    for start in range(0, len(planes), n_channels):
        own = slice(start, start + n_channels)
        # Infinite pixels need no warning here, as the worker then refuses their sample.
        with np.errstate(all="ignore"):
            results[own].fill(function(Region.of(planes[own], masks[own], log2_unit)))
    return results
