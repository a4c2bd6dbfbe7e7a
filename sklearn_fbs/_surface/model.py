"""From tables of profiles to the surface's regression, and on to results."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._messages import Message, setting
from .._regression import Inference, Model
from .._typing import Array, Floats, Spacing
from .._warnings import Causes
from .._wavelets import OctaveRange, Shape, Tables
from .._wavelets.advice import too_small
from .._wavelets.octaves import FLAT
from .._wavelets.wavelengths import SPACING_ADVICE, in_octaves, step_weights
from .dependence import working_model
from .directions import angle_of, leak_caveats
from .examine import Findings, examine
from .fit import SurfaceRegression
from .kernel import ProfileKernel
from .plot import SurfaceFigure
from .profiles import Profiles, pool_profiles
from .tiles import are_tiles
from .windows import window_tables


@dataclass(frozen=True, kw_only=True)
class Surface(Model[Profiles]):
    """A field with a power law of its own along each axis."""

    name = "surface"
    figure = SurfaceFigure
    spacing_advice = SPACING_ADVICE
    has_dimension = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.precomputed:
            raise ValueError(
                "precomputed=True needs model='sheet', as the table holds the bands of "
                "a sheet. For model='surface', pass the pixels."
            )
        if self.method == "mle":
            cause = "{} is for sheets, and cannot take {model}. Use {method}."
            mle = setting("method", "mle")
            raise ValueError(Message(cause, mle, model="surface", method="gls"))
        if self.angle % 90 and self.sampling == "area":
            raise ValueError(
                Message(
                    "{angle} takes pixels that lie apart, so it needs {sampling}.",
                    sampling="point",
                )
            )

    @property
    def allows_for_spacing(self) -> bool:
        return self.wavelengths is not None

    @property
    def slider(self) -> Callable[..., Floats]:
        return self._slide

    def examiner(self, goal: str = "results") -> Callable[..., Findings]:
        return partial(self._examine, goal)

    def _examine(
        self,
        goal: str,
        samples: Array,
        spacing: Spacing,
        planes: list[Array],
        masks: Any,
    ) -> Findings:
        n_axes = planes[0].ndim
        # The second octave of a fit has the largest part in its error.
        second = np.maximum(self.octaves(n_axes, spacing).first, 1) + 1
        # Pooled images are views of one field, so the first stands for all. Nobody
        # reads the caveats of a map's windows.
        chosen = {"pool": samples == 0, "map": samples >= 0}.get(goal)
        return examine(self.kernel().at(spacing, n_axes), second, planes, masks, chosen)

    def _slide(
        self,
        plane: Floats,
        precision: float,
        spacing: Spacing,
        starts: list[Array],
        size: Shape,
    ) -> Floats:
        """Shape (*grid, n_features), with NaN for the windows that need more care."""
        kernel = self.kernel(errors=False).at(spacing, plane.ndim)
        features = np.full((*map(len, starts), plane.ndim + 1), np.nan)
        with np.errstate(all="ignore"):
            tables = window_tables(kernel, plane, precision, spacing, starts, size)
        if len(tables):
            rows = features.reshape(-1, plane.ndim + 1)
            rows[tables.rows] = self.features(tables, {})
        return features

    def kernel(self, *, errors: bool = True, diagram: bool = False) -> ProfileKernel:
        kernel = ProfileKernel(self.bank, errors=errors, angle=self.angle)
        if diagram or self.max_octave is None:
            return kernel
        return replace(kernel, max_octave=int(np.max(self.max_octave)))

    def octaves(self, n_axes: int, spacing: Spacing = None) -> OctaveRange:
        kernel = self.kernel().at(spacing, n_axes)
        sides = spacing or (1.0,) * n_axes
        if kernel.steps:
            sides = tuple(math.hypot(*np.multiply(s, sides)) for s in kernel.steps)
        octaves = super().octaves(n_axes)
        if self.wavelengths:
            places = [in_octaves(self.wavelengths, side) for side in sides]
            first = tuple(math.floor(low) for low, _ in places)
            last = tuple(math.ceil(high) - 1 for _, high in places)
            octaves = replace(octaves, first=first, last=last, needed=last)
        return replace(
            octaves,
            kernel=kernel,
            by_axis=True,
            wavelengths=self.wavelengths,
            sides=sides,
            strides=kernel.steps,
        )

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
            "the scales that matter with {wavelengths}, or with {min_octave} and "
            "{max_octave}."
        )

    def select(
        self, tables: Tables, causes: Causes
    ) -> Iterator[tuple[Array, Profiles]]:
        octaves = self.octaves(tables.form.n_axes, tables.spacing)
        plain, first = tables.parts.log_variance, np.array(octaves.first)
        octave, filled = np.arange(plain.shape[2]) + 1, ~np.isnan(plain)
        last = np.array(octaves.last or [len(octave)])
        used = filled & (first[:, None] <= octave) & (octave <= last[:, None])
        # A region uses the octaves that it has, unless they stand for given lengths.
        needed = first + 1 if tables.masked and not self.wavelengths else octaves.needed
        live = (filled.sum(axis=2) >= needed) & (first > 0)
        used &= live[..., None]
        flat = (used & np.isneginf(plain)).any(axis=(1, 2))
        if flat.any() or not live.all():
            tables.exclude(too_small(octaves, tables, ~live) | {FLAT: flat}, causes)
        live[flat] = False

        tiles = are_tiles(tables.shapes) & (not tables.masked)
        kinds = np.hstack([live, tables.shapes * tiles[:, None]])
        distinct = kinds[:1] if (kinds == kinds[0]).all() else np.unique(kinds, axis=0)
        for kind in distinct:
            if axes := np.flatnonzero(kind[: len(first)]).tolist():
                planes = (kinds == kind).all(axis=1)
                some = tables[planes]
                own = Profiles.of(some.parts, used[planes], axes)
                yield planes, self._scaled(own, octaves, some, bool(kind[-1]))

    def _scaled(
        self, profiles: Profiles, octaves: OctaveRange, tables: Tables, is_tile: bool
    ) -> Profiles:
        """Add what the spacing, the wavelengths and the angle mean for the fit."""
        sides = [octaves.sides[axis] for axis in profiles.axes]
        # Two steps at an angle span a coarser grid, on which the working model holds.
        n_grids = round(abs(np.linalg.det(octaves.strides))) if octaves.strides else 1
        counts, steps, redundancy = profiles.counts / n_grids, None, None
        if found := tables.findings:
            octave, own = (part[:, profiles.axes, None] for part in found[1:])
            is_examined = np.arange(counts.shape[1] // len(sides)) == 2 * octave - 2
            by_axis = np.where(is_examined, own / n_grids, np.nan)
            redundancy = by_axis.reshape(counts.shape)
        if self.wavelengths:
            places = (in_octaves(self.wavelengths, side) for side in sides)
            options = profiles.table_shape[1], self.method == "gls"
            steps = [step_weights(own, *options) for own in places]
        spacing = sides if tables.spacing or octaves.strides else None
        return replace(
            profiles,
            counts=counts,
            steps=steps,
            spacing=spacing,
            is_tile=is_tile,
            redundancy=redundancy,
        )

    def _pool(self, groups: Sequence[Profiles]) -> Profiles:
        return pool_profiles(groups)

    def _describe(
        self, tables: Tables, bands: Profiles, inference: Inference
    ) -> Iterator[dict[str, Any]]:
        plain = tables.parts.log_variance
        diagram, local_hurst, log2_c = inference.diagram
        measurable, n_axes = np.isfinite(plain), tables.form.n_axes
        diagrams = np.where(measurable, diagram, np.nan)
        pairs = measurable[..., 1:] & measurable[..., :-1]
        local_hurst = np.where(pairs[:, :, None], local_hurst, np.nan).swapaxes(1, 2)
        line = self.regression(n_axes).line
        amplitudes = line.amplitude(inference.estimates[:, :-1], log2_c)
        octaves, spacing = self.octaves(n_axes, tables.spacing), tables.spacing
        shared: dict[str, Any] = {"_spacing": octaves.sides if bands.spacing else None}
        if octaves.strides:
            shared["_angles"] = [
                angle_of(s, spacing or (1, 1)) for s in octaves.strides
            ]
            shared["_unit"] = self.unit if spacing else "pixels"
        if not self.noise_floor:  # which is fitted over whole octaves
            shared["_wavelengths"] = self.wavelengths
        every = np.zeros(plain.shape, bool)
        every[:, bands.axes] = bands.used
        for i, used in enumerate(every):
            log_variance = np.full((n_axes, used.sum(axis=1).max()), np.nan)
            for row, values, own in zip(log_variance, plain[i], used, strict=True):
                row[: own.sum()] = values[own]
            findings = tables.findings.caveats[i]
            if octaves.strides and used.any(axis=1).all():
                miss = abs((shared["_angles"][1] - self.angle + 90) % 180 - 90)
                finest = octaves.sides[1] * 2.0 ** (used[1].argmax() + 1)
                hurst = inference.estimates[i, :-1]
                findings += leak_caveats(miss, finest, hurst, log2_c[i])
            yield shared | {
                "_findings": findings,
                "octaves": tuple(np.flatnonzero(own) + 1 for own in used),
                "log_variance": log_variance,
                "amplitude": amplitudes[i],
                "_diagram": tuple(diagrams[:, i]),
                "_local_hurst": local_hurst[i],
                "_log2_c": log2_c[i],
            }
