"""What the transformers share: the way from `X` to a row of features."""

from __future__ import annotations

from abc import ABC, abstractmethod
from inspect import signature
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._kernels import Kernel
from .._samples import Form, Measurements, Samples, as_samples
from .._typing import Array, Floats
from .._warnings import Causes, warn, warn_undefined
from .inputs import measure_samples
from .scale import Scale, check_scale, fit_scale

Self = TypeVar("Self", bound="BaseImageTransformer")


class BaseImageTransformer(TransformerMixin, BaseEstimator, ABC):
    """Run a kernel on each image once; subclasses turn its tables into features."""

    _scale: Scale | None = None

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
        causes = self._fit(measured)
        self.n_axes_, self.n_channels_ = measured.form
        warn_undefined(causes | measured.failures, measured.name)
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
        check_is_fitted(self)
        return self._transform(self._measure(X, reset=False))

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
        measured = self._measure(X, reset=True)
        self._fit(measured)
        self.n_axes_, self.n_channels_ = measured.form
        return self._transform(measured)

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
    def _fit(self, measured: Measurements) -> Causes:
        """Set the subclass's fitted attributes; return the samples it left out."""

    @abstractmethod
    def _features(self, measured: Measurements) -> tuple[Floats, Causes]:
        """A row for each plane, and the samples whose rows are NaN."""

    @abstractmethod
    def _names(self) -> list[str]:
        """The names of one channel's features."""

    def _tables(
        self, kernel: Kernel, samples: Samples, form: Form | None
    ) -> Measurements:
        return measure_samples(self, kernel, samples, form)

    def _measure(self, X: Any, *, reset: bool) -> Measurements:
        """Check the settings and `X`, and run the kernel on every sample."""
        if reset:  # a fit that fails must not leave the attributes of two fits mixed
            for name in [name for name in vars(self) if name.endswith("_")]:
                delattr(self, name)
        kernel, samples = self._kernel(), as_samples(X)
        if samples.tabular:
            validate_data(self, X, reset=reset, skip_check_array=True)
        fitted = None if reset else Form(self.n_axes_, self.n_channels_)
        measured = self._tables(kernel, samples, fitted)
        if samples.stacked and self.image_shape is None:
            self._check_stack(samples.items.shape, reset and measured.form.n_axes == 1)
        if reset:
            self._scale = fit_scale(kernel, measured)
        else:
            check_scale(self._scale, kernel, measured)
        return measured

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

    def _transform(self, measured: Measurements) -> Floats:
        features, causes = self._features(measured)
        warn_undefined(causes | measured.failures, measured.name)
        return features.reshape(measured.n_samples, -1)
