"""The transformer whose features are the Hurst exponents."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from sklearn.utils.validation import check_is_fitted

from .._kernels import Kernel
from .._samples import Form, Measurements, Samples
from .._typing import Floats
from .._warnings import Causes
from .base import BaseImageTransformer
from .fitting import Fitter
from .hurst_settings import choose_fitter, hurst_kernel, hurst_tables, make_fitter
from .parameters import is_auto, is_integer


class HurstSheetEstimator(BaseImageTransformer):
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
    method : {"gls", "ols"}, default="gls"
        The two-step generalised least squares, or its first step.
    sampling : {"point", "area", "continuous"}, default="point"
        Whether a pixel is the field at a point or its mean over the pixel, as in a
        camera or scanner. "continuous" corrects no bias, as in the paper.
    noise_floor : bool, default=False
        Also fit white noise, such as quantisation. Needs ``method="gls"``.
    precomputed : bool, default=False
        Take the table of the default `WaveletLogVarianceTransformer` in place of
        pixels. Needs `image_shape`, ``model="sheet"`` and ``nan_policy="raise"``.
    image_shape : tuple of int, default=None
        Shape of one image, its channel axis included. Needed for flat rows.
    channel_axis : int, default=None
        The axis of one image that holds its channels. Picture files know their own.
    channels : {"gray", "each"}, default="gray"
        Reduce RGB(A) to BT.601 luma, or give a block of columns for each channel.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", NaN, masked and transparent pixels are outside the region of
        interest, and only coefficients wholly inside it count.
    missing_values : number, default=None
        A pixel value that means "no data", such as 0 or -9999. It counts as NaN, in
        any channel, so it needs ``nan_policy="omit"``.
    on_error : {"raise", "nan"}, default="raise"
        With "nan", a sample that cannot be read or used gets a row of NaN, and is
        named with its cause in one `UndefinedEstimateWarning`.
    n_jobs : int, default=None
        Number of joblib workers. None is 1 outside `joblib.parallel_config`, and
        -1 is all cores.
    verbose : int, default=0
        Above 0, show a progress bar.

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
    n_axes_ : int
        Number of axes of an image, without its channels.
    n_channels_ : int
        Number of blocks of columns: 1 unless ``channels="each"``.
    n_features_in_ : int
        Number of columns of `X`, if it was 2-D.
    feature_names_in_ : ndarray of str
        Their names, if they had any.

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

    def estimate(self, X: Any) -> list[Any]:
        """Estimate each image's exponents, with intervals and tests of the model.

        Parameters
        ----------
        X : array-like or sequence
            Images in any form that `transform` takes.

        Returns
        -------
        list of HurstResult
            One for each image. With ``channels="each"``, each is a list with one
            for each channel.
        """
        check_is_fitted(self)
        measured = self._measure(X, reset=False)
        return self._fitter().results(measured, by_channel=self.channels == "each")

    def _kernel(self) -> Kernel:
        return hurst_kernel(self)

    def _tables(
        self, kernel: Kernel, samples: Samples, form: Form | None
    ) -> Measurements:
        return hurst_tables(self, kernel, samples, form)

    def _fit(self, measured: Measurements) -> Causes:
        fitter = choose_fitter(self, measured)
        first = fitter.octaves.first
        for_all = is_auto(self.min_octave) or is_integer(self.min_octave)
        self.min_octave_ = first[0] if for_all else first
        estimates, stderr, causes = fitter.pooled(measured)
        channel = 0 if self.channels == "gray" else slice(None)
        self.hurst_, self.log2_c_ = estimates[channel, :-1], estimates[channel, -1]
        self.hurst_stderr_ = stderr[channel, :-1]
        return causes

    def _fitter(self) -> Fitter[Any]:
        first = self.min_octave_ if is_auto(self.min_octave) else self.min_octave
        return make_fitter(self, first, self.n_axes_)

    def _features(self, measured: Measurements) -> tuple[Floats, Causes]:
        return self._fitter().features(measured)

    def _names(self) -> list[str]:
        return [*(f"hurst_axis{axis}" for axis in range(self.n_axes_)), "log2_c"]
