"""What the transformers share: the way from `X` to a row of features."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from inspect import cleandoc, signature
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._samples import Layout, Samples, Worker, as_samples, measure
from .._typing import Array, Floats
from .._warnings import Causes, warn, warn_undefined
from .._wavelets import Form, Kernel, Measurements, Tables
from .parameters import n_axes_of_bounds
from .scale import Scale, check_scale, fit_scale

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
    """Run a kernel on each image once; subclasses turn its tables into features."""

    n_axes_: int
    n_channels_: int
    _scale: Scale | None = None

    def __init_subclass__(cls, **kwargs: Any) -> None:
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
        measured = self._measure(X, reset=True)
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
        return self._transform(X, reset=False)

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
        return self._transform(X, reset=True)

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
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_axes_")

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle made before an argument existed gets that argument's default.
        arguments = signature(type(self)).parameters.values()
        defaults = {a.name: a.default for a in arguments if a.default is not a.empty}
        super().__setstate__(defaults | state)

    @abstractmethod
    def _kernel(self) -> Kernel:
        """Check the settings, and give the kernel that they describe."""

    @abstractmethod
    def _fit(self, measured: Measurements) -> None:
        """Learn what the features depend on, such as the octaves that all have."""

    @abstractmethod
    def _features(self, tables: Tables, causes: Causes) -> Floats:
        """A row for each plane. Samples whose rows are NaN are added to `causes`."""

    @abstractmethod
    def _names(self) -> list[str]:
        """The names of one channel's features."""

    def _pool(self, measured: Measurements) -> None:
        """Set the fitted attributes that sum up the images, which no row needs."""

    def _compare(self, measured: Measurements) -> None:
        """Warn if the images are unlike those of `fit`."""
        check_scale(self._scale, measured)

    def _slider(self) -> Callable[..., Floats] | None:
        """What gives the features of overlapping windows at once, if anything does."""
        return None

    def _layout(self) -> Layout:
        """How to read the array of one image."""
        shape = None if self.image_shape is None else tuple(map(int, self.image_shape))
        omit, spacing = self.nan_policy == "omit", vars(self).get("spacing")
        return Layout(
            *(shape, self.channel_axis, self.channels, omit, self.missing_values),
            spacing=spacing,
            unit=vars(self).get("unit"),
        )

    def _notices(self) -> dict[str, Any]:
        """What `warn_of_traits` should make of the spacing of the files."""
        return {"spacing_advice": "Resample them to one spacing."}

    def _worker(self, worker: Worker, goal: str) -> Worker:
        """The worker, made to do all it can towards the `goal` of `_measure`."""
        return worker

    def _tables(self, samples: Samples, worker: Worker) -> Measurements:
        return measure(
            samples,
            worker,
            n_jobs=self.n_jobs,
            progress=self.verbose > 0 and not samples.layout,
            notices=self._notices(),
            n_axes_if_unknown=n_axes_of_bounds(self),
        )

    def _measure(self, X: Any, *, reset: bool, goal: str = "tables") -> Measurements:
        """Check the settings and `X`, measure every sample and, with `reset`, fit.

        The `goal` is "tables", "results", "rows", or the rows of part of a "map".
        """
        if reset:  # a fit that fails must not leave the attributes of two fits mixed
            for name in [name for name in vars(self) if name.endswith("_")]:
                delattr(self, name)
        else:
            check_is_fitted(self)
        kernel, samples = self._kernel(), as_samples(X)
        if samples.tabular:
            validate_data(self, X, reset=reset, skip_check_array=True)
        form = None if reset else Form(self.n_axes_, self.n_channels_)
        layout, keep_going = samples.layout or self._layout(), self.on_error == "nan"
        worker = Worker(kernel, layout, keep_going, form, samples.inspect)
        measured = self._tables(samples, self._worker(worker, goal))
        if samples.stacked and self.image_shape is None and not samples.layout:
            self._check_stack(samples.items.shape, reset and measured.form.n_axes == 1)
        if reset:
            self._scale = fit_scale(measured)
            self._fit(measured)
            self.n_axes_, self.n_channels_ = measured.form
        elif goal != "map":
            self._compare(measured)
        return measured

    def _transform(self, X: Any, *, reset: bool) -> Floats:
        measured = self._measure(X, reset=reset, goal="rows")
        if reset:
            self._pool(measured)
        features = self._rows(measured)
        if not (isinstance(X, Samples) and X.layout):
            self._report(measured, features)
        return features

    def _report(self, measured: Measurements, rows: Floats) -> None:
        """Warn of what is wrong with the rows."""
        warn_undefined(measured.causes, measured.name)

    def _rows(self, measured: Measurements) -> Floats:
        """A row for each sample. Those that are NaN are added to its causes."""
        n_planes = measured.n_samples * self.n_channels_
        rows = np.full((n_planes, len(self._names())), np.nan)
        for tables in measured.tables:
            known = tables.features
            own = self._features(tables, measured.causes) if known is None else known
            rows[tables.rows] = own
        return rows.reshape(measured.n_samples, -1)

    def _check_stack(self, shape: tuple[int, ...], of_signals: bool) -> None:
        """Catch one image that was passed where a stack belongs."""
        if of_signals:
            warn(
                f"X of shape {shape} is read as {shape[0]} 1-D signals. If it is one "
                f"image, pass X[None] or call estimate_hurst. If its rows are "
                f"flattened images, set image_shape=(height, width). If they are "
                f"signals, image_shape={shape[1:]} silences this warning."
            )
        if (
            len(shape) == 3
            and self.channel_axis is None
            and 3 <= shape[2] <= 4 < shape[1]
        ):
            raise ValueError(
                f"X of shape {shape} looks like one colour image. Pass [X] and set "
                f"channel_axis=-1."
            )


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
        return self._results(X, reset=False)

    @abstractmethod
    def _results_of(self, tables: Tables, causes: Causes) -> dict[int, Any]:
        """The result of each plane that has an answer, by its row."""

    @abstractmethod
    def _no_result(self, cause: str) -> Any:
        """That of one that has none."""

    def _results(self, X: Any, *, reset: bool) -> list[Any]:
        measured = self._measure(X, reset=reset, goal="results")
        causes, n = measured.causes, self.n_channels_
        found: dict[int, Any] = {}
        for tables in measured.tables:
            found |= self._results_of(tables, causes)
        warn_undefined(causes, measured.name)
        rows = range(measured.n_samples * n)
        results = [found.get(row) or self._no_result(causes[row // n]) for row in rows]
        if self.channels == "gray":
            return results
        return [results[start : start + n] for start in rows[::n]]
