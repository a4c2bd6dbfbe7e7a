"""Exact surfaces with a known grain."""

import numpy as np

from sklearn_fbs import make_surface

SHEAR = np.array([[1, 0], [1, 1]])  # stretches 2.6 times, at 31.7 degrees


def sheared(side, matrix, hurst, count, seed):
    """Isotropic surfaces, sampled at ``matrix @ index``, which is not negative."""
    index = np.tensordot(matrix, np.indices([side] * len(matrix)), 1)
    shape = index.reshape(len(matrix), -1).max(axis=1) + 1
    return make_surface(shape, hurst, n_samples=count, random_state=seed)[(..., *index)]


def grain_of(matrix):
    """The direction along which such a surface changes least."""
    return np.linalg.eigh(matrix.T @ matrix)[1][:, 0]


def angle_of(direction):
    return np.degrees(np.arctan2(-direction[0], direction[1])) % 180


def turn(angles, reference):
    """The signed difference between directions, in degrees."""
    return (np.subtract(angles, reference) + 90) % 180 - 90


def from_variogram(side, variogram, count, seed):
    """Square fields from the Cholesky factor of their covariance."""
    rows, columns = np.indices((side, side)).reshape(2, -1)
    between = variogram(rows[:, None] - rows, columns[:, None] - columns)
    covariance = (between[0, 1:, None] + between[0, 1:] - between[1:, 1:]) / 2
    noise = np.random.default_rng(seed).normal(size=(count, len(covariance)))
    values = noise @ np.linalg.cholesky(covariance).T
    return np.pad(values, [(0, 0), (1, 0)]).reshape(count, side, side)


def coverage(results, hurst):
    low, high = np.swapaxes([r.confidence_interval() for r in results], 0, 1)
    return ((low < hurst) & (hurst < high)).mean(axis=0)


def results_of(estimator, X):
    return estimator.fit(X[:1]).estimate(X)
