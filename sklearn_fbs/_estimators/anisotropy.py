"""The transformer whose features are the direction and the strength of the grain."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._anisotropy import (
    AnisotropyResult,
    HessianKernel,
    answered,
    name_world_axes,
    principal_axis,
    window_tensors,
)
from .._messages import Message
from .._samples import Advice, Planes, Worker
from .._surface.scans import artefacts
from .._typing import Array, Floats, Orientation, Spacing
from .._warnings import Causes
from .._wavelets import Measurements, OctaveRange, Shape, Tables
from .._wavelets.kernel import as_floats
from .._wavelets.wavelengths import OBLONG_ADVICE, SPACING_ADVICE
from .base import BaseImageEstimator, estimate_one
from .parameters import ANISOTROPY_RULES, check_lengths, check_parameters, one_of

_RULES = {"frame": one_of("array", "world"), **ANISOTROPY_RULES}
_DEFAULT_OCTAVES = 2, 4
_COARSEST_OCTAVE = 40  # which no array that fits in memory reaches
_LEAST_OVERLAP = 2  # windows over a pixel, from which it pays to filter only once
_MAX_BLOCK_PIXELS = 2**23  # beyond which the filtered copies would take a gigabyte


class _ScanCaveats(NamedTuple):
    """The caveats of several planes, as a tuple of sentences for each."""

    caveats: Array


def examine_scans(
    samples: Array, spacing: Spacing, planes: list[Array], masks: list[Array | None]
) -> _ScanCaveats:
    """Look for the artefacts of a raw scan, which pass for a grain or hide one.

    This is a worker's `examine`, and needs only the `planes` and their `masks`.
    """
    return _ScanCaveats(artefacts(planes, masks))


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
    frame : {"array", "world"}, default="array"
        With "array", directions follow the image as it is stored. With "world", they
        do not depend on that: an angle counts counter-clockwise from the east of a
        raster's coordinate system, and a volume's ``direction_x``, ``direction_y`` and
        ``direction_z`` point right, anterior and superior. Each sample must then state
        its position, as a GeoTIFF, NIfTI or DICOM file or a DataArray can. The shape of
        its pixels is read from there too, unless `spacing` is given.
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
        frame: str = "array",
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
        self.frame = frame
        self.image_shape = image_shape
        self.channel_axis = channel_axis
        self.channels = channels
        self.nan_policy = nan_policy
        self.missing_values = missing_values
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _kernel(self) -> HessianKernel:
        """Check the settings, and return the kernel that they describe."""
        check_parameters(self, _RULES)
        wavelengths = check_lengths(self, _DEFAULT_OCTAVES)
        octaves = int(self.min_octave), min(int(self.max_octave), _COARSEST_OCTAVE)
        kernel = HessianKernel(octaves, wavelengths)
        OctaveRange.from_bounds(kernel, octaves, n_axes=1)  # which checks their order
        return kernel

    def _kernel_of(self, tables: Tables) -> HessianKernel:
        """Return the kernel that measured `tables`, which knows their spacing."""
        return self._kernel().at(tables.spacing, tables.form.n_axes)

    def _advice(self) -> Advice:
        """Return what to tell users whose files' geometry the settings ignore."""
        unlike_spacings = oblong_voxels = None
        if not isinstance(self.spacing, str) or self.wavelengths is None:
            unlike_spacings = SPACING_ADVICE
        if self.spacing is None and self.frame == "array":
            oblong_voxels = OBLONG_ADVICE
        turned_axes = Message("Use {frame} for directions in the world.", frame="world")
        return Advice(unlike_spacings, oblong_voxels, turned_axes)

    def _estimate_worker(self) -> Worker:
        """Return a worker that also looks for the artefacts of a raw scan."""
        return Worker(self._kernel(), examine_scans)

    def _fit(self, measured: Measurements) -> None:
        """Add the samples with no answer to ``measured.causes``, and learn nothing."""
        for tables in measured.tables:
            answered(self._kernel_of(tables), tables, measured.causes)

    def _names(self) -> list[str]:
        """Return the names of one channel's features."""
        return self._grain_names()

    def _grain_names(self) -> list[str]:
        """Return the names of the columns that `_columns` gives."""
        if self.n_axes_ <= 2:
            return ["angle", "ratio"]
        if self.frame == "world":
            return ["direction_x", "direction_y", "direction_z", "ratio"]
        return [*(f"direction_axis{axis}" for axis in range(self.n_axes_)), "ratio"]

    def _columns(self, tensors: Floats, orientation: Orientation) -> Floats:
        """Turn tensors (..., n_axes, n_axes) into rows (..., n_columns) of features."""
        grain = principal_axis(tensors, orientation)
        if self.n_axes_ <= 2:
            return np.stack([grain.angle, grain.ratio], axis=-1)
        return np.concatenate([grain.direction, grain.ratio[..., None]], axis=-1)

    def _features(self, tables: Tables, causes: Causes) -> Floats:
        """Return the direction and the ratio, with a row for each plane of `tables`.

        A plane's first tensor is that of all its scales together. The samples with NaN
        are added to `causes`.
        """
        rows = self._columns(tables.parts.tensors[:, 0], tables.orientation)
        rows[~answered(self._kernel_of(tables), tables, causes)] = np.nan
        return rows

    def _window_features(
        self, block: Planes, starts: list[Array], size: Shape
    ) -> Floats | None:
        """Return the rows of a map's windows, as (*map(len, starts), n_features_out).

        The windows have `size`, and begin in `block` at `starts` along each axis. The
        block is filtered once for all of them. Return None if the kernel does not suit
        such windows, or if that would save no time or take too much memory.
        """
        kernel = self._kernel().at(block.spacing, len(size)).oriented(block.orientation)
        if not kernel.suits(size):
            return None
        n_pixels = block.pixels[0].size
        overlap = math.prod(map(len, starts)) * math.prod(size) / n_pixels
        if overlap < _LEAST_OVERLAP or n_pixels > _MAX_BLOCK_PIXELS:
            return None
        omit_missing = self.nan_policy == "omit"
        by_channel = []
        for plane in as_floats(block.pixels, block.mask):
            tensors = window_tensors(
                kernel, plane, block.precision, starts, size, omit_missing=omit_missing
            )
            by_channel.append(self._columns(tensors, block.orientation))
        return np.concatenate(by_channel, axis=-1)

    def _results_of(self, tables: Tables, causes: Causes) -> dict[int, Any]:
        """Return the result of each plane that has an answer, by the plane's index.

        That index is ``sample * n_channels + channel``. The samples of the other planes
        are added to `causes`.
        """
        kernel, table = self._kernel_of(tables), tables.parts
        planes = np.flatnonzero(answered(kernel, tables, causes))
        grain = principal_axis(table.tensors[:, 0], tables.orientation)
        results = {}
        for i in planes:
            n_scales = np.count_nonzero(table.counts[i])
            rows = self._columns(table.tensors[i, 1 : 1 + n_scales], tables.orientation)
            by_scale = {"wavelength": kernel.scales[:n_scales].copy()}
            by_scale.update(zip(self._grain_names(), rows.T, strict=True))
            results[int(tables.rows[i])] = AnisotropyResult(
                angle=float(grain.angle[i]),
                angle_stderr=float(table.angle_stderr[i]),
                direction=grain.direction[i],
                ratio=float(grain.ratio[i]),
                isotropy_pvalue=float(table.isotropy_pvalue[i]),
                by_scale=by_scale,
                _wavelengths=(float(kernel.edges[0]), float(kernel.edges[n_scales])),
                _unit="pixels" if self.spacing is None else self.unit,
                _findings=tables.examination.caveats[i],
                _world_axes=name_world_axes(tables.orientation),
            )
        return results

    def _no_result(self, cause: str) -> AnisotropyResult:
        """Return the all-NaN result for a plane that failed for `cause`."""
        names = ["wavelength", *self._grain_names()]
        return AnisotropyResult(
            angle=np.nan,
            angle_stderr=np.nan,
            direction=np.full(self.n_axes_, np.nan),
            ratio=np.nan,
            isotropy_pvalue=np.nan,
            by_scale={name: np.empty(0) for name in names},
            _cause=str(cause),
        )


def estimate_anisotropy(image: Any, **params: Any) -> Any:
    """Find the direction of the grain of one image, with its error and a test.

    Parameters
    ----------
    image : array-like or path
        An image or a volume, or a file that holds one.
    **params
        Arguments of `AnisotropyEstimator`. Give `spacing` unless pixels are square, and
        ``frame="world"`` for a direction on the ground or in the patient.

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
