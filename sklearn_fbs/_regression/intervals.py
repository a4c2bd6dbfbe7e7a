"""Intervals and a test that follow the bend between a slope and its exponent.

A slope is near normal, and its exponent is not: close to 0, a point-sampled field's
slope climbs many times faster than elsewhere. So an interval is that of the slope, with
each end turned into an exponent.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from .._typing import Array, Floats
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
    """Return the uncertainty of exponents that were found by inverting a slope.

    `slopes` has shape (n_images, n_axes, n_exponents), and holds the slope that each
    axis would have for each of `EXPONENTS`. `covariance` starts with that of the
    exponents, as the tangents give it.
    """
    curves, estimate = slopes.reshape(hurst.size, -1), hurst.reshape(-1, 1)
    rows, stderr = np.arange(len(curves))[:, None], _stderr(covariance, hurst.shape[1])
    steepness = np.diff(curves) / _STEPS
    at_estimate = EXPONENTS[1:-1].searchsorted(estimate)
    measured = curves[rows, at_estimate] + steepness[rows, at_estimate] * (
        estimate - EXPONENTS[at_estimate]
    )
    error = steepness[rows, at_estimate] * stderr.reshape(-1, 1)
    targets = measured + error * _ENDS
    piece = (curves[:, None, 1:-1] < targets[:, :, None]).sum(axis=2)
    ends = EXPONENTS[piece] + (targets - curves[rows, piece]) / steepness[rows, piece]
    width = (ends[:, 1] - ends[:, 0]).reshape(hurst.shape)
    scores = ((curves - measured) / error).reshape(slopes.shape)
    return Inversion(scores, width / (2 * _ENDS[1] * stderr))


def straight(hurst: Floats, covariance: Floats) -> Inversion:
    """Return the uncertainty of exponents that are themselves normal.

    An iterated fit has such. The bend comes from aliasing, which a noise floor takes
    up, and which a blurred or band-limited surface hardly has.
    """
    stderr = _stderr(covariance, hurst.shape[1])
    scores = (EXPONENTS - hurst[:, :, None]) / stderr[:, :, None]
    return Inversion(scores, np.ones_like(hurst))


def stretched(covariance: Floats, inversion: Inversion) -> Floats:
    """Return the covariance of the exponents and log2 C, scaled to the intervals."""
    stretch = np.column_stack([inversion.stretch, np.ones(len(covariance))])
    symmetric = (covariance + covariance.swapaxes(1, 2)) / 2
    return symmetric * (stretch[:, :, None] * stretch[:, None, :])


def reaches(exponent: float, scores: Floats, degrees: Floats) -> Array:
    """Mark the 95% intervals whose high end is `exponent` or more.

    `scores` are those of `Inversion`, with the `degrees` of freedom of Student's t. The
    marks have shape (n_images, n_axes).
    """
    piece = EXPONENTS[1:-1].searchsorted(exponent)
    share = (exponent - EXPONENTS[piece]) / _STEPS[piece]
    score = (1 - share) * scores[..., piece] + share * scores[..., piece + 1]
    return score <= stdtrit(degrees, 0.975)


def equality_chi_square(scores: Floats, covariance: Floats) -> Floats:
    """Return how badly the slopes of all axes fit the one exponent that is best.

    It is the least z' R⁻¹ z over all exponents, for the `scores` z of the axes and the
    correlation R of their estimates.
    """
    n_axes = scores.shape[1]
    root = np.linalg.cholesky(covariance[:, :n_axes, :n_axes])
    white = (np.linalg.inv(root) * _stderr(covariance, n_axes)[:, None]) @ scores
    # The scores trace a path of straight segments. Find its nearest point to zero.
    start, step = white[..., :-1], np.diff(white)
    along = (-(start * step).sum(axis=1) / (step**2).sum(axis=1)).clip(0, 1)
    return ((start + along[:, None] * step) ** 2).sum(axis=1).min(axis=1)


def _stderr(covariance: Floats, n_axes: int) -> Floats:
    """Return the standard errors of the exponents, with shape (n_images, n_axes)."""
    return np.sqrt(covariance.diagonal(axis1=1, axis2=2)[:, :n_axes])
