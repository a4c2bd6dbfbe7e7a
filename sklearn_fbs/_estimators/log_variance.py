"""The table of log-variances, as features."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from .._kernels import HyperbolicKernel, filter_bank
from .._samples import Measurements, Tables
from .._typing import Array, Floats, Octaves
from .._warnings import Causes
from .base import BaseImageTransformer
from .coarsest import common_octaves
from .octaves import OctaveRange
from .parameters import LOG_VARIANCE_RULES, check_parameters, is_auto, n_axes_of_bounds


class WaveletLogVarianceTransformer(BaseImageTransformer):
    """Log-variance of each band of the hyperbolic wavelet transform.

    A band is one octave along each axis, J = (j1, ..., jd), and its feature is
    log2 S(J), where S is the mean square of the coefficients clear of the border.
    The last axis's octave runs fastest.

    Parameters
    ----------
    wavelet : str or pywt.Wavelet, default="db3"
        An orthogonal wavelet with vanishing moments: haar, db, sym or coif.
    min_octave : int or sequence of int, default=1
        Finest octave, for all axes or for each. Octaves count from 1.
    max_octave : int, sequence of int or "auto", default=None
        Coarsest octave, inclusive. None takes the coarsest that every training
        image with an answer has. "auto" also leaves out an octave in which the
        median image or region has a single coefficient along the axis, which is
        mostly noise.
    orders : sequence of float, default=(2,)
        Gives a block of columns (2 / q) log2 mean ``abs(d)**q`` for each order q,
        above 0 and up to 16. Order 2 is the log-variance.
    marginals : bool, default=False
        Also give the bands that are filtered along some axes only. An unfiltered
        axis has octave 0 in the feature names.
    normalize : bool, default=False
        Subtract each image's mean feature and append that mean, so that contrast
        is one feature and not a part of all.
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
    max_octave_ : tuple of int
        The coarsest octave along each axis.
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
    make_texture_transformer : This transformer, set up for classifying textures.
    HurstSheetEstimator : The slopes of this table.

    Examples
    --------
    >>> from sklearn_fbs import WaveletLogVarianceTransformer, make_fbs
    >>> X = make_fbs((64, 64), (0.3, 0.8), n_samples=10, random_state=0)
    >>> transformer = WaveletLogVarianceTransformer(max_octave=2)
    >>> transformer.fit_transform(X).shape
    (10, 4)
    >>> transformer.get_feature_names_out().tolist()
    ['log_variance_1_1', 'log_variance_1_2', 'log_variance_2_1', 'log_variance_2_2']
    """

    def __init__(
        self,
        *,
        wavelet: Any = "db3",
        min_octave: int | Sequence[int] = 1,
        max_octave: int | Sequence[int] | str | None = None,
        orders: Sequence[float] = (2,),
        marginals: bool = False,
        normalize: bool = False,
        image_shape: Sequence[int] | None = None,
        channel_axis: int | None = None,
        channels: str = "gray",
        nan_policy: str = "raise",
        missing_values: float | None = None,
        on_error: str = "raise",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.wavelet = wavelet
        self.min_octave = min_octave
        self.max_octave = max_octave
        self.orders = orders
        self.marginals = marginals
        self.normalize = normalize
        self.image_shape = image_shape
        self.channel_axis = channel_axis
        self.channels = channels
        self.nan_policy = nan_policy
        self.missing_values = missing_values
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _kernel(self) -> HyperbolicKernel:
        check_parameters(self, LOG_VARIANCE_RULES)
        # Bounds that contradict each other are refused before the work.
        bank = self._range(self._given_max_octave(), n_axes_of_bounds(self)).bank
        return HyperbolicKernel(
            bank, tuple(map(float, self.orders)), bool(self.marginals)
        )

    def _range(self, max_octave: Any, n_axes: int) -> OctaveRange:
        bank = filter_bank(self.wavelet)
        return OctaveRange.from_bounds(
            bank, self.min_octave, max_octave, n_axes, span=1
        )

    def _given_max_octave(self) -> Any:
        return None if is_auto(self.max_octave) else self.max_octave

    def _fitted_range(self) -> OctaveRange:
        given = self._given_max_octave()
        return self._range(self.max_octave_ if given is None else given, self.n_axes_)

    def _fit(self, measured: Measurements) -> Causes:
        n_axes = measured.form.n_axes
        wanted = self._range(self._given_max_octave(), n_axes)
        wanted.check_supply(measured)
        least = self._range(wanted.needed, n_axes)
        causes: Causes = {}
        groups = [
            (tables, rows)
            for tables in measured.tables
            if (rows := self._select(least, tables, causes)[1]).any()
        ]
        self.max_octave_ = least.needed
        if groups and wanted.last is None:
            self.max_octave_ = common_octaves(
                groups,
                least,
                measured.name,
                skip_single=is_auto(self.max_octave),
            )
        return causes

    def _features(self, measured: Measurements) -> tuple[Floats, Causes]:
        octaves, out = self._fitted_range(), measured.empty_features(len(self._names()))
        causes: Causes = {}
        for tables in measured.tables:
            values, answered = self._select(octaves, tables, causes)
            if values is None:
                continue
            values = np.ascontiguousarray(values[answered])
            if self.normalize:
                mean = values.mean(axis=1, keepdims=True)
                values = np.hstack([values - mean, mean])
            out[tables.rows[answered]] = values
        return out, causes

    def _select(
        self, octaves: OctaveRange, tables: Tables, causes: Causes
    ) -> tuple[Floats | None, Array]:
        """The features of `tables` before normalising, and which have an answer."""
        if not octaves.fits(tables):
            return None, octaves.reject(tables, causes)
        index = np.transpose(self._bands(octaves)) - (not self.marginals)
        values = tables.values[:, :-1][(..., *index)].reshape(len(tables.rows), -1)
        return values, octaves.answered(tables, values, slice(None), causes)

    def _bands(self, octaves: OctaveRange) -> list[Octaves]:
        axes = (
            [0] * bool(self.marginals) + list(range(first, last + 1))
            for first, last in zip(octaves.first, octaves.needed, strict=True)
        )
        return [band for band in product(*axes) if any(band)]

    def _names(self) -> list[str]:
        bands = self._bands(self._fitted_range())
        names = [band_name(band, order) for order in self.orders for band in bands]
        return [*names, "mean_feature"] if self.normalize else names


def band_name(band: Sequence[int], order: float = 2) -> str:
    """Feature name of one order in one band."""
    moment = "log_variance" if order == 2 else f"log_moment_q{order:g}"
    return "_".join([moment, *map(str, band)])
