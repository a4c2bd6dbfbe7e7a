"""The grain of one image, with all that is known about it."""

import textwrap
from dataclasses import dataclass

import numpy as np

from .._regression import TEST_LEVEL
from .._typing import Array, Floats
from .._wavelets.wavelengths import describe_range

_WAYS = (
    "from left to right",
    "from lower left to upper right",
    "from top to bottom",
    "from upper left to lower right",
)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class AnisotropyResult:
    """Which way the grain of an image runs, and how strong it is.

    `estimate_anisotropy` and `AnisotropyEstimator.estimate` make these. Printing one
    says in words which way the grain runs, or that none was detected.

    Attributes
    ----------
    angle : float
        The direction along the grooves, in degrees from 0 up to 180. It counts
        counter-clockwise from the horizontal, with the image as ``imshow`` shows it
        and its pixels at their true spacing. NaN for a volume, and with no answer.
    angle_stderr : float
        Its standard error, such that 1.96 of them give a 95% interval. For a volume,
        the root mean square angle by which `direction` errs.
    direction : ndarray of shape (n_axes,)
        The same direction as a unit vector, in lengths along the array's axes.
    ratio : float
        How much more the surface curves across the grain than along it: 1 or more.
    isotropy_pvalue : float
        Test that the surface has no grain. NaN if the image is too small to tell.
    by_scale : dict of ndarray
        The ``wavelength`` of each octave that was measured, with its own ``ratio`` and
        its ``angle`` or, in a volume, ``direction_axis0`` and so on.

    Examples
    --------
    >>> from sklearn_fbs import estimate_anisotropy, make_surface
    >>> surface = make_surface((384, 128), 0.7, random_state=0)[::3]
    >>> result = estimate_anisotropy(surface)
    >>> result.direction.round(1) ** 2, result.isotropy_pvalue < 0.001
    (array([0., 1.]), True)
    """

    angle: float
    angle_stderr: float
    direction: Floats
    ratio: float
    isotropy_pvalue: float
    by_scale: dict[str, Array]
    _wavelengths: tuple[float, float] = (np.nan, np.nan)
    _unit: str | None = None
    _cause: str = ""
    _findings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        lines = [f"No estimate: {self._cause}"] if self._cause else self._sentences()
        wrapped = (part for line in lines for part in textwrap.wrap(line, 76))
        return "\n  ".join(["AnisotropyResult", *wrapped])

    def _sentences(self) -> list[str]:
        way = f"along ({', '.join(f'{x:.2f}' for x in self.direction)})"
        if not np.isnan(self.angle):
            sector = np.searchsorted([10, 80, 100, 170], self.angle) % 4
            way = f"{_WAYS[sector]}, at {self.angle:.1f} degrees"
        verdict = "No grain was detected."
        if self.isotropy_pvalue < TEST_LEVEL:
            verdict = (
                f"The grain runs {way}, with a standard error of "
                f"{self.angle_stderr:.2f} degrees."
            )
        elif np.isnan(self.isotropy_pvalue):
            verdict = "The image is too small to tell whether it has a grain."
        lengths = describe_range(*self._wavelengths, self._unit)
        return [
            verdict,
            f"ratio = {self.ratio:.2f}, at wavelengths of {lengths}",
            f"isotropy test: p = {self.isotropy_pvalue:.3g}",
            *self._findings,
        ]
