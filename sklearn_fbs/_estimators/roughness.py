"""The transformer whose features are the heights Sq and Sa in bands of wavelengths."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .._messages import Message, setting
from .._roughness import RoughnessKernel, explain_shortfall, window_heights
from .._samples import Advice, Planes
from .._typing import Array, Floats
from .._warnings import Causes
from .._wavelets import Measurements, Tables
from .._wavelets.filters import box_sums
from .._wavelets.wavelengths import OBLONG_ADVICE, SPACING_ADVICE
from .base import BaseImageTransformer
from .parameters import (
    INPUT_RULES,
    NONE,
    SPACING_RULES,
    Rule,
    any_of,
    check_parameters,
    check_unit,
    is_length,
    is_sequence_of,
)


def _are_edges(edges: Any) -> bool:
    """Return whether `edges` are two or more lengths in rising order."""
    if not is_sequence_of(edges, is_length) or len(edges) < 2:
        return False
    # They are compared as they are printed, so that no two columns share a name.
    printed = [float(f"{float(edge):g}") for edge in edges]
    return all(low < high for low, high in pairwise(printed))


_EDGES = Rule(
    _are_edges,
    "the edges of the bands: two or more positive numbers in rising order, such as "
    "(8, 32, 128)",
)
ROUGHNESS_RULES = {"wavelengths": any_of(NONE, _EDGES), **SPACING_RULES, **INPUT_RULES}


class RoughnessTransformer(BaseImageTransformer):
    """Height of the bumps in bands of wavelengths: Sq and Sa of ISO 25178.

    The band from a to b is the surface smoothed by the Gaussian filter of ISO 16610-61
    at the cut-off a, less that smoothed again at b. Sq is its root mean square, and Sa
    its mean absolute value. Both are in the unit of the pixels' values, need no model,
    and ignore tilt. For a profile they are known as Rq and Ra.

    Parameters
    ----------
    wavelengths : sequence of float, default=None
        The edges of the bands, in the unit of `spacing`, or else in pixels.
        ``(8, 32, 128)`` gives the columns ``sq_8_32``, ``sa_8_32``, ``sq_32_128`` and
        ``sa_32_128``. None is one band, from 4 to 16 pixels of the coarsest spacing,
        with the columns ``sq`` and ``sa``.
    {length parameters}
    {input parameters}

    Attributes
    ----------
    {input attributes}

    See Also
    --------
    HurstSheetEstimator : How the height grows with the wavelength.
    feature_map : A map of these heights.

    Notes
    -----
    A wave of wavelength L is passed with the gain
    ``2**-(a / L)**2 * (1 - 2**-(b / L)**2)``, which is about one half at either edge of
    a wide band.

    A pixel is counted if its filters lie inside the image, which leaves out a margin of
    about ``0.75 * (a + b)``, and if 90% of their weight falls on pixels that are
    present. So a band needs a side of about ``1.5 * a + 2 * b``, and a must be at least
    2 pixels along every axis. A region, whose corners are all missing, needs no such
    margin. A band that an image cannot supply is NaN, and the warning names one that
    it can.

    Examples
    --------
    A wave of amplitude 3 has an Sq of 3 / √2, and only the second band holds it.

    >>> import numpy as np
    >>> from sklearn_fbs import RoughnessTransformer
    >>> wave = 3 * np.sin(2 * np.pi * np.arange(20_000) / 200)
    >>> roughness = RoughnessTransformer(wavelengths=(2, 10, 1000))
    >>> roughness.fit_transform([wave]).round(1)
    array([[0. , 0. , 2.1, 1.9]])
    >>> roughness.get_feature_names_out().tolist()
    ['sq_2_10', 'sa_2_10', 'sq_10_1000', 'sa_10_1000']
    """

    def __init__(
        self,
        *,
        wavelengths: Sequence[float] | None = None,
        spacing: float | Sequence[float] | str | None = None,
        unit: str | None = None,
        image_shape: Sequence[int] | None = None,
        channel_axis: int | None = None,
        channels: str = "gray",
        nan_policy: str = "raise",
        missing_values: float | None = None,
        on_error: str = "raise",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.wavelengths = wavelengths
        self.spacing = spacing
        self.unit = unit
        self.image_shape = image_shape
        self.channel_axis = channel_axis
        self.channels = channels
        self.nan_policy = nan_policy
        self.missing_values = missing_values
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _kernel(self) -> RoughnessKernel:
        """Check the settings, and return the kernel that they describe."""
        check_parameters(self, ROUGHNESS_RULES)
        check_unit(self)
        if self.wavelengths is None:
            return RoughnessKernel(edges=None)
        return RoughnessKernel(edges=tuple(map(float, self.wavelengths)))

    def _advice(self) -> Advice:
        """Return what to tell users whose files' spacing the settings ignore."""
        unlike_spacings = oblong_voxels = unused_spacing = None
        if not isinstance(self.spacing, str) or self.wavelengths is None:
            unlike_spacings = SPACING_ADVICE
        if self.spacing is None:
            oblong_voxels = OBLONG_ADVICE
        if self.spacing is None and self.wavelengths is not None:
            unused_spacing = Message(
                "For true lengths use {} with {unit}, and for pixels {spacing}.",
                setting("spacing", "file"),
                spacing=1,
            )
        return Advice(unlike_spacings, oblong_voxels, unused_spacing=unused_spacing)

    def _fit(self, measured: Measurements) -> None:
        """Add the samples that lack a band to ``measured.causes``; learn nothing."""
        for tables in measured.tables:
            self._add_causes(tables, measured.causes)

    def _features(self, tables: Tables, causes: Causes) -> Floats:
        """Return Sq and Sa of each band in turn, as (n_planes, 2 * n_bands).

        The samples that lack a band are added to `causes`.
        """
        self._add_causes(tables, causes)
        pairs = np.stack([tables.parts.sq, tables.parts.sa], axis=-1)
        return pairs.reshape(len(tables), -1)

    def _names(self) -> list[str]:
        """Return the names of one channel's columns."""
        if self.wavelengths is None:
            return ["sq", "sa"]
        return [
            f"{height}_{low:g}_{high:g}"
            for low, high in pairwise(map(float, self.wavelengths))
            for height in ("sq", "sa")
        ]

    def _add_causes(self, tables: Tables, causes: Causes) -> None:
        """Add to `causes` each sample with a plane whose heights are NaN in some band.

        The cause explains the first such band, and says what the user can do about it.
        """
        lacking = np.isnan(tables.parts.sq)
        if not lacking.any():
            return
        bands = self._kernel().at(tables.spacing, tables.form.n_axes).bands
        unit = "pixels" if tables.spacing is None else self.unit
        planes_by_cause: dict[str, Array] = {}
        for plane in np.flatnonzero(lacking.any(axis=1)):
            first = lacking[plane].argmax()
            reach = float(tables.parts.reach[plane, first])
            cause = explain_shortfall(bands[first], reach, tables.masked, unit)
            if not lacking[plane].all():
                cause = Message("only some bands are NaN, because {}", cause)
            if cause not in planes_by_cause:
                planes_by_cause[cause] = np.zeros(len(tables), bool)
            planes_by_cause[cause][plane] = True
        tables.exclude(planes_by_cause, causes)

    def _window_features(
        self, block: Planes, starts: list[Array], size: tuple[int, ...]
    ) -> Floats:
        """Return the rows of a grid of windows, in the shape ``(*grid, n_columns)``.

        A window with pixels that the settings forbid is NaN, so that the map passes it
        to `transform`, which raises the error.
        """
        bands = self._kernel().at(block.spacing, len(size)).bands
        columns = []
        for channel, plane in enumerate(block.pixels):
            mask = None if block.mask is None else block.mask[channel]
            for band in bands:
                columns.append(window_heights(band, plane, mask, starts, size))
        rows = np.concatenate(columns, axis=-1)

        forbidden = self._forbidden_pixels(block)
        if forbidden.any():
            n_forbidden = box_sums(forbidden.sum(axis=0, dtype=float), starts, size)
            rows[n_forbidden > 0] = np.nan
        return rows

    def _forbidden_pixels(self, block: Planes) -> Array:
        """Mark the infinite pixels, and the missing ones unless they may be omitted."""
        if self.nan_policy == "omit":
            infinite = np.isinf(block.pixels)
            return infinite if block.mask is None else infinite & ~block.mask
        not_finite = ~np.isfinite(block.pixels)
        return not_finite if block.mask is None else not_finite | block.mask
