"""The steps of the transformer or the pipeline whose features are mapped."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._estimators.base import BaseImageTransformer
from .._typing import Floats


@dataclass(frozen=True)
class Steps:
    """One of this package's transformers, and the steps that follow it."""

    first: Any
    later: tuple[Any, ...] = ()
    frame: Any = None
    """An empty data frame with the first step's columns, if it is set to give frames.
    The later steps then get their rows in such a frame."""

    @classmethod
    def of(cls, transformer: Any) -> Steps:
        """Take a transformer or a pipeline apart, or refuse it if it cannot map."""
        if isinstance(transformer, Pipeline) and transformer.steps:
            inner = cls.of(transformer[0])
            later = inner.later + tuple(
                step
                for _, step in transformer.steps[1:]
                if step not in (None, "passthrough")
            )
            if not all(hasattr(step, "transform") for step in later):
                raise TypeError(
                    "Every step of the pipeline must be a transformer. To label an "
                    "image, map pipeline[:-1], and pass the map's rows to "
                    "pipeline[-1].predict."
                )
            return cls(inner.first, later)
        if not isinstance(transformer, BaseImageTransformer):
            raise TypeError(
                f"transformer must be one of sklearn_fbs's, or a Pipeline that starts "
                f"with one, such as PyramidTextureTransformer(); got {transformer!r}."
            )
        transformer._kernel()  # Wrong settings are refused before the image is read.
        if getattr(transformer, "precomputed", False):
            raise ValueError("A map needs pixels, so precomputed must be False.")
        return cls(transformer)

    def apply_later(self, rows: Any) -> Floats:
        """Pass the first step's rows through the later ones, and fit any unfitted."""
        if self.frame is not None:
            rows = type(self.frame)(dict(zip(self.frame.columns, rows.T, strict=True)))
        for step in self.later:
            rows = step.transform(rows) if is_fitted(step) else step.fit_transform(rows)
        return rows.toarray() if hasattr(rows, "toarray") else np.asarray(rows)

    def feature_names(self, n_features: int) -> list[str]:
        """Name the `n_features` columns of the last step, which must be fitted.

        If a step cannot name its columns, they are x0, x1 and so on.
        """
        names = self.first.get_feature_names_out()
        try:
            for step in self.later:
                names = step.get_feature_names_out(names)
        except (AttributeError, TypeError, ValueError):
            names = []
        if len(names) != n_features:
            names = [f"x{column}" for column in range(n_features)]
        return list(map(str, names))


def is_fitted(step: Any) -> bool:
    """Return whether a step of a pipeline is fitted, or needs no fit."""
    try:
        check_is_fitted(step)
    except NotFittedError:
        return False
    return True
