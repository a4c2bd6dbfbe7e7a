"""The transformer whose features are the Hurst exponents."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._arguments import is_integer
from .._messages import Message
from .._regression import Choice, Model, Rivals
from .._samples import Advice, FeatureFunction, Planes, Samples, Worker, add_features
from .._typing import Array, Floats
from .._warnings import Causes, warn
from .._wavelets import Kernel, Measurements, Shape, Tables, filter_bank
from .._wavelets.kernel import as_floats
from .base import BaseImageEstimator, estimate_one
from .parameters import (
    HURST_RULES,
    check_lengths,
    check_parameters,
    is_auto,
    n_axes_of_bounds,
)
from .precomputed import check_precomputed, read_table
from .result import MODELS, HurstResult, no_result
from .validation import layout_of

_LEAST_OVERLAP = 8  # windows over a pixel, from which it pays to filter only once
_NO_START = (
    "{min_octave} found no starting octave that the fit test accepts, and uses {}. No "
    "range of octaves fits the {} model, so the exponents only describe the images and "
    "intervals do not hold."
)
_NO_SAMPLING = (
    "{sampling} found no sampling that the fit test accepts, and uses {!r}, the "
    "closest. So the exponents only describe the images, and intervals do not hold."
)
_TRY_NOISE = "{} If the images are noisy, or were rounded, add {noise_floor}."


class HurstSheetEstimator(BaseImageEstimator):
    """Hurst exponent of a sheet or a surface along each axis of an image.

    Fits a power law to the variances of wavelet coefficients, which grow by 2 H + 1
    bits an octave along an axis with exponent H. Each image gives the row
    ``hurst_axis0``, ``hurst_axis1``, ..., ``log2_c``, which depends on it alone.
    ``min_octave=3, sampling="continuous"`` is the paper's estimator to the letter.

    Parameters
    ----------
    model : {"sheet", "surface"}, default="sheet"
        "sheet" is the paper's fractional Brownian sheet, whose covariance is a product
        over the axes. "surface" is any field whose profiles are fractional Brownian
        motions: use it for terrain, height maps, fractures and tissue.
    wavelet : str or pywt.Wavelet, default="db3"
        An orthogonal wavelet with vanishing moments: haar, db, sym or coif.
    min_octave : int, sequence of int or "auto", default=1
        Finest octave, for all axes or for each. Octaves count from 1. "auto" takes
        the finest at which the fit test accepts at least half of the training
        images, and warns if there is none.
    max_octave : int or sequence of int, default=None
        Coarsest octave, inclusive. None uses all that each image has.
    {length parameters}
    wavelengths : tuple of two floats, default=None
        The shortest and the longest wavelength, in place of the octave bounds, and 4
        times apart or more. They are in `unit`, or in pixels with no spacing. An axis
        that cannot supply them gets NaN. Surfaces only.
    angle : float, default=0
        Turn the axes of a 2-D surface counter-clockwise by so many degrees, so that
        ``hurst_axis1`` is along that direction and ``hurst_axis0`` across it. Profiles
        follow the shortest step of whole pixels within 2 degrees of each.
    method : {"gls", "ols", "mle"}, default="gls"
        The two-step generalised least squares, or its first step. "mle" is a more
        precise likelihood fit for whole sheets of 8 pixels a side or more. It takes no
        octave bounds, noise floor or missing pixels, and has no diagram.
    sampling : str, default="point"
        How the field became pixels. The last three are for surfaces only.

        - "point": each pixel is the field at a point.
        - "area": each is the field's mean over the pixel, as in a camera or scanner.
        - "continuous": correct no bias, as in the paper.
        - "fourier": the power law holds up to the Nyquist frequency and ends there, as
          when white noise is filtered with an FFT.
        - "cutoff": it ends at a wavelength, which is fitted for each image.
        - "blurred": a Gaussian blurred it, whose width is fitted for each image.
        - "auto": choose among all of these but "continuous", by the fit to the
          training images, and warn if the fit test accepts none.
    noise_floor : bool, default=False
        Also fit white noise, such as quantisation. Needs ``method="gls"``.
    precomputed : bool, default=False
        Take the table of the default `WaveletLogVarianceTransformer` in place of
        pixels. Needs `image_shape`, ``model="sheet"`` and ``nan_policy="raise"``.
    {input parameters}

    Attributes
    ----------
    hurst_ : ndarray of shape (n_axes,)
        Exponents pooled over the training images, as repeated views of one field.
        With ``channels="each"``, this and the next two have a leading channel axis.
    hurst_stderr_ : ndarray of shape (n_axes,)
        Their standard errors, if the images are independent views of one field.
    log2_c_ : float
        The pooled log2 C.
    min_octave_ : int or tuple of int
        The finest octave in use.
    sampling_ : str
        The sampling in use.
    {input attributes}

    See Also
    --------
    estimate_hurst : The estimate for one image, with intervals and tests.
    WaveletLogVarianceTransformer : The table that is fitted.

    References
    ----------
    Liang Wu and Yiming Ding, "Wavelet-based Estimator for the Hurst Parameters of
    Fractional Brownian Sheet".

    Examples
    --------
    >>> from sklearn_fbs import HurstSheetEstimator, make_fbs
    >>> X = make_fbs((256, 256), (0.3, 0.8), n_samples=10, random_state=0)
    >>> estimator = HurstSheetEstimator()
    >>> estimator.fit_transform(X).shape
    (10, 3)
    >>> estimator.hurst_.round(2)
    array([0.3, 0.8])
    """

    def __init__(
        self,
        *,
        model: str = "sheet",
        wavelet: Any = "db3",
        min_octave: int | Sequence[int] | str = 1,
        max_octave: int | Sequence[int] | None = None,
        spacing: float | Sequence[float] | str | None = None,
        unit: str | None = None,
        wavelengths: Sequence[float] | None = None,
        angle: float = 0,
        method: str = "gls",
        sampling: str = "point",
        noise_floor: bool = False,
        precomputed: bool = False,
        image_shape: Sequence[int] | None = None,
        channel_axis: int | None = None,
        channels: str = "gray",
        nan_policy: str = "raise",
        missing_values: float | None = None,
        on_error: str = "raise",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.model = model
        self.wavelet = wavelet
        self.min_octave = min_octave
        self.max_octave = max_octave
        self.spacing = spacing
        self.unit = unit
        self.wavelengths = wavelengths
        self.angle = angle
        self.method = method
        self.sampling = sampling
        self.noise_floor = noise_floor
        self.precomputed = precomputed
        self.image_shape = image_shape
        self.channel_axis = channel_axis
        self.channels = channels
        self.nan_policy = nan_policy
        self.missing_values = missing_values
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle, with `sampling_` for a fit that is older than that attribute."""
        super().__setstate__(state)
        if self.__sklearn_is_fitted__() and "sampling_" not in state:
            self.sampling_ = self.sampling

    def _results_of(self, tables: Tables, causes: Causes) -> dict[int, Any]:
        """Return the result of each plane that has an answer, by the plane's index.

        That index is ``sample * n_channels + channel``. The samples of the other planes
        are added to `causes`.
        """
        found = self._model().results(tables, causes)
        return {row: HurstResult(**fields) for row, fields in found.items()}

    def _no_result(self, cause: str) -> HurstResult:
        """Return the all-NaN result for a plane that failed for `cause`."""
        return no_result(self.n_axes_, cause)

    def _window_features(
        self, block: Planes, starts: list[Array], size: Shape
    ) -> Floats | None:
        """Return the rows of a map's windows, as (*map(len, starts), n_features_out).

        The windows have `size`, and begin in `block` at `starts` along each axis. The
        block is filtered once for all of them. Return None if the model cannot do that,
        or if the windows overlap too little for it to save time.
        """
        slide = self._model().slider
        n_windows = math.prod(map(len, starts))
        overlap = n_windows * math.prod(size) / block.pixels[0].size
        if slide is None or overlap < _LEAST_OVERLAP:
            return None
        by_channel = [
            slide(plane, block.precision, block.spacing, starts, size)
            for plane in as_floats(block.pixels, block.mask)
        ]
        return np.concatenate(by_channel, axis=-1)

    def _model(self) -> Model[Any]:
        """Return the model of the settings, with the choices of `fit` if it has run.

        Its `rivals` are the other samplings that "auto" could not rule out, which the
        standard errors allow for.
        """
        first, sampling = self.min_octave, self.sampling
        rivals: Rivals = ()
        if sampling == "auto" and hasattr(self, "sampling_"):
            sampling, rivals = self.sampling_, self._rivals_
        return MODELS.get(f"{self.model} {self.method}", MODELS[self.model])(
            bank=filter_bank(self.wavelet),
            min_octave=getattr(self, "min_octave_", 1) if is_auto(first) else first,
            max_octave=self.max_octave,
            method=self.method,
            sampling=sampling,
            rivals=rivals,
            noise_floor=bool(self.noise_floor),
            precomputed=bool(self.precomputed),
            omits_missing=self.nan_policy == "omit",
            chooses_sampling=self.sampling == "auto",
            chooses_start=is_auto(first),
            unit=self.unit,
            wavelengths=check_lengths(self, (1, None)),
            angle=float(self.angle) % 180,
        )

    def _kernel(self) -> Kernel:
        """Check the settings, and return the kernel that they describe."""
        check_parameters(self, HURST_RULES)
        model = self._model()
        if self.precomputed:
            check_precomputed(layout_of(self))
        model.octaves(n_axes_of_bounds(self))  # Bad bounds are refused before the work.
        return model.kernel()

    def _fit_worker(self) -> Worker:
        """Return the work to do on each sample in `fit_transform` and `fit`."""
        model = self._model()
        # Rows that depend on a choice of `fit` must wait for all the tables. Iterated
        # fits wait too, as they are slow in threads; `_rows` may give them processes.
        must_wait = self._chooses() or model.iterates
        features = None if must_wait else self._feature_function()
        return Worker(model.kernel(), features=features)

    def _transform_worker(self) -> Worker:
        """Return the work to do on each sample in `transform`, and in a map."""
        model = self._model()
        features = None if model.iterates else self._feature_function()
        return Worker(model.kernel(errors=False), features=features, keeps_tables=False)

    def _estimate_worker(self) -> Worker:
        """Return the work to do on each sample for a full result."""
        model = self._model()
        return Worker(model.kernel(diagram=True), model.examiner())

    def _feature_function(self) -> FeatureFunction:
        """Return the function from tables to rows of shape (n_planes, n_columns).

        It does not refer to this estimator, so a worker process can run it without
        importing scikit-learn.
        """
        return self._model().features

    def _chooses(self) -> bool:
        """Return whether `fit` has to choose the finest octave or the sampling."""
        return is_auto(self.min_octave) or self.sampling == "auto"

    def _rows(self, measured: Measurements, n_jobs: int | None = 1) -> Floats:
        """Return the output, of shape (n_samples, n_features_out).

        The planes that the workers measured but did not fit are fitted first, by up to
        `n_jobs` workers. Samples that get NaN are added to ``measured.causes``.
        """
        return super()._rows(add_features(measured, self._feature_function(), n_jobs))

    def _advice(self) -> Advice:
        """Return what to tell users whose files' geometry these features ignore."""
        model = self._model()
        unlike_spacings: str | None = model.spacing_advice
        if isinstance(self.spacing, str) and model.allows_for_spacing:
            unlike_spacings = None
        turned_axes = None
        if model.angle % 90 != 0:
            turned_axes = Message("Give {angle} as it lies in each file's array.")
        return Advice(unlike_spacings=unlike_spacings, turned_axes=turned_axes)

    def _measure(self, samples: Samples, worker: Worker) -> Measurements:
        """Measure the pixels of the samples, or read their precomputed table."""
        if self.precomputed:
            return read_table(samples, filter_bank(self.wavelet))
        return super()._measure(samples, worker)

    def _learn(self, samples: Samples, worker: Worker) -> Measurements:
        """Measure the training samples, fit to them, and return their measurements.

        The standard errors of `hurst_` may need more from the pixels than the tables
        hold. If so, the worker is given the model's function that finds it.
        """
        if worker.examine is None:
            worker = replace(worker, examine=self._model().pool_examiner(samples.count))
        return super()._learn(samples, worker)

    def _fit(self, measured: Measurements) -> None:
        """Check that the images supply the octaves, and settle what is "auto".

        This sets `min_octave_` and `sampling_`, and warns if the fit test accepts none
        of the choices.
        """
        model = self._model()
        spacings = (tables.spacing for tables in measured.tables if tables.spacing)
        octaves = model.octaves(measured.form.n_axes, min(spacings, default=None))
        octaves.check_supply(measured)
        choice = Choice(model.min_octave, model.sampling, rivals=(), pvalue=math.nan)
        if self._chooses():
            choice = model.choose(measured)
        first = choice.min_octave
        if not choice.accepted and is_auto(self.min_octave):
            warn(Message(_NO_START, first, self.model, min_octave="auto"))
        elif not choice.accepted:
            text = Message(_NO_SAMPLING, choice.sampling, sampling="auto")
            if not self.noise_floor:
                text = Message(_TRY_NOISE, text, noise_floor=True)
            warn(text)
        self.min_octave_ = int(first) if is_integer(first) else tuple(map(int, first))
        self.sampling_, self._rivals_ = choice.sampling, choice.rivals

    def _pool(self, measured: Measurements) -> None:
        """Set the exponents and log2 C of all the training images together."""
        estimates, stderr = self._model().pooled(measured)
        channel = 0 if self.channels == "gray" else slice(None)
        self.hurst_, self.log2_c_ = estimates[channel, :-1], estimates[channel, -1]
        self.hurst_stderr_ = stderr[channel, :-1]

    def _features(self, tables: Tables, causes: Causes) -> Floats:
        """Return the exponents and log2 C, with a row for each plane of `tables`.

        The samples with NaN are added to `causes`.
        """
        return self._feature_function()(tables, causes)

    def _names(self) -> list[str]:
        """Return the names of one channel's features."""
        return [*(f"hurst_axis{axis}" for axis in range(self.n_axes_)), "log2_c"]


def estimate_hurst(image: Any, **params: Any) -> Any:
    """Estimate the Hurst exponents of one image, with intervals and model tests.

    Parameters
    ----------
    image : array-like or path
        A signal, image or volume, or a file that holds one. To measure a region,
        pass ``np.ma.array(image, mask=outside)`` and ``nan_policy="omit"``.
    **params
        Arguments of `HurstSheetEstimator`. Terrain, height maps and tissue need
        ``model="surface"``.

    Returns
    -------
    HurstResult
        The estimate; with ``channels="each"``, a list with one for each channel.

    Examples
    --------
    >>> from sklearn_fbs import estimate_hurst, make_fbs
    >>> sheet = make_fbs((512, 512), (0.3, 0.8), random_state=0)
    >>> estimate_hurst(sheet).hurst.round(2)
    array([0.3, 0.8])
    """
    return estimate_one(HurstSheetEstimator(**params), image)
