"""The likelihood of a sheet, with its cosine coefficients taken as independent.

The coefficients are the discrete cosine transform of the sheet's increments, and a
*bin* holds those of neighbouring frequencies; see `cosine.py`. The exponents are fitted
as logits u = ln(H / (1 - H)), which keeps them between 0 and 1.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import expit

from .._messages import Message, setting
from .._regression import LOG2_E, Inference
from .._regression.bands import degrees_of_freedom, log_bias, log_covariance, sandwich
from .._regression.inference import misfit, tail_probability
from .._regression.intervals import equality_chi_square, straight
from .._regression.pooling import pool_tables
from .._typing import Array, Floats
from .._warnings import Causes
from .._wavelets import Kernel, LineModel, Tables, line_model
from .._wavelets.advice import FLAT
from .bands import SheetBands, kron
from .cosine import (
    LOGITS,
    MIN_SIDE,
    CosineKernel,
    bin_edges,
    log_variances,
    squared_correlations,
)
from .model import Sheet

_MAX_ITERATIONS = 200
_TOLERANCE = 1e-9  # on the logit of an exponent
_EDGE = 0.002  # so near to 0 or 1, an exponent counts as held there


@dataclass(frozen=True)
class Bins(SheetBands):
    """The bins of images of one size. `coverage` counts the images that were pooled."""

    @property
    def kind(self) -> tuple[Any, ...]:
        """Return a key that is equal for the bins that can be pooled."""
        return super().kind, tuple(self.lengths)

    @property
    def lengths(self) -> list[int]:
        """Return the number of increments along each axis."""
        return (self.shapes[0] - 1).tolist()

    @property
    def shares(self) -> list[Floats]:
        """Return, for each axis, the share of its coefficients in each bin."""
        return [np.diff(bin_edges(n)) / n for n in self.lengths]


@dataclass(frozen=True)
class Likelihood:
    """The fit that maximises the likelihood, with the variance profiled out.

    A bin with the share w of the coefficients has the mean square S, and expects
    c v(H), where v is a product over the axes. The fit minimises the sum over the bins
    of w (ln(c v) + S / (c v)), as Whittle's likelihood does for a periodogram.
    """

    line: LineModel
    """The model of the wavelet to which the constant log2 C refers."""
    averaged: bool
    """Whether each pixel is a mean over its area."""

    def estimate(self, table: Bins) -> Floats:
        """Return the exponents and log2 C, with shape (n_images, n_axes + 1)."""
        logits = self._maximise(table)
        _, log2_variance = self._ratios(table, logits)
        return self._estimates(table, logits, log2_variance)

    def infer(self, table: Bins, *, test: bool = True, draw: bool = False) -> Inference:
        """Return the estimates with their covariance and, if asked, the tests.

        Along an axis, let the bins have the shares w, and let g be the derivative in H
        of ln v, less its weighted mean. Relative errors e of the bins then move that
        exponent by ``sum(w g e) / sum(w g²)``, and ln c by ``sum(w e)`` if H is fixed.
        The errors have the covariance 2 R, where R is the Kronecker product of the
        axes' `squared_correlations`.
        """
        logits, n_axes = self._maximise(table), len(table.lengths)
        ratios, log2_variance = self._ratios(table, logits)
        hurst, axes = expit(logits), list(zip(table.lengths, logits.T, strict=True))
        slopes = [
            log_variances(n, self.averaged)(u, 1) / (expit(u) * expit(-u))[:, None]
            for n, u in axes
        ]
        correlations = [squared_correlations(n, self.averaged)(u) for n, u in axes]

        # The coefficients are not quite independent, so the covariance is a sandwich.
        # Each exponent's error, and then the level's, is a product over the axes.
        covariance = np.full((len(table), n_axes + 1, n_axes + 1), 2.0)
        # `carry` is the Jacobian of the estimates in the exponents and that level.
        carry = np.eye(n_axes + 1)[None].repeat(len(table), axis=0)
        _, constant_in_hurst = self.line.unit_constant(hurst)
        carry[:, -1, :-1] = constant_in_hurst - 2 * table.log2_spacing
        carry[:, -1, -1] = LOG2_E
        for axis, (share, slope) in enumerate(zip(table.shares, slopes, strict=True)):
            mean = (slope * share).sum(axis=1, keepdims=True)
            score = share * (slope - mean)
            weights = np.tile(share, (len(table), n_axes + 1, 1))
            weights[:, axis] = score / (score * slope).sum(axis=1, keepdims=True)
            covariance *= sandwich(weights, correlations[axis])
            carry[:, -1, axis] -= LOG2_E * mean[:, 0]
        covariance = sandwich(carry, covariance)
        if table.coverage is not None:
            covariance /= table.coverage[:, :, None]

        scores = straight(hurst, covariance).scores
        fits = equal = np.full(len(table), np.nan)
        if test:
            fits = _fit_pvalue(table, ratios, slopes, correlations)
            unequal = equality_chi_square(scores, covariance)
            equal = tail_probability(unequal, np.array(n_axes - 1))
        return Inference(
            estimates=self._estimates(table, logits, log2_variance),
            covariance=covariance,
            log2_noise=np.full(len(table), -np.inf),
            only_noise=np.zeros(len(table), bool),
            fit_pvalue=fits,
            equal_hurst_pvalue=equal,
            scores=scores,
            degrees=np.full(hurst.shape, np.inf),
        )

    def _estimates(self, table: Bins, logits: Floats, log2_variance: Floats) -> Floats:
        """Return the exponents and log2 C, with shape (n_images, n_axes + 1).

        `logits` (n_images, n_axes) holds ln(H / (1 - H)), and `log2_variance`
        (n_images,) is log2 of the fitted variance of the increments.
        """
        hurst = expit(logits)
        unit_constants, _ = self.line.unit_constant(hurst)
        constants = unit_constants - 2 * hurst * table.log2_spacing
        return np.column_stack([hurst, log2_variance + constants.sum(axis=1)])

    def _ratios(self, table: Bins, logits: Floats) -> tuple[Floats, Floats]:
        """Return each bin's S / (c v), as (n_images, n_bins), and log2 of the best c.

        S is a bin's mean square, and c v its expected value, in which v depends on the
        exponents alone. For given exponents, the best c is the weighted mean of S / v.
        """
        axes = zip(table.lengths, logits.T, strict=True)
        precisions = kron(np.exp(-log_variances(n, self.averaged)(u)) for n, u in axes)
        reference = table.log_means.max(axis=1)
        ratios = np.exp2(table.log_means - reference[:, None]) * precisions
        variance = (ratios * kron(s[None] for s in table.shares)).sum(axis=1)
        return ratios / variance[:, None], reference + np.log2(variance)

    def _maximise(self, table: Bins) -> Floats:
        """Return the exponents' logits, by Fisher scoring along one axis at a time.

        Let p be each bin's share of the sum of w S / v along the axis, and g the
        derivative of ln v in the logit, less its mean under w. A step is
        ``sum(g p) / sum(g² max(w, p))``; the maximum shortens it where p is far
        from w. The result has shape (n_images, n_axes).
        """
        curves = [log_variances(n, self.averaged) for n in table.lengths]
        logits, previous = np.zeros((2, *table.shapes.shape))
        damping, active = np.ones_like(logits), np.arange(len(table))
        ratios, _ = self._ratios(table, logits)
        energy = ratios * kron(s[None] for s in table.shares)
        energy = energy.reshape(-1, *table.table_shape)
        for _ in range(_MAX_ITERATIONS):
            for axis, (curve, share) in enumerate(
                zip(curves, table.shares, strict=True)
            ):
                by_bin, place = np.moveaxis(energy, axis + 1, 1), (active, axis)
                observed = by_bin.reshape(len(by_bin), len(share), -1).sum(axis=2)
                observed /= observed.sum(axis=1, keepdims=True)
                old = logits[place]
                slope = curve(old, 1)
                slope -= (slope * share).sum(axis=1, keepdims=True)
                information = (slope**2 * np.maximum(share, observed)).sum(axis=1)
                step = ((slope * observed).sum(axis=1) / information).clip(-1, 1)
                # An image that is no sheet can make the steps swing to and fro.
                swings = step * previous[place] < -(previous[place] ** 2) / 2
                damping[place] /= np.where(swings, 2, 1)
                new = (old + damping[place] * step).clip(LOGITS[0], LOGITS[-1])
                logits[place], previous[place] = new, new - old
                by_bin.T[...] *= np.exp(curve(old) - curve(new)).T
            # Each image stops on its own, so that its result does not depend on others.
            moving = abs(previous[active]).max(axis=1) > _TOLERANCE
            if not moving.any():
                break
            active, energy = active[moving], energy[moving]
        return logits


def _fit_pvalue(
    table: Bins, ratios: Floats, slopes: list[Floats], correlations: list[Floats]
) -> Floats:
    """Return the fit test's p-value, on bins merged until their means are near normal.

    `ratios` (n_images, n_bins) are the mean squares over their fitted values. For each
    axis, `slopes` holds the derivative in H of ln of those values, and `correlations`
    the matrix R of `squared_correlations`.
    """
    # The merged bins begin at these shares of the highest frequency.
    cuts = [0, 1 / 8, 1 / 4, 1 / 2, 3 / 4] if len(slopes) < 4 else [0, 1 / 4, 1 / 2]
    merges = []
    for n, share in zip(table.lengths, table.shares, strict=True):
        band = np.searchsorted(
            np.round(np.multiply(cuts, n)), bin_edges(n)[:-1], "right"
        )
        merge = (np.unique(band)[:, None] == band) * share
        merges.append(merge / merge.sum(axis=1, keepdims=True))
    merged = ratios.reshape(-1, *table.table_shape)
    for merge in merges:
        merged = np.moveaxis(merged, 1, -1) @ merge.T
    correlation = kron(map(sandwich, merges, correlations))
    residual = np.log2(merged.reshape(len(table), -1))
    residual -= log_bias(degrees_of_freedom(correlation))
    positions = np.indices(merged.shape[1:]).reshape(len(merges), -1)
    columns = [
        (s @ m.T)[:, p] for s, m, p in zip(slopes, merges, positions, strict=True)
    ]
    jacobian = np.dstack([*columns, np.ones_like(residual)])
    chi_square, n_fitted = misfit(residual, jacobian, log_covariance(correlation))
    return tail_probability(chi_square, residual.shape[1] - n_fitted)


class SheetLikelihood(Sheet):
    """A sheet, fitted at all scales at once."""

    def __post_init__(self) -> None:
        """Refuse the settings that the likelihood cannot take."""
        lacks_sampling = self.sampling in ("continuous", "fourier")
        refused = {
            setting("noise_floor", True): self.noise_floor,
            setting("precomputed", True): self.precomputed,
            setting("min_octave"): self.chooses_start or np.max(self.min_octave) > 1,
            setting("max_octave"): self.max_octave is not None,
            setting("sampling", self.sampling): lacks_sampling,
            setting("nan_policy", "omit"): self.omits_missing,
        }
        for name in filter(refused.get, refused):
            cause = (
                "{} fits every pixel at every scale, and cannot take {}. Use {method}."
            )
            raise ValueError(
                Message(cause, setting("method", "mle"), name, method="gls")
            )
        super().__post_init__()

    @property
    def min_side(self) -> int:
        """Return the fewest pixels along an axis that give an exponent."""
        return MIN_SIDE

    def kernel(self, *, errors: bool = True, diagram: bool = False) -> Kernel:
        """Return the kernel that sums the squared cosine coefficients into bins."""
        return CosineKernel()

    def regression(self, n_axes: int) -> Any:
        """Return the likelihood fit, which stands in for a regression."""
        return Likelihood(line_model(self.bank, "point"), self.sampling == "area")

    def max_hurst(self, n_axes: int) -> float:
        """Return 1, as the intervals hold for every exponent of a sheet."""
        return 1

    def caveat(self, hurst: Floats, only_noise: bool = False) -> str:
        """Say so if an exponent lies at the edge of the range that the fit allows."""
        if not (abs(hurst - 0.5) > 0.5 - _EDGE).any():
            return ""
        return Message(
            "An exponent is at the edge of (0, 1), which the likelihood cannot leave, "
            "so its interval does not hold. With {method}, exponents can lie beyond.",
            method="gls",
        )

    def select(
        self, tables: Tables, causes: Causes
    ) -> Iterator[tuple[Array, SheetBands]]:
        """Mark the planes of each size with their bins; add the others to `causes`."""
        small = f"too small; the likelihood needs {MIN_SIDE} pixels along every axis."
        faults = {small: tables.shapes.min(axis=1) < MIN_SIDE}
        faults[FLAT] = np.isneginf(tables.log2_detail)
        answered, log_means = tables.exclude(faults, causes), tables.parts.log_means
        bins = [np.arange(n) for n in log_means.shape[1:]]
        spacing = list(tables.spacing) if tables.spacing else None
        for shape in np.unique(tables.shapes[answered], axis=0):
            planes = answered & (tables.shapes == shape).all(axis=1)
            values = log_means[planes].reshape(planes.sum(), -1)
            yield planes, Bins(values, bins, tables.shapes[planes], spacing=spacing)

    def _pool(self, groups: Sequence[Any]) -> SheetBands:
        """Return the bins of one image that stands for all those in `groups`."""
        tables, first = np.vstack([group.log_means for group in groups]), groups[0]
        shares = np.broadcast_to(reduce(np.kron, first.shares), tables.shape)
        pooled, _ = pool_tables(tables, shares)
        count = np.array([[len(tables)]])
        return replace(first[:1], log_means=pooled[None], coverage=count)

    def _describe(
        self, tables: Tables, bands: SheetBands, inference: Inference
    ) -> Iterator[dict[str, Any]]:
        """Yield, for each plane, the fields of its result that describe its bins."""
        n_octaves = self.kernel().n_octaves(tuple(tables.shapes[0].tolist()))
        for log_means in tables.parts.log_means:
            octaves = tuple(np.arange(n) + 1 for n in n_octaves)
            yield {"octaves": octaves, "log_variance": log_means}
