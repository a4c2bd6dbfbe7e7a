"""The Hurst features, with what a reader needs to judge each row."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._messages import Message
from .._samples import Worker
from .._typing import Array, Floats
from .._warnings import Causes, list_names, warn
from .._wavelets import Measurements, Tables
from .hurst import HurstSheetEstimator


class DetailedHurst(HurstSheetEstimator):
    """Gives the features of all channels, and then the details of each."""

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        return super().get_feature_names_out(input_features)[self._order()]

    def _order(self) -> Array:
        columns = np.arange(self.n_channels_ * len(self._names()))
        return np.argsort(columns % len(self._names()) > self.n_axes_, kind="stable")

    def _worker(self, worker: Worker, goal: str) -> Worker:
        finish, model = super()._worker(worker, goal).finish, self._model()
        return replace(worker, finish=finish and model.details)

    def _features(self, tables: Tables, causes: Causes) -> Floats:
        return self._model().details(tables, causes)

    def _names(self) -> list[str]:
        errors = (f"hurst_stderr_axis{axis}" for axis in range(self.n_axes_))
        return [*super()._names(), *errors, "fit_pvalue", "n_pixels"]

    def _rows(self, measured: Measurements) -> Floats:
        rows, model = super()._rows(measured), self._model()
        hurst = rows.reshape(len(rows), self.n_channels_, -1)[..., : self.n_axes_]
        doubted = (hurst > model.max_hurst(self.n_axes_)).any(axis=(1, 2))
        if remark := model.remark(hurst.reshape(-1, self.n_axes_).T):
            names = list_names(np.flatnonzero(doubted).tolist(), measured.name)
            warn(Message("{}: {}", names, remark))
        return rows[:, self._order()]
