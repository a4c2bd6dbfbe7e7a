"""Figures that summarise the results for many images."""

import numpy as np

from sklearn_fbs import HurstSheetEstimator


def results(X, **params):
    return HurstSheetEstimator(**params).fit(list(X[:1])).estimate(list(X))


def collect(found, name):
    return np.array([getattr(result, name) for result in found])


def coverage(found, hurst):
    low, high = np.swapaxes([result.confidence_interval() for result in found], 0, 1)
    return np.mean((low < hurst) & (hurst < high), axis=0)


def rmse(found, hurst):
    return np.sqrt(np.mean((collect(found, "hurst") - hurst) ** 2, axis=0))


def between(values, low, high):
    return np.all((low <= values) & (values <= high))
