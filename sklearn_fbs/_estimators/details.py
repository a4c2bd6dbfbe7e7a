"""The command's transformers, which add what a reader needs to judge each row."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._messages import Message
from .._samples import FeatureFunction, Planes, Worker
from .._typing import Array, Floats
from .._warnings import Causes, list_names, warn
from .._wavelets import Measurements, Shape, Tables
from .anisotropy import AnisotropyEstimator, examine_scans
from .base import BaseImageTransformer
from .hurst import HurstSheetEstimator

_MAX_TESTED = 64  # images, which is plenty for a median
_CLEAR_REJECTION = 0.01  # so that only one true sheet in a hundred gets a warning


class _Detailed(BaseImageTransformer):
    """A transformer whose row has the features of all channels, and then details.

    The details are the columns that ``--details`` adds, such as standard errors. They
    must start with one that has "stderr" in its name. The command only ever calls
    `fit_transform`, and a map `_transform_worker`.
    """

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the features of all channels, and then their details."""
        return super().get_feature_names_out(input_features)[self._order()]

    def _rows(self, measured: Measurements, n_jobs: int | None = 1) -> Floats:
        """Return the rows, with the details of all channels moved to their ends."""
        return super()._rows(measured, n_jobs)[:, self._order()]

    def _order(self) -> Array:
        """Return the order of the columns that puts every channel's details last."""
        names = self._names()
        first_detail = next(i for i, name in enumerate(names) if "stderr" in name)
        is_detail = np.tile(np.arange(len(names)) >= first_detail, self.n_channels_)
        return np.argsort(is_detail, kind="stable")

    def _window_features(self, block: Planes, starts: list[Array], size: Shape) -> None:
        """Return None, as the details of a window need its own pixels."""
        return None

    def _caveats(
        self, measured: Measurements, rows: Floats
    ) -> Iterator[tuple[int, str]]:
        """Yield the index of each sample whose row is in doubt, with each caveat."""
        for tables in measured.tables:
            if tables.examination is None:
                continue
            samples = tables.samples.tolist()
            for sample, caveats in zip(
                samples, tables.examination.caveats, strict=True
            ):
                for caveat in caveats:
                    yield sample, caveat

    def _report(self, measured: Measurements, rows: Floats) -> None:
        """Warn of the rows with NaN, and once for each caveat with its samples."""
        super()._report(measured, rows)
        doubted: dict[str, set[int]] = {}
        for sample, caveat in self._caveats(measured, rows):
            doubted.setdefault(caveat, set()).add(sample)
        for caveat, samples in doubted.items():
            warn(Message("{}: {}", list_names(sorted(samples), measured.name), caveat))


class CommandHurst(HurstSheetEstimator):
    """Tests the default model in place of pooling, as the command shows only rows."""

    tests_model = False
    """Whether to warn if the images are not sheets. A user who names a model knows."""

    def _pool(self, measured: Measurements) -> None:
        """Warn if the fit test rejects the sheet for most of the images that it tries.

        This replaces the pooling of the exponents, so it sets no attribute. It tries
        about `_MAX_TESTED` planes at most, of evenly spaced samples.
        """
        if not self.tests_model or measured.form.n_axes < 2:
            return
        n_planes = sum(len(tables) for tables in measured.tables)
        step = n_planes // _MAX_TESTED + 1
        pvalues = []
        for tables in measured.tables:
            tested = tables[tables.samples % step == 0]
            if len(tested) > 0:
                *_, fit_pvalue, _ = self._model().details(tested, {}).T
                pvalues += fit_pvalue[~np.isnan(fit_pvalue)].tolist()
        if pvalues and np.median(pvalues) < _CLEAR_REJECTION:
            warn(
                Message(
                    "The fit test rejects the default model, a fractional Brownian "
                    "sheet, whose exponents misread real surfaces. For terrain, height "
                    "maps and tissue, use {model} and {sampling}.",
                    model="surface",
                    sampling="auto",
                )
            )


class DetailedHurst(_Detailed, CommandHurst):
    """Adds the standard errors, the fit test and the number of pixels."""

    def _fit_worker(self) -> Worker:
        """Return a worker that also finds the errors and caveats in the pixels."""
        return replace(super()._fit_worker(), examine=self._model().examiner())

    def _transform_worker(self) -> Worker:
        """Return a worker that gives the errors of a map's windows, but no caveats."""
        model = self._model()
        worker = super()._transform_worker()
        return replace(
            worker, kernel=model.kernel(), examine=model.examiner(caveats=False)
        )

    def _feature_function(self) -> FeatureFunction:
        """Return the function from tables to the features and their details."""
        return self._model().details

    def _names(self) -> list[str]:
        """Return the names of one channel's features and details."""
        errors = [f"hurst_stderr_axis{axis}" for axis in range(self.n_axes_)]
        return [*super()._names(), *errors, "fit_pvalue", "n_pixels"]

    def _caveats(
        self, measured: Measurements, rows: Floats
    ) -> Iterator[tuple[int, str]]:
        """Yield the caveats on each sample's exponents, and then on its pixels."""
        model, n_features = self._model(), self.n_axes_ + 1
        by_plane = rows[:, : self.n_channels_ * n_features].reshape(-1, n_features)
        for plane, features in enumerate(by_plane):
            if caveat := model.caveat(features[: self.n_axes_]):
                yield plane // self.n_channels_, caveat
        yield from super()._caveats(measured, rows)


class DetailedAnisotropy(_Detailed, AnisotropyEstimator):
    """Adds the standard error, the isotropy test and the number of pixels."""

    def _fit_worker(self) -> Worker:
        """Return a worker that also looks for the artefacts of a raw scan."""
        return Worker(self._kernel(), examine_scans)

    def _features(self, tables: Tables, causes: Causes) -> Floats:
        """Return each plane's features, followed by their details."""
        rows, grain = super()._features(tables, causes), tables.parts
        details = np.column_stack([grain.angle_stderr, grain.isotropy_pvalue])
        details[np.isnan(rows[:, -1])] = np.nan
        return np.column_stack([rows, details, tables.pixels.n_pixels])

    def _names(self) -> list[str]:
        """Return the names of one channel's features and details."""
        return [*super()._names(), "angle_stderr", "isotropy_pvalue", "n_pixels"]
