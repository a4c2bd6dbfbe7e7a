"""A model with its settings: the one route from tables to rows, pools and results."""

from __future__ import annotations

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
    concatenate,
    take,
)
from .bands import Data
from .choice import Choice, Rivals, allow_for_rivals, choose_sampling, representatives
from .fit import Inference, Regression
from .plot import Figure


@dataclass(frozen=True, kw_only=True)
class Model(ABC, Generic[Data]):
    """A model, whose fields are the estimator's arguments. Each has a subclass."""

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
    """It may be "auto" only until `choose` has settled it."""
    noise_floor: bool
    precomputed: bool
    omits_missing: bool
    chooses_sampling: bool = False
    """Whether `sampling` is "auto", or stands for that."""
    chooses_start: bool
    """Whether `min_octave` stands for "auto"."""
    unit: str | None
    wavelengths: tuple[float, float] | None
    angle: float
    rivals: Rivals = ()
    """The other samplings that "auto" could not rule out, each with its odds against
    the chosen one. The standard errors allow for them."""
    min_span: int = 2
    """The fewest octaves that a fit may have, if its sampling needs no more."""

    def __post_init__(self) -> None:
        """Refuse the settings that no model can take together."""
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
        """Return the kernel, which may leave out what only errors or a diagram need."""

    @abstractmethod
    def regression(self, n_axes: int) -> Regression[Data]:
        """Return the regression for images with so many axes."""

    @abstractmethod
    def max_hurst(self, n_axes: int) -> float:
        """Return the exponent above which long memory makes the intervals fail."""

    @staticmethod
    @abstractmethod
    def after_rejection(n_axes: int) -> str:
        """Return the advice for an image on which the fit test rejects the model."""

    @abstractmethod
    def select(self, tables: Tables, causes: Causes) -> Iterator[tuple[Array, Data]]:
        """Yield each group of planes that can be fitted together, with its bands.

        A group is a boolean mask over the planes of `tables`, and its bands have a row
        for each marked plane. A plane that cannot be fitted is in no group. The reason
        is written into `causes`, in place, under the index of its sample.
        """

    @abstractmethod
    def _pool(self, groups: Sequence[Data]) -> Data:
        """Return the bands of one image that stands for all those in `groups`.

        Each group holds the bands of several images, and all are of one `Bands.kind`.
        """

    @abstractmethod
    def _describe(
        self, tables: Tables, bands: Data, inference: Inference
    ) -> Iterator[dict[str, Any]]:
        """Yield, for each plane, the fields of its result that describe its bands.

        `tables`, `bands` and `inference` each have one row for each of the same planes.
        The fields are keyword arguments of the result.
        """

    @property
    def span(self) -> int:
        """Return the fewest consecutive octaves that a fit needs along an axis."""
        return self.min_span

    @property
    def iterates(self) -> bool:
        """Return whether a fit takes many small steps, at which threads would queue."""
        return self.noise_floor

    @property
    def min_side(self) -> int:
        """Return the fewest pixels along an axis that give an exponent."""
        return self.bank.min_length(self.span)

    @property
    def slider(self) -> Callable[..., Floats] | None:
        """Return a function for the features of overlapping windows, or None."""
        return None

    @property
    def allows_for_spacing(self) -> bool:
        """Return whether images of unlike but known spacing get comparable features."""
        return True

    def examiner(self, *, caveats: bool = True) -> Callable[..., Any] | None:
        """Return a function that finds in the pixels what tables cannot show, if any.

        Without `caveats`, it looks only for what the standard errors need.
        """
        return None

    def pool_examiner(self, n_samples: int | None) -> Callable[..., Any] | None:
        """Return the `examiner` that pooling needs, given the count if it is known."""
        return None

    def octaves(self, n_axes: int, spacing: Spacing = None) -> OctaveRange:
        """Return the octaves to fit. Bounds that contradict each other are refused."""
        bounds = self.min_octave, self.max_octave
        return OctaveRange.from_bounds(self.kernel(), bounds, n_axes, span=self.span)

    def features(self, tables: Tables, causes: Causes) -> Floats:
        """Return the exponents and log2 C, with a row for each plane.

        A plane that cannot be fitted gets NaN, and the reason is added to `causes`.
        """
        n_axes = tables.form.n_axes
        rows = np.full((len(tables), n_axes + 1), np.nan)
        for planes, bands in self.select(tables, causes):
            rows[planes] = self.regression(n_axes).estimate(bands)
        return rows

    def pooled(self, measured: Measurements) -> tuple[Floats, Floats]:
        """Return estimates and standard errors from all images, a row a channel."""
        n_axes, n_channels = measured.form
        groups = [
            (tables.rows[planes] % n_channels, bands)
            for tables in self._training_tables(measured)
            for planes, bands in self.select(tables, measured.causes)
        ]
        estimates, stderr = np.full((2, n_channels, n_axes + 1), np.nan)
        for channel in range(n_channels):
            kinds: dict[Any, list[Data]] = {}
            for channels, bands in groups:
                of_channel = bands if n_channels == 1 else bands[channels == channel]
                if len(of_channel):
                    kinds.setdefault(of_channel.kind, []).append(of_channel)
            pools = [
                self._infer(self._pool(alike), n_axes, test=False)
                for alike in kinds.values()
            ]
            if pools:
                estimates[channel], stderr[channel] = _combine(pools)
        return estimates, stderr

    def details(self, tables: Tables, causes: Causes) -> Floats:
        """Return a row for each plane, with the features and what is known of them.

        The columns are the exponents, log2 C, the exponents' standard errors, the
        p-value of the fit test and the number of pixels.
        """
        n_axes = tables.form.n_axes
        rows = np.full((len(tables), 2 * n_axes + 3), np.nan)
        for planes, bands in self.select(tables, causes):
            inference = self._infer(bands, n_axes)
            stderr = np.sqrt(inference.covariance.diagonal(0, 1, 2)[:, :-1])
            rows[planes, :-1] = np.column_stack(
                [inference.estimates, stderr, inference.fit_pvalue]
            )
        rows[:, -1] = tables.pixels.n_pixels
        return rows

    def results(self, tables: Tables, causes: Causes) -> dict[int, dict[str, Any]]:
        """Return the fields of a result for each plane that can be fitted.

        A plane's key is ``sample * n_channels + channel``. For the other planes, the
        reason is added to `causes`.
        """
        results = {}
        for planes, bands in self.select(tables, causes):
            inference = self._infer(bands, tables.form.n_axes, draw=True)
            described = self._describe(tables[planes], bands, inference)
            rows = tables.rows[planes].tolist()
            for i, (row, fields) in enumerate(zip(rows, described, strict=True)):
                results[row] = self._fields(take(inference, i), bands) | fields
        return results

    def caveat(self, hurst: Floats, only_noise: bool = False) -> str:
        """Say why the intervals fail, if the fit test would not show it."""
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

    def choose(self, measured: Measurements) -> Choice:
        """Settle the start and the sampling, where either is "auto".

        The start is `min_octave`. It is the finest at which the fit test accepts half
        of the images or more, under some sampling. If there is none, it is the one that
        comes closest.
        """
        n_axes, training = measured.form.n_axes, self._training_tables(measured)
        choices: list[Choice] = []
        n_images = 0
        for model in self._starts():
            groups = [bands for t in training for _, bands in model.select(t, {})]
            n_kept = sum(map(len, groups))
            if n_images == 0:
                n_images = n_kept
            # A start at which most images have no answer is no use, however it fits.
            if 2 * n_kept <= n_images:
                break
            choice = model.judge(groups, n_axes, n_lost=n_images - n_kept)
            if np.isnan(choice.pvalue):
                # A start with nothing to test serves only if there is no other.
                if not choices:
                    choices.append(choice)
                break
            choices.append(choice)
            if choice.accepted:
                return choice
        if not choices:
            sampling = "point" if self.sampling == "auto" else self.sampling
            return Choice(self.min_octave, sampling, rivals=(), pvalue=np.nan)
        # Where every p-value underflows, the coarsest start is the least misled.
        return max(reversed(choices), key=lambda choice: choice.pvalue)

    def judge(self, groups: Sequence[Data], n_axes: int, n_lost: int = 0) -> Choice:
        """Test each sampling that may serve on the bands, and return the best.

        `n_lost` more images have no answer with these octaves, and count as rejected.
        """
        tested, step = representatives(groups)
        tests = {}
        for sampling in self._samplings(tested):
            regression = replace(self, sampling=sampling).regression(n_axes)
            tests[sampling] = concatenate([regression.test(bands) for bands in tested])
        return choose_sampling(self.min_octave, tests, n_lost // step)

    def _samplings(self, groups: Sequence[Data]) -> list[str]:
        """Return the samplings among which to choose for these bands."""
        return [self.sampling]

    def _starts(self) -> Iterator[Model[Data]]:
        """Yield a copy of the model for each `min_octave` to try, from the finest.

        Unless that setting is "auto", there is only the model itself. Without a
        `max_octave` the copies never end, so the caller must stop.
        """
        yield self
        if not self.chooses_start:
            return
        for first in count(2):
            # A fit with nothing left to test is accepted, whatever the bands hold.
            model = replace(self, min_octave=first, min_span=self.span + 1)
            last = first + model.span - 1
            if self.max_octave is not None and np.min(self.max_octave) < last:
                return
            yield model

    def _training_tables(self, measured: Measurements) -> list[Tables]:
        """Return the tables from which the fitted attributes are worked out."""
        return measured.tables

    def _infer(self, bands: Data, n_axes: int, **options: bool) -> Inference:
        """Return the inference, with errors that allow for the samplings not chosen.

        `options` are `test` and `draw` of `Regression.infer`. The bands are fitted once
        more for each sampling in `rivals`, which widens the errors and moves no
        estimate.
        """
        inference = self.regression(n_axes).infer(bands, **options)
        others = []
        for sampling, odds in self.rivals:
            regression = replace(self, sampling=sampling).regression(n_axes)
            others.append((regression.infer(bands, test=False), odds))
        return allow_for_rivals(inference, others) if others else inference

    def _fields(self, inference: Inference, bands: Data) -> dict[str, Any]:
        """Return the fields that any model's result has, from one plane's inference.

        `inference` has no axis over the images. Of `bands`, only the spacing is used.
        """
        hurst = inference.estimates[:-1]
        with np.errstate(over="ignore"):
            noise = float(np.exp2(inference.log2_noise))
        return {
            "hurst": hurst,
            "hurst_stderr": np.sqrt(np.diag(inference.covariance)[:-1]),
            "log2_c": float(inference.estimates[-1]),
            "covariance": inference.covariance,
            "fit_pvalue": float(inference.fit_pvalue),
            "equal_hurst_pvalue": float(inference.equal_hurst_pvalue),
            "noise_variance": noise if self.noise_floor else None,
            "sampling": self.sampling,
            "_remark": self.caveat(hurst, bool(inference.only_noise)),
            "_model": self.name,
            "_scores": np.vstack([EXPONENTS, inference.scores]),
            "_degrees": inference.degrees,
            "_spacing": bands.spacing,
            "_unit": self.unit,
        }


def _combine(pools: list[Inference]) -> tuple[Floats, Floats]:
    """Return the mean of the pools' estimates, weighted by precision, and its error.

    A *pool* is the fit to all the images of one kind, such as one spacing, and has a
    single row. Both results have shape (n_axes + 1,), for the exponents and log2 C. An
    axis that no pool has gets NaN.
    """
    estimates = np.vstack([pool.estimates for pool in pools])
    variances = np.vstack([pool.covariance.diagonal(0, 1, 2) for pool in pools])
    weights = np.nan_to_num(1 / variances)
    total = np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)
    return (weights / total * np.nan_to_num(estimates)).sum(axis=0), total**-0.5
