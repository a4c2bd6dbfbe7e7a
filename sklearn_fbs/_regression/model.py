"""A model with its settings: the one route from tables to rows, pools and results."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, ClassVar, Generic

import numpy as np

from .._messages import Message
from .._typing import Array, Floats, Spacing
from .._warnings import Causes
from .._wavelets import (
    EXPONENTS,
    FilterBank,
    Kernel,
    Measurements,
    OctaveRange,
    Tables,
    take,
)
from .fit import Inference, Regression
from .inference import TEST_LEVEL
from .plot import Figure
from .table import Data

_MAX_TESTED = 256  # images, which is plenty for a median


@dataclass(frozen=True, kw_only=True)
class Model(ABC, Generic[Data]):
    """The fields are the estimator's arguments. Each model has a subclass."""

    name: ClassVar[str]
    """The model, as the user names it."""
    figure: ClassVar[type[Figure]]
    spacing_advice: ClassVar[str]
    """How to compare files whose spacings differ."""
    has_dimension: ClassVar[bool] = False
    """Whether a printed result gives the fractal dimension."""

    bank: FilterBank
    min_octave: Any
    max_octave: Any
    method: str
    sampling: str
    noise_floor: bool
    precomputed: bool
    omits_missing: bool
    chooses_start: bool
    """Whether `min_octave` stands for "auto"."""
    unit: str | None
    wavelengths: tuple[float, float] | None
    angle: float
    span: int = 2
    """The fewest octaves that make a fit."""

    def __post_init__(self) -> None:
        if self.noise_floor and self.method != "gls":
            raise ValueError(
                Message(
                    "{noise_floor} needs {method}: with equal weights, the noise "
                    "cannot be told from the scatter of the coarse bands.",
                    noise_floor=True,
                    method="gls",
                )
            )

    @abstractmethod
    def kernel(self, *, errors: bool = True, diagram: bool = False) -> Kernel:
        """The kernel, which may leave out what only errors or a diagram need."""

    @abstractmethod
    def regression(self, n_axes: int) -> Regression[Data]:
        """The regression for images with so many axes."""

    @abstractmethod
    def max_hurst(self, n_axes: int) -> float:
        """Above this, the coefficients have long memory and the intervals fail."""

    @staticmethod
    @abstractmethod
    def after_rejection(n_axes: int) -> str:
        """What to do if the fit test rejects the model."""

    @abstractmethod
    def select(self, tables: Tables, causes: Causes) -> Iterator[tuple[Array, Data]]:
        """Mark groups of planes with their bands, and add the others to `causes`."""

    @abstractmethod
    def _pool(self, groups: Sequence[Data]) -> Data:
        """The bands of one image that stands for all."""

    @abstractmethod
    def _describe(
        self, tables: Tables, bands: Data, inference: Inference
    ) -> Iterator[dict[str, Any]]:
        """For each plane, the fields of its result that describe its bands."""

    @property
    def min_side(self) -> int:
        """The fewest pixels along an axis that give an exponent."""
        return self.bank.min_length(2)

    @property
    def slider(self) -> Callable[..., Floats] | None:
        """What gives the features of overlapping windows at once, if anything does."""
        return None

    @property
    def allows_for_spacing(self) -> bool:
        """Whether images of unlike but known spacing get comparable features."""
        return True

    def examiner(self, goal: str = "results") -> Callable[..., Any] | None:
        """What finds in the pixels what their tables cannot show, if anything does.

        A "pool" needs less of that than "results" do, and so does a "map".
        """
        return None

    def octaves(self, n_axes: int, spacing: Spacing = None) -> OctaveRange:
        """The octaves to fit. Bounds that contradict each other are refused."""
        bounds = self.min_octave, self.max_octave
        return OctaveRange.from_bounds(self.kernel(), bounds, n_axes, span=self.span)

    def features(self, tables: Tables, causes: Causes) -> Floats:
        """The exponents and log2 C of each plane."""
        n_axes = tables.form.n_axes
        rows = np.full((len(tables), n_axes + 1), np.nan)
        for planes, bands in self.select(tables, causes):
            rows[planes] = self.regression(n_axes).estimate(bands)
        return rows

    def pooled(self, measured: Measurements) -> tuple[Floats, Floats]:
        """Estimates and standard errors from all images, a row for each channel."""
        n_axes, n_channels = measured.form
        groups = [
            (tables.rows[planes] % n_channels, bands)
            for tables in measured.tables
            for planes, bands in self.select(tables, measured.causes)
        ]
        estimates, stderr = np.full((2, n_channels, n_axes + 1), np.nan)
        for channel in range(n_channels):
            kinds: dict[Any, list[Data]] = {}
            for channels, bands in groups:
                if len(own := bands if n_channels == 1 else bands[channels == channel]):
                    kinds.setdefault(own.kind, []).append(own)
            regression = self.regression(n_axes)
            pools = [
                regression.infer(self._pool(k), test=False) for k in kinds.values()
            ]
            if pools:
                estimates[channel], stderr[channel] = _combine(pools)
        return estimates, stderr

    def details(self, tables: Tables, causes: Causes) -> Floats:
        """The features, their standard errors, the fit test and the count of pixels."""
        n_axes = tables.form.n_axes
        rows = np.full((len(tables), 2 * n_axes + 3), np.nan)
        for planes, bands in self.select(tables, causes):
            found = self.regression(n_axes).infer(bands)
            stderr = np.sqrt(found.covariance.diagonal(0, 1, 2)[:, :-1])
            rows[planes, :-1] = np.column_stack(
                [found.estimates, stderr, found.fit_pvalue]
            )
        rows[:, -1] = tables.pixels.n_pixels
        return rows

    def results(self, tables: Tables, causes: Causes) -> dict[int, dict[str, Any]]:
        """The fields of a result, by the row of each plane that has an answer."""
        results = {}
        for planes, bands in self.select(tables, causes):
            inference = self.regression(tables.form.n_axes).infer(bands, draw=True)
            described = self._describe(tables[planes], bands, inference)
            rows = tables.rows[planes].tolist()
            for i, (row, fields) in enumerate(zip(rows, described, strict=True)):
                results[row] = self._fields(take(inference, i), bands) | fields
        return results

    def _fields(self, own: Inference, bands: Data) -> dict[str, Any]:
        hurst = own.estimates[:-1]
        with np.errstate(over="ignore"):
            noise = float(np.exp2(own.log2_noise))
        return {
            "hurst": hurst,
            "hurst_stderr": np.sqrt(np.diag(own.covariance)[:-1]),
            "log2_c": float(own.estimates[-1]),
            "covariance": own.covariance,
            "fit_pvalue": float(own.fit_pvalue),
            "equal_hurst_pvalue": float(own.equal_hurst_pvalue),
            "noise_variance": noise if self.noise_floor else None,
            "_remark": self.remark(hurst, bool(own.only_noise)),
            "_model": self.name,
            "_scores": np.vstack([EXPONENTS, own.scores]),
            "_degrees": own.degrees,
            "_spacing": bands.spacing,
            "_unit": self.unit,
        }

    def remark(self, hurst: Floats, only_noise: bool = False) -> str:
        """Why the intervals fail, if the fit test would not show it."""
        if only_noise:
            return (
                f"No {self.name} can be told from the noise, so the exponents mean "
                f"nothing."
            )
        limit = self.max_hurst(len(hurst))
        if limit < 1 and (hurst > limit).any():
            return (
                f"This wavelet has too few vanishing moments for exponents above "
                f"{limit}, so the intervals do not hold."
            )
        return ""

    def finest_accepted_octave(self, measured: Measurements) -> tuple[int, bool]:
        """The finest start at which the fit test accepts half of the images or more.

        If there is none, gives the start that comes closest, and False.
        """
        medians: dict[int, float] = {}
        regression = self.regression(measured.form.n_axes)
        for first in count(1):
            # Two octaves lie on a line whatever they hold, so later starts need three.
            model = replace(self, min_octave=first, span=2 + (first > 1))
            groups = []
            if (
                self.max_octave is None
                or np.min(self.max_octave) >= first + model.span - 1
            ):
                groups = [b for t in measured.tables for _, b in model.select(t, {})]
            n_kept = sum(map(len, groups))
            if first == 1:
                n_images = n_kept
            # A start at which most images have no answer is no use, however it fits.
            if 2 * n_kept <= n_images:
                break
            step = n_kept // _MAX_TESTED + 1
            tested = [regression.infer(bands[::step]).fit_pvalue for bands in groups]
            pvalues = np.concatenate([np.zeros((n_images - n_kept) // step), *tested])
            if np.isnan(pvalues).all():
                break
            medians[first] = float(np.nanmedian(pvalues))
            if medians[first] >= TEST_LEVEL:
                return first, True
        # Where every p-value underflows, the coarsest start is the least misled.
        return max(medians, key=lambda j: (medians[j], j), default=1), not medians


def _combine(pools: list[Inference]) -> tuple[Floats, Floats]:
    """The mean of estimates that could not share a table, weighted by precision."""
    estimates = np.vstack([pool.estimates for pool in pools])
    variances = np.vstack([pool.covariance.diagonal(0, 1, 2) for pool in pools])
    weights = np.nan_to_num(1 / variances)
    total = np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)
    return (weights / total * np.nan_to_num(estimates)).sum(axis=0), total**-0.5
