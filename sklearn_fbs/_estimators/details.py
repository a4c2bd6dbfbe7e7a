"""The command's features, with what a reader needs to judge each row."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._messages import Message
from .._samples import Worker
from .._typing import Array, Floats
from .._warnings import Causes, list_names, warn
from .._wavelets import Measurements, Tables
from .anisotropy import AnisotropyEstimator, examine_scans
from .base import BaseImageTransformer
from .hurst import HurstSheetEstimator


class _Detailed(BaseImageTransformer):
    """Gives the features of all channels, and then the details of each."""

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        return super().get_feature_names_out(input_features)[self._order()]

    def _rows(self, measured: Measurements) -> Floats:
        return super()._rows(measured)[:, self._order()]

    def _order(self) -> Array:
        names = self._names()
        first = next(i for i, name in enumerate(names) if "stderr" in name)
        columns = np.arange(self.n_channels_ * len(names))
        return np.argsort(columns % len(names) >= first, kind="stable")

    def _slider(self) -> None:
        return None

    def _caveats(
        self, measured: Measurements, rows: Floats
    ) -> Iterator[tuple[int, str]]:
        """Each sample that is in doubt, with a reason."""
        for tables in measured.tables:
            for i, sample in enumerate(
                tables.samples.tolist() if tables.findings else ()
            ):
                yield from ((sample, text) for text in tables.findings.caveats[i])

    def _report(self, measured: Measurements, rows: Floats) -> None:
        super()._report(measured, rows)
        doubted: dict[str, set[int]] = {}
        for sample, caveat in self._caveats(measured, rows):
            doubted.setdefault(caveat, set()).add(sample)
        for caveat, samples in doubted.items():
            warn(Message("{}: {}", list_names(sorted(samples), measured.name), caveat))


class DetailedHurst(_Detailed, HurstSheetEstimator):
    """Adds the standard errors, the fit test and the number of pixels."""

    def _worker(self, worker: Worker, goal: str) -> Worker:
        finish, model = super()._worker(worker, goal).finish, self._model()
        return replace(
            worker, finish=finish and model.details, examine=model.examiner(goal)
        )

    def _features(self, tables: Tables, causes: Causes) -> Floats:
        return self._model().details(tables, causes)

    def _names(self) -> list[str]:
        errors = (f"hurst_stderr_axis{axis}" for axis in range(self.n_axes_))
        return [*super()._names(), *errors, "fit_pvalue", "n_pixels"]

    def _caveats(
        self, measured: Measurements, rows: Floats
    ) -> Iterator[tuple[int, str]]:
        model, n_features = self._model(), self.n_axes_ + 1
        features = rows[:, : self.n_channels_ * n_features].reshape(-1, n_features)
        for row, own in enumerate(features):
            if remark := model.remark(own[:-1]):
                yield row // self.n_channels_, remark
        yield from super()._caveats(measured, rows)


class DetailedAnisotropy(_Detailed, AnisotropyEstimator):
    """Adds the standard error, the isotropy test and the number of pixels."""

    def _worker(self, worker: Worker, goal: str) -> Worker:
        return worker if goal == "map" else replace(worker, examine=examine_scans)

    def _features(self, tables: Tables, causes: Causes) -> Floats:
        rows, grain = super()._features(tables, causes), tables.parts
        details = np.column_stack([grain.angle_stderr, grain.isotropy_pvalue])
        details[np.isnan(rows[:, -1])] = np.nan
        return np.column_stack([rows, details, tables.pixels.n_pixels])

    def _names(self) -> list[str]:
        return [*super()._names(), "angle_stderr", "isotropy_pvalue", "n_pixels"]
