"""The transformer whose features are the direction and the strength of the grain."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._anisotropy import AnisotropyResult, HessianKernel, answered, principal_axis
from .._messages import Message
from .._samples import Advice, Worker
from .._surface.scans import artefacts
from .._typing import Array, Floats, Spacing
from .._warnings import Causes
from .._wavelets import Measurements, OctaveRange, Tables
from .._wavelets.wavelengths import SPACING_ADVICE
from .base import BaseImageEstimator, estimate_one
from .parameters import ANISOTROPY_RULES, check_lengths, check_parameters


class _Findings(NamedTuple):
    caveats: Array


def examine_scans(samples: Array, spacing: Spacing, *pixels: Any) -> _Findings:
    """Look for line offsets and spikes, which pass for a grain or hide one."""
    return _Findings(artefacts(*pixels))


class AnisotropyEstimator(BaseImageEstimator):
    """Direction and strength of the grain of a surface or a volume.

    The direction is that along the grooves, in which the surface curves least. It needs
    no model, and ignores tilt. An image gives the columns ``angle`` and ``ratio``, and
    a volume ``direction_axis0``, ..., ``ratio``; `AnisotropyResult` defines them.
    Angles of 1 and 179 degrees are close, so give a classifier the sine and cosine of
    twice the angle.

    Parameters
    ----------
    min_octave : int, default=2
        Finest octave, along the axis with the coarsest spacing. Octave 1 is aliased,
        and biases the angle by a few degrees.
    max_octave : int, default=4
        Coarsest octave, inclusive. A small image or region uses those that it has:
        octave 2 needs 11 pixels a side, and each further one twice as many.
    {length parameters}
    wavelengths : tuple of two floats, default=None
        The shortest and the longest wavelength, in place of the octave bounds, and 4
        times apart or more. An image that cannot supply them gets NaN.
    {input parameters}

    Attributes
    ----------
    {input attributes}

    See Also
    --------
    estimate_anisotropy : The grain of one image, with its error and a test.
    HurstSheetEstimator : Its `angle` measures along the grain and across it.

    Examples
    --------
    >>> from sklearn_fbs import AnisotropyEstimator, make_surface
    >>> X = make_surface((64, 192), 0.7, n_samples=5, random_state=0)[:, :, ::3]
    >>> AnisotropyEstimator().fit_transform(X)[:, 0].round(-1)
    array([90., 90., 90., 90., 90.])
    """

    def __init__(
        self,
        *,
        min_octave: int = 2,
        max_octave: int = 4,
        spacing: float | Sequence[float] | str | None = None,
        unit: str | None = None,
        wavelengths: Sequence[float] | None = None,
        image_shape: Sequence[int] | None = None,
        channel_axis: int | None = None,
        channels: str = "gray",
        nan_policy: str = "raise",
        missing_values: float | None = None,
        on_error: str = "raise",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.min_octave = min_octave
        self.max_octave = max_octave
        self.spacing = spacing
        self.unit = unit
        self.wavelengths = wavelengths
        self.image_shape = image_shape
        self.channel_axis = channel_axis
        self.channels = channels
        self.nan_policy = nan_policy
        self.missing_values = missing_values
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _kernel(self) -> HessianKernel:
        check_parameters(self, ANISOTROPY_RULES)
        bounds = int(self.min_octave), int(self.max_octave)
        kernel = HessianKernel(bounds, check_lengths(self, (2, 4)))
        OctaveRange.from_bounds(kernel, bounds, n_axes=1)
        return kernel

    def _advice(self) -> Advice:
        unlike_spacings = oblong_voxels = None
        if not isinstance(self.spacing, str) or self.wavelengths is None:
            unlike_spacings = SPACING_ADVICE
        if self.spacing is None:
            oblong_voxels = Message("Use {spacing} with {unit}.", spacing="file")
        turned_axes = Message("Use {frame} for directions in the world.", frame="world")
        return Advice(unlike_spacings, oblong_voxels, turned_axes)

    def _estimate_worker(self) -> Worker:
        return Worker(self._kernel(), examine_scans)

    def _fit(self, measured: Measurements) -> None:
        for tables in measured.tables:
            answered(self._kernel_of(tables), tables, measured.causes)

    def _kernel_of(self, tables: Tables) -> HessianKernel:
        return self._kernel().at(tables.spacing, tables.form.n_axes)

    def _features(self, tables: Tables, causes: Causes) -> Floats:
        rows = self._columns(tables.parts.tensors[:, 0])
        rows[~answered(self._kernel_of(tables), tables, causes)] = np.nan
        return rows

    def _columns(self, tensors: Floats) -> Floats:
        direction, angle, ratio = principal_axis(tensors)
        return np.column_stack([direction if self.n_axes_ > 2 else angle, ratio])

    def _names(self) -> list[str]:
        directions = [f"direction_axis{axis}" for axis in range(self.n_axes_)]
        return [*(directions if self.n_axes_ > 2 else ["angle"]), "ratio"]

    def _results_of(self, tables: Tables, causes: Causes) -> dict[int, Any]:
        kernel, grain, results = self._kernel_of(tables), tables.parts, {}
        direction, angle, ratio = principal_axis(grain.tensors[:, 0])
        for i in np.flatnonzero(answered(kernel, tables, causes)):
            filled = int((grain.counts[i] > 0).sum())
            columns = self._columns(grain.tensors[i, 1 : 1 + filled]).T
            by_scale = dict(zip(self._names(), columns, strict=True))
            results[int(tables.rows[i])] = AnisotropyResult(
                angle=float(angle[i]),
                angle_stderr=float(grain.angle_stderr[i]),
                direction=direction[i],
                ratio=float(ratio[i]),
                isotropy_pvalue=float(grain.isotropy_pvalue[i]),
                by_scale={"wavelength": kernel.scales[:filled]} | by_scale,
                _wavelengths=(float(kernel.edges[0]), float(kernel.edges[filled])),
                _unit=self.unit if tables.spacing else "pixels",
                _findings=tables.findings.caveats[i],
            )
        return results

    def _no_result(self, cause: str) -> AnisotropyResult:
        return AnisotropyResult(
            angle=np.nan,
            angle_stderr=np.nan,
            direction=np.full(self.n_axes_, np.nan),
            ratio=np.nan,
            isotropy_pvalue=np.nan,
            by_scale={name: np.empty(0) for name in ["wavelength", *self._names()]},
            _cause=str(cause),
        )


def estimate_anisotropy(image: Any, **params: Any) -> Any:
    """Find the direction of the grain of one image, with its error and a test.

    Parameters
    ----------
    image : array-like or path
        An image or a volume, or a file that holds one.
    **params
        Arguments of `AnisotropyEstimator`. Give `spacing` unless pixels are square.

    Returns
    -------
    AnisotropyResult
        The estimate; with ``channels="each"``, a list with one for each channel.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_fbs import estimate_anisotropy, make_surface
    >>> rows, columns = np.indices((128, 128))
    >>> grooves = 9 * np.sin((rows + columns) / 2)
    >>> grooved = make_surface((128, 128), 0.5, random_state=0) + grooves
    >>> round(estimate_anisotropy(grooved).angle / 5) * 5
    45
    """
    return estimate_one(AnisotropyEstimator(**params), image)
