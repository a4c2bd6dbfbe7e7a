"""The table of log-variances, as features."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from .._messages import Message
from .._sheet import HyperbolicKernel
from .._sheet.coarsest import common_octaves
from .._typing import Array, Floats, Octaves
from .._warnings import Causes, warn_undefined
from .._wavelets import Kernel, Measurements, OctaveRange, Tables, filter_bank
from .._wavelets.advice import add_too_small, mark_answered
from .base import BaseImageTransformer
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
        mostly noise. An image that lacks an octave has NaN in its columns, or in all
        with `normalize`.
    orders : sequence of float, default=(2,)
        Gives a block of columns (2 / q) log2 mean ``abs(d)**q`` for each order q,
        above 0 and up to 16. Order 2 is the log-variance.
    marginals : bool, default=False
        Also give the bands that are filtered along some axes only. An unfiltered
        axis has octave 0 in the feature names.
    normalize : bool, default=False
        Subtract each image's mean feature and append that mean, so that contrast
        is one feature and not a part of all.
    {input parameters}

    Attributes
    ----------
    max_octave_ : tuple of int
        The coarsest octave along each axis.
    {input attributes}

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

    def _kernel(self) -> Kernel:
        """Check the settings, and return the kernel of the hyperbolic transform."""
        check_parameters(self, LOG_VARIANCE_RULES)
        # Bounds that contradict each other are refused before the work.
        return self._range(self._given_max_octave(), n_axes_of_bounds(self)).kernel

    def _range(self, max_octave: Any, n_axes: int) -> OctaveRange:
        """Return the octaves from `min_octave` to `max_octave`, which may be None."""
        orders = tuple(map(float, self.orders))
        kernel = HyperbolicKernel(
            filter_bank(self.wavelet), orders, bool(self.marginals)
        )
        return OctaveRange.from_bounds(kernel, (self.min_octave, max_octave), n_axes)

    def _given_max_octave(self) -> Any:
        """Return the upper bound that the user set, or None if `fit` chooses it."""
        return None if is_auto(self.max_octave) else self.max_octave

    def _fitted_range(self) -> OctaveRange:
        """Return the octaves that the columns stand for."""
        given = self._given_max_octave()
        return self._range(self.max_octave_ if given is None else given, self.n_axes_)

    def _fit(self, measured: Measurements) -> None:
        """Set `max_octave_`: as it was given, or the coarsest that all images have."""
        n_axes = measured.form.n_axes
        wanted = self._range(self._given_max_octave(), n_axes)
        wanted.check_supply(measured)
        least = self._range(wanted.needed, n_axes)
        groups = []
        for tables in measured.tables:
            moments = self._moments(least, tables)
            is_complete = _mark_complete_planes(least, tables, moments, measured.causes)
            if is_complete.any():
                groups.append((tables, is_complete))
        self.max_octave_ = least.needed
        if groups and wanted.last is None:
            self.max_octave_ = common_octaves(
                groups,
                least,
                filter_bank(self.wavelet),
                measured.name,
                skip_single=is_auto(self.max_octave),
            )

    def _features(self, tables: Tables, causes: Causes) -> Floats:
        """Return the features of the planes of `tables`, as (n_planes, n_columns).

        A band that a plane does not have is NaN, and so is the whole row of a plane
        with a band of only round-off. The samples with NaN are added to `causes`.
        """
        octaves = self._fitted_range()
        moments = self._moments(octaves, tables)
        _mark_complete_planes(octaves, tables, moments, causes)
        is_flat = np.isneginf(moments).any(axis=1)
        moments[is_flat] = np.nan
        if not self.normalize:
            return moments
        # The mean of fewer bands would move every column, so such a row is all NaN.
        mean = moments.mean(axis=1, keepdims=True)
        return np.hstack([moments - mean, mean])

    def _report(self, measured: Measurements, rows: Floats) -> None:
        """Warn of the rows with NaN, and give a `max_octave` that suits them all."""
        octaves = self._fitted_range()
        has_nan: Any = np.isnan(rows).any(axis=1)
        depths = []  # For each plane of those rows, the coarsest octave on all axes.
        for tables in measured.tables:
            depths += tables.parts.depth[has_nan[tables.samples]].min(axis=1).tolist()
        # An image that no upper bound suits, as a flat one, has a cause of its own.
        depths = [j for j in depths if max(octaves.first) <= j < max(octaves.needed)]
        cure = ""
        if depths and self.normalize:
            cure = Message("{max_octave} suits all small ones.", max_octave=min(depths))
        elif depths:
            cure = Message(
                "Small ones keep the columns of the octaves that they have, and "
                "{max_octave} suits all of them.",
                max_octave=min(depths),
            )
        warn_undefined(measured.causes, measured.name, cure)

    def _moments(self, octaves: OctaveRange, tables: Tables) -> Floats:
        """Return the moments in a range of octaves, of shape (n_planes, n_columns).

        A band that a plane does not have is NaN, and one of only round-off is -inf.
        """
        table = tables.parts.moments
        first_octave = 0 if self.marginals else 1
        places = np.array(self._bands(octaves)) - first_octave
        present = np.flatnonzero((places < table.shape[2:]).all(axis=1))
        moments = np.full((len(tables), len(self.orders), len(places)), np.nan)
        bands: Any = (..., *places[present].T)
        moments[..., present] = table[bands]
        return moments.reshape(len(tables), -1)

    def _bands(self, octaves: OctaveRange) -> list[Octaves]:
        """Return the band of each column of one order, as an octave for each axis.

        Octave 0 stands for an axis that is not filtered.
        """
        unfiltered = [0] if self.marginals else []
        by_axis = [
            [*unfiltered, *range(first, last + 1)]
            for first, last in zip(octaves.first, octaves.needed, strict=True)
        ]
        return [band for band in product(*by_axis) if any(band)]

    def _names(self) -> list[str]:
        """Return the names of the bands of each order, and that of any mean."""
        bands = self._bands(self._fitted_range())
        names = [band_name(band, order) for order in self.orders for band in bands]
        return [*names, "mean_feature"] if self.normalize else names


def _mark_complete_planes(
    octaves: OctaveRange, tables: Tables, moments: Floats, causes: Causes
) -> Array:
    """Return whether each plane has a moment in every band of `octaves`.

    `moments` has shape (n_planes, n_columns). The samples of the other planes, which
    are too small or flat, are added to `causes`.
    """
    if not octaves.fits(tables):
        add_too_small(octaves, tables, causes)
        return np.zeros(len(tables), bool)
    return mark_answered(octaves, tables, moments, slice(None), causes)


def band_name(band: Sequence[int], order: float = 2) -> str:
    """Return the name of the feature for the moment of one order in one band."""
    moment = "log_variance" if order == 2 else f"log_moment_q{order:g}"
    return "_".join([moment, *map(str, band)])
