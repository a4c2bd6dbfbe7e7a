"""The grain of one image, with all that is known about it."""

import textwrap
from dataclasses import dataclass

import numpy as np

from .._regression import TEST_LEVEL
from .._typing import Array, Floats
from .._wavelets.wavelengths import describe_range
from .direction import MAP_AXES

# The words for angles near 0, between 0 and 90, near 90, and between 90 and 180.
_WAYS_IN_PICTURE = (
    "from left to right",
    "from lower left to upper right",
    "from top to bottom",
    "from upper left to lower right",
)
_WAYS_ON_MAP = (
    "from west to east",
    "from south-west to north-east",
    "from south to north",
    "from south-east to north-west",
)
_SECTOR_EDGES = 10, 80, 100, 170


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
        and its pixels at their true spacing. With ``frame="world"`` it counts from the
        east towards the north or, in a slice of a patient, between the two of right,
        anterior and superior that lie nearest to it, in that order. NaN for a volume,
        and with no answer.
    angle_stderr : float
        Its standard error, such that 1.96 of them give a 95% interval. For a volume,
        the root mean square angle by which `direction` errs.
    direction : ndarray of shape (n_axes,)
        The same direction as a unit vector, in lengths along the array's axes. With
        ``frame="world"`` it is along the world's x, y and z in a volume, and is
        (cos, sin) of `angle` in an image.
    ratio : float
        How much more the surface curves across the grain than along it: 1 or more.
    isotropy_pvalue : float
        Test that the surface has no grain. NaN if the image is too small to tell.
    by_scale : dict of ndarray
        The ``wavelength`` of each octave that was measured, with its own ``ratio`` and
        its ``angle`` or, in a volume, the estimator's columns for the direction.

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
    _findings: tuple[str, ...] = ()  # the caveats, under the name that pickles hold
    # The world's axes that `direction` is along, by name; none in the array's frame.
    _world_axes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        """Say in words which way the grain runs, or why that is not known."""
        if self._cause:
            sentences = [f"No estimate: {self._cause}"]
        else:
            wavelengths = describe_range(*self._wavelengths, self._unit)
            sentences = [
                self._verdict(),
                f"ratio = {self.ratio:.2f}, at wavelengths of {wavelengths}",
                f"isotropy test: p = {self.isotropy_pvalue:.3g}",
                *self._findings,
            ]
        lines = ["AnisotropyResult"]
        for sentence in sentences:
            lines += textwrap.wrap(sentence, 76, break_on_hyphens=False)
        return "\n  ".join(lines)

    def _verdict(self) -> str:
        """Return the sentence that says whether there is a grain, and where it runs."""
        if np.isnan(self.isotropy_pvalue):
            return "The image is too small to tell whether it has a grain."
        if self.isotropy_pvalue >= TEST_LEVEL:
            return "No grain was detected."
        return (
            f"The grain runs {self._way()}, with a standard error of "
            f"{self.angle_stderr:.2f} degrees."
        )

    def _way(self) -> str:
        """Return the direction of the grain in words, such as "along (1.00, 0.00)"."""
        if np.isnan(self.angle):
            components = ", ".join(f"{x:.2f}" for x in self.direction)
            if self._world_axes:
                return f"along ({components}) towards ({', '.join(self._world_axes)})"
            return f"along ({components})"

        sector = int(np.searchsorted(_SECTOR_EDGES, self.angle)) % 4
        if not self._world_axes:
            return f"{_WAYS_IN_PICTURE[sector]}, at {self.angle:.1f} degrees"
        if self._world_axes == MAP_AXES[:2]:
            return f"{_WAYS_ON_MAP[sector]}, at {self.angle:.1f} degrees from east"
        start, end = self._world_axes
        return f"at {self.angle:.1f} degrees from {start} towards {end}"
