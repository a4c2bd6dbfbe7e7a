"""From tables of profiles to the surface's regression, and on to results."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._messages import Message
from .._regression import Inference, Model
from .._typing import Array
from .._warnings import Causes
from .._wavelets import Kernel, Tables, take
from .dependence import working_model
from .fit import SurfaceRegression
from .kernel import ProfileKernel
from .plot import SurfaceFigure
from .profiles import Profiles, pool_profiles


@dataclass(frozen=True, kw_only=True)
class Surface(Model[Profiles]):
    """A field with a power law of its own along each axis."""

    name = "surface"
    figure = SurfaceFigure
    has_dimension = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.precomputed:
            raise ValueError(
                "precomputed=True needs model='sheet', as the table holds the bands of "
                "a sheet. For model='surface', pass the pixels."
            )

    def kernel(self, *, errors: bool = True, diagram: bool = False) -> Kernel:
        if diagram or self.max_octave is None:
            return ProfileKernel(self.bank, errors=errors)
        return ProfileKernel(self.bank, int(np.max(self.max_octave)), errors)

    def regression(self, n_axes: int) -> SurfaceRegression:
        working = working_model(self.bank, self.sampling, n_axes)
        options = self.method == "gls", self.noise_floor
        return SurfaceRegression(working.line, *options, working)

    def max_hurst(self, n_axes: int) -> float:
        return working_model(self.bank, self.sampling, n_axes).max_hurst

    @staticmethod
    def after_rejection(n_axes: int) -> str:
        return Message(
            "The slope changes with scale. Plot the diagram to see where, and choose "
            "the scales that matter with {min_octave} and {max_octave}."
        )

    def select(
        self, tables: Tables, causes: Causes
    ) -> Iterator[tuple[Array, Profiles]]:
        octaves, plain = self.octaves(tables.form.n_axes), tables.parts.log_variance
        fits: Any = (
            tables.shapes >= [self.bank.min_length(j) for j in octaves.needed]
        ).all(1)
        octaves.reject(tables[~fits], causes)
        octave, first = np.arange(plain.shape[2]) + 1, np.array(octaves.first)[:, None]
        last = np.array(octaves.last or [len(octave)])[:, None]
        in_range = (first <= octave) & (octave <= last)
        # A slope along each axis needs its two finest octaves.
        required = (octave <= first + 1)[in_range]
        values = plain[fits][:, in_range]
        values[:, ~required] = np.nan_to_num(values[:, ~required], neginf=-np.inf)
        answered = fits.copy()
        answered[fits] = octaves.answered(tables[fits], values, required, causes)
        if answered.any():
            used = in_range & ~np.isnan(plain[answered])
            yield answered, Profiles.of(take(tables.parts, answered), used)

    def _pool(self, groups: Sequence[Profiles]) -> Profiles:
        return pool_profiles(groups)

    def _describe(
        self, tables: Tables, bands: Profiles, inference: Inference
    ) -> Iterator[dict[str, Any]]:
        plain, (diagram, local_hurst) = tables.parts.log_variance, inference.diagram
        measurable = np.isfinite(plain)
        diagrams = np.where(measurable, diagram, np.nan)
        pairs = measurable[..., 1:] & measurable[..., :-1]
        local_hurst = np.where(pairs[:, None], local_hurst, np.nan)
        for i, used in enumerate(bands.used):
            log_variance = np.full((len(used), used.sum(axis=1).max()), np.nan)
            for row, values, own in zip(log_variance, plain[i], used, strict=True):
                row[: own.sum()] = values[own]
            yield {
                "octaves": tuple(np.flatnonzero(own) + 1 for own in used),
                "log_variance": log_variance,
                "_diagram": tuple(diagrams[:, i]),
                "_local_hurst": local_hurst[i],
            }
