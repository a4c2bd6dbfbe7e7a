"""From tables of hyperbolic bands to the sheet's regression, and on to results."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._messages import Message, setting
from .._regression import Inference, Model
from .._regression.pooling import pool_tables, stack_padded
from .._typing import Array, Octaves
from .._warnings import Causes
from .._wavelets import Kernel, Tables, line_model
from .._wavelets.advice import add_too_small, mark_answered
from .bands import SheetBands
from .fit import SheetRegression
from .kernel import HyperbolicKernel
from .plot import SheetFigure


class Sheet(Model[SheetBands]):
    """A field whose covariance is a product over the axes."""

    name = "sheet"
    figure = SheetFigure
    spacing_advice = Message(
        "To compare them, use {spacing} with {unit}; for real surfaces, add {model} "
        "and {wavelengths}.",
        spacing="file",
        model="surface",
    )

    def __post_init__(self) -> None:
        """Refuse the settings that only a surface can take."""
        super().__post_init__()
        if self.sampling in ("blurred", "cutoff", "auto"):
            cause = (
                "{} needs {model}: it fits one width in all directions, which a sheet, "
                "as a product over its axes, does not have."
            )
            given = setting("sampling", self.sampling)
            raise ValueError(Message(cause, given, model="surface"))
        for name in "wavelengths", "angle":
            if getattr(self, name):
                cause = (
                    "{} needs {model}, as a sheet is measured by octave along its axes."
                )
                raise ValueError(Message(cause, setting(name), model="surface"))

    def kernel(self, *, errors: bool = True, diagram: bool = False) -> Kernel:
        """Return the kernel of the hyperbolic wavelet transform."""
        return HyperbolicKernel(self.bank)

    def regression(self, n_axes: int) -> SheetRegression:
        """Return the regression, which is the same for any number of axes."""
        line = line_model(self.bank, self.sampling)
        return SheetRegression(line, self.method == "gls", self.noise_floor)

    def max_hurst(self, n_axes: int) -> float:
        """Return the exponent above which long memory makes the intervals fail."""
        return line_model(self.bank, self.sampling).max_hurst

    @staticmethod
    def after_rejection(n_axes: int) -> str:
        """Return the advice for an image or a signal that is no sheet."""
        if n_axes == 1:
            advice = (
                "If the signal was filtered or blurred, use {model} and {sampling}."
            )
        else:
            advice = (
                "Terrain, height maps and tissue are not sheets; for those, use "
                "{model} and {sampling}."
            )
        return Message(advice, model="surface", sampling="auto")

    def select(
        self, tables: Tables, causes: Causes
    ) -> Iterator[tuple[Array, SheetBands]]:
        """Yield a mask of the planes that can be fitted, if any, and their bands.

        For the other planes, the reason is written into `causes`, in place.
        """
        octaves = self.octaves(tables.form.n_axes)
        if not octaves.fits(tables):
            add_too_small(octaves, tables, causes)
            return
        last = octaves.last or octaves.available(tables)
        bands = self._crop(tables, octaves.first, last)
        # A slope along each axis needs the finest band and its neighbours.
        required = bands.positions.sum(axis=0) <= 1
        answered = mark_answered(octaves, tables, bands.log_means, required, causes)
        if answered.any():
            yield answered, bands if answered.all() else bands[answered]

    def _crop(self, tables: Tables, first: Octaves, last: Octaves) -> SheetBands:
        """Return the bands from octave `first` to octave `last` along each axis."""
        octaves = [np.arange(a, b + 1) for a, b in zip(first, last, strict=True)]
        used: Any = (..., *(slice(j[0] - 1, j[-1]) for j in octaves))
        moments = tables.parts.moments[used].reshape(len(tables), -1)
        counts = tables.parts.counts[used].reshape(len(tables), -1)
        spacing = list(tables.spacing) if tables.spacing else None
        whole = SheetBands(moments, octaves, tables.shapes, spacing=spacing)
        return self._with_coverage(whole, counts) if tables.masked else whole

    def _with_coverage(self, whole: SheetBands, counts: Array) -> SheetBands:
        """Return a copy of the bands that says how many coefficients they really have.

        `whole` takes the images to have no missing pixel. `counts` holds the true
        number of coefficients in each band, and the `coverage` is its ratio to the
        number in `whole`. That is below 1 with missing pixels, and can be above 1 for a
        pool.
        """
        line = line_model(self.bank, self.sampling)
        return replace(whole, coverage=counts / whole.n_coefficients(line))

    def _pool(self, groups: Sequence[SheetBands]) -> SheetBands:
        """Return the bands of one image that stands for all those in `groups`."""
        line = line_model(self.bank, self.sampling)
        shapes = [group.table_shape for group in groups]
        counts = stack_padded([g.n_coefficients(line) for g in groups], shapes)
        tables = stack_padded([g.log_means for g in groups], shapes)
        axes = zip(*(group.octaves for group in groups), strict=True)
        largest = np.vstack([g.shapes for g in groups]).max(axis=0, keepdims=True)
        octaves = [max(axis, key=len) for axis in axes]
        pooled, _ = pool_tables(tables, counts)
        whole = SheetBands(pooled[None], octaves, largest, spacing=groups[0].spacing)
        return self._with_coverage(whole, counts.sum(axis=0))

    def _describe(
        self, tables: Tables, bands: SheetBands, inference: Inference
    ) -> Iterator[dict[str, Any]]:
        """Yield, for each plane, the fields of its result that describe its bands."""
        n_axes, diagram = tables.form.n_axes, inference.diagram
        all_bands = self._crop(
            tables, (1,) * n_axes, self.octaves(n_axes).available(tables)
        )
        if self.noise_floor or all_bands.table_shape != bands.table_shape:
            diagram = self.regression(n_axes).extrapolate(all_bands, inference)
        measured = np.where(
            np.isfinite(all_bands.log_means), all_bands.log_means, np.nan
        )
        diagrams = np.stack([measured, diagram.expected, diagram.stderr], axis=1)
        for i, table in enumerate(bands.log_means.reshape(-1, *bands.table_shape)):
            # Missing pixels may have emptied the coarsest octaves.
            filled = [slice(j.max() + 1) for j in (~np.isnan(table)).nonzero()]
            octaves = (j[part] for j, part in zip(bands.octaves, filled, strict=True))
            yield {
                "octaves": tuple(map(np.copy, octaves)),
                "log_variance": table[tuple(filled)],
                "_diagram": tuple(diagrams[i].reshape(3, *all_bands.table_shape)),
                "_log2_c": np.full(n_axes, inference.estimates[i, -1]),
            }
