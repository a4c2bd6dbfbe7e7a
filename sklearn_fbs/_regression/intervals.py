"""Intervals and a test that follow the bend between a slope and its exponent.

A slope is near normal, and its exponent is not: close to 0, a point-sampled field's
slope climbs many times faster than elsewhere. So an interval is that of the slope, with
each end turned into an exponent.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._typing import Floats
from .._wavelets import EXPONENTS

_ENDS = ndtri([0.025, 0.975])
_STEPS = np.diff(EXPONENTS)


class Inversion(NamedTuple):
    """The uncertainty of the exponents of several images."""

    scores: Floats
    """Shape (n_images, n_axes, n_exponents): by how many standard errors the slope of
    each of `EXPONENTS` exceeds that which was measured."""
    stretch: Floats
    """The width of each 95% interval, as a multiple of what the tangent would give."""


def invert(slopes: Floats, hurst: Floats, covariance: Floats) -> Inversion:
    """Follow the `slopes` that each axis of each image would have for `EXPONENTS`.

    `covariance` starts with that of the exponents, as the tangents give it.
    """
    curves, found = slopes.reshape(hurst.size, -1), hurst.reshape(-1, 1)
    rows, stderr = np.arange(len(curves))[:, None], _stderr(covariance, hurst)
    steepness = np.diff(curves) / _STEPS
    own = EXPONENTS[1:-1].searchsorted(found)
    measured = curves[rows, own] + steepness[rows, own] * (found - EXPONENTS[own])
    error = steepness[rows, own] * stderr.reshape(-1, 1)
    targets = measured + error * _ENDS
    cell = (curves[:, None, 1:-1] < targets[:, :, None]).sum(axis=2)
    ends = EXPONENTS[cell] + (targets - curves[rows, cell]) / steepness[rows, cell]
    width = (ends[:, 1] - ends[:, 0]).reshape(hurst.shape)
    scores = ((curves - measured) / error).reshape(slopes.shape)
    return Inversion(scores, width / (2 * _ENDS[1] * stderr))


def straight(hurst: Floats, covariance: Floats) -> Inversion:
    """The same for exponents that are themselves normal.

    Those fitted with a noise floor are: the bend comes from aliasing, which is so like
    white noise that the floor takes it up.
    """
    scores = (EXPONENTS - hurst[:, :, None]) / _stderr(covariance, hurst)[:, :, None]
    return Inversion(scores, np.ones_like(hurst))


def stretched(covariance: Floats, inversion: Inversion) -> Floats:
    """The covariance of the exponents and log2 C, made to agree with the intervals."""
    stretch = np.column_stack([inversion.stretch, np.ones(len(covariance))])
    symmetric = (covariance + covariance.swapaxes(1, 2)) / 2
    return symmetric * (stretch[:, :, None] * stretch[:, None, :])


def equality_chi_square(scores: Floats, covariance: Floats) -> Floats:
    """How badly the slopes of all axes fit the one exponent that suits them best."""
    n_axes = scores.shape[1]
    root = np.linalg.cholesky(covariance[:, :n_axes, :n_axes])
    white = (np.linalg.inv(root) * _stderr(covariance, scores)[:, None]) @ scores
    # The scores trace a chain of straight segments. Find its nearest point to zero.
    start, step = white[..., :-1], np.diff(white)
    along = (-(start * step).sum(axis=1) / (step**2).sum(axis=1)).clip(0, 1)
    return ((start + along[:, None] * step) ** 2).sum(axis=1).min(axis=1)


def _stderr(covariance: Floats, by_axis: Floats) -> Floats:
    return np.sqrt(covariance.diagonal(axis1=1, axis2=2)[:, : by_axis.shape[1]])
