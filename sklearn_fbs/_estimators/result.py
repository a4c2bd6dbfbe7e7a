"""The estimate for one image, with all that is known about it."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from .._messages import Message, setting
from .._regression import TEST_LEVEL, Model
from .._regression.plot import (
    Diagram,  # which pickles of version 0.1 look for here
    Figure,
    TrueScale,
)
from .._sheet import Sheet, SheetLikelihood
from .._surface import Surface
from .._typing import Array, Floats
from .._wavelets.wavelengths import describe_range

MODELS: dict[str, type[Model[Any]]] = {
    "sheet": Sheet,
    "sheet mle": SheetLikelihood,
    "surface": Surface,
}
"""By the model's name, followed by the method's if that has a class of its own."""


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class HurstResult:
    """The exponents of one image, how sure they are, and whether the model holds.

    `estimate_hurst` and `HurstSheetEstimator.estimate` make these. Printing one
    says in plain words when its intervals do not hold.

    Attributes
    ----------
    hurst : ndarray of shape (n_axes,)
        The exponent along each axis, never clipped. NaN where there is no answer.
    hurst_stderr : ndarray of shape (n_axes,)
        Their standard errors, averaged over the reach of the 95% intervals.
    log2_c : float
        Base-2 logarithm of the constant of the power law; for a surface, the mean of
        those of the axes. Lengths are in `unit` if there is a spacing.
    covariance : ndarray of shape (n_axes + 1, n_axes + 1)
        Covariance of the exponents and then `log2_c`.
    octaves : tuple of ndarray
        The octaves that were fitted along each axis.
    log_variance : ndarray
        log2 of the mean square of each band at those octaves. For a sheet it has one
        axis for each of the image's, with NaN in a band that missing pixels left
        empty. For a surface it has a row for each axis, padded with NaN. With
        ``method="mle"`` the bands are bins of cosines, from the lowest frequency.
    fit_pvalue : float
        Test that the model describes the table. NaN if no degree of freedom is left.
    equal_hurst_pvalue : float
        Test that all axes share one exponent, which would not prove isotropy. It
        holds only if the model does. NaN for a 1-D signal.
    noise_variance : float or None
        Variance of the white noise, with ``noise_floor=True``.
    amplitude : ndarray of shape (n_axes,) or None
        Of a surface, along each axis: the root mean square difference between two
        points is ``amplitude * distance**hurst``, with the distance in `unit` or else
        in pixels. It does not depend on the wavelet, and is NaN unless 0 < H < 1.

    Examples
    --------
    >>> from sklearn_fbs import estimate_hurst, make_fbs
    >>> result = estimate_hurst(make_fbs((256, 256), (0.3, 0.8), random_state=0))
    >>> low, high = result.confidence_interval(0.99)
    >>> bool(low[0] < 0.3 < high[0]), result.equal_hurst_pvalue < 0.001
    (True, True)
    """

    hurst: Floats
    hurst_stderr: Floats
    log2_c: float
    covariance: Floats
    octaves: tuple[Array, ...]
    log_variance: Floats
    fit_pvalue: float
    equal_hurst_pvalue: float
    noise_variance: float | None = None
    amplitude: Floats | None = None
    _diagram: tuple[Floats, ...] | None = None
    _remark: str = ""
    _model: str = "sheet"
    # A row of exponents, then for each axis how many standard errors each is too high.
    _scores: Floats | None = None
    _degrees: Floats | None = None  # of Student's t, for the scores of each axis
    _local_hurst: Floats | None = None  # of a surface: each with its low and high end
    _log2_c: Floats | None = None  # that of each axis's power law
    _spacing: Sequence[float] | None = None  # between the samples along each axis
    _unit: str | None = None
    _angles: Sequence[float] | None = None  # of the axes, if they were turned
    _wavelengths: tuple[float, float] | None = None  # if not those of whole octaves
    _findings: tuple[str, ...] = ()

    @property
    def by_scale(self) -> dict[str, Array] | None:
        """A surface's local exponents between neighbouring octaves, fitted or not.

        The keys are ``axis``, ``wavelength``, ``hurst`` and ``stderr``, and the arrays
        make a ``pandas.DataFrame``. It is None for a sheet, and with no answer.
        """
        if self._local_hurst is None:
            return None
        hurst, low, high = self._local_hurst
        axis, step = found = np.nonzero(np.isfinite(hurst))
        sides = np.array(self._spacing or [1.0] * len(hurst))
        return {
            "axis": axis,
            "wavelength": sides[axis] * 2.0 ** (step + 2),
            "hurst": hurst[found],
            "stderr": (high - low)[found] / 4,
        }

    @property
    def fractal_dimension(self) -> float:
        """The dimension of the data's graph: ``n_axes + 1 - min(hurst)``.

        A profile has one between 1 and 2, and a height map between 2 and 3. Like the
        exponents it is never clipped, and outside that range it is not a dimension.
        """
        return float(len(self.hurst) + 1 - self.hurst.min())

    def confidence_interval(
        self, confidence_level: float = 0.95
    ) -> tuple[Floats, Floats]:
        """Compute a confidence interval for each exponent.

        Each is the interval of a slope, with both ends turned into exponents, so it
        need not be symmetric. It is the sampling error for this image over these
        octaves: distant parts of a real image often differ by more.

        Parameters
        ----------
        confidence_level : float, default=0.95
            Strictly between 0 and 1.

        Returns
        -------
        low, high : ndarray of shape (n_axes,)
            The ends of the intervals.
        """
        if not 0 < confidence_level < 1:
            raise ValueError(
                f"confidence_level must be strictly between 0 and 1, such as 0.95; "
                f"got {confidence_level!r}."
            )
        if self._scores is None:  # no answer, or pickled by version 0.1
            margin = ndtri((1 + confidence_level) / 2) * self.hurst_stderr
            return self.hurst - margin, self.hurst + margin
        exponents, *scores = self._scores
        limits = stdtrit(self._degrees, (1 + confidence_level) / 2)
        ends = [
            np.interp([-limit, limit], own, exponents)
            for limit, own in zip(limits, scores, strict=True)
        ]
        low, high = np.transpose(ends)
        return low, high

    def __repr__(self) -> str:
        return summary(self, "HurstResult", str)

    def _figures(self) -> list[str]:
        low, high = self.confidence_interval()
        lines = [
            f"{_name(self, axis)}: H = {self.hurst[axis]:.4f}, standard error "
            f"{self.hurst_stderr[axis]:.4f}, 95% interval [{low[axis]:.4f}, "
            f"{high[axis]:.4f}], {_scales(self, axis)}"
            if len(octaves)
            else f"{_name(self, axis)}: no estimate"
            for axis, octaves in enumerate(self.octaves)
        ]
        if not np.isnan(self.log2_c):
            lines.append(f"log2_c = {self.log2_c:.3f}")
        if self.amplitude is not None and np.isfinite(self.amplitude).any():
            amplitudes = ", ".join(f"{value:.4g}" for value in self.amplitude)
            unit = self._unit if self._spacing else "pixel"
            distance = f"1 {unit or ''}".strip().replace("pixels", "pixel")
            lines.append(f"amplitude = {amplitudes} at a distance of {distance}")
        if MODELS[self._model].has_dimension and 0 < self.hurst.min() < 1:
            lines.append(f"fractal dimension = {self.fractal_dimension:.3f}")
        if self.noise_variance is not None:
            lines.append(f"noise variance = {self.noise_variance:.4g}")
        lines.append(f"fit test: {_p(self.fit_pvalue)}")
        if np.isfinite(self.hurst).sum() > 1:
            lines.append(f"equal exponents: {_p(self.equal_hurst_pvalue)}")
            if self.equal_hurst_pvalue >= TEST_LEVEL:
                lines[-1] += " (equal exponents along the axes do not prove isotropy)"
        return lines

    @property
    def caveats(self) -> list[str]:
        """The reasons to distrust the figures, as the sentences that are printed."""
        caveats = [*filter(None, [self._remark]), *self._findings]
        if self.fit_pvalue < TEST_LEVEL:
            caveats.append(self._rejection())
        elif np.isnan(self.fit_pvalue) and not np.isnan(self.hurst).all():
            caveats.append("There are too few bands to test the model.")
        outside = np.flatnonzero((self.hurst <= 0) | (self.hurst >= 1))
        if len(outside):
            which = f"The exponent of axis {outside[0]} lies"
            if len(outside) > 1:
                which = f"The exponents of axes {', '.join(map(str, outside))} lie"
            caveats.append(
                f"{which} outside (0, 1), where no {self._model} has one, so the "
                f"intervals do not hold."
            )
        return caveats

    def _rejection(self) -> str:
        several_axes = len(self.hurst) > 1
        verdict = (
            f"The {self._model} model is rejected at the 5% level, so the intervals do "
            f"not hold{', nor does the test of equal exponents' * several_axes}: the "
            f"exponents only describe this range of octaves."
        )
        advice = MODELS[self._model].after_rejection(len(self.hurst))
        return Message("{} {}", verdict, advice) if advice else verdict


def _name(result: HurstResult, axis: int) -> str:
    if not result._angles:
        return f"axis {axis}"
    way = "along" if axis else "across"
    return f"axis {axis} ({way}, at {result._angles[axis]:.1f} degrees)"


def wavelengths_of(result: HurstResult, axis: int) -> tuple[float, float]:
    """The shortest and the longest that were fitted along an axis, or NaN."""
    if not len(octaves := result.octaves[axis]):
        return np.nan, np.nan
    side = result._spacing[axis] if result._spacing else 1
    return result._wavelengths or (
        side * 2.0 ** octaves[0],
        side * 2.0 ** (octaves[-1] + 1),
    )


def _scales(result: HurstResult, axis: int) -> str:
    octaves = result.octaves[axis]
    if len(octaves) and not (result._spacing or result._wavelengths):
        return f"octaves {octaves[0]}-{octaves[-1]}"
    unit = result._unit if result._spacing else "pixels"
    return f"wavelengths {describe_range(*wavelengths_of(result, axis), unit)}"


def record(result: HurstResult) -> dict[str, Any]:
    """The numbers of a result by name, and the lengths and angles that they are for."""
    low, high = result.confidence_interval(0.95)
    return {
        "hurst": result.hurst,
        "hurst_stderr": result.hurst_stderr,
        "confidence_level": 0.95,
        "confidence_interval": {"low": low, "high": high},
        "log2_c": result.log2_c,
        "noise_variance": result.noise_variance,
        "fit_pvalue": result.fit_pvalue,
        "equal_hurst_pvalue": result.equal_hurst_pvalue,
        "amplitude": result.amplitude,
        "wavelengths": [wavelengths_of(result, a) for a in range(len(result.hurst))],
        "angles": result._angles,
    }


def no_result(n_axes: int, cause: str) -> HurstResult:
    """The result of an image that has no answer."""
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


def summary(result: HurstResult, title: str, spell: Callable[[str], str]) -> str:
    """A result in words, with `spell` to word the caveats that name settings."""
    lines = [] if np.isnan(result.hurst).all() else result._figures()
    for caveat in result.caveats:
        lines += textwrap.wrap(spell(caveat), 76, break_on_hyphens=False)
    return "\n  ".join([title, *lines])


def figure_of(result: HurstResult) -> Figure:
    """What there is to draw of a result, which must have an answer."""
    if not isinstance(result, HurstResult):
        raise TypeError(
            f"result must be one HurstResult; got {type(result).__name__}. Draw the "
            f"results of several images or channels one at a time."
        )
    if result._diagram is None and np.isfinite(result.hurst).any():
        cause = (
            "{} has no diagram, as it does not fit octaves. Draw the fit of {method}."
        )
        raise ValueError(Message(cause, setting("method", "mle"), method="gls"))
    if result._diagram is None:
        raise ValueError(f"This result has nothing to draw. {result._remark}".strip())
    title, pvalue = "Too few bands to test the model", result.fit_pvalue
    if not np.isnan(pvalue):
        outcome = "rejected" if pvalue < TEST_LEVEL else "not rejected"
        shown = "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.2g}"
        title = f"{result._model.capitalize()} model {outcome} ({shown})"
    table, scale = Diagram(*result._diagram), None
    if result._spacing and result._log2_c is not None:
        labels = [_scales(result, axis) for axis in range(len(result.hurst))]
        scale = TrueScale(result._spacing, result._unit, result._log2_c, labels)
    figure = MODELS[result._model].figure
    return figure(
        title, result.hurst, result.octaves, table, result._local_hurst, scale
    )


def _p(pvalue: float) -> str:
    if np.isnan(pvalue):
        return "not possible"
    return "p < 1e-300" if pvalue < 1e-300 else f"p = {pvalue:.3g}"
