"""From tables of profiles to the surface's regression, and on to results."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._messages import Message, setting
from .._regression import TEST_LEVEL, Inference, Model
from .._regression.choice import choose_sampling
from .._regression.intervals import reaches
from .._typing import Array, Floats, Spacing
from .._warnings import Causes
from .._wavelets import Measurements, OctaveRange, Shape, Tables
from .._wavelets.advice import FLAT, too_small
from .._wavelets.wavelengths import SNAP, SPACING_ADVICE, in_octaves, step_weights
from .common_sizes import are_common
from .dependence import working_model
from .directions import angle_of, leak_caveats
from .examine import Examination, redundancies
from .fit import SurfaceRegression
from .kernel import ProfileKernel
from .plot import SurfaceFigure
from .profiles import Profiles, pool_profiles
from .sampling import MAX_ASPECT, TABULATED, has_width
from .scans import artefacts
from .windows import window_tables

_OCTAVES_FOR_WIDTH = 3  # one each for the level, the exponent and the width
_MAX_EXAMINED = 16  # samples. The scatter between more shows grooves, at no cost.
_NOTABLE_ROUNDING = 0.03  # as a share of a band's variance, which moves H by about 0.02

_OBLONG_MEANS = Message(
    "{} takes pixels for squares, which on these oblong ones makes the axes differ. "
    "Use {sampling}, which allows for their shape.",
    setting("sampling", "area"),
    sampling="auto",
)


@dataclass(frozen=True, kw_only=True)
class Surface(Model[Profiles]):
    """A field with a power law of its own along each axis."""

    name = "surface"
    figure = SurfaceFigure
    spacing_advice = SPACING_ADVICE
    has_dimension = True

    def __post_init__(self) -> None:
        """Refuse the settings that a surface cannot take together."""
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
        if refusal := self._refusal(self.sampling):
            raise ValueError(refusal)

    def _refusal(self, sampling: str) -> str | None:
        """Say why a sampling cannot serve with the other settings, if it cannot."""
        given = setting("sampling", sampling)
        if self.angle % 90 and sampling == "area":
            cause = "{angle} takes pixels that lie apart, so it needs {sampling}."
            return Message(cause, sampling="point")
        if self.angle % 90 and sampling in (*TABULATED, "auto"):
            cause = (
                "{} is for surfaces with no grain, measured along their rows and "
                "columns, so it cannot take {angle}. Use {sampling}, and leave out the "
                "finest scales with {wavelengths}."
            )
            return Message(cause, given, sampling="point")
        if self.method != "gls" and (has_width(sampling) or sampling == "auto"):
            cause = (
                "{} needs {method}: with equal weights, a width cannot be told from "
                "the scatter of the coarse bands."
            )
            return Message(cause, given, method="gls")
        if self.wavelengths and has_width(sampling):
            shortest, longest = self.wavelengths
            if math.log2(longest / shortest) < _OCTAVES_FOR_WIDTH - SNAP:
                cause = (
                    "{} fits a width as well as a slope, so it needs a range that "
                    "spans a factor of 8 or more, such as {wavelengths}."
                )
                return Message(cause, given, wavelengths=(shortest, 8 * shortest))
        return None

    @property
    def span(self) -> int:
        """Return the fewest consecutive octaves that a fit needs along an axis."""
        if has_width(self.sampling):
            return max(self.min_span, _OCTAVES_FOR_WIDTH)
        return self.min_span

    @property
    def iterates(self) -> bool:
        """Return whether a fit takes many small steps, at which threads would queue."""
        return self.noise_floor or self.sampling in TABULATED

    @property
    def allows_for_spacing(self) -> bool:
        """Return whether images of unlike but known spacing get comparable features."""
        return self.wavelengths is not None

    @property
    def slider(self) -> Callable[..., Floats]:
        """Return the function for the features of overlapping windows."""
        return self._slide

    def examiner(self, *, caveats: bool = True) -> Callable[..., Examination]:
        """Return the function that looks for grooves and for the artefacts of scans."""
        return partial(self._examine, caveats=caveats, n_examined=math.inf)

    def pool_examiner(self, n_samples: int | None) -> Callable[..., Examination] | None:
        """Return the function that looks for grooves, unless there are many samples."""
        if n_samples is not None and n_samples > _MAX_EXAMINED:
            return None
        return partial(self._examine, caveats=False, n_examined=_MAX_EXAMINED)

    def _examine(
        self,
        samples: Array,
        spacing: Spacing,
        planes: list[Array],
        masks: list[Array | None],
        *,
        caveats: bool,
        n_examined: float,
    ) -> Examination:
        """Return the planes' redundancies and, if asked, their caveats.

        A redundancy is the number of coefficients that are worth one independent one.
        It is measured only for the planes of the first `n_examined` samples. `samples`
        holds, for each of `planes`, the index in X of the sample that it belongs to.
        """
        n_axes = planes[0].ndim
        kernel = self.kernel().at(spacing, n_axes)
        # The second octave of a fit has the largest part in its error.
        second = np.maximum(self.octaves(n_axes, spacing).first, 1) + 1
        redundancy = np.full((len(planes), n_axes), np.nan)
        for i in np.flatnonzero(samples < n_examined).tolist():
            redundancy[i] = redundancies(kernel, second, planes[i], masks[i])
        return Examination(
            caveats=artefacts(planes, masks) if caveats else None,
            octaves=np.tile(second, (len(planes), 1)),
            redundancy=redundancy,
        )

    def _training_tables(self, measured: Measurements) -> list[Tables]:
        """Return the tables, without their redundancies unless every sample has them.

        A redundancy, the number of coefficients that are worth one independent one, is
        measured only in the first few samples. If there are more, using it would make
        the fit depend on their order.
        """
        if measured.n_samples <= _MAX_EXAMINED:
            return measured.tables
        return [replace(tables, examination=None) for tables in measured.tables]

    def _slide(
        self,
        plane: Floats,
        precision: float,
        spacing: Spacing,
        starts: list[Array],
        size: Shape,
    ) -> Floats:
        """Return the features of a grid of windows, with shape (*grid, n_features).

        The windows that need more care, such as those with missing pixels, get NaN.

        The windows have the sides `size`, and begin at ``starts[axis]`` along each axis
        of `plane`. `precision` is the machine epsilon of the type that the pixels were
        stored in.
        """
        kernel = self.kernel(errors=False).at(spacing, plane.ndim)
        features = np.full((*map(len, starts), plane.ndim + 1), np.nan)
        with np.errstate(all="ignore"):
            tables = window_tables(kernel, plane, precision, spacing, starts, size)
        if len(tables):
            rows = features.reshape(-1, plane.ndim + 1)
            rows[tables.rows] = self.features(tables, {})
        return features

    def kernel(self, *, errors: bool = True, diagram: bool = False) -> ProfileKernel:
        """Return the kernel, which stops at `max_octave` unless a diagram is wanted."""
        kernel = ProfileKernel(self.bank, errors=errors, angle=self.angle)
        if diagram or self.max_octave is None:
            return kernel
        return replace(kernel, max_octave=int(np.max(self.max_octave)))

    def octaves(self, n_axes: int, spacing: Spacing = None) -> OctaveRange:
        """Return the octaves to fit, which are all that the wavelengths touch."""
        kernel = self.kernel().at(spacing, n_axes)
        sides = spacing or (1.0,) * n_axes
        if self.sampling in TABULATED and max(sides) > MAX_ASPECT * min(sides):
            cause = (
                "{} needs pixels whose sides are within a factor of {} of each other, "
                "but the spacing is {}. Use {sampling}."
            )
            given = setting("sampling", self.sampling)
            raise ValueError(Message(cause, given, MAX_ASPECT, sides, sampling="point"))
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
        """Return the regression for images with so many axes."""
        working = working_model(self.bank, self.sampling, n_axes)
        return SurfaceRegression(
            line=working.line,
            generalised=self.method == "gls",
            noise_floor=self.noise_floor,
            working=working,
            # For backward compatibility, an explicit "area" makes no such allowance.
            allows_for_oblong_means=self.chooses_sampling,
        )

    def max_hurst(self, n_axes: int) -> float:
        """Return the exponent above which long memory makes the intervals fail."""
        return working_model(self.bank, self.sampling, n_axes).max_hurst

    @staticmethod
    def after_rejection(n_axes: int) -> str:
        """Return the advice for a surface that no sampling explains."""
        return Message(
            "The slope changes with scale. Plot the diagram to see where, and choose "
            "the scales that matter with {wavelengths}, or with {min_octave} and "
            "{max_octave}."
        )

    def _samplings(self, groups: Sequence[Profiles]) -> list[str]:
        """Return the sampling that was set, or for "auto" all that the bands allow."""
        if self.sampling != "auto":
            return [self.sampling]
        return self._possible_samplings(groups)

    def _possible_samplings(self, groups: Sequence[Profiles]) -> list[str]:
        """Return the samplings that the settings and most of the images allow."""
        names = ["point"]
        if self.chooses_sampling or all(bands.has_square_pixels for bands in groups):
            names.append("area")
        if all(min(profiles.pixel) * MAX_ASPECT >= 1 for profiles in groups):
            names += TABULATED
        n_octaves = np.concatenate([p.used.sum(axis=2).min(axis=1) for p in groups])
        if np.mean(n_octaves >= _OCTAVES_FOR_WIDTH) <= 0.5:
            names = [name for name in names if not has_width(name)]
        return [name for name in names if not self._refusal(name)]

    def _accepted_sampling(self, profiles: Profiles, n_axes: int) -> str | None:
        """Return another sampling that the fit test accepts for one image, if any."""
        tests = {
            name: replace(self, sampling=name).regression(n_axes).test(profiles)
            for name in self._possible_samplings([profiles])
            if name != self.sampling
        }
        passed = {name: t for name, t in tests.items() if t.pvalue[0] >= TEST_LEVEL}
        if not passed:
            return None
        return choose_sampling(self.min_octave, passed, n_lost=0).sampling

    def select(
        self, tables: Tables, causes: Causes
    ) -> Iterator[tuple[Array, Profiles]]:
        """Yield a mask of each group of planes that are fitted alike, and its profiles.

        For a plane that is flat or too small along an axis, the reason is written into
        `causes`, in place. Its other axes are still fitted, unless it is flat.
        """
        octaves = self.octaves(tables.form.n_axes, tables.spacing)
        plain, shapes = tables.parts.log_variance, tables.shapes
        are_unlike = (
            tables.masked or (plain == -np.inf).any() or (shapes != shapes[0]).any()
        )
        if not are_unlike:
            plain, shapes = plain[:1], shapes[:1]  # The first plane stands for all.
        used = self._bands_to_fit(octaves, ~np.isnan(plain), tables.masked)
        # An axis is live if it has bands to fit.
        live = np.asarray(used.any(axis=2))
        flat = (used & np.isneginf(plain)).any(axis=(1, 2))
        if flat.any() or not live.all():
            lacking = np.broadcast_to(~live, tables.shapes.shape)
            faults = too_small(octaves, tables, lacking)
            tables.exclude(faults | {FLAT: np.broadcast_to(flat, len(tables))}, causes)
        live[flat] = False

        # A group shares its live axes, and its size if that is a common one. So a
        # plane's kind is a mark for each axis, and then its shape or else zeros.
        common = np.zeros(len(shapes), bool) if tables.masked else are_common(shapes)
        kinds = np.hstack([live, np.where(common[:, None], shapes, 0)])
        distinct = kinds[:1] if (kinds == kinds[0]).all() else np.unique(kinds, axis=0)
        used = np.broadcast_to(used, (len(tables), *used.shape[1:]))
        for kind in distinct:
            is_live, common_shape = kind.reshape(2, -1)
            if axes := np.flatnonzero(is_live).tolist():
                planes = np.broadcast_to((kinds == kind).all(axis=1), len(tables))
                group = tables[planes]
                profiles = Profiles.of(group.parts, used[planes], axes, octaves.sides)
                profiles = replace(profiles, has_common_size=bool(common_shape[0]))
                yield planes, self._with_geometry(profiles, octaves, group)

    def _bands_to_fit(self, octaves: OctaveRange, filled: Array, masked: bool) -> Array:
        """Mark the bands to fit, among those that are `filled` with coefficients.

        Both have shape (n_planes, n_axes, n_octaves). An axis with too few octaves has
        no band to fit. `masked` says whether the planes have missing pixels.
        """
        octave, first = np.arange(filled.shape[2]) + 1, np.array(octaves.first)
        last, needed = np.array(octaves.last or [len(octave)]), np.array(octaves.needed)
        if masked and not self.wavelengths:
            # A region uses the octaves that it has, unless they stand for lengths.
            needed = first + (_OCTAVES_FOR_WIDTH - 1 if has_width(self.sampling) else 1)
        live = (filled.sum(axis=2) >= needed) & (first > 0)
        in_range = (first[:, None] <= octave) & (octave <= last[:, None])
        return filled & in_range & live[..., None]

    def _with_geometry(
        self, profiles: Profiles, octaves: OctaveRange, tables: Tables
    ) -> Profiles:
        """Return a copy of `profiles` that allows for spacing, wavelengths and angle.

        `tables` holds the same planes. The copy has their spacing, the weights for a
        range of wavelengths, and any redundancies that were measured in their pixels.
        At an angle, its counts of coefficients are those of one grid of steps.
        """
        sides = [octaves.sides[axis] for axis in profiles.axes]
        # Two steps at an angle span a coarser grid, of which the image holds several
        # shifted copies. The modelled covariance is for one such grid.
        n_grids = round(abs(np.linalg.det(octaves.strides))) if octaves.strides else 1
        counts = profiles.counts / n_grids if octaves.strides else profiles.counts
        steps = redundancy = None
        if (examination := tables.examination) is not None:
            octave = examination.octaves[:, profiles.axes, None]
            per_grid = examination.redundancy[:, profiles.axes, None] / n_grids
            # An axis has two means to an octave, and that of octave j is at 2j - 2.
            is_examined = np.arange(counts.shape[1] // len(sides)) == 2 * octave - 2
            redundancy = np.where(is_examined, per_grid, np.nan).reshape(counts.shape)
        if self.wavelengths:
            n_octaves, falling = profiles.table_shape[1], self.method == "gls"
            places = (in_octaves(self.wavelengths, side) for side in sides)
            steps = [step_weights(bounds, n_octaves, falling) for bounds in places]
        spacing = sides if tables.spacing or octaves.strides else None
        return replace(
            profiles, counts=counts, steps=steps, spacing=spacing, redundancy=redundancy
        )

    def _pool(self, groups: Sequence[Profiles]) -> Profiles:
        """Return the profiles of one image that stands for all those in `groups`."""
        return pool_profiles(groups)

    def _describe(
        self, tables: Tables, bands: Profiles, inference: Inference
    ) -> Iterator[dict[str, Any]]:
        """Yield, for each plane, the fields of its result that describe its bands.

        `tables`, `bands` and `inference` each have one row for each of the same planes.
        The fields are keyword arguments of the result.
        """
        plain, scales = tables.parts.log_variance, inference.diagram
        measurable, n_axes = np.isfinite(plain), tables.form.n_axes
        diagrams = np.where(measurable, scales.diagram, np.nan)
        pairs = measurable[..., 1:] & measurable[..., :-1]
        local_hurst = np.where(pairs[:, :, None], scales.local_hurst, np.nan)
        hurst = inference.estimates[:, :-1]
        amplitudes = self.regression(n_axes).line.amplitude(hurst, scales.log2_c)
        # The amplitude of a given spectrum grows without bound as H nears 1.
        amplitudes[reaches(1.0, inference.scores, inference.degrees)] = np.nan
        octaves = self.octaves(n_axes, tables.spacing)
        shared = self._lengths(octaves, tables.spacing)
        used_by_plane = np.zeros(plain.shape, bool)
        used_by_plane[:, bands.axes] = bands.used
        for i, used in enumerate(used_by_plane):
            log_variance = np.full((n_axes, used.sum(axis=1).max()), np.nan)
            for axis, is_used in enumerate(used):
                log_variance[axis, : is_used.sum()] = plain[i, axis, is_used]
            caveats = tables.examination.caveats[i]
            takes_squares = self.sampling == "area" and not self.chooses_sampling
            if takes_squares and not bands.has_square_pixels:
                caveats += (_OBLONG_MEANS,)
            if tables.pixels.precision[i] == 0 and not self.noise_floor:
                caveats += _rounding_caveats(np.nanmin(log_variance))
            if octaves.strides and used.any(axis=1).all():
                _, along_grain = shared["_angles"]
                miss = abs((along_grain - self.angle + 90) % 180 - 90)
                finest = octaves.sides[1] * 2.0 ** (used[1].argmax() + 1)
                caveats += leak_caveats(miss, finest, hurst[i], scales.log2_c[i])
            fields = shared | {
                "_findings": caveats,
                "octaves": tuple(np.flatnonzero(is_fitted) + 1 for is_fitted in used),
                "log_variance": log_variance,
                "amplitude": amplitudes[i],
                "_diagram": tuple(diagrams[:, i]),
                "_local_hurst": local_hurst[i].swapaxes(0, 1),
                "_log2_c": scales.log2_c[i],
            }
            if inference.log2_width is not None:
                width = 2 ** inference.log2_width[i] * max(octaves.sides)
                fields["resolution"] = float(width)
            if inference.fit_pvalue[i] < TEST_LEVEL:
                # Trying the other samplings waits until the caveats are read.
                alone = bands[np.array([i])]
                fields["_alternative"] = partial(self._accepted_sampling, alone, n_axes)
            yield fields

    def _lengths(self, octaves: OctaveRange, spacing: Spacing) -> dict[str, Any]:
        """Return the fields of a result that say which lengths and angles it is for."""
        fields: dict[str, Any] = {}
        fields["_spacing"] = octaves.sides if spacing or octaves.strides else None
        if octaves.strides:
            fields["_angles"] = [
                angle_of(s, spacing or (1, 1)) for s in octaves.strides
            ]
            fields["_unit"] = self.unit if spacing else "pixels"
        # Noise and a width are fitted over the whole octaves that a range touches.
        if not (self.noise_floor or has_width(self.sampling)):
            fields["_wavelengths"] = self.wavelengths
        return fields


def _rounding_caveats(least_log_variance: float) -> tuple[str, ...]:
    """Return a caveat if the rounding of integer pixels is notable in the weakest band.

    Rounding adds white noise of variance 1/12 to every band. The fit test often misses
    that, as the noise is much like the aliasing that the samplings allow for.
    """
    share = 2**-least_log_variance / 12
    if share < _NOTABLE_ROUNDING:
        return ()
    caveat = Message(
        "The pixels are whole numbers, and their rounding is about {:.0%} of the "
        "finest detail, which makes a surface read rougher. Fit it with "
        "{noise_floor}.",
        min(share, 1),
        noise_floor=True,
    )
    return (caveat,)
