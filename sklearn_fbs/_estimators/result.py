"""The estimate for one image, with all that is known about it."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from .._messages import Message, join, setting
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

_LINE_WIDTH = 76
_SAMPLINGS = {
    "point": "values at points",
    "area": "means over pixels",
    "continuous": "a continuum, with no bias corrected",
    "fourier": "a spectrum that ends at the Nyquist frequency",
    "cutoff": "a spectrum with no short wavelengths",
    "blurred": "a surface that was blurred",
}
_REJECTED = (
    "The {} model is rejected at the 5% level, so the intervals do not hold: the "
    "exponents only describe this range of octaves."
)
_REJECTED_WITH_AXES = (
    "The {} model is rejected at the 5% level, so the intervals do not hold, nor does "
    "the test of equal exponents: the exponents only describe this range of octaves."
)
_NO_AMPLITUDE = (
    "There is no amplitude where the interval of H reaches 1, as the power law then "
    "does not fix one. For a height, measure Sq with RoughnessTransformer, or with the "
    "command's --set roughness."
)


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
        in pixels. It does not depend on the wavelet, and leaves out any blur or noise.
        It is NaN if H is 0 or less, and if the 95% interval of H reaches 1.
    sampling : str or None
        How the field is taken to become pixels. With ``sampling="auto"`` it is the
        one that was chosen. None with no answer, or if pickled before version 0.4.
    resolution : float or None
        The standard deviation of the blur, or the wavelength of the cut-off, in `unit`
        or else in pixels. None for the samplings that have neither.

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
    sampling: str | None = None
    resolution: float | None = None
    _diagram: tuple[Floats, ...] | None = None
    _remark: str = ""
    _model: str = "sheet"
    # Shape (1 + n_axes, n_exponents). Row 0 is a grid of exponents, and the row of an
    # axis says by how many standard errors each of them is too high for that axis.
    _scores: Floats | None = None
    _degrees: Floats | None = None  # of Student's t, for the scores of each axis
    # Of a surface, shape (3, n_axes, n_octaves - 1): the exponents between neighbouring
    # octaves, and then the values two standard errors below and above them.
    _local_hurst: Floats | None = None
    _log2_c: Floats | None = None  # that of each axis's power law
    _spacing: Sequence[float] | None = None  # between the samples along each axis
    _unit: str | None = None
    _angles: Sequence[float] | None = None  # of the axes, if they were turned
    _wavelengths: tuple[float, float] | None = None  # if not those of whole octaves
    _findings: tuple[str, ...] = ()  # more caveats, under the name that pickles hold
    # Another sampling that the fit test accepts, or a function that will look for one.
    _alternative: str | Callable[[], str | None] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Return the fields, with no function among them to name a private module."""
        self._accepted_sampling()
        return vars(self)

    @property
    def common_hurst(self) -> float:
        """The one exponent that suits all axes best, as most papers report it.

        It is the mean of the exponents that have an estimate, weighted by the inverse
        of their covariance. If `equal_hurst_pvalue` is small, no one exponent suits.
        """
        return _common_exponent(self.hurst, self.covariance)[0]

    @property
    def common_hurst_stderr(self) -> float:
        """The standard error of `common_hurst`."""
        return _common_exponent(self.hurst, self.covariance)[1]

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
        # Step 0 is between octaves 1 and 2, which meet at a wavelength of 4 pixels.
        # From `low` to `high` is four standard errors.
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

    @property
    def caveats(self) -> list[str]:
        """The reasons to distrust the figures, as the sentences that are printed."""
        caveats = [self._remark] if self._remark else []
        caveats += self._findings
        if self.fit_pvalue < TEST_LEVEL:
            caveats.append(_rejection(self))
        elif np.isnan(self.fit_pvalue) and not np.isnan(self.hurst).all():
            caveats.append("There are too few bands to test the model.")
        outside = np.flatnonzero((self.hurst <= 0) | (self.hurst >= 1))
        if len(outside) == 1:
            caveats.append(
                f"The exponent of axis {outside[0]} lies outside (0, 1), where no "
                f"{self._model} has one, so the intervals do not hold."
            )
        elif len(outside) > 1:
            caveats.append(
                f"The exponents of axes {', '.join(map(str, outside))} lie outside "
                f"(0, 1), where no {self._model} has one, so the intervals do not hold."
            )
        if (
            self.amplitude is not None
            and np.isnan(self.amplitude[self.hurst > 0]).any()
        ):
            caveats.append(_NO_AMPLITUDE)
        return caveats

    def __repr__(self) -> str:
        """Return the figures and the caveats, in words."""
        return summary(self, "HurstResult", str)

    def _accepted_sampling(self) -> str | None:
        """Return another sampling that the fit test accepts. It is sought only once."""
        if not callable(self._alternative):
            return self._alternative
        found = self._alternative()
        object.__setattr__(self, "_alternative", found)
        return found


def _common_exponent(hurst: Floats, covariance: Floats) -> tuple[float, float]:
    """Return the generalised least-squares mean of the exponents, and its error.

    For the exponents h that are not NaN, with covariance C, the mean is
    1' C⁻¹ h / 1' C⁻¹ 1, and its variance is 1 / 1' C⁻¹ 1.
    """
    axes = np.flatnonzero(np.isfinite(hurst))
    if not len(axes):
        return np.nan, np.nan
    weights = np.linalg.solve(covariance[np.ix_(axes, axes)], np.ones(len(axes)))
    return float(weights @ hurst[axes] / weights.sum()), float(weights.sum() ** -0.5)


def _rejection(result: HurstResult) -> str:
    """Return the caveat of a result whose model the fit test rejects, with advice."""
    verdict = _REJECTED if len(result.hurst) == 1 else _REJECTED_WITH_AXES
    sentences = [verdict.format(result._model)]
    if result.amplitude is not None and np.isfinite(result.amplitude).any():
        sentences.append("The amplitude does not hold either.")
    if sampling := result._accepted_sampling():
        advice = "The fit test accepts {sampling}, which is for {}, so use that."
        sentences.append(Message(advice, _SAMPLINGS[sampling], sampling=sampling))
    else:
        sentences.append(MODELS[result._model].after_rejection(len(result.hurst)))
    return join(" ", sentences)


def _list(items: Sequence[str]) -> str:
    """Return the items as a list in words, such as "a, b and c"."""
    if len(items) == 1:
        return items[0]
    return f"{', '.join(items[:-1])} and {items[-1]}"


def _headline(result: HurstResult) -> str:
    """Return the one plain sentence that a printed result starts with."""
    if result.equal_hurst_pvalue < TEST_LEVEL:
        values = _list([f"{h:.2f}" for h in result.hurst if np.isfinite(h)])
        found = f"differs between the axes, at {values}"
    else:
        found = f"is {result.common_hurst:.2f}"
    return (
        f"The Hurst exponent H {found}, on a scale from 0 (rough, with much fine "
        f"detail) to 1 (smooth)."
    )


def _figures(result: HurstResult) -> list[str]:
    """Return the printed lines that hold the numbers of a result with an answer."""
    low, high = result.confidence_interval()
    lines = []
    for axis, octaves in enumerate(result.octaves):
        if not len(octaves):
            lines.append(f"{_name(result, axis)}: no estimate")
            continue
        lines.append(
            f"{_name(result, axis)}: H = {result.hurst[axis]:.4f}, standard error "
            f"{result.hurst_stderr[axis]:.4f}, 95% interval [{low[axis]:.4f}, "
            f"{high[axis]:.4f}], {_scales(result, axis)}"
        )
    axes_agree = result.equal_hurst_pvalue >= TEST_LEVEL
    if axes_agree:
        lines.append(
            f"all axes: H = {result.common_hurst:.4f}, standard error "
            f"{result.common_hurst_stderr:.4f}"
        )
    if result.sampling is not None:
        lines.append(f"sampling: {_sampling(result)}")
    if not np.isnan(result.log2_c):
        lines.append(f"log2_c = {result.log2_c:.3f}")
    if result.amplitude is not None and np.isfinite(result.amplitude).any():
        amplitudes = ", ".join(f"{value:.4g}" for value in result.amplitude)
        lines.append(f"amplitude = {amplitudes} at a distance of {_length(result, 1)}")
    if MODELS[result._model].has_dimension and 0 < result.hurst.min() < 1:
        lines.append(f"fractal dimension = {result.fractal_dimension:.3f}")
    if result.noise_variance is not None:
        lines.append(f"noise variance = {result.noise_variance:.4g}")
    lines.append(f"fit test: {_p(result.fit_pvalue)}")
    if axes_agree:
        lines.append(
            f"equal exponents: {_p(result.equal_hurst_pvalue)} (equal exponents along "
            f"the axes do not prove isotropy)"
        )
    elif np.isfinite(result.hurst).sum() > 1:
        lines.append(f"equal exponents: {_p(result.equal_hurst_pvalue)}")
    return lines


def _sampling(result: HurstResult) -> str:
    """Return the sampling of a result in words, such as "blurred by 1.3 m"."""
    if result.resolution is None:
        return _SAMPLINGS[str(result.sampling)]
    width = _length(result, float(f"{result.resolution:.2g}"))
    if result.sampling == "blurred":
        return f"blurred by {width}"
    return f"cut off below a wavelength of {width}"


def _length(result: HurstResult, value: float) -> str:
    """Return a length in words, with the result's unit if it has one."""
    unit = result._unit if result._spacing else "pixels"
    if unit == "pixels" and value == 1:
        return "1 pixel"
    return f"{value:g} {unit}" if unit else f"{value:g}"


def _name(result: HurstResult, axis: int) -> str:
    """Return the name of an axis, with its angle if the axes were turned."""
    if not result._angles:
        return f"axis {axis}"
    way = "along" if axis else "across"
    return f"axis {axis} ({way}, at {result._angles[axis]:.1f} degrees)"


def wavelengths_of(result: HurstResult, axis: int) -> tuple[float, float]:
    """Return the shortest and the longest wavelength fitted along an axis, or NaN."""
    octaves = result.octaves[axis]
    if not len(octaves):
        return np.nan, np.nan
    if result._wavelengths:
        return result._wavelengths
    side = result._spacing[axis] if result._spacing else 1
    return side * 2.0 ** octaves[0], side * 2.0 ** (octaves[-1] + 1)


def _scales(result: HurstResult, axis: int) -> str:
    """Return the octaves or the wavelengths fitted along an axis, in words."""
    octaves = result.octaves[axis]
    if len(octaves) and not (result._spacing or result._wavelengths):
        return f"octaves {octaves[0]}-{octaves[-1]}"
    unit = result._unit if result._spacing else "pixels"
    return f"wavelengths {describe_range(*wavelengths_of(result, axis), unit)}"


def record(result: HurstResult) -> dict[str, Any]:
    """Return a result's numbers by name, with the lengths and angles they are for."""
    low, high = result.confidence_interval(0.95)
    return {
        "hurst": result.hurst,
        "hurst_stderr": result.hurst_stderr,
        "confidence_level": 0.95,
        "confidence_interval": {"low": low, "high": high},
        "common_hurst": result.common_hurst,
        "common_hurst_stderr": result.common_hurst_stderr,
        "log2_c": result.log2_c,
        "noise_variance": result.noise_variance,
        "resolution": result.resolution,
        "fit_pvalue": result.fit_pvalue,
        "equal_hurst_pvalue": result.equal_hurst_pvalue,
        "amplitude": result.amplitude,
        "wavelengths": [wavelengths_of(result, a) for a in range(len(result.hurst))],
        "angles": result._angles,
    }


def no_result(n_axes: int, cause: str) -> HurstResult:
    """Return the all-NaN result for an image that has no answer."""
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
    """Return a result in words, with `spell` to word the caveats that name settings."""
    lines = [title]
    if not np.isnan(result.hurst).all():
        lines += textwrap.wrap(_headline(result), _LINE_WIDTH)
        lines += _figures(result)
    for caveat in result.caveats:
        lines += textwrap.wrap(spell(caveat), _LINE_WIDTH, break_on_hyphens=False)
    return "\n  ".join(lines)


def figure_of(result: HurstResult) -> Figure:
    """Return what there is to draw of a result, which must have an answer."""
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
    """Return a p-value in words."""
    if np.isnan(pvalue):
        return "not possible"
    return "p < 1e-300" if pvalue < 1e-300 else f"p = {pvalue:.3g}"
