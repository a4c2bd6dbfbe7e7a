"""The command's one way into the library's input path and parallel loop."""

import re
from dataclasses import replace

import numpy as np

from .._estimators.base import BaseWaveletTransformer
from .._samples import Source, Survey
from .._typing import Floats
from .options import with_flags


def analyse(
    estimator: BaseWaveletTransformer, paths: list[str], max_pixels: int | None
) -> tuple[Survey, Floats, dict[str, str]]:
    """Fit and transform past bad files; give the survey, features and causes."""
    estimator._check_parameters()
    # A fit on no images finds bounds that contradict each other before the work.
    n_axes = max(np.size(estimator.min_octave), np.size(estimator.max_octave), 2)
    # A file is named by its path alone, as the user never numbered them.
    nothing = Survey(Source(paths, naming=paths.__getitem__), [], (n_axes, 1))
    estimator._fit(nothing)

    measured = estimator._measure(
        nothing.source, keep_going=True, max_pixels=max_pixels
    )
    if not measured.tables:  # no file says how many axes there are, but the bounds may
        measured = replace(measured, form=nothing.form)
    estimator._fit(measured)
    features, causes = estimator._features(measured)
    failures = sorted((causes | measured.failures).items())
    return measured, features, {paths[i]: _bare(why, paths[i]) for i, why in failures}


def _bare(cause: str, path: str) -> str:
    """Take the file's name out of `cause`, since it is shown beside it."""
    cause = cause.removeprefix(f"Cannot read '{path}': ").removesuffix(f": {path!r}")
    return with_flags(re.sub(r"^\[Errno \d+\] ", "", cause))
