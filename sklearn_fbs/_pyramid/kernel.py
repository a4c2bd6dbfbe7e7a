"""Statistics of the derivatives at each octave of a Gaussian pyramid.

A plane is centred and divided by its range, and is then blurred and halved again and
again. At each of these octaves, with the gradient g, the Hessian H and its traceless
part T = H - I trace(H) / n_axes, every pixel has five *maps*, which are never negative:

    gradient = |g|
    pit      = max(trace(H), 0)
    peak     = max(-trace(H), 0)
    saddle   = |T|, the Frobenius norm
    checker  = the norm of the second differences along two axes at once

Its *variables* are the constant 1, the square roots of the maps, the bend
g'Tg / (g'g + saddle**2 / 100), the intensity, and the roots of the first four maps of
the next finer octave, blurred and halved. The kernel sums products of the variables
over the pixels, and `PyramidKernel.table` turns those sums into statistics.

The NumPy implementation here defines the sums, and kernel.c computes them faster.
"""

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

EQUAL_SIDES_ADVICE = "Resample the images to equal sides."
"""The cure for oblong voxels, which the pyramid takes for cubes."""

# Anything below this share of the range of the pixels is taken for round-off, which
# square roots and ratios would otherwise magnify in flat patches.
_RESOLUTION = 1e-9
_BLUR = np.array([1, 4, 6, 4, 1]) / 16

# The variables: the constant 1, an octave's own, and those from the next finer octave.
_MAPS = ("gradient", "pit", "peak", "saddle", "checker")
_OWN = (*_MAPS, "bend", "intensity")
_N_HALVED = 4
_N_VARIABLES = 1 + len(_OWN) + _N_HALVED
_PAIRS = list(combinations(range(len(_OWN)), 2))


class Statistic(NamedTuple):
    """The description of one of the statistics that every octave has."""

    kind: str
    """The operation, such as "corr" for a correlation."""
    of: tuple[str, ...] = ()
    """The variables that the statistic takes from its own octave."""
    of_finer: tuple[str, ...] = ()
    """The variables that the statistic takes from the next finer octave."""

    def name(self, octave: int) -> str:
        """Return the name of the statistic's column at an octave.

        Each variable is followed by its octave, as in ``corr_peak_1_peak_2``.
        """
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
"""The statistics of the pixel values themselves, whatever their places."""


class Pyramid(NamedTuple):
    """The pyramid's table for several planes, with a row for each plane."""

    statistics: Floats
    """Shape (n_planes, n_octaves, n_statistics): the `STATISTICS`."""
    counts: Floats
    """Shape (n_planes, n_octaves): pixels whose derivatives touch no missing one."""
    tone: Floats
    """Shape (n_planes, 4): the statistics of the pixel values, which `TONE` names. A
    constant plane has a `log_std` of -inf."""
    log2_detail: Floats
    """Shape (n_planes,): log2 of the root mean square of the finest differences."""


@dataclass(frozen=True)
class PyramidKernel(Kernel):
    """The kernel that gives a `Pyramid` for each plane.

    It works in the box around the pixels that are present, so a rectangular region
    has the statistics of its crop.
    """

    max_octave: int | None = None
    """The coarsest octave that `table` works out statistics for. None is all."""

    def n_octaves(self, shape: Shape) -> Octaves:
        """Return, for each axis, the last octave with `MIN_SIDE` pixels a side."""
        n_octaves = (max(min(shape) - 1, 0) // (MIN_SIDE - 1)).bit_length()
        return (n_octaves,) * len(shape)

    def sums_shape(self, shape: Shape) -> Shape:
        """Return the shape of a plane's sums, (1 + n_octaves, n_sums).

        Row 0 is for the pixel values themselves, and row j for octave j. A plane that
        is too small for any octave has no rows.
        """
        n_octaves = self.n_octaves(shape)[0]
        n_sums = _N_VARIABLES**2 + len(_MAPS) + 2 * len(shape) ** 2
        if n_octaves == 0:
            return 0, n_sums
        return 1 + n_octaves, n_sums

    def add_sums(self, plane: Array, mask: Array | None, sums: Floats) -> None:
        """Fill `sums` for one plane, with NumPy.

        Row 0 starts with the mean and the range of the pixels, and the sums of the
        second, third and fourth powers of (pixel - mean) / range. Row j holds the sums
        of octave j, which `_octave_sums` lists.
        """
        plane = as_floats(plane, mask)
        values = plane[~np.isnan(plane)]
        mean, value_range = values.mean(), np.ptp(values)
        scale = 1 / value_range if value_range else 0
        values = (values - mean) * scale
        squares = values**2
        sums[0, :2] = mean, value_range
        sums[0, 2:5] = squares.sum(), (squares * values).sum(), (squares**2).sum()

        image = (plane - mean) * scale
        finer = [np.zeros(image.shape)] * _N_HALVED
        for octave in range(1, 1 + self.n_octaves(image.shape)[0]):
            sums[octave], roots = _octave_sums(image, finer)
            # Holes close and outlines stay in place if half a neighbourhood is enough.
            image = _halve(image, least_weight=0.5)
            finer = [_halve(root, least_weight=0) for root in roots[:_N_HALVED]]

    def c_settings(self, sums_shape: Shape) -> tuple[Any, ...]:
        """Return no arguments, as the C code has no settings and takes any plane."""
        return ()

    def table(self, sums: Floats, pixels: PixelStatistics) -> Pyramid:
        """Turn sums of shape (n_planes, 1 + n_octaves, n_sums) into statistics."""
        if not sums.size:  # Planes that are too small get one octave with no pixels.
            sums = np.zeros((len(sums), 2, sums.shape[2]))
        tone_sums, octave_sums = sums[:, 0], sums[:, 1:][:, : self.max_octave]
        log2_range = np.log2(tone_sums[:, 1]) + pixels.exponents
        statistics = _statistics(octave_sums, log2_range, pixels.shapes.shape[1])
        pit, saddle, checker = (
            statistics[:, 0, STATISTICS.index(Statistic("log_moment_q2", (name,)))] / 2
            for name in ("pit", "saddle", "checker")
        )
        # The checker is the finest, but a signal has neither it nor a saddle.
        log2_detail = np.where(checker == saddle, pit, checker)
        return Pyramid(
            statistics=statistics,
            counts=octave_sums[..., 0].copy(),  # the sum of the constant variable
            tone=_tone(tone_sums, log2_range, pixels),
            log2_detail=log2_detail,
        )


def _octave_sums(image: Floats, finer: list[Floats]) -> tuple[Floats, Floats]:
    """Return one octave's sums, and the square roots of its five maps.

    `image` is the plane at this octave, and `finer` holds the halved roots from the
    octave before. A pixel counts if none of its variables is NaN, and its roots are NaN
    otherwise. The sums over the pixels that count are joined in one flat array:

    1. v v' for the vector v of variables, of shape (_N_VARIABLES, _N_VARIABLES);
    2. the square of each map, of shape (5,);
    3. g g' for the gradient g, of shape (n_axes, n_axes);
    4. H H for the Hessian H, of shape (n_axes, n_axes).
    """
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
    counted = np.asarray(~np.isnan(variables).any(axis=0))
    variables = _pixels_where(counted, variables)
    gradient = _pixels_where(counted, gradient)
    hessian = _pixels_where(counted, hessian)
    sums = (
        np.einsum("ax,bx", variables, variables),
        ((variables[1 : 1 + len(_MAPS)] ** 2) ** 2).sum(axis=1),
        np.einsum("ax,bx", gradient, gradient),
        np.einsum("acx,bcx", hessian, hessian),
    )
    return np.concatenate(sums, axis=None), np.where(counted, roots, np.nan)


def _pixels_where(marked: Array, fields: Floats) -> Floats:
    """Reduce fields of shape (..., *marked.shape) to their marked pixels, (..., n)."""
    flat = fields.reshape(*fields.shape[: -marked.ndim], -1)
    return flat.compress(marked.ravel(), axis=-1)


def _derivatives(image: Floats) -> tuple[Floats, Floats, Floats]:
    """Return an image's gradient, Hessian and checker map, by central differences.

    Their shapes are (n_axes, *shape), (n_axes, n_axes, *shape) and the image's own. The
    pixels at the border are repeated beyond it.
    """

    def first(values: Floats, axis: int) -> Floats:
        """Return the first central difference along an axis."""
        return correlate1d(values, [-0.5, 0, 0.5], axis, mode="nearest")

    def second(values: Floats, axis: int) -> Floats:
        """Return the second central difference along an axis."""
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
    """Blur an image without its missing pixels, and keep the even positions.

    A result is NaN where the pixels that are present carry none of the blur's weight,
    or less of it than `least_weight`.
    """
    present = ~np.isnan(image)
    both = np.array([np.where(present, image, 0), present])
    for axis in range(1, both.ndim):
        both = correlate1d(both, _BLUR, axis, mode="nearest")
        both = both.take(range(0, both.shape[axis], 2), axis)
    total, weight = both
    return total / np.where((weight > 0) & (weight >= least_weight), weight, np.nan)


def _tone(sums: Floats, log2_range: Floats, pixels: PixelStatistics) -> Floats:
    """Return the `TONE`, the statistics of the pixel values, of shape (n_planes, 4).

    `sums` holds row 0 of each plane's sums, and `log2_range` is log2 of the range of
    its pixels. With the central moments m2, m3 and m4 of the pixels, the columns are
    the mean, log2(m2) / 2, asinh(m3 / m2**1.5) and log2(m4 / m2**2). A plane whose
    range is only round-off is constant, and its second column is -inf.
    """
    mean, value_range = sums[:, :2].T
    variance, third, fourth = sums[:, 2:5].T / pixels.n_pixels
    constant = value_range <= (pixels.precision + 8 * np.finfo(float).eps) * abs(mean)
    return np.column_stack(
        [
            np.ldexp(mean, pixels.exponents),
            np.where(constant, -np.inf, np.log2(variance) / 2 + log2_range),
            np.arcsinh(third / variance**1.5),
            np.log2(fourth / variance**2),
        ]
    )


def _statistics(sums: Floats, log2_range: Floats, n_axes: int) -> Floats:
    """Return the `STATISTICS`, of shape (n_planes, n_octaves, n_statistics).

    `sums` has shape (n_planes, n_octaves, n_sums), in the order of `_octave_sums`.
    `log2_range` is log2 of the range that each plane's pixels were divided by.
    """
    leading = sums.shape[:2]
    averages = sums / sums[..., :1]  # The first sum is the number of pixels.
    ends = np.cumsum([_N_VARIABLES**2, len(_MAPS)])
    products, map_squares, tensors = np.split(averages, ends, axis=-1)
    products = products.reshape(*leading, _N_VARIABLES, _N_VARIABLES)
    # The products with the constant variable are the means of the others.
    means, products = products[..., 0, 1:], products[..., 1:, 1:]
    mean_squares = products.diagonal(axis1=-2, axis2=-1)

    correlations, variance_kept = _correlations(means, products)
    columns = [
        _log_moments(means[..., : len(_MAPS)], map_squares, log2_range),
        correlations,
        variance_kept,
        _relative_bend(means, mean_squares, map_squares),
        _anisotropy(tensors.reshape(*leading, 2, n_axes, n_axes)),
    ]
    return np.concatenate(columns, axis=-1)


def _log_moments(map_roots: Floats, map_squares: Floats, log2_range: Floats) -> Floats:
    """Return (2 / q) log2 mean(map**q) for each map, at q = 0.5 and then at q = 2.

    `map_roots` and `map_squares` are those means, of shape (n_planes, n_octaves, 5).
    `log2_range`, of shape (n_planes,), restores the unit of the pixels.
    """
    moments = np.concatenate([map_roots**4, map_squares], axis=-1)
    log_moments = np.log2(np.maximum(moments, _RESOLUTION**2))
    return log_moments + 2 * log2_range[:, None, None]


def _correlations(means: Floats, products: Floats) -> tuple[Floats, Floats]:
    """Return the correlations of the variables, and the variance that halving keeps.

    `means`, of shape (n_planes, n_octaves, n), and `products`, (..., n, n), are the
    means of the variables and of their products, without the constant variable.

    Pearson's correlations are between each pair of an octave's own variables, and then
    between each halved root and the same map's own root. The variance kept is
    var(halved root) / var(that root at the finer octave), and 0 at octave 1. A ratio
    with the variance of a constant below the line is 0.
    """
    mean_squares = products.diagonal(axis1=-2, axis2=-1)
    covariance = products - means[..., :, None] * means[..., None, :]
    variance = covariance.diagonal(axis1=-2, axis2=-1)
    varies = variance > _RESOLUTION * (mean_squares + _RESOLUTION)
    divisor = np.where(varies, variance, np.inf)

    across_octaves = [(len(_OWN) + root, root) for root in range(_N_HALVED)]
    a, b = np.transpose(_PAIRS + across_octaves)
    correlations = covariance[..., a, b] / np.sqrt(divisor[..., a] * divisor[..., b])

    kept = np.zeros((*means.shape[:2], _N_HALVED))
    kept[:, 1:] = variance[:, 1:, len(_OWN) :] / divisor[:, :-1, :_N_HALVED]
    return correlations, kept


def _relative_bend(means: Floats, mean_squares: Floats, map_squares: Floats) -> Floats:
    """Return mean(bend) / mean(saddle) and rms(bend) / rms(saddle), along a last axis.

    `means` and `mean_squares` are those of the variables in `_OWN`, and `map_squares`
    are the mean squares of the maps. Both ratios are 0 where there is no saddle.
    """
    bend, saddle = _OWN.index("bend"), _OWN.index("saddle")
    of_bend = np.stack([means[..., bend], mean_squares[..., bend] ** 0.5], axis=-1)
    # The variable is the root of the saddle, so its mean square is the saddle's mean.
    of_saddle = np.stack(
        [mean_squares[..., saddle], map_squares[..., saddle] ** 0.5], axis=-1
    )
    return of_bend / np.where(of_saddle > _RESOLUTION, of_saddle, np.inf)


def _anisotropy(tensors: Floats) -> Floats:
    """Return how unequal the eigenvalues of tensors of shape (..., n, n) are.

    For a tensor A, this is sqrt(n / (n - 1)) |A - I trace(A) / n| / trace(A), with the
    Frobenius norm. It is 0 for equal eigenvalues, and 1 for a tensor of rank 1.
    """
    n_axes = tensors.shape[-1]
    trace = np.trace(tensors, axis1=-2, axis2=-1)
    traceless = tensors - np.multiply.outer(trace / n_axes, np.eye(n_axes))
    norm = np.sqrt((traceless**2).sum(axis=(-2, -1)) * n_axes / max(n_axes - 1, 1))
    return np.where(trace > _RESOLUTION**2, norm / trace, 0)
