"""From tables of hyperbolic bands to the sheet's regression, and on to results."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._regression import Bands, SheetRegression, pool
from .._samples import Tables
from .._typing import Array
from .._warnings import Causes
from .fitting import Fitter
from .result import HurstResult


@dataclass(frozen=True)
class SheetFitter(Fitter[Bands]):
    """Fits the tables of `HyperbolicKernel`."""

    name = "sheet"

    regression: SheetRegression

    def _select(self, tables: Tables, causes: Causes) -> tuple[Array, Bands]:
        bands = self._crop(tables, self.octaves.octaves(tables))
        # A slope along each axis needs the finest band and its neighbours.
        required = bands.positions.sum(axis=0) <= 1
        answered = self.octaves.answered(tables, bands.log_variance, required, causes)
        return answered, bands if answered.all() else bands[answered]

    def _pool(self, groups: Sequence[Bands]) -> Bands:
        return pool(self.regression.model, groups)

    def _results(self, tables: Tables, bands: Bands) -> Iterator[HurstResult]:
        octaves = tuple(np.arange(1, j + 1) for j in self.octaves.available(tables))
        is_all = tuple(map(len, octaves)) == bands.table_shape
        every = bands if is_all else self._crop(tables, octaves)
        inference, spread = self.regression.describe(bands, every)
        measured = np.where(np.isfinite(every.log_variance), every.log_variance, np.nan)
        diagrams = np.array([measured, *spread]).swapaxes(0, 1)
        for i, table in enumerate(bands.log_variance.reshape(-1, *bands.table_shape)):
            # Missing pixels may have emptied the coarsest octaves.
            filled = [j.max() + 1 for j in (~np.isnan(table)).nonzero()]
            yield self._result(
                inference,
                i,
                octaves=tuple(
                    j[:n].copy() for j, n in zip(bands.octaves, filled, strict=True)
                ),
                log_variance=table[tuple(map(slice, filled))],
                _diagram=tuple(diagrams[i].reshape(3, *every.table_shape)),
            )

    def _crop(self, tables: Tables, octaves: tuple[Array, ...]) -> Bands:
        used: Any = (..., *(slice(j[0] - 1, j[-1]) for j in octaves))
        values = tables.values[used].reshape(*tables.values.shape[:2], -1)
        whole = Bands(values[:, 0], octaves, tables.shapes)
        if not tables.masked:
            return whole
        coverage = values[:, -1] / whole.n_coefficients(self.regression.model)
        return replace(whole, coverage=coverage)
