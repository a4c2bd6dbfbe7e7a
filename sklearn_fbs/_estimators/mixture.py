"""Fit the Gaussian mixture that Fisher vectors are measured against.

This is the part that needs scikit-learn. Workers get only the fitted arrays, as a
`Mixture`.
"""

import warnings

import numpy as np
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from .._pyramid.fisher import Mixture
from .._typing import Floats

_CLIPPED_PERCENT = 0.5  # of the training windows, at each end of each column
_N_PRINCIPAL_AXES = 48
_EM_ITERATIONS = 20  # More do not make a classifier better.
_LEAST_VARIANCE = 0.01  # of a Gaussian, along an axis whose whole variance is 1
_ROUND_OFF = 1e-6  # A column whose standard deviation is less counts as constant.


def standardisation(rows: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the gain by which ``(rows - mean) * gain`` is standardised.

    Both are taken along the first axis, leaving out NaN, and have the shape of one row.
    The gain is 1 / the standard deviation, or 0 for a column that is constant. The mean
    of no values is NaN.
    """
    present = ~np.isnan(rows)
    counts = present.sum(axis=0)
    peak = abs(rows).max(axis=0, where=present, initial=1)
    scaled = rows / peak  # whose squares cannot overflow
    with np.errstate(invalid="ignore"):
        mean = scaled.sum(axis=0, where=present) / counts
        variance = ((scaled - mean) ** 2).sum(axis=0, where=present) / counts
    std = np.sqrt(variance) * peak
    return mean * peak, 1 / np.where(std > _ROUND_OFF, std, np.inf)


def fit_mixture(rows: Floats, n_components: int, seed: int) -> Mixture:
    """Clip and whiten windows' rows, (n_windows, n_columns), and fit Gaussians to them.

    If the rows are all alike, the mixture is empty, and so are its Fisher vectors.
    """
    zeros = np.zeros(rows.shape[1])
    low, high = zeros, zeros
    if len(rows):
        percents = _CLIPPED_PERCENT, 100 - _CLIPPED_PERCENT
        low, high = np.percentile(rows, percents, axis=0)
    rows = rows.clip(low, high)
    centre, gain = standardisation(rows)
    if not gain.any():
        nothing = np.empty((0, 0))
        no_axes = np.empty((len(zeros), 0))
        return Mixture(low, high, zeros, no_axes, np.empty(0), nothing, nothing)

    pca = PCA(min(_N_PRINCIPAL_AXES, *rows.shape), svd_solver="covariance_eigh")
    pca.fit((rows - centre) * gain)
    varies = pca.explained_variance_ > _ROUND_OFF
    axes = pca.components_[varies].T / np.sqrt(pca.explained_variance_[varies])
    whitening = gain[:, None] * axes
    points = (rows - centre) @ whitening

    # There cannot be more Gaussians than points that differ by more than round-off.
    n_distinct = len(np.unique(points.round(3), axis=0))
    gaussians = GaussianMixture(
        min(int(n_components), n_distinct),
        covariance_type="diag",
        reg_covar=_LEAST_VARIANCE,
        max_iter=_EM_ITERATIONS,
        random_state=seed,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        gaussians.fit(points)
    return Mixture(
        low=low,
        high=high,
        centre=centre,
        whitening=whitening,
        weights=gaussians.weights_,
        means=gaussians.means_,
        variances=gaussians.covariances_,
    )
