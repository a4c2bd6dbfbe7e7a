"""From the arguments of `HurstSheetEstimator` to a kernel, its tables and a fit.

The transformer, `estimate_hurst` and `hurst_map` all take these steps.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .._kernels import HyperbolicKernel, Kernel, ProfileKernel, filter_bank
from .._messages import Message
from .._model import sheet_model, surface_model
from .._regression import SheetRegression, SurfaceRegression
from .._samples import Form, Measurements, Samples
from .._warnings import warn
from .fitting import Fitter
from .inputs import layout_of, measure_samples
from .octaves import OctaveRange, split_by_octaves
from .parameters import HURST_RULES, check_parameters, is_auto, n_axes_of_bounds
from .precomputed import read_table
from .sheet_fitter import SheetFitter
from .surface_fitter import SurfaceFitter


def hurst_kernel(settings: Any) -> Kernel:
    """Check the settings, and give the kernel that they describe."""
    check_parameters(settings, HURST_RULES)
    if settings.noise_floor and settings.method != "gls":
        raise ValueError(
            Message(
                "{noise_floor} needs {method}: with equal weights, the noise cannot be "
                "told from the scatter of the coarse bands.",
                noise_floor=True,
                method="gls",
            )
        )
    if settings.precomputed and settings.model != "sheet":
        raise ValueError(
            "precomputed=True needs model='sheet', as the table holds the bands of a "
            "sheet. For model='surface', pass the pixels."
        )
    if settings.precomputed and settings.image_shape is None:
        raise ValueError(
            "precomputed=True needs image_shape, the shape of the images that the "
            "table came from."
        )
    if settings.precomputed and (
        settings.nan_policy != "raise" or settings.missing_values is not None
    ):
        raise ValueError(
            "precomputed=True cannot be combined with nan_policy='omit' or "
            "missing_values, as a table does not say how many coefficients counted. "
            "Pass the pixels."
        )
    # Bounds that contradict each other are refused before the work.
    _octaves(settings, _finest(settings), n_axes_of_bounds(settings))
    bank = filter_bank(settings.wavelet)
    return HyperbolicKernel(bank) if settings.model == "sheet" else ProfileKernel(bank)


def hurst_tables(
    settings: Any, kernel: Kernel, samples: Samples, form: Form | None = None
) -> Measurements:
    """Measure the samples, or read them if they are tables already."""
    if not settings.precomputed:
        measured = measure_samples(settings, kernel, samples, form)
        if settings.model == "sheet":
            return measured
        # A surface's table is padded, so its shape tells only of the longest axis.
        bank = filter_bank(settings.wavelet)
        groups = [part for t in measured.tables for part in split_by_octaves(t, bank)]
        return replace(measured, tables=groups)
    return read_table(
        samples,
        filter_bank(settings.wavelet),
        layout_of(settings),
        form,
        keep_going=settings.on_error == "nan",
    )


def make_fitter(settings: Any, min_octave: Any, n_axes: int) -> Fitter[Any]:
    """The fit that starts at `min_octave`."""
    octaves = _octaves(settings, min_octave, n_axes)
    bank = octaves.bank
    options = settings.method == "gls", bool(settings.noise_floor)
    if settings.model == "sheet":
        sheet = sheet_model(bank, settings.sampling)
        return SheetFitter(SheetRegression(sheet, *options), octaves)
    surface = surface_model(bank, settings.sampling, n_axes)
    return SurfaceFitter(SurfaceRegression(surface, *options), octaves)


def choose_fitter(settings: Any, measured: Measurements) -> Fitter[Any]:
    """The fit for these images, which must have the octaves that were asked for."""
    fitter = make_fitter(settings, _finest(settings), measured.form.n_axes)
    fitter.octaves.check_supply(measured)
    if not is_auto(settings.min_octave):
        return fitter
    first, accepted = fitter.finest_accepted_octave(measured)
    if not accepted:
        warn(
            Message(
                "{min_octave} found no starting octave that the fit test accepts, and "
                "uses {}. No range of octaves fits the {} model, so the exponents "
                "only describe the images and intervals do not hold.",
                first,
                settings.model,
                min_octave="auto",
            )
        )
    return make_fitter(settings, first, measured.form.n_axes)


def measure_for_fit(
    settings: Any, samples: Samples
) -> tuple[Measurements, Fitter[Any]]:
    """All of the steps above, for a caller with no fitted transformer to keep."""
    measured = hurst_tables(settings, hurst_kernel(settings), samples)
    return measured, choose_fitter(settings, measured)


def _finest(settings: Any) -> Any:
    return 1 if is_auto(settings.min_octave) else settings.min_octave


def _octaves(settings: Any, min_octave: Any, n_axes: int) -> OctaveRange:
    bank = filter_bank(settings.wavelet)
    return OctaveRange.from_bounds(
        bank, min_octave, settings.max_octave, n_axes, span=2
    )
