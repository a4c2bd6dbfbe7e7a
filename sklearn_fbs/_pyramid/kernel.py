"""Statistics of the derivatives at each octave of a Gaussian pyramid."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import correlate1d

from .._typing import Array, Floats, Octaves
from .._wavelets import Kernel, PixelStatistics, Shape
from .._wavelets.kernel import as_floats

MIN_SIDE = 3
"""The pyramid ends before a side gets shorter than the derivatives' stencil."""

# Anything below this share of the range of the pixels is taken for round-off, which
# square roots and ratios would otherwise magnify in flat patches.
_RESOLUTION = 1e-9
_BLUR = np.array([1, 4, 6, 4, 1]) / 16

# The variables whose products are summed. Each map enters as its square root, and the
# first four enter again, blurred and halved, from the next finer octave.
_MAPS = ("gradient", "pit", "peak", "saddle", "checker")
_OWN = (*_MAPS, "bend", "intensity")
_N_HALVED = 4
_N_VARIABLES = 1 + len(_OWN) + _N_HALVED  # the first is the constant 1
_PAIRS = list(combinations(range(len(_OWN)), 2))


class Statistic(NamedTuple):
    """A column in an octave's row of the table."""

    kind: str
    of: tuple[str, ...] = ()
    of_finer: tuple[str, ...] = ()
    """What it takes from the next finer octave."""

    def name(self, octave: int) -> str:
        """Such as ``corr_peak_1_peak_2``: each variable is followed by its octave."""
        finer = (f"{variable}_{octave - 1}" for variable in self.of_finer)
        own = (f"{variable}_{octave}" for variable in self.of)
        return "_".join([self.kind, *finer, *own])


STATISTICS = (
    *(Statistic(f"log_moment_q{q}", (name,)) for q in (0.5, 2) for name in _MAPS),
    *(Statistic("corr", (_OWN[a], _OWN[b])) for a, b in _PAIRS),
    *(Statistic("corr", (name,), (name,)) for name in _MAPS[:_N_HALVED]),
    *(Statistic("variance_kept", (), (name,)) for name in _MAPS[:_N_HALVED]),
    *(Statistic(f"relative_{average}", ("bend",)) for average in ("mean", "rms")),
    *(Statistic("anisotropy", (name,)) for name in ("gradient", "hessian")),
)
TONE = ("mean", "log_std", "asinh_skewness", "log_kurtosis")


class Pyramid(NamedTuple):
    """The table of several planes."""

    statistics: Floats
    """Shape (n_planes, n_octaves, n_statistics): the `STATISTICS`."""
    counts: Floats
    """Shape (n_planes, n_octaves): pixels whose derivatives touch no missing one."""
    tone: Floats
    """The `TONE`. A constant plane has a `log_std` of -inf."""
    log2_detail: Floats


@dataclass(frozen=True)
class PyramidKernel(Kernel):
    """Gives the `Pyramid` of the box around a region, which is that of its crop."""

    def n_octaves(self, shape: Shape) -> Octaves:
        n_octaves = (max(min(shape) - 1, 0) // (MIN_SIDE - 1)).bit_length()
        return (n_octaves,) * len(shape)

    def sums_shape(self, shape: Shape) -> Shape:
        n_octaves = self.n_octaves(shape)[0]
        n_sums = _N_VARIABLES**2 + len(_MAPS) + 2 * len(shape) ** 2
        return n_octaves and 1 + n_octaves, n_sums  # the first row is for the tone

    def add_sums(self, plane: Array, mask: Array | None, sums: Floats) -> None:
        plane = as_floats(plane, mask)
        values = plane[~np.isnan(plane)]
        mean, span = values.mean(), np.ptp(values)
        scale = 1 / span if span else 0
        values = (values - mean) * scale
        squares = values**2
        powers = squares.sum(), (squares * values).sum(), (squares**2).sum()
        sums[0, :5] = mean, span, *powers

        image = (plane - mean) * scale
        finer = [np.zeros(image.shape)] * _N_HALVED
        for octave in range(1, 1 + self.n_octaves(image.shape)[0]):
            sums[octave], roots = _octave_sums(image, finer)
            # Holes close and outlines stay in place if half a neighbourhood is enough.
            image = _halve(image, least_weight=0.5)
            finer = [_halve(root, least_weight=0) for root in roots[:_N_HALVED]]

    def c_settings(self, sums_shape: Shape) -> tuple[Any, ...]:
        return ()

    def table(self, sums: Floats, pixels: PixelStatistics) -> Pyramid:
        if not sums.size:  # one octave that counts no pixel
            sums = np.zeros((len(sums), 2, sums.shape[2]))
        log2_span = np.log2(sums[:, 0, 1]) + pixels.exponents
        statistics = _statistics(sums[:, 1:], log2_span, pixels.shapes.shape[1])
        pit, saddle, checker = (
            statistics[:, 0, STATISTICS.index(Statistic("log_moment_q2", (name,)))] / 2
            for name in ("pit", "saddle", "checker")
        )
        # The checker is the finest, but a signal has neither it nor a saddle.
        detail = np.where(checker == saddle, pit, checker)
        tone = _tone(sums[:, 0], log2_span, pixels)
        return Pyramid(statistics, sums[:, 1:, 0].copy(), tone, detail)


def _octave_sums(image: Floats, finer: list[Floats]) -> tuple[Floats, Floats]:
    """One octave's sums, and the square roots of its maps."""
    gradient, hessian, checker = _derivatives(image)
    laplacian = np.trace(hessian)
    traceless = hessian - np.multiply.outer(np.eye(image.ndim), laplacian / image.ndim)
    slope2, saddle2 = (gradient**2).sum(axis=0), (traceless**2).sum(axis=(0, 1))
    maps = np.array([slope2**0.5, laplacian, -laplacian, saddle2**0.5, checker])
    roots = np.sqrt(np.maximum(maps - _RESOLUTION, 0))
    # The bend fades out where the gradient is too short to have a direction.
    bend = np.einsum("a...,ab...,b...", gradient, traceless, gradient)
    bend /= slope2 + saddle2 / 100 + _RESOLUTION**2

    variables = np.array([np.ones(image.shape), *roots, bend, image, *finer])
    counted = ~np.isnan(variables).any(axis=0)
    variables, gradient, hessian = (
        each.reshape(*each.shape[: -image.ndim], -1).compress(counted.ravel(), axis=-1)
        for each in (variables, gradient, hessian)
    )
    sums = (
        np.einsum("ax,bx", variables, variables),
        ((variables[1 : 1 + len(_MAPS)] ** 2) ** 2).sum(axis=1),
        np.einsum("ax,bx", gradient, gradient),
        np.einsum("acx,bcx", hessian, hessian),
    )
    return np.concatenate(sums, axis=None), np.where(counted, roots, np.nan)


def _derivatives(image: Floats) -> tuple[Floats, Floats, Floats]:
    """The gradient, the Hessian and the norm of the mixed fourth differences."""

    def first(values: Floats, axis: int) -> Floats:
        return correlate1d(values, [-0.5, 0, 0.5], axis, mode="nearest")

    def second(values: Floats, axis: int) -> Floats:
        return correlate1d(values, [1.0, -2, 1], axis, mode="nearest")

    axes = range(image.ndim)
    gradient = np.array([first(image, a) for a in axes])
    hessian = np.array(
        [
            [first(gradient[a], b) if a != b else second(image, a) for b in axes]
            for a in axes
        ]
    )
    mixed = (second(hessian[a, a], b) ** 2 for a, b in combinations(axes, 2))
    return gradient, hessian, np.sqrt(sum(mixed, np.zeros(image.shape)))


def _halve(image: Floats, least_weight: float) -> Floats:
    """Blur the pixels that are not missing, and keep those at even positions."""
    present = ~np.isnan(image)
    both = np.array([np.where(present, image, 0), present])
    for axis in range(1, both.ndim):
        both = correlate1d(both, _BLUR, axis, mode="nearest")
        both = both.take(range(0, both.shape[axis], 2), axis)
    total, weight = both
    return total / np.where((weight > 0) & (weight >= least_weight), weight, np.nan)


def _tone(sums: Floats, log2_span: Floats, pixels: PixelStatistics) -> Floats:
    mean, span = sums[:, :2].T
    variance, third, fourth = sums[:, 2:5].T / pixels.n_pixels
    constant = span <= (pixels.precision + 8 * np.finfo(float).eps) * abs(mean)
    return np.column_stack(
        [
            np.ldexp(mean, pixels.exponents),
            np.where(constant, -np.inf, np.log2(variance) / 2 + log2_span),
            np.arcsinh(third / variance**1.5),
            np.log2(fourth / variance**2),
        ]
    )


def _statistics(sums: Floats, log2_span: Floats, n_axes: int) -> Floats:
    """The `STATISTICS` from sums of shape (n_planes, n_octaves, n_sums)."""
    ends = np.cumsum([_N_VARIABLES**2, len(_MAPS)])
    products, squares, tensors = np.split(sums / sums[..., :1], ends, axis=-1)
    products = products.reshape(*sums.shape[:2], _N_VARIABLES, _N_VARIABLES)
    means, products = products[..., 0, 1:], products[..., 1:, 1:]
    mean_squares = products.diagonal(axis1=-2, axis2=-1)

    moments = np.concatenate([means[..., : len(_MAPS)] ** 4, squares], axis=-1)
    log_moments = np.log2(np.maximum(moments, _RESOLUTION**2))
    log_moments += 2 * log2_span[:, None, None]

    # What is divided by the variance of a constant comes out as 0.
    covariance = products - means[..., :, None] * means[..., None, :]
    variance = covariance.diagonal(axis1=-2, axis2=-1)
    varies = variance > _RESOLUTION * (mean_squares + _RESOLUTION)
    divisor = np.where(varies, variance, np.inf)
    a, b = np.transpose([*_PAIRS, *((len(_OWN) + i, i) for i in range(_N_HALVED))])
    correlations = covariance[..., a, b] / np.sqrt(divisor[..., a] * divisor[..., b])
    kept = np.zeros((*sums.shape[:2], _N_HALVED))
    kept[:, 1:] = variance[:, 1:, len(_OWN) :] / divisor[:, :-1, :_N_HALVED]

    bend, saddle = _OWN.index("bend"), _OWN.index("saddle")
    of_bend = np.stack([means[..., bend], mean_squares[..., bend] ** 0.5], axis=-1)
    of_saddle = np.stack(
        [mean_squares[..., saddle], squares[..., saddle] ** 0.5], axis=-1
    )
    relative = of_bend / np.where(of_saddle > _RESOLUTION, of_saddle, np.inf)

    anisotropy = _anisotropy(tensors.reshape(*sums.shape[:2], 2, n_axes, n_axes))
    columns = log_moments, correlations, kept, relative, anisotropy
    return np.concatenate(columns, axis=-1)


def _anisotropy(tensors: Floats) -> Floats:
    """0 for a tensor whose eigenvalues are equal, and 1 for one of rank 1."""
    n_axes = tensors.shape[-1]
    trace = np.trace(tensors, axis1=-2, axis2=-1)
    traceless = tensors - np.multiply.outer(trace / n_axes, np.eye(n_axes))
    norm = np.sqrt((traceless**2).sum(axis=(-2, -1)) * n_axes / max(n_axes - 1, 1))
    return np.where(trace > _RESOLUTION**2, norm / trace, 0)
