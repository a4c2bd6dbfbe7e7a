"""Apply a regression to the tables of many images."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from .._model import EXPONENTS
from .._regression import TEST_LEVEL, Bands, Inference, Profiles
from .._samples import Measurements, Tables
from .._typing import Array, Floats
from .._warnings import Causes, warn_undefined
from .octaves import OctaveRange
from .result import HurstResult

_MAX_TESTED = 256  # images, which is plenty for a median


Data = TypeVar("Data", Bands, Profiles)


@dataclass(frozen=True)
class Fitter(ABC, Generic[Data]):
    """A regression, and the octaves to run it on. Each model has a subclass."""

    name: ClassVar[str]
    """The model, as the user names it."""

    regression: Any
    octaves: OctaveRange

    @abstractmethod
    def _select(self, tables: Tables, causes: Causes) -> tuple[Array, Data]:
        """Mark the planes that have an answer, and give their bands."""

    @abstractmethod
    def _pool(self, groups: Sequence[Data]) -> Data:
        """The bands of one image that stands for all."""

    @abstractmethod
    def _results(self, tables: Tables, bands: Data) -> Iterator[HurstResult]:
        """A result for each of some planes, which all have an answer."""

    def groups(
        self, measured: Measurements, causes: Causes
    ) -> Iterator[tuple[Tables, Array, Data]]:
        """Yield tables, which of their planes have an answer, and those planes' bands.

        The samples with no answer are added to `causes`.
        """
        for tables in measured.tables:
            if not self.octaves.fits(tables):
                self.octaves.reject(tables, causes)
                continue
            answered, bands = self._select(tables, causes)
            if answered.any():
                yield tables, answered, bands

    def features(self, measured: Measurements) -> tuple[Floats, Causes]:
        """The exponents and log2 C of each plane."""
        out = measured.empty_features(measured.form.n_axes + 1)
        causes: Causes = {}
        for tables, answered, bands in self.groups(measured, causes):
            out[tables.rows[answered]] = self.regression.estimate(bands)
        return out, causes

    def pooled(self, measured: Measurements) -> tuple[Floats, Floats, Causes]:
        """Estimates and standard errors from all images, a row for each channel."""
        n_axes, n_channels = measured.form
        causes: Causes = {}
        groups = [
            (tables.rows[answered] % n_channels, bands)
            for tables, answered, bands in self.groups(measured, causes)
        ]
        estimates, stderr = np.full((2, n_channels, n_axes + 1), np.nan)
        for channel in range(n_channels):
            own = [bands[c == channel] for c, bands in groups if channel in c]
            if own:
                inference = self.regression.infer(self._pool(own), test=False)
                estimates[channel] = inference.estimates[0]
                stderr[channel] = np.sqrt(np.diag(inference.covariance[0]))
        return estimates, stderr, causes

    def results(self, measured: Measurements, by_channel: bool) -> list[Any]:
        """A result for each sample, or a list of them, with a warning if any is NaN."""
        n_axes, n_channels = measured.form
        causes = dict(measured.failures)
        results: dict[int, HurstResult] = {}
        for tables, answered, bands in self.groups(measured, causes):
            rows = tables.rows[answered].tolist()
            made = self._results(tables[answered], bands)
            results.update(zip(rows, made, strict=True))
        warn_undefined(causes, measured.name)
        samples = [
            [
                results.get(i * n_channels + c) or _undefined(n_axes, causes[i])
                for c in range(n_channels)
            ]
            for i in range(measured.n_samples)
        ]
        return samples if by_channel else [only for (only,) in samples]

    def _result(self, inference: Inference, image: int, **bands: Any) -> HurstResult:
        """The result for one image, given the fields that describe its bands."""
        own = Inference(*(column[image] for column in inference))
        hurst = own.estimates[:-1]
        with np.errstate(over="ignore"):
            noise = float(np.exp2(own.log2_noise))
        return HurstResult(
            hurst=hurst,
            hurst_stderr=np.sqrt(np.diag(own.covariance)[:-1]),
            log2_c=float(own.estimates[-1]),
            covariance=own.covariance,
            fit_pvalue=float(own.fit_pvalue),
            equal_hurst_pvalue=float(own.equal_hurst_pvalue),
            noise_variance=noise if self.regression.noise_floor else None,
            _remark=self.remark(hurst.max(), bool(own.only_noise)),
            _model=self.name,
            _scores=np.vstack([EXPONENTS, own.scores]),
            _degrees=own.degrees,
            **bands,
        )

    def remark(self, highest: float, only_noise: bool) -> str:
        """Why the intervals fail, if the fit test would not show it."""
        limit = self.regression.model.max_hurst
        if only_noise:
            return (
                f"No {self.name} can be told from the noise, so the exponents mean "
                f"nothing."
            )
        if limit < min(highest, 1):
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
        for first in count(1):
            groups = self._starting_at(first, measured)
            if first == 1:
                n_images = sum(map(len, groups))
            # A start at which most images have no answer is no use, however it fits.
            n_lost = n_images - sum(map(len, groups))
            pvalues = self._fit_pvalues(groups, n_lost)
            if 2 * n_lost >= n_images or not len(pvalues):
                break
            medians[first] = float(np.median(pvalues))
            if medians[first] >= TEST_LEVEL:
                return first, True
        # Where every p-value underflows, the coarsest start is the least misled.
        return max(medians, key=lambda j: (medians[j], j), default=1), not medians

    def _starting_at(self, first: int, measured: Measurements) -> list[Data]:
        """The bands of the images that have enough octaves from `first` on."""
        # Two octaves lie on a line whatever they hold, so a later start needs three.
        least = first + 2 if first > 1 else 2
        if self.octaves.last and min(self.octaves.last) < least:
            return []
        octaves = replace(
            self.octaves,
            first=(first,) * len(self.octaves.first),
            needed=tuple(max(j, least) for j in self.octaves.needed),
        )
        fitter = replace(self, octaves=octaves)
        return [bands for *_, bands in fitter.groups(measured, {})]

    def _fit_pvalues(self, groups: list[Data], n_lost: int) -> Floats:
        """Those of an even sample of the images, with 0 for the ones that are lost."""
        step = sum(map(len, groups)) // _MAX_TESTED + 1
        tested: list[Floats] = [
            self.regression.infer(bands[::step]).fit_pvalue for bands in groups
        ]
        pvalues = np.concatenate([np.zeros(n_lost // step), *tested])
        return pvalues[~np.isnan(pvalues)]


def _undefined(n_axes: int, cause: str) -> HurstResult:
    return HurstResult(
        hurst=np.full(n_axes, np.nan),
        hurst_stderr=np.full(n_axes, np.nan),
        log2_c=np.nan,
        covariance=np.full((n_axes + 1, n_axes + 1), np.nan),
        octaves=(np.arange(0),) * n_axes,
        log_variance=np.empty((0,) * n_axes),
        fit_pvalue=np.nan,
        equal_hurst_pvalue=np.nan,
        _remark=f"No estimate: {cause}",
    )
