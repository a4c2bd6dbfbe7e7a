"""What the two transformers share: the way from `X` to a row of features."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._files import pixel_limit
from .._samples import (
    Layout,
    Measurer,
    Source,
    Survey,
    describe_form,
    read_source,
    single_threaded_blas,
    survey,
)
from .._typing import Array, Floats
from .._warnings import warn, warn_undefined
from .._wavelets import filter_bank
from .octaves import Causes
from .parameters import Rule, check_parameters

Self = TypeVar("Self", bound="BaseWaveletTransformer")


class BaseWaveletTransformer(TransformerMixin, BaseEstimator, ABC):
    """Measure the bands of each image once; subclasses turn those into features."""

    _rules: ClassVar[Mapping[str, Rule]]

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
        measured = self._survey(X, reset=True)
        warn_undefined(self._fit(measured), measured.source.name)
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
        return self._transform(self._survey(X, reset=False))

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
        measured = self._survey(X, reset=True)
        self._fit(measured)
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
        return np.array(self._for_each_channel(self._names()), dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_axes_")

    @abstractmethod
    def _learn(self, measured: Survey) -> Causes:
        """Set the subclass's fitted attributes; return the samples it left out."""

    @abstractmethod
    def _plane_features(self, measured: Survey, out: Floats) -> Causes:
        """Fill a row of `out` for each plane with an answer; return the others."""

    @abstractmethod
    def _names(self) -> list[str]:
        """The names of one channel's features."""

    def _moments(self) -> tuple[tuple[float, ...], bool]:
        """The orders to measure, and whether to include marginal bands."""
        return (2.0,), False

    def _fit(self, measured: Survey) -> Causes:
        with single_threaded_blas():
            causes = self._learn(measured)
        self.n_axes_, self.n_channels_ = measured.form
        return causes

    def _features(self, measured: Survey) -> tuple[Floats, Causes]:
        n_samples = len(measured.source)
        out = np.full((n_samples * self.n_channels_, len(self._names())), np.nan)
        with single_threaded_blas():
            causes = self._plane_features(measured, out)
        return out.reshape(n_samples, -1), causes

    def _transform(self, measured: Survey) -> Floats:
        features, causes = self._features(measured)
        warn_undefined(causes, measured.source.name)
        return features

    def _check_parameters(self) -> None:
        check_parameters(self, self._rules)
        filter_bank(self.wavelet)

    def _layout(self) -> Layout:
        shape = None if self.image_shape is None else tuple(map(int, self.image_shape))
        return Layout(shape, self.channel_axis, self.channels)

    def _survey(self, X: Any, *, reset: bool) -> Survey:
        """Check the settings and `X`, and measure every sample."""
        if reset:  # a fit that fails must not leave the attributes of two fits mixed
            for name in [name for name in vars(self) if name.endswith("_")]:
                delattr(self, name)
        self._check_parameters()
        source = read_source(X)
        if source.tabular:
            validate_data(self, X, reset=reset, skip_check_array=True)
        fitted = None if reset else (self.n_axes_, self.n_channels_)
        measured = self._measure(source, form=fitted)
        if source.stacked and self.image_shape is None:
            self._question_stack(source.items.shape, measured.form[0], reset)
        if fitted and measured.form != fitted:
            raise ValueError(
                f"The samples of X are {describe_form(measured.form)}, but "
                f"{type(self).__name__} was fitted on samples that are "
                f"{describe_form(fitted)}. To transform "
                f"one image, pass [image]."
            )
        return measured

    def _measure(
        self,
        source: Source,
        *,
        form: tuple[int, int] | None = None,
        keep_going: bool = False,
        max_pixels: int | None = None,
    ) -> Survey:
        measurer = Measurer(
            self._layout(),
            self.wavelet,
            *self._moments(),
            omit_missing=self.nan_policy == "omit",
            max_pixels=pixel_limit(max_pixels),
            keep_going=keep_going,
        )
        return survey(
            source, measurer, n_jobs=self.n_jobs, progress=self.verbose > 0, form=form
        )

    def _question_stack(self, shape: tuple[int, ...], n_axes: int, reset: bool) -> None:
        """Catch one image that was passed where a stack belongs."""
        if n_axes == 1 and reset:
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

    def _for_each_channel(self, names: list[str]) -> list[str]:
        if self.channels == "gray":
            return names
        return [f"c{c}_{name}" for c in range(self.n_channels_) for name in names]
