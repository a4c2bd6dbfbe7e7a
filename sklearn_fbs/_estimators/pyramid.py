"""Texture features from the derivatives in a Gaussian pyramid."""

from collections.abc import Sequence
from typing import Any

from .._arguments import is_integer
from .._messages import Message
from .._pyramid import features
from .._pyramid.kernel import EQUAL_SIDES_ADVICE, PyramidKernel
from .._samples import Advice
from .._typing import Floats
from .._warnings import Causes, warn
from .._wavelets import Kernel, Measurements, OctaveRange, Tables
from .base import BaseImageTransformer
from .parameters import PYRAMID_RULES, check_parameters, is_auto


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
    {input parameters}

    Attributes
    ----------
    max_octave_ : int
        The coarsest octave.
    {input attributes}

    See Also
    --------
    FisherTextureTransformer : More features, for images whose texture varies.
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

    A rectangular region has the features of its crop. A mirror image has slightly other
    features when a side is even, as halving then keeps other pixels: at 64 x 64, most
    columns move by 0.1 to 0.15 of their spread between tiles.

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

    # The coarsest octave at which the median training image had enough pixels for
    # steady features. It is 0 if no image had an answer, and None in an old pickle.
    _worthwhile: int | None = None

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

    def _kernel(self) -> Kernel:
        """Check the settings, and return the pyramid's kernel."""
        check_parameters(self, PYRAMID_RULES)
        return self._range(n_axes=1).kernel

    def _range(self, n_axes: int) -> OctaveRange:
        """Return the octaves that were asked for, or raise if there are none."""
        last = None if is_auto(self.max_octave) else self.max_octave
        bounds = self.min_octave, last
        return OctaveRange.from_bounds(PyramidKernel(), bounds, n_axes, least=1)

    def _fit(self, measured: Measurements) -> None:
        """Choose the coarsest octave, from the training images that have an answer."""
        octaves = self._range(measured.form.n_axes)
        octaves.check_supply(measured)
        first, last = octaves.first[0], octaves.needed[0]
        usable = [
            tables[features.answered(tables, first, last, measured.causes)]
            for tables in measured.tables
        ]
        usable = [tables for tables in usable if len(tables)]
        if usable and octaves.last is None:
            auto = is_auto(self.max_octave)
            last = max(last, features.common_octave(usable, measured.name, auto))
        self.max_octave_ = last
        self._worthwhile = features.worthwhile_octave(usable) if usable else 0

    def _advice(self) -> Advice:
        """Return the advice on files' geometry, which here covers oblong voxels too."""
        return super()._advice()._replace(oblong_voxels=EQUAL_SIDES_ADVICE)

    def _compare(self, measured: Measurements) -> None:
        """Warn if the images have another unit than those of `fit`, or are smaller."""
        super()._compare(measured)
        columns = self._columns()
        if self._worthwhile is not None:
            fitted = min(self._worthwhile, columns.last)
        elif is_auto(self.max_octave):
            # An old pickle lacks that octave, but "auto" never chose a coarser one.
            fitted = columns.last
        else:
            return
        filled = max(features.filled_octave(measured.tables, fitted), columns.first)
        if filled < fitted:
            warn(
                Message(
                    "These images are smaller than those that the transformer was "
                    "fitted on, so the features of octave {} rest on a few pixels, and "
                    "a classifier may fail on them. For such images, train with "
                    "{max_octave}.",
                    fitted,
                    max_octave=filled,
                )
            )

    def _columns(self) -> features.Columns:
        """Return the columns of one channel, from `min_octave` to the coarsest octave.

        An integer `max_octave` overrides the fitted one, as it may have been set since.
        """
        given: Any = self.max_octave
        last = given if is_integer(given) else max(self.max_octave_, self.min_octave)
        return features.Columns(int(self.min_octave), int(last), self.n_axes_)

    def _features(self, tables: Tables, causes: Causes) -> Floats:
        """Return a row for each plane, and add the samples with NaN to `causes`."""
        return self._columns().of(tables, causes)

    def _names(self) -> list[str]:
        """Return the names of one channel's features."""
        return self._columns().names
