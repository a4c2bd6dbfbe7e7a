"""The transformer whose features are the Hurst exponents."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arguments import is_integer
from .._messages import Message
from .._regression import Model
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
    sampling : {"point", "area", "continuous"}, default="point"
        Whether a pixel is the field at a point or its mean over the pixel, as in a
        camera or scanner. "continuous" corrects no bias, as in the paper.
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

    def _results_of(self, tables: Tables, causes: Causes) -> dict[int, Any]:
        found = self._model().results(tables, causes)
        return {row: HurstResult(**fields) for row, fields in found.items()}

    def _no_result(self, cause: str) -> HurstResult:
        return no_result(self.n_axes_, cause)

    def _window_features(
        self, block: Planes, starts: list[Array], size: Shape
    ) -> Floats | None:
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
        """The model, from the octave that was chosen or else the finest allowed."""
        first = self.min_octave
        return MODELS.get(f"{self.model} {self.method}", MODELS[self.model])(
            bank=filter_bank(self.wavelet),
            min_octave=getattr(self, "min_octave_", 1) if is_auto(first) else first,
            max_octave=self.max_octave,
            method=self.method,
            sampling=self.sampling,
            noise_floor=bool(self.noise_floor),
            precomputed=bool(self.precomputed),
            omits_missing=self.nan_policy == "omit",
            chooses_start=is_auto(first),
            unit=self.unit,
            wavelengths=check_lengths(self, (1, None)),
            angle=float(self.angle) % 180,
        )

    def _kernel(self) -> Kernel:
        check_parameters(self, HURST_RULES)
        model = self._model()
        if self.precomputed:
            check_precomputed(layout_of(self))
        model.octaves(n_axes_of_bounds(self))  # Bad bounds are refused before the work.
        return model.kernel()

    def _fit_worker(self) -> Worker:
        model = self._model()
        # Rows that depend on a choice of `fit` must wait for all the tables.
        must_wait = is_auto(self.min_octave) or self._iterates()
        features = None if must_wait else self._feature_function()
        return Worker(model.kernel(), model.examiner("pool"), features)

    def _transform_worker(self) -> Worker:
        kernel = self._model().kernel(errors=False)
        features = None if self._iterates() else self._feature_function()
        return Worker(kernel, features=features, keeps_tables=False)

    def _estimate_worker(self) -> Worker:
        model = self._model()
        return Worker(model.kernel(diagram=True), model.examiner())

    def _feature_function(self) -> FeatureFunction:
        """Return the function from tables to rows, which needs no scikit-learn."""
        return self._model().features

    def _iterates(self) -> bool:
        """Return whether a fit takes many small steps, for which threads would queue.

        `_rows` then does the fits, once the pixels have been reduced to tables.
        """
        return bool(self.noise_floor)

    def _rows(self, measured: Measurements, n_jobs: int | None = 1) -> Floats:
        return super()._rows(add_features(measured, self._feature_function(), n_jobs))

    def _advice(self) -> Advice:
        model = self._model()
        unlike_spacings: str | None = model.spacing_advice
        if isinstance(self.spacing, str) and model.allows_for_spacing:
            unlike_spacings = None
        turned_axes = None
        if model.angle % 90 != 0:
            turned_axes = Message("Give {angle} as it lies in each file's array.")
        return Advice(unlike_spacings=unlike_spacings, turned_axes=turned_axes)

    def _measure(self, samples: Samples, worker: Worker) -> Measurements:
        if self.precomputed:
            return read_table(samples, filter_bank(self.wavelet))
        return super()._measure(samples, worker)

    def _fit(self, measured: Measurements) -> None:
        model = self._model()
        spacing = measured.tables[0].spacing if measured.tables else None
        model.octaves(measured.form.n_axes, spacing).check_supply(measured)
        first: Any = model.min_octave
        first = int(first) if is_integer(first) else tuple(map(int, first))
        if is_auto(self.min_octave):
            first, accepted = model.finest_accepted_octave(measured)
            if not accepted:
                warn(Message(_NO_START, first, self.model, min_octave="auto"))
        self.min_octave_ = first

    def _pool(self, measured: Measurements) -> None:
        estimates, stderr = self._model().pooled(measured)
        channel = 0 if self.channels == "gray" else slice(None)
        self.hurst_, self.log2_c_ = estimates[channel, :-1], estimates[channel, -1]
        self.hurst_stderr_ = stderr[channel, :-1]

    def _features(self, tables: Tables, causes: Causes) -> Floats:
        return self._feature_function()(tables, causes)

    def _names(self) -> list[str]:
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
