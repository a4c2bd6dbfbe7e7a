"""Texture features from the derivatives in a Gaussian pyramid."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._kernels.pyramid import MIN_SIDE, STATISTICS, TONE, PyramidKernel, count_octaves
from .._messages import Message, setting
from .._samples import Measurements, Tables
from .._typing import Array, Floats
from .._warnings import Causes
from .base import BaseImageTransformer
from .coarsest import warn_of_small_images
from .parameters import SHARED_RULES, check_parameters, is_auto, is_integer

# Octaves with fewer pixels than this, or past this many, add more noise than they tell.
_AUTO_PIXELS, _AUTO_OCTAVES = 128, 5

# A signal has one direction, so these would be 0.
_NEED_TWO_AXES = {"saddle", "checker", "bend", "anisotropy"}


def _is_octave(value: Any) -> bool:
    return is_integer(value) and value > 0


_ONE_OCTAVE = "one integer of at least 1, which holds for all axes"
_RULES = SHARED_RULES | {
    "min_octave": (_is_octave, _ONE_OCTAVE),
    "max_octave": (
        lambda j: j is None or _is_octave(j) or (is_auto(j) and j == "auto"),
        f"'auto' or None or {_ONE_OCTAVE}",
    ),
}


class PyramidTextureTransformer(BaseImageTransformer):
    """Features for classifying textures, which hardly change under rotation.

    The image is blurred and halved again and again. At each of these octaves, its
    derivatives give maps of edges, dark spots, bright spots and saddles. The features
    say how strong each map is, and how the maps line up with one another and from one
    octave to the next. Standardise them for a classifier that depends on their scale.

    Parameters
    ----------
    min_octave : int, default=1
        Finest octave. Octave 1 is the image itself.
    max_octave : int, "auto" or None, default="auto"
        Coarsest octave, inclusive. An image has the octaves that leave it 3 pixels a
        side. None takes the coarsest that every training image with an answer has.
        "auto" also stops at 5, and before an octave that leaves the median image or
        region fewer than 128 pixels: at 3 for 64 x 64, and at 5 from 177 x 177.
    image_shape : tuple of int, default=None
        Shape of one image, its channel axis included. Needed for flat rows.
    channel_axis : int, default=None
        The axis of one image that holds its channels. Picture files know their own.
    channels : {"gray", "each"}, default="gray"
        Reduce RGB(A) to BT.601 luma, or give a block of columns for each channel.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", NaN, masked and transparent pixels are outside the region of
        interest. A rectangular region has the features of its crop.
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
    max_octave_ : int
        The coarsest octave.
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
    make_texture_transformer : Wavelet features, which tell the axes apart.

    Notes
    -----
    Derivatives are central differences, and the blur is (1, 4, 6, 4, 1) / 16 along each
    axis. Both repeat the pixels at the border. With gradient g, Hessian H, and T the
    traceless part of H, the maps are:

    ``gradient``
        The length of g.
    ``pit``, ``peak``
        The positive and the negative part of the Laplacian: dark and bright spots.
    ``saddle``
        The Frobenius norm of T.
    ``checker``
        The norm of the second differences along two axes at once, which see the finest
        grain. Only `min_octave` has columns for it.

    The columns, for maps A and B and octaves j and k, are:

    ``log_moment_q0.5_A_j``, ``log_moment_q2_A_j``
        (2 / q) log2 mean ``A**q``, less ``mean_log_moment``.
    ``corr_A_j_B_j``
        Pearson's correlation of the maps' square roots, or 0 if one is constant. Two
        signed variables take part as they are: the ``intensity``, and the ``bend``
        g'Tg / (g'g + saddle**2 / 100), the excess of curvature along the gradient.
    ``corr_A_j_A_k``
        The same between a map's root, blurred and halved, and its root at k = j + 1.
    ``variance_kept_A_j``
        The share of the root's variance that is left after that blur, which is large
        if the map comes in clumps.
    ``relative_mean_bend_j``, ``relative_rms_bend_j``
        The mean and the root mean square of the bend, over those of the saddle.
    ``anisotropy_gradient_j``, ``anisotropy_hessian_j``
        How unequal the eigenvalues of the mean of gg' or of HH are, from 0 for a
        texture with no direction to 1 for stripes.
    ``mean_log_moment``
        The mean of the log-moments: the contrast of the texture.
    ``intensity_mean``, ``intensity_log_std``, ``intensity_asinh_skewness``, \
``intensity_log_kurtosis``
        The tone of the pixels. Logarithms are to base 2.

    An offset moves only ``intensity_mean``. A positive gain also moves
    ``intensity_log_std`` and ``mean_log_moment``. Derivatives below 1e-9 of the range
    of the pixels count as round-off, and no moment is taken to be smaller than that.

    Examples
    --------
    >>> from sklearn_fbs import PyramidTextureTransformer, make_fbs
    >>> X = make_fbs((64, 64), (0.3, 0.8), n_samples=10, random_state=0)
    >>> transformer = PyramidTextureTransformer()
    >>> transformer.fit_transform(X).shape
    (10, 110)
    >>> transformer.get_feature_names_out()[[0, 10]].tolist()
    ['log_moment_q0.5_gradient_1', 'corr_gradient_1_pit_1']
    """

    def __init__(
        self,
        *,
        min_octave: int = 1,
        max_octave: int | str | None = "auto",
        image_shape: Sequence[int] | None = None,
        channel_axis: int | None = None,
        channels: str = "gray",
        nan_policy: str = "raise",
        missing_values: float | None = None,
        on_error: str = "raise",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.min_octave = min_octave
        self.max_octave = max_octave
        self.image_shape = image_shape
        self.channel_axis = channel_axis
        self.channels = channels
        self.nan_policy = nan_policy
        self.missing_values = missing_values
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _kernel(self) -> PyramidKernel:
        check_parameters(self, _RULES)
        if self._last_octave(self.min_octave) < self.min_octave:
            raise ValueError(
                Message(
                    "{min_octave} and {max_octave} leave no octave. Use a {} of at "
                    "least {}, or a lower {}.",
                    *(setting("max_octave"), self.min_octave, setting("min_octave")),
                    min_octave=self.min_octave,
                    max_octave=self.max_octave,
                )
            )
        return PyramidKernel()

    def _last_octave(self, chosen: int) -> int:
        """`max_octave` if it is a number, or else `chosen` if that leaves an octave."""
        given: Any = self.max_octave
        return int(given if is_integer(given) else max(chosen, self.min_octave))

    def _fit(self, measured: Measurements) -> Causes:
        last = self._last_octave(self.min_octave)
        if last > 1 or is_integer(self.max_octave):
            self._check_supply(measured, last)
        causes: Causes = {}
        usable = [tables[_answered(tables, last, causes)] for tables in measured.tables]
        usable = [tables for tables in usable if len(tables.rows)]
        if usable and not is_integer(self.max_octave):
            last = self._last_octave(self._common_octave(usable, measured))
        self.max_octave_ = last
        return causes

    def _check_supply(self, measured: Measurements, last: int) -> None:
        """Refuse bounds that were asked for and that no image can supply."""
        shapes = [tuple(tables.shapes[0].tolist()) for tables in measured.tables]
        shape = max(shapes, key=min, default=None)
        if shape is None or (have := count_octaves(shape)) >= last:
            return
        advice = Message(
            "Use {min_octave} <= {0} and {max_octave} <= {0}, or leave them unset.",
            have,
        )
        raise ValueError(
            Message(
                "{min_octave} and {max_octave} need octave {}, but images of shape {} "
                "stop at octave {}. {}",
                *(last, shape, have, advice if have else "Use larger images."),
                min_octave=self.min_octave,
                max_octave=self.max_octave,
            )
        )

    def _common_octave(self, usable: list[Tables], measured: Measurements) -> int:
        """The coarsest octave that all have and, with "auto", that is worth having."""
        reach = np.concatenate([_reach(tables) for tables in usable])
        if is_auto(self.max_octave):
            worthwhile = np.concatenate([_reach(t, _AUTO_PIXELS) for t in usable])
            reach = reach.clip(max=min(int(np.median(worthwhile)), _AUTO_OCTAVES))
        samples = np.concatenate([tables.samples for tables in usable])
        warn_of_small_images(samples, reach[:, None], measured.name)
        return int(reach.min())

    def _features(self, measured: Measurements) -> tuple[Floats, Causes]:
        octaves, columns = np.transpose(self._columns())
        is_moment = np.array([STATISTICS[c].kind.startswith("log_") for c in columns])
        out = measured.empty_features(len(self._names()))
        causes: Causes = {}
        for tables in measured.tables:
            tables = tables[_answered(tables, int(octaves.max()), causes)]
            if len(tables.rows):
                values = tables.values[:, octaves, columns]
                # In C order, a row's mean is summed in one way however many there are.
                mean = values.compress(is_moment, axis=1).mean(axis=1, keepdims=True)
                tone = tables.values[:, 0, : len(TONE)]
                out[tables.rows] = np.hstack([values - mean * is_moment, mean, tone])
        return out, causes

    def _columns(self) -> list[tuple[int, int]]:
        """The octave and the statistic of each column that belongs to an octave."""
        first, last = int(self.min_octave), self._last_octave(self.max_octave_)
        return [
            (octave, column)
            for octave in range(first, last + 1)
            for column, (kind, of, of_finer) in enumerate(STATISTICS)
            if kind != "count"
            and not (of_finer if octave == first else "checker" in of)
            and (self.n_axes_ > 1 or _NEED_TWO_AXES.isdisjoint([kind, *of, *of_finer]))
        ]

    def _names(self) -> list[str]:
        names = [STATISTICS[column].name(octave) for octave, column in self._columns()]
        return [*names, "mean_log_moment", *(f"intensity_{name}" for name in TONE)]


def _reach(tables: Tables, n_pixels: int = 0) -> Array:
    """The octave up to which each plane keeps `n_pixels`, and enough for an answer."""
    enough = tables.values[:, 1:, 0] >= max(n_pixels, MIN_SIDE**tables.form.n_axes)
    return enough.cumprod(axis=1).sum(axis=1)


def _answered(tables: Tables, last: int, causes: Causes) -> Array:
    """Mark the planes with features up to octave `last`; add the others to `causes`."""
    side = (MIN_SIDE - 1) * 2 ** (last - 1) + 1
    cure = Message(" A lower {max_octave} needs less." if last > 1 else "")
    if tables.values.shape[1] <= last:
        cause = Message(
            "too small; octave {} needs {} pixels a side.{}", last, side, cure
        )
        return tables.exclude({cause: np.ones(len(tables.rows), bool)}, causes)
    small = _reach(tables) < last
    constant = np.isneginf(tables.values[:, 0, TONE.index("log_std")])
    region = Message(
        "the region that is not missing is too small or too ragged; octave {} needs a "
        "solid patch of about {} pixels a side.{}",
        *(last, side, cure),
    )
    flat = "flat (constant), so that it has no texture."
    return tables.exclude({region: small, flat: constant & ~small}, causes)
