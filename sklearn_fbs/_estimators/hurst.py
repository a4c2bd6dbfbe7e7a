"""The Hurst exponents, as features and as results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from sklearn.utils.validation import check_is_fitted

from .._model import sheet_model
from .._regression import Regression
from .._samples import Source, Survey, single_threaded_blas
from .._typing import Floats
from .._warnings import warn, warn_undefined
from .._wavelets import filter_bank
from .base import BaseWaveletTransformer
from .fitting import Fitter
from .octaves import Causes, OctaveRange
from .parameters import HURST_RULES, is_auto, is_integer
from .precomputed import survey_table


class HurstSheetEstimator(BaseWaveletTransformer):
    """Hurst exponent of a fractional Brownian sheet along each axis of an image.

    Fits log2 S(J) = sum of j_i (2 H_i + 1) + log2 C to the log-variances of the
    hyperbolic wavelet transform. Each image gives the row ``hurst_axis0``,
    ``hurst_axis1``, ..., ``log2_c``, which depends on that image alone.
    ``min_octave=3, sampling="continuous"`` is the paper's estimator to the letter.

    Parameters
    ----------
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
        pixels. Needs `image_shape`, and ``nan_policy="raise"``.
    image_shape : tuple of int, default=None
        Shape of one image, its channel axis included. Needed for flat rows.
    channel_axis : int, default=None
        The axis of one image that holds its channels. Picture files know their own.
    channels : {"gray", "each"}, default="gray"
        Reduce RGB(A) to BT.601 luma, or give a block of columns for each channel.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", NaN, masked and transparent pixels are outside the region of
        interest, and only coefficients wholly inside it count.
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
        Their standard errors, if the images are independent views of one sheet.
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

    _rules = HURST_RULES

    def __init__(
        self,
        *,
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
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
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
        return self._results(self._survey(X, reset=False))

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.noise_floor and self.method != "gls":
            raise ValueError(
                "noise_floor=True needs method='gls': with equal weights, the noise "
                "cannot be told from the scatter of the coarse bands."
            )
        if self.precomputed and self.image_shape is None:
            raise ValueError(
                "precomputed=True needs image_shape, the shape of the images that "
                "the table came from."
            )
        if self.precomputed and self.nan_policy != "raise":
            raise ValueError(
                "precomputed=True cannot be combined with nan_policy='omit', as a "
                "table does not say how many coefficients counted. Pass the pixels."
            )

    def _measure(self, source: Source, **options: Any) -> Survey:
        if not self.precomputed:
            return super()._measure(source, **options)
        bank, shape = filter_bank(self.wavelet), self._layout().plane_shape
        return survey_table(source, bank, shape, self.channels == "each")

    def _fitter(self, min_octave: Any, n_axes: int) -> Fitter:
        bank = filter_bank(self.wavelet)
        model = sheet_model(bank, self.sampling)
        return Fitter(
            Regression(model, self.method == "gls", bool(self.noise_floor)),
            OctaveRange.from_bounds(bank, min_octave, self.max_octave, n_axes, span=2),
        )

    def _fitted_fitter(self) -> Fitter:
        auto = is_auto(self.min_octave)
        return self._fitter(self.min_octave_ if auto else self.min_octave, self.n_axes_)

    def _learn(self, measured: Survey) -> Causes:
        auto, n_axes = is_auto(self.min_octave), measured.form[0]
        first: Any = 1 if auto else self.min_octave
        fitter = self._fitter(first, n_axes)
        fitter.octaves.check_supply(measured)
        if auto:
            first, accepted = fitter.finest_accepted_octave(measured)
            fitter = self._fitter(first, n_axes)
            if not accepted:
                warn(
                    f"min_octave='auto' found no starting octave that the fit test "
                    f"accepts, and uses {first}. The images are not sheets over any "
                    f"range, so the exponents only describe them and intervals do not "
                    f"hold."
                )
        self.min_octave_ = int(first) if is_integer(first) else fitter.octaves.first
        estimates, stderr, causes = fitter.pooled(measured)
        channel = 0 if self.channels == "gray" else slice(None)
        self.hurst_, self.log2_c_ = estimates[channel, :-1], estimates[channel, -1]
        self.hurst_stderr_ = stderr[channel, :-1]
        return causes

    def _plane_features(self, measured: Survey, out: Floats) -> Causes:
        return self._fitted_fitter().estimate(measured, out)

    def _names(self) -> list[str]:
        return [*(f"hurst_axis{axis}" for axis in range(self.n_axes_)), "log2_c"]

    def _results(self, measured: Survey) -> list[Any]:
        with single_threaded_blas():
            results, causes = self._fitted_fitter().results(measured)
        warn_undefined(causes, measured.source.name)
        if self.channels == "gray":
            return results
        n = self.n_channels_
        return [results[start : start + n] for start in range(0, len(results), n)]


def estimate_hurst(image: Any, **params: Any) -> Any:
    """Estimate the Hurst exponents of one image, with intervals and model tests.

    Parameters
    ----------
    image : array-like or path
        A signal, image or volume, or a file that holds one. To measure a region,
        pass ``np.ma.array(image, mask=outside)`` and ``nan_policy="omit"``.
    **params
        Arguments of `HurstSheetEstimator`.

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
    estimator = HurstSheetEstimator(**params)
    estimator._check_parameters()
    measured = estimator._measure(Source([image]))
    estimator._fit(measured)
    return estimator._results(measured)[0]
