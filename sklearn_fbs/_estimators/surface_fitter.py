"""From tables of profile bands to the surface's regression, and on to results."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._kernels.profile import N_ROWS, log_variances
from .._regression import Profiles, SurfaceRegression, pool_profiles
from .._samples import Tables
from .._typing import Array
from .._warnings import Causes
from .fitting import Fitter
from .result import HurstResult


@dataclass(frozen=True)
class SurfaceFitter(Fitter[Profiles]):
    """Fits the tables of `ProfileKernel`."""

    name = "surface"

    regression: SurfaceRegression

    def _select(self, tables: Tables, causes: Causes) -> tuple[Array, Profiles]:
        plain = log_variances(tables.values)
        octave = np.arange(plain.shape[2]) + 1
        first = np.array(self.octaves.first)[:, None]
        last = np.array([[j[-1]] for j in self.octaves.octaves(tables)])
        in_range = (first <= octave) & (octave <= last)
        # A slope along each axis needs its two finest octaves.
        required = (octave <= first + 1)[in_range]
        answered = self.octaves.answered(tables, plain[:, in_range], required, causes)

        values = tables.values[answered]
        means, finer = values[:, 0, :, 1::2], values[:, 0, :, :-1:2]
        # If an octave is flat where the next one lies, the plain means must do.
        np.copyto(means, finer, where=np.isneginf(means) | np.isneginf(finer))
        values = values.reshape(*values.shape[:2], tables.values[0, 0].size)
        used = in_range & ~np.isnan(plain[answered])
        parts: list[Array] = [
            *values[:, :N_ROWS].swapaxes(0, 1),
            values[:, N_ROWS:],
            used,
        ]
        return answered, Profiles(*parts)

    def _pool(self, groups: Sequence[Profiles]) -> Profiles:
        return pool_profiles(groups)

    def _results(self, tables: Tables, profiles: Profiles) -> Iterator[HurstResult]:
        inference, scales = self.regression.describe(profiles)
        plain = log_variances(tables.values)
        measurable = np.isfinite(plain)
        diagrams = np.where(measurable, scales[:3], np.nan)
        pairs = measurable[..., 1:] & measurable[..., :-1]
        local_hurst = np.where(pairs[:, None], scales.local_hurst, np.nan)
        for i, used in enumerate(profiles.used):
            log_variance = np.full((len(used), used.sum(axis=1).max()), np.nan)
            for row, values, own in zip(log_variance, plain[i], used, strict=True):
                row[: own.sum()] = values[own]
            yield self._result(
                inference,
                i,
                octaves=tuple(np.flatnonzero(own) + 1 for own in used),
                log_variance=log_variance,
                _diagram=tuple(diagrams[:, i]),
                _local_hurst=local_hurst[i],
            )
