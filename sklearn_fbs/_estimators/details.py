"""The command's features, with what a reader needs to judge each row."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from .._messages import Message
from .._samples import Worker
from .._typing import Array, Floats
from .._warnings import Causes, list_names, warn
from .._wavelets import Measurements, Tables
from .anisotropy import AnisotropyEstimator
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


class DetailedHurst(_Detailed, HurstSheetEstimator):
    """Adds the standard errors, the fit test and the number of pixels."""

    def _worker(self, worker: Worker, goal: str) -> Worker:
        finish, model = super()._worker(worker, goal).finish, self._model()
        return replace(
            worker, finish=finish and model.details, examine=model.examiner()
        )

    def _features(self, tables: Tables, causes: Causes) -> Floats:
        return self._model().details(tables, causes)

    def _names(self) -> list[str]:
        errors = (f"hurst_stderr_axis{axis}" for axis in range(self.n_axes_))
        return [*super()._names(), *errors, "fit_pvalue", "n_pixels"]

    def _report(self, measured: Measurements, rows: Floats) -> None:
        super()._report(measured, rows)
        model = self._model()
        features = rows[:, : self.n_channels_ * (self.n_axes_ + 1)]
        doubted: dict[str, set[int]] = defaultdict(set)
        for row, own in enumerate(features.reshape(-1, self.n_axes_ + 1)):
            doubted[model.remark(own[:-1])].add(row // self.n_channels_)
        for tables in measured.tables:
            for i, caveats in enumerate(
                tables.findings.caveats if tables.findings else ()
            ):
                for caveat in caveats:
                    doubted[caveat].add(int(tables.samples[i]))
        for remark in filter(None, doubted):
            names = list_names(sorted(doubted[remark]), measured.name)
            warn(Message("{}: {}", names, remark))


class DetailedAnisotropy(_Detailed, AnisotropyEstimator):
    """Adds the standard error, the isotropy test and the number of pixels."""

    def _features(self, tables: Tables, causes: Causes) -> Floats:
        rows, grain = super()._features(tables, causes), tables.parts
        details = np.column_stack([grain.angle_stderr, grain.isotropy_pvalue])
        details[np.isnan(rows[:, -1])] = np.nan
        return np.column_stack([rows, details, tables.pixels.n_pixels])

    def _names(self) -> list[str]:
        return [*super()._names(), "angle_stderr", "isotropy_pvalue", "n_pixels"]
