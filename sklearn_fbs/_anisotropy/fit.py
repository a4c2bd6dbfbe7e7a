"""From sums of the squared Hessian to a direction, a ratio, their errors and a test.

Let S[j, r] be the sum of the squared Hessian, a d x d matrix, over subregion r of a
plane with d axes, at scale j. The plane's *tensor* is a weighted mean over the scales::

    T = sum_j w[j] T[j],    T[j] = sum_r S[j, r] / sum_r trace(S[j, r]).

A *place* is a pixel at which the Hessian is computed. The number of independent places
at a scale falls as the square of its wavelength, and so do the weights w, whose sum is
1. The grain runs along the eigenvector of T with the least eigenvalue, since the
surface curves least that way.

The errors assume no model of the surface. They come from how the subregions differ,
and `_influences` and `_nearness` give their equations.

References
----------
Newey and West (1987), "A simple, positive semi-definite, heteroskedasticity and
autocorrelation consistent covariance matrix", Econometrica 55, 703-708.

Conley (1999), "GMM estimation with cross sectional dependence", Journal of
Econometrics 92, 1-45, which carries that estimator over to a plane.

Satterthwaite (1946), "An approximate distribution of estimates of variance
components", Biometrics Bulletin 2, 110-114.
"""

from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, ndtri, stdtrit

from .._typing import Array, Floats
from .._wavelets import PixelStatistics, Shape
from .._wavelets.subregions import grid_of

# Subregions may be correlated up to this distance, in widths of the finest Gaussian.
_REACH = 20
# The mean distance between two correlated places, in widths of their scale's Gaussian.
_MEAN_LAG = 1.2
# If the scatter shows less than this share of the variance, the error is unknown.
_LEAST_VISIBLE = 0.1
# The standard deviation of an angle that is uniform from 0 to 180 degrees.
_UNIFORM_STDERR = 180 / 12**0.5


class Grain(NamedTuple):
    """The kernel's table, with a row for each plane."""

    tensors: Floats
    """Shape (n_planes, 1 + n_scales, n_axes, n_axes): the tensor of all scales
    together, and then that of each scale. Each has a trace of 1, or is NaN if flat."""
    counts: Floats
    """Shape (n_planes, n_scales): the places clear of the border and missing pixels."""
    angle_stderr: Floats
    """The standard error of the direction, in degrees."""
    isotropy_pvalue: Floats
    """The p-value of the test that the plane has no grain."""
    log2_detail: Floats
    """log2 of the root mean square of the Hessian at the finest scale."""


class MeanTensors(NamedTuple):
    """The tensors of several planes, and how they were averaged."""

    overall: Floats
    """Shape (n_planes, n_axes, n_axes): the tensor T. NaN if every scale is flat."""
    by_scale: Floats
    """Shape (n_planes, n_scales, n_axes, n_axes): each T[j], or 0 if it is flat."""
    has_detail: Array
    """Shape (n_planes, n_scales): whether a scale holds more than round-off."""
    gains: Floats
    """Shape (n_planes, n_scales): the factor ``w[j] / sum_r trace(S[j, r])``."""
    log2_energy: Floats
    """Shape (n_planes, n_scales): log2 of the mean trace of the squared Hessian."""


def mean_tensors(
    sums: Floats, counts: Floats, log2_power: Floats, precision: Floats, widths: Floats
) -> MeanTensors:
    """Scale each sum of the squared Hessian to a trace of 1, and average the scales.

    `sums` has the shape (n_planes, n_scales, n_axes, n_axes), and `counts` gives the
    number of places in each sum. `widths` (n_scales, n_axes) are those of the filters.

    A scale is left out as flat if its Hessian is no larger than the rounding of the
    pixels would make it. Each plane's pixels have a mean square of ``2**log2_power``,
    and were stored with the relative `precision`.
    """
    traces = np.einsum("psii->ps", sums)
    log2_energy = np.log2(traces / counts)
    relative_error = precision[:, None] + 16 * np.finfo(float).eps
    round_off = relative_error / widths.min(axis=1) ** 2
    has_detail = log2_energy > log2_power[:, None] + 2 * np.log2(round_off)

    traces = np.where(has_detail, traces, np.inf)
    by_scale = sums / traces[..., None, None]
    weights = np.where(has_detail, widths[:, 0] ** -2, 0)
    weights /= weights.sum(axis=1, keepdims=True)
    overall = np.einsum("ps,psij->pij", weights, by_scale)
    return MeanTensors(overall, by_scale, has_detail, weights / traces, log2_energy)


def fit_grain(sums: Floats, pixels: PixelStatistics, widths: Floats) -> Grain:
    """Return the tensors of several planes, with their standard errors and tests.

    `sums` has the shape (n_planes, n_scales, n_subregions, n_axes**2 + 1): the entries
    of S[j, r], and then its number of places. `widths` (n_scales, n_axes) are the
    standard deviations of the Gaussians, in pixels.
    """
    n_axes = widths.shape[1]
    squares = sums[..., :-1].reshape(*sums.shape[:3], n_axes, n_axes)
    counts = sums[..., -1]
    n_places = counts.sum(axis=2)
    means = mean_tensors(
        squares.sum(axis=2), n_places, pixels.log2_power, pixels.precision, widths
    )

    # With p the subregions' shares of the places, and K their nearness, the scatter
    # about the plane's own mean shows only a share 1 - p' K p of the variance.
    nearness, kept = _nearness_of_planes(pixels.boxes, widths)
    shares = counts / np.maximum(n_places, 1)[..., None]
    visible = 1 - (shares @ nearness * shares).sum(axis=2)
    influences = _influences(squares, means, visible.clip(_LEAST_VISIBLE) * kept)

    # Satterthwaite's degrees of freedom of that scatter, at the finest scale, are
    # (1 - p' K p)² / sum_rs p[r] K[r, s]² p[s].
    spread = _quadratic_form(shares[:, 0, :, None], nearness**2)
    freedom = np.maximum(visible[:, 0] ** 2 / spread, 1)

    stderr = _direction_stderr(means.overall, influences, nearness, freedom)
    pvalue = _isotropy_pvalue(means.overall, influences, nearness, freedom)
    is_too_small = visible[:, 0] < _LEAST_VISIBLE
    stderr[is_too_small | (stderr > _UNIFORM_STDERR)] = _UNIFORM_STDERR
    pvalue[is_too_small] = np.nan

    by_scale = np.where(means.has_detail[..., None, None], means.by_scale, np.nan)
    return Grain(
        tensors=np.concatenate([means.overall[:, None], by_scale], axis=1),
        counts=n_places,
        angle_stderr=stderr,
        isotropy_pvalue=pvalue,
        log2_detail=means.log2_energy[:, 0] / 2 + pixels.exponents,
    )


def _influences(squares: Floats, means: MeanTensors, captured: Floats) -> Floats:
    """Return each subregion's part in the error of its plane's tensor.

    `squares` is S, of shape (n_planes, n_scales, n_subregions, n_axes, n_axes). To
    first order (the delta method for a ratio), subregion r moves the tensor by::

        U[r] = sum_j w[j] (S[j, r] - trace(S[j, r]) T[j]) / sum_r trace(S[j, r]).

    The variance of any linear function f of the tensor is then estimated as
    ``sum_rs K[r, s] f(U[r]) f(U[s])``, where K is the `_nearness` of the subregions.
    That sum captures only a share of each scale's variance, `captured`
    (n_planes, n_scales), so each scale's term is divided by the root of its share.

    The result has the shape (n_planes, n_subregions, n_axes, n_axes).
    """
    traces = np.einsum("psrii->psr", squares)
    residuals = squares - traces[..., None, None] * means.by_scale[:, :, None]
    return np.einsum("ps,psrij->prij", means.gains / np.sqrt(captured), residuals)


def _direction_stderr(
    tensors: Floats, influences: Floats, nearness: Floats, freedom: Floats
) -> Floats:
    """Return the root mean square error of each plane's direction, in degrees.

    Let a tensor have the eigenvectors v[k], with the rising eigenvalues e[k]. To first
    order, a change U of the tensor turns the direction v[0] towards v[k] by
    ``v[0]' U v[k] / (e[0] - e[k])`` radians. The variances of these turns are added.

    The error is then widened by the ratio of Student's quantile, for the degrees of
    `freedom`, to the normal one, so that 1.96 errors give a 95% interval.

    `tensors` has the shape (n_planes, d, d), and `influences`
    (n_planes, n_subregions, d, d) holds each subregion's part in their error.
    `nearness` weights each pair of subregions. `freedom` and the result have the shape
    (n_planes,).
    """
    values, vectors = np.linalg.eigh(np.nan_to_num(tensors))
    couplings = np.einsum(
        "pi,prij,pjk->prk", vectors[..., 0], influences, vectors[..., 1:]
    )
    gaps = values[:, :1] - values[:, 1:]
    variance = _quadratic_form(couplings / gaps[:, None], nearness)
    return np.degrees(np.sqrt(variance)) * stdtrit(freedom, 0.975) / ndtri(0.975)


def _isotropy_pvalue(
    tensors: Floats, influences: Floats, nearness: Floats, freedom: Floats
) -> Floats:
    """Return the p-value of the test that each plane's expected tensor is I / d.

    A symmetric d x d tensor of trace 1 can depart from that in q = d (d + 1) / 2 - 1
    ways, and on an isotropic surface all of them vary alike. So the squared departure
    ``|T - I / d|²``, divided by the summed variances of the entries of T, follows an F
    distribution with q and q n degrees of freedom. Here n is half of `freedom`, which
    is that of the finest scale: in simulations the coarser scales cost the other half.

    `tensors` has the shape (n_planes, d, d), and `influences`
    (n_planes, n_subregions, d, d) holds each subregion's part in their error.
    `nearness` weights each pair of subregions. `freedom` and the result have the shape
    (n_planes,).
    """
    n_planes, n_subregions, n_axes, _ = influences.shape
    n_ways = n_axes * (n_axes + 1) // 2 - 1
    departure = ((tensors - np.eye(n_axes) / n_axes) ** 2).sum(axis=(1, 2))
    entries = influences.reshape(n_planes, n_subregions, n_axes**2)
    variance = _quadratic_form(entries, nearness)
    return fdtrc(n_ways, n_ways * freedom / 2, departure / variance)


def _quadratic_form(columns: Floats, matrices: Floats) -> Floats:
    """Return, for each plane, a weighted sum of products over all pairs of subregions.

    For each column v, the sum is ``v' M v = sum_rs M[r, s] v[r] v[s]``, and those of
    all columns are added. If v holds each subregion's part in the error of an estimate,
    and M weights the pairs that are near enough to be correlated, this is the variance
    of that estimate. Several columns then give the sum of several variances.

    `columns` has the shape (n_planes, n_subregions, n_columns). `matrices` holds an M
    of shape (n_subregions, n_subregions) for each plane, or one that all share. The
    result has the shape (n_planes,).
    """
    return (columns * (matrices @ columns)).sum(axis=(1, 2))


def _nearness_of_planes(boxes: Array, widths: Floats) -> tuple[Floats, Floats]:
    """Return each plane's weights of pairs of subregions, and the variance they keep.

    These are the results of `_nearness`, with the shapes
    (n_planes, n_subregions, n_subregions) and (n_planes, n_scales). `boxes`
    (n_planes, n_axes) holds the sides of each plane. If all are equal, each result has
    one row, which broadcasts.
    """
    if (boxes == boxes[0]).all():
        boxes = boxes[:1]
    hashable_widths = tuple(map(tuple, widths.tolist()))
    nearness, kept = [], []
    for box in boxes.tolist():
        box_nearness, box_kept = _nearness(tuple(box), hashable_widths)
        nearness.append(box_nearness)
        kept.append(box_kept)
    return np.array(nearness), np.array(kept)


@lru_cache(maxsize=256)
def _nearness(
    box: Shape, widths: tuple[tuple[float, ...], ...]
) -> tuple[Floats, Floats]:
    """Return the weight of each pair of subregions, and the share of variance it keeps.

    Neighbouring subregions are correlated, so their products count towards a variance.
    The weight K[r, s], of shape (n_subregions, n_subregions), is a product over the
    axes of Bartlett's taper, ``max(1 - distance / reach, 0)`` (Conley 1999).

    The taper also discounts pairs of places that are truly correlated. Along each axis
    it keeps about ``1 / (1 + lag / reach)`` of the variance, where the lag is the mean
    distance of such pairs. The second result, of shape (n_scales,), is the product of
    these shares. `box` gives the sides of the plane, and `widths` the filters' widths
    for each scale and axis.
    """
    tapers = []
    kept = np.ones(len(widths))
    for length, n_subregions, axis_widths in zip(
        box, grid_of(box), np.transpose(widths), strict=True
    ):
        side = max(length, 1) / n_subregions
        reach = max(2 * side, _REACH * axis_widths[0])
        indices = np.arange(n_subregions)
        distances = side * abs(indices[:, None] - indices)
        tapers.append(np.maximum(1 - distances / reach, 0))
        kept /= 1 + _MEAN_LAG * axis_widths / reach
    return reduce(np.kron, tapers), kept
