"""From the Hessian's sums to a direction, a ratio, their errors and a test."""

from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, ndtri, stdtrit

from .._typing import Floats
from .._wavelets import PixelStatistics, Shape
from .._wavelets.cells import grid_of

_REACH = 20  # widths of the finest filter, over which cells may be alike
_MEAN_LAG = 1.2  # in widths: the distance between places that are alike
_BLIND = 0.1  # a share of the variance, under which all places are as good as one
_UNIFORM = 180 / 12**0.5  # the standard deviation of an angle of which nothing is known


class Grain(NamedTuple):
    """The table of several planes."""

    tensors: Floats
    """Shape (n_planes, 1 + n_scales, n_axes, n_axes): the mean of Hessian x Hessian
    over its trace, for all scales together and then for each. NaN where it is flat."""
    counts: Floats
    """Shape (n_planes, n_scales): the places clear of the border and missing pixels."""
    angle_stderr: Floats
    isotropy_pvalue: Floats
    log2_detail: Floats


def principal_axis(tensors: Floats) -> tuple[Floats, Floats, Floats]:
    """The direction of least curvature, its angle if it is in 2-D, and the ratio."""
    values, vectors = np.linalg.eigh(np.nan_to_num(tensors))
    known = np.where(np.isnan(tensors[..., 0, 0]), np.nan, 1)
    least = np.maximum(values[..., 0], np.finfo(float).eps)
    ratio = np.sqrt(known * values[..., -1] / least)
    direction = vectors[..., 0] * known[..., None]
    if direction.shape[-1] == 2:
        angle = np.degrees(np.arctan2(-direction[..., 0], direction[..., 1])) % 180
        angle %= 180  # again, as a tiny negative angle has rounded to 180
        turn = np.radians(angle)
        return np.stack([-np.sin(turn), np.cos(turn)], axis=-1), angle, ratio
    largest = np.take_along_axis(direction, abs(direction).argmax(-1)[..., None], -1)
    return direction * np.sign(largest), known * np.nan, ratio


def fit_grain(sums: Floats, pixels: PixelStatistics, widths: Floats) -> Grain:
    """Average the scales, and see how much the result depends on each cell."""
    n_axes = widths.shape[1]
    cells = sums[..., :-1].reshape(*sums.shape[:3], n_axes, n_axes)
    counts = sums[..., -1]
    energy = np.trace(cells, axis1=3, axis2=4)
    trace, n_places = energy.sum(axis=2), counts.sum(axis=2)
    log2_energy = np.log2(trace / n_places)
    precision = pixels.precision[:, None] + 16 * np.finfo(float).eps
    error = precision / widths.min(axis=1) ** 2
    is_live = log2_energy > pixels.log2_power[:, None] + 2 * np.log2(error)
    trace = np.where(is_live, trace, np.inf)[..., None, None]
    by_scale = cells.sum(axis=2) / trace
    # The precision of a scale, and so its weight, falls as its wavelength squared.
    weights = is_live / widths[:, 0] ** 2
    weights = (weights / weights.sum(axis=1, keepdims=True))[..., None, None]
    overall = (weights * by_scale).sum(axis=1)

    # Neighbouring cells are alike, so their products count too, less with distance.
    key, boxes = tuple(map(tuple, widths.tolist())), pixels.boxes
    boxes = boxes[:1] if (boxes == boxes[0]).all() else boxes
    nearness, kept = map(
        np.array, zip(*(_nearness(tuple(b), key) for b in boxes.tolist()), strict=True)
    )
    # The influences add up to 0, which hides the part of the variance that all share.
    shares = counts / np.maximum(n_places, 1)[..., None]
    seen = 1 - (shares @ nearness * shares).sum(axis=2)
    scale = weights / trace / np.sqrt(seen.clip(_BLIND) * kept)[..., None, None]
    own = cells - energy[..., None, None] * by_scale[:, :, None]
    influence = (scale[:, :, None] * own).sum(axis=1)
    degrees = np.maximum(seen[:, 0] ** 2 / _form(shares[:, 0, :, None], nearness**2), 1)

    values, vectors = np.linalg.eigh(np.nan_to_num(overall))
    turns = (vectors[:, None, None, :, 0] @ influence @ vectors[:, None])[:, :, 0, 1:]
    turns = turns / (values[:, None, 1:] - values[:, None, :1])
    stderr = np.degrees(np.sqrt(_form(turns, nearness)))
    stderr *= stdtrit(degrees, 0.975) / ndtri(0.975)

    # On an isotropic surface, all the ways to depart from isotropy vary alike.
    n_tested = n_axes * (n_axes + 1) // 2 - 1
    departure = ((overall - np.eye(n_axes) / n_axes) ** 2).sum(axis=(1, 2))
    scatter = _form(influence.reshape(*influence.shape[:2], -1), nearness)
    # The coarse scales, which have fewer degrees of freedom, cost about half of them.
    pvalue = fdtrc(n_tested, n_tested * degrees / 2, departure / scatter)
    is_blind = seen[:, 0] < _BLIND
    stderr = np.where(is_blind | (stderr > _UNIFORM), _UNIFORM, stderr)

    by_scale[~is_live] = np.nan
    tensors = np.concatenate([overall[:, None], by_scale], axis=1)
    detail = log2_energy[:, 0] / 2 + pixels.exponents
    return Grain(tensors, n_places, stderr, np.where(is_blind, np.nan, pvalue), detail)


def _form(values: Floats, matrices: Floats) -> Floats:
    """The sum of v' M v over the columns v of each plane's values."""
    return (values * (matrices @ values)).reshape(len(values), -1).sum(axis=1)


@lru_cache(maxsize=256)
def _nearness(
    box: Shape, widths: tuple[tuple[float, ...], ...]
) -> tuple[Floats, Floats]:
    """Bartlett's weight for each pair of cells, and what it keeps of each scale."""
    factors, kept = [], np.ones(len(widths))
    for length, n_cells, own in zip(
        box, grid_of(box), np.transpose(widths), strict=True
    ):
        side = max(length, 1) / n_cells
        reach = max(2 * side, _REACH * own[0])
        apart = side * abs(np.subtract.outer(range(n_cells), range(n_cells)))
        factors.append(np.maximum(1 - apart / reach, 0))
        kept /= 1 + _MEAN_LAG * own / reach
    return reduce(np.kron, factors), kept
