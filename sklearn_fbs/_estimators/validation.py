"""Check a transformer's `X`, and pair it with the settings by which it is read."""

from dataclasses import replace
from typing import Any

from sklearn.utils.validation import check_is_fitted, validate_data

from .._samples import MAX_COLOUR_CHANNELS, ImageReader, Layout, Samples, as_samples
from .._warnings import warn
from .._wavelets import Form


def layout_of(estimator: Any) -> Layout:
    """Return how a transformer's settings say to read the array of one image."""
    shape = estimator.image_shape
    return Layout(
        image_shape=None if shape is None else tuple(map(int, shape)),
        channel_axis=estimator.channel_axis,
        channels=estimator.channels,
        omit_missing=estimator.nan_policy == "omit",
        missing_value=estimator.missing_values,
        spacing=getattr(estimator, "spacing", None),
        unit=getattr(estimator, "unit", None),
        frame=getattr(estimator, "frame", "array"),
    )


def check_samples(estimator: Any, X: Any, *, reset: bool) -> Samples:
    """Check a transformer's settings and `X`, and return the samples in `X`.

    With `reset`, the transformer forgets its last fit. Without, it must be fitted, and
    the samples must have the fitted numbers of axes and channels. An `X` that is
    `Samples` already, such as the windows of a map, keeps its own reader.
    """
    if reset:  # A fit that fails must not leave the attributes of two fits mixed.
        for name in [name for name in vars(estimator) if name.endswith("_")]:
            delattr(estimator, name)
    else:
        check_is_fitted(estimator)
    estimator._kernel()  # which checks the settings
    if isinstance(X, Samples):
        return X

    reader = ImageReader(
        layout_of(estimator),
        form=None if reset else Form(estimator.n_axes_, estimator.n_channels_),
        skips_bad_samples=estimator.on_error == "nan",
    )
    samples = as_samples(X, reader)
    if samples.tabular:
        validate_data(estimator, X, reset=reset, skip_check_array=True)
    if samples.stacked:
        _refuse_one_colour_image(samples.items.shape, reader.layout)
    return replace(samples, n_jobs=estimator.n_jobs, progress=estimator.verbose > 0)


def _refuse_one_colour_image(shape: tuple[int, ...], layout: Layout) -> None:
    """Refuse a stack of `shape` that is more likely to be one RGB or RGBA image."""
    if len(shape) != 3 or layout.image_shape or layout.channel_axis is not None:
        return
    _, width, n_channels = shape
    if 3 <= n_channels <= MAX_COLOUR_CHANNELS < width:
        raise ValueError(
            f"X of shape {shape} looks like one colour image. Pass [X] and set "
            f"channel_axis=-1."
        )


def warn_of_stack(estimator: Any, samples: Samples, form: Form) -> None:
    """Warn if an array that was read as a stack may be one image, or a table."""
    layout = samples.reader.layout
    if not samples.stacked or layout.image_shape is not None or layout.is_crop:
        return
    shape = samples.items.shape
    if form.n_axes == 1:
        message = (
            f"X of shape {shape} is read as {shape[0]} 1-D signals. If it is one "
            f"image, pass X[None] or call estimate_hurst. If its rows are flattened "
            f"images, set image_shape=(height, width). If they are signals, "
            f"image_shape={shape[1:]} silences this warning."
        )
        if hasattr(estimator, "precomputed"):
            message += (
                " If they come from WaveletLogVarianceTransformer, set "
                "precomputed=True, and image_shape to the shape of its images."
            )
        warn(message)
    elif len(shape) == 3 and layout.channels == "each":
        is_last_axis_short = 2 * shape[2] < min(shape[:2])
        if is_last_axis_short:
            warn(
                f"X of shape {shape} is read as {shape[0]} grey images. If it is one "
                f"image with {shape[2]} channels, pass [X] and set channel_axis=-1."
            )
