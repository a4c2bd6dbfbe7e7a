"""The base classes of the transformers: the way from `X` to a row of features.

A *plane* is one channel of a sample, and a kernel reduces it to a *table* of
statistics. A `Tables` holds those of several planes. Its `rows` are not values but the
indices of those planes, ``sample * n_channels + channel``.

A sample "has no answer" if its features are NaN. `Causes` maps the index of each such
sample to a sentence that says why, and the methods that take one add to it in place.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from inspect import cleandoc, signature
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._samples import Advice, ImageReader, Planes, Samples, Worker, measure
from .._typing import Array, Floats
from .._warnings import Causes, warn_undefined
from .._wavelets import Kernel, Measurements, Shape, Tables
from .parameters import n_axes_of_bounds
from .scale import Scale, check_scale, fit_scale
from .validation import check_samples, layout_of, warn_of_stack

Self = TypeVar("Self", bound="BaseImageTransformer")

_SHARED_DOCS = {
    "{length parameters}": """
    spacing : float, sequence of float or "file", default=None
        The size of a pixel, along all axes or along each. "file" takes each file's own.
    unit : {"km", "m", "mm", "um", "nm"}, default=None
        The unit of `spacing` and `wavelengths`. It is needed with ``spacing="file"``.
    """,
    "{input parameters}": """
    image_shape : tuple of int, default=None
        Shape of one image, its channel axis included. Needed for flat rows.
    channel_axis : int, default=None
        The axis of one image that holds its channels. Picture files know their own.
    channels : {"gray", "each"}, default="gray"
        Reduce RGB(A) to BT.601 luma, or give a block of columns for each channel.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", NaN, masked and transparent pixels are outside the region of
        interest, and their values cannot change the features.
    missing_values : number, default=None
        A pixel value that means "no data", such as 0 or -9999. It counts as NaN, in
        any channel, so it needs ``nan_policy="omit"``.
    on_error : {"raise", "nan"}, default="raise"
        With "nan", a sample that cannot be read or used gets a row of NaN, and is
        named with its cause in one `UndefinedEstimateWarning`.
    n_jobs : int, default=None
        Number of workers. None is 1 outside `joblib.parallel_config`, and -1 is all
        cores.
    verbose : int, default=0
        Above 0, show a progress bar.
    """,
    "{input attributes}": """
    n_axes_ : int
        Number of axes of an image, without its channels.
    n_channels_ : int
        Number of blocks of columns: 1 unless ``channels="each"``.
    n_features_in_ : int
        Number of columns of `X`, if it was 2-D.
    feature_names_in_ : ndarray of str
        Their names, if they had any.
    """,
}


class BaseImageTransformer(TransformerMixin, BaseEstimator, ABC):
    """A transformer that runs a kernel on each image, and makes rows of the tables.

    A subclass gives `_kernel`, `_fit`, `_features` and `_names`. The other private
    methods have defaults that suit most transformers.
    """

    n_axes_: int
    n_channels_: int
    _scale: Scale | None = None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        """Fill in the parts of a subclass's docstring that all transformers share."""
        super().__init_subclass__(**kwargs)
        for marker, text in _SHARED_DOCS.items():
            if marker in (cls.__doc__ or ""):
                cls.__doc__ = cleandoc(str(cls.__doc__)).replace(marker, cleandoc(text))

    def fit(self: Self, X: Any, y: Any = None) -> Self:
        """Check the settings against the images, and learn the fitted attributes.

        Parameters
        ----------
        X : array-like or sequence
            A stack ``(n_samples, *image_shape)``, flat rows with `image_shape`,
            or a sequence of arrays or file paths, which may differ in size.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted transformer.
        """
        samples = check_samples(self, X, reset=True)
        measured = self._learn(samples, replace(self._fit_worker(), features=None))
        self._pool(measured)
        warn_undefined(measured.causes, measured.name)
        return self

    def transform(self, X: Any) -> Floats:
        """Compute the features of each image.

        Parameters
        ----------
        X : array-like or sequence
            Images in any form that `fit` takes. Their sizes may be new, but not
            their numbers of axes and channels.

        Returns
        -------
        ndarray of shape (n_samples, n_features_out)
            The features. An image with no answer has NaN, and is named in one
            `UndefinedEstimateWarning`.
        """
        samples = check_samples(self, X, reset=False)
        measured = self._measure(samples, self._transform_worker())
        self._compare(measured)
        rows = self._rows(measured, samples.n_jobs)
        if not samples.quiet:
            self._report(measured, rows)
        return rows

    def fit_transform(self, X: Any, y: Any = None) -> Floats:
        """Fit and transform, with one pass over the pixels.

        Parameters
        ----------
        X : array-like or sequence
            Images in any form that `fit` takes.
        y : None
            Ignored.

        Returns
        -------
        ndarray of shape (n_samples, n_features_out)
            The features, as from `transform`.
        """
        samples = check_samples(self, X, reset=True)
        measured = self._learn(samples, self._fit_worker())
        self._pool(measured)
        rows = self._rows(measured, samples.n_jobs)
        if not samples.quiet:
            self._report(measured, rows)
        return rows

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the output columns.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Only checked against the columns seen in `fit`.

        Returns
        -------
        ndarray of str objects
            The names, prefixed ``c0_``, ``c1_`` ... with ``channels="each"``.
        """
        check_is_fitted(self)
        if input_features is not None:
            given = list(input_features)
            if list(getattr(self, "feature_names_in_", given)) != given:
                raise ValueError("input_features is not equal to feature_names_in_.")
            if getattr(self, "n_features_in_", len(given)) != len(given):
                raise ValueError(
                    f"input_features should have length equal to the number of "
                    f"features ({self.n_features_in_}), got {len(given)}."
                )
        names = self._names()
        if self.channels == "each":
            names = [f"c{c}_{name}" for c in range(self.n_channels_) for name in names]
        return np.array(names, dtype=object)

    def __sklearn_tags__(self) -> Any:
        """Tell scikit-learn that stacks are taken, and NaN if it is left out."""
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        """Return whether a fit has run to its end."""
        return hasattr(self, "n_axes_")

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle, with defaults for the arguments that are newer than the pickle."""
        arguments = signature(type(self)).parameters.values()
        defaults = {a.name: a.default for a in arguments if a.default is not a.empty}
        super().__setstate__(defaults | state)

    @abstractmethod
    def _kernel(self) -> Kernel:
        """Check the settings, and return the kernel that they describe."""

    @abstractmethod
    def _fit(self, measured: Measurements) -> None:
        """Learn what the rows depend on, such as the octaves that all images have."""

    @abstractmethod
    def _features(self, tables: Tables, causes: Causes) -> Floats:
        """Return the features of the planes of `tables`, as (n_planes, n_columns).

        The columns are those of `_names`. The samples with NaN are added to `causes`.
        """

    @abstractmethod
    def _names(self) -> list[str]:
        """Return the names of one channel's features."""

    def _pool(self, measured: Measurements) -> None:
        """Set the fitted attributes that sum up the images, which no row needs."""

    def _compare(self, measured: Measurements) -> None:
        """Warn if the images that are being transformed are unlike those of `fit`."""
        check_scale(self._scale, measured)

    def _advice(self) -> Advice:
        """Return what to tell users whose files' geometry these features ignore."""
        return Advice(unlike_spacings="Resample them to one spacing.")

    def _fit_worker(self) -> Worker:
        """Return the work to do on each sample in `fit_transform` and `fit`."""
        return Worker(self._kernel())

    def _transform_worker(self) -> Worker:
        """Return the work to do on each sample in `transform`, and in a map."""
        return Worker(self._kernel())

    def _window_features(
        self, block: Planes, starts: list[Array], size: Shape
    ) -> Floats | None:
        """Return the rows of overlapping windows from one filtering of their pixels.

        The windows have `size`, and begin in `block` at `starts` along each axis. The
        result has shape (*map(len, starts), n_features_out). This is only a shortcut
        for maps, which cut out and measure by itself any window whose row has NaN. None
        means that there is no shortcut, so that all windows are measured in that way.
        """
        return None

    def _measure(self, samples: Samples, worker: Worker) -> Measurements:
        """Have `worker` measure every sample, and warn of those that are doubtful."""
        return measure(samples, worker, self._advice(), n_axes_of_bounds(self))

    def _learn(self, samples: Samples, worker: Worker) -> Measurements:
        """Measure the training samples, fit to them, and return their measurements.

        This sets the fitted attributes that the rows depend on, and `_pool` sets the
        rest.
        """
        measured = self._measure(samples, worker)
        warn_of_stack(self, samples, measured.form)
        self._scale = fit_scale(measured)
        self._fit(measured)
        self.n_axes_, self.n_channels_ = measured.form
        return measured

    def _rows(self, measured: Measurements, n_jobs: int | None = 1) -> Floats:
        """Return the transformer's output, of shape (n_samples, n_features_out).

        A sample's row holds the features of its channels side by side. They are
        computed here from the tables, unless a worker has done so already. A sample
        that could not be read has no table, and stays NaN. Any other sample that gets
        NaN here is added to ``measured.causes`` in place.

        `n_jobs` is for a subclass whose features take long enough to share among
        workers.
        """
        n_planes = measured.n_samples * self.n_channels_
        by_plane = np.full((n_planes, len(self._names())), np.nan)
        for tables in measured.tables:
            plane_indices = tables.rows
            if tables.features is None:
                by_plane[plane_indices] = self._features(tables, measured.causes)
            else:
                by_plane[plane_indices] = tables.features
        return by_plane.reshape(measured.n_samples, -1)

    def _report(self, measured: Measurements, rows: Floats) -> None:
        """Warn of the samples whose rows are NaN or in doubt."""
        warn_undefined(measured.causes, measured.name)


class BaseImageEstimator(BaseImageTransformer):
    """A transformer that can also give a full result for each image."""

    def estimate(self, X: Any) -> list[Any]:
        """Give the result for each image, with its errors and tests.

        Parameters
        ----------
        X : array-like or sequence
            Images in any form that `transform` takes.

        Returns
        -------
        list
            A result for each image. With ``channels="each"``, each is a list with one
            for each channel.
        """
        samples = check_samples(self, X, reset=False)
        measured = self._measure(samples, self._estimate_worker())
        self._compare(measured)
        return _gather_results(self, measured)

    @abstractmethod
    def _estimate_worker(self) -> Worker:
        """Return the work to do on each sample for a full result."""

    @abstractmethod
    def _results_of(self, tables: Tables, causes: Causes) -> dict[int, Any]:
        """Return the result of each plane that has an answer, by the plane's index.

        That index is ``sample * n_channels + channel``. The samples of the other planes
        are added to `causes`.
        """

    @abstractmethod
    def _no_result(self, cause: str) -> Any:
        """Return the all-NaN result for a plane that failed for `cause`."""


def estimate_one(estimator: BaseImageEstimator, image: Any) -> Any:
    """Fit `estimator` to one image, and return that image's result."""
    estimator._kernel()  # which checks the settings
    reader = ImageReader(
        layout_of(estimator),
        skips_bad_samples=estimator.on_error == "nan",
        checks_background=True,
    )
    samples = Samples([image], reader)
    measured = estimator._learn(samples, estimator._estimate_worker())
    return _gather_results(estimator, measured)[0]


def _gather_results(estimator: BaseImageEstimator, measured: Measurements) -> list[Any]:
    """Return a result for each measured sample, or a list with one for each channel.

    A plane with no answer gets an all-NaN result, and one warning names those samples.
    """
    by_plane_index: dict[int, Any] = {}
    for tables in measured.tables:
        by_plane_index |= estimator._results_of(tables, measured.causes)
    warn_undefined(measured.causes, measured.name)

    results = []
    n_channels = measured.form.n_channels
    for sample in range(measured.n_samples):
        indices = range(sample * n_channels, (sample + 1) * n_channels)
        channels = [
            by_plane_index.get(index) or estimator._no_result(measured.causes[sample])
            for index in indices
        ]
        results.append(channels if estimator.channels == "each" else channels[0])
    return results
