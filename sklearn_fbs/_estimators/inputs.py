"""From an estimator's input arguments to the tables of its samples."""

from __future__ import annotations

from typing import Any

from .._kernels import Kernel
from .._samples import Form, Layout, Measurements, Samples, Worker, measure
from .parameters import n_axes_of_bounds


def layout_of(estimator: Any) -> Layout:
    """How `estimator` reads the array of one image."""
    shape = estimator.image_shape
    return Layout(
        None if shape is None else tuple(map(int, shape)),
        estimator.channel_axis,
        estimator.channels,
        estimator.nan_policy == "omit",
        estimator.missing_values,
    )


def measure_samples(
    estimator: Any, kernel: Kernel, samples: Samples, form: Form | None = None
) -> Measurements:
    """Run `kernel` on every sample, which must be of the given `form`."""
    keep_going = estimator.on_error == "nan"
    return measure(
        samples,
        Worker(kernel, layout_of(estimator), keep_going, form, samples.inspect),
        n_jobs=estimator.n_jobs,
        progress=estimator.verbose > 0,
        n_axes_if_unknown=n_axes_of_bounds(estimator),
    )
