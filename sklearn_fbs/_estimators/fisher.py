"""Texture features that keep the variety within an image, as Fisher vectors.

A sample's row has two kinds of column. Its *image features* are the pyramid's features
of each entire channel, and come from the kernel's tables. Its *Fisher vectors* sum up
its windows, and are computed by the workers, which have the pixels.

A sample "has no answer" if its row is NaN. `Causes` maps the index in `X` of each such
sample to a sentence that says why.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_random_state

from .._arguments import is_count, is_integer
from .._messages import Message
from .._pyramid import features
from .._pyramid.fisher import Draw, Mixture, draw_windows, each_region, encode
from .._pyramid.kernel import EQUAL_SIDES_ADVICE, TONE, PyramidKernel
from .._pyramid.windows import MIN_WINDOW, Grid, auto_window, grids_for
from .._samples import Advice, Report, Samples, Worker, iter_reports, measure
from .._samples.replay import replayable
from .._typing import Array, Floats
from .._warnings import Causes, warn, warn_undefined
from .._wavelets import Form, Kernel, Measurements, Tables
from .base import BaseImageTransformer
from .mixture import fit_mixture, standardisation
from .parameters import INPUT_RULES, NONE, Rule, any_of, check_parameters, one_of
from .scale import fit_scale
from .validation import check_samples, warn_of_stack

_TRAINING_SAMPLES, _TRAINING_WINDOWS = 2000, 16_000  # the most that `fit` learns from
_MAX_COMPONENTS = 256  # which leaves each Gaussian about 60 training windows
# All images get the octaves of the smallest. One with fewer octaves than this gets NaN
# instead, unless the typical training image is as small.
_LEAST_OCTAVES = 3
# A row has thousands of columns, so a worker takes only so many samples of a stack.
_SLICE_SIZE = 32

_NO_WINDOW = Message(
    "none of its windows has both a texture and enough pixels. If many pixels are "
    "missing, fill them in, or try a larger {window}."
)
_NOTHING_LEARNED = "no training image had an answer, so fit again on larger images."

_RULES = {
    "window": any_of(
        one_of("auto"),
        Rule(
            lambda side: is_count(side) and side >= MIN_WINDOW,
            f"an integer of at least {MIN_WINDOW}",
        ),
    ),
    "n_components": Rule(
        lambda count: is_count(count) and count <= _MAX_COMPONENTS,
        f"an integer from 1 to {_MAX_COMPONENTS}",
    ),
    "random_state": any_of(
        NONE,
        Rule(lambda state: isinstance(state, np.random.RandomState), "a RandomState"),
        Rule(
            lambda seed: is_integer(seed) and 0 <= seed < 2**32,
            "an integer from 0 to 2**32 - 1",
        ),
    ),
    **INPUT_RULES,
}


class _Example(NamedTuple):
    """The drawn windows and the image features of one training sample."""

    draw: Draw
    image_features: Floats
    """Shape (n_channels, n_columns): the pyramid's features of each channel."""


class FisherTextureTransformer(BaseImageTransformer):
    """Features for classifying scenes and tissue, whose texture varies within an image.

    `PyramidTextureTransformer` averages over an image, so a scene of roofs and lawns
    looks like something between the two. This transformer also describes small windows,
    and says how they differ from the kinds of window that it met in `fit`. It needs no
    labels. Pass its output straight to a classifier such as ``SVC(C=100)``, and do not
    standardise it.

    Parameters
    ----------
    window : int or "auto", default="auto"
        The side of the large windows in pixels, at least 6. The small ones have half of
        it. "auto" is a sixth of the median image's shortest side, within 16 to 32. A
        window is cut to fit an image that is smaller.
    n_components : int, default=16
        The number of Gaussians for each size of window, up to 256. There are fewer if
        the training images have too few distinct windows.
    random_state : int, RandomState or None, default=0
        Seeds the choice of training windows and the start of the mixtures. The result
        depends neither on the order of the images nor on `n_jobs`.
    {input parameters}

    Attributes
    ----------
    window_ : int
        The side of the large windows.
    max_octave_ : int
        The coarsest octave of the features of the whole image.
    {input attributes}

    See Also
    --------
    PyramidTextureTransformer : Fewer and faster features, for uniform textures.

    Notes
    -----
    A row has three parts, each with a length of about 1. The first is the pyramid's
    features of the whole image, standardised, under their usual names. The others are
    the Fisher vectors of the large and of the small windows.

    For those, `fit` draws about 16,000 windows of each size, evenly from up to 2,000
    images that are chosen at random. It whitens their pyramid features to 48 principal
    components, and fits a mixture of diagonal Gaussians. The column
    ``fisher_w16_mean_k3_pc0`` says how an image's windows of 16 pixels pull on the mean
    of Gaussian 3 along component 0, and ``fisher_w16_variance_k3_pc0`` how they pull on
    its variance.

    With ``channels="each"``, only the first part has a block for each channel. A window
    is described by the texture of the mean of its channels, and by their differences,
    which for RGB are the opponent colours.

    Flat windows are left out, and so are those that missing pixels leave less than half
    as full as the fullest. A flat channel has zeros in the first part. A sample that is
    flat throughout has no answer.

    `fit` reads the images twice, and `fit_transform` three times. The images of a
    generator wait in a temporary file meanwhile.

    Examples
    --------
    >>> from sklearn_fbs import FisherTextureTransformer, make_surface
    >>> X = make_surface((64, 64), 0.5, n_samples=10, random_state=0)
    >>> transformer = FisherTextureTransformer(n_components=4)
    >>> transformer.fit_transform(X).shape
    (10, 814)
    >>> transformer.get_feature_names_out()[[0, 110]].tolist()
    ['log_moment_q0.5_gradient_1', 'fisher_w16_mean_k0_pc0']
    """

    def __init__(
        self,
        *,
        window: int | str = "auto",
        n_components: int = 16,
        random_state: int | np.random.RandomState | None = 0,
        image_shape: Sequence[int] | None = None,
        channel_axis: int | None = None,
        channels: str = "gray",
        nan_policy: str = "raise",
        missing_values: float | None = None,
        on_error: str = "raise",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.window = window
        self.n_components = n_components
        self.random_state = random_state
        self.image_shape = image_shape
        self.channel_axis = channel_axis
        self.channels = channels
        self.nan_policy = nan_policy
        self.missing_values = missing_values
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> "FisherTextureTransformer":
        """Choose the windows, and learn which kinds of window the images hold.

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
        with replayable(check_samples(self, X, reset=True)) as replay:
            measured = self._train(replay)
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
        rows, measured = self._encode(samples, self._advice())
        self._compare(measured)
        if not samples.quiet:
            self._report(measured, rows)
        return rows

    def fit_transform(self, X: Any, y: Any = None) -> Floats:
        """Fit to the images, and compute their features.

        Parameters
        ----------
        X : array-like or sequence
            Images in any form that `fit` takes, a generator included.
        y : None
            Ignored.

        Returns
        -------
        ndarray of shape (n_samples, n_features_out)
            The features, as from `transform`.
        """
        with replayable(check_samples(self, X, reset=True)) as replay:
            trained = self._train(replay)
            samples = _for_later_pass(replay(), trained.form)
            rows, measured = self._encode(samples, advice=None)
        measured.causes.update(trained.causes)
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
            The names of the whole image's features, prefixed ``c0_``, ``c1_`` ... with
            ``channels="each"``, and then those of the Fisher vectors.
        """
        names = list(super().get_feature_names_out(input_features))
        for grid, mixture in zip(self._grids(), self._mixtures(), strict=True):
            names += mixture.names(grid.window)
        return np.array(names, dtype=object)

    def _kernel(self) -> Kernel:
        """Check the settings, and return the pyramid's kernel."""
        check_parameters(self, _RULES)
        return PyramidKernel()

    def _advice(self) -> Advice:
        """Return the advice on files' geometry, which here covers oblong voxels too."""
        return super()._advice()._replace(oblong_voxels=EQUAL_SIDES_ADVICE)

    def _train(self, replay: Callable[[], Samples]) -> Measurements:
        """Fit in two passes over the samples, and return what the first measured.

        Each call of `replay` gives the samples afresh. The first pass checks them and
        finds their sizes, which decide the windows. The second draws some of those
        windows, to fit the mixtures to. It also gives the mean and the gain that
        standardise the image features: `_whole_mean` and `_whole_gain`, each of shape
        (n_channels, n_columns).
        """
        samples = replay()
        measured = measure(
            replace(samples, max_slice_size=_SLICE_SIZE),
            Worker(PyramidKernel()),
            self._advice(),
            on_report=_drop_large_arrays,
        )
        warn_of_stack(self, samples, measured.form)
        self._scale = fit_scale(measured)
        self._fit(measured)

        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        examples = self._draw(_for_later_pass(replay(), measured.form), measured, seed)
        shape = measured.form.n_channels, self._columns(measured.form.n_axes).size
        image_features = [example.image_features for example in examples]
        stacked = np.reshape(image_features, (-1, *shape))
        self._whole_mean, self._whole_gain = standardisation(stacked)
        # This gives the image features a length of about 1, like each Fisher vector.
        self._whole_gain /= math.sqrt(math.prod(shape))

        mixtures = []
        for position, grid in enumerate(self._grids()):
            rows = [np.empty((0, grid.n_columns(*measured.form)))]
            rows += [example.draw.rows[position] for example in examples]
            mixtures.append(fit_mixture(np.vstack(rows), self.n_components, seed))
        self._mixture_arrays = tuple(map(tuple, mixtures))
        self.n_axes_, self.n_channels_ = measured.form
        return measured

    def _fit(self, measured: Measurements) -> None:
        """Choose the octaves, the windows and the unit of the pixels.

        This sets `max_octave_`, `window_`, the two grids of windows, and `_log2_unit`.
        Pixels are divided by ``2**_log2_unit`` before their windows are described.
        """
        side, self.max_octave_, self._log2_unit = MIN_WINDOW, 1, 0
        if usable := _usable(measured, 1):
            self.max_octave_ = features.tolerant_octave(usable, _LEAST_OCTAVES)
            usable = _usable(measured, self.max_octave_)
            boxes = np.concatenate([tables.pixels.boxes for tables in usable])
            side = int(np.median(boxes.min(axis=1)))
            # The unit is the power of two nearest to the median standard deviation. In
            # it, one threshold for round-off suits pixel values of any magnitude.
            tones = np.concatenate([tables.parts.tone for tables in usable])
            self._log2_unit = round(np.median(tones[:, TONE.index("log_std")]))
        self.window_ = auto_window(side) if self.window == "auto" else int(self.window)
        grids = grids_for(self.window_, side, self.max_octave_)
        self._grid_settings = tuple(map(tuple, grids))

    def _draw(
        self, samples: Samples, measured: Measurements, seed: int
    ) -> list[_Example]:
        """Return the windows and image features of a random choice of the samples.

        Each sample's key is a hash of `seed` and its pixels, and those with the lowest
        keys are kept. So the choice does not depend on the order of the samples.
        `measured` is from the first pass, and the samples that have no answer are added
        to its `causes` in place.
        """
        usable = _usable(measured, self.max_octave_)
        n_usable = len({index for tables in usable for index in tables.samples})
        n_windows = _TRAINING_WINDOWS // min(max(n_usable, 1), _TRAINING_SAMPLES)
        worker = self._worker(partial(draw_windows, self._grids(), n_windows, seed))
        examples: list[_Example] = []
        for report in iter_reports(samples, worker):
            by_sample = self._by_sample(report.tables, measured.causes)
            for index, image_features, draw in by_sample:
                if all(len(rows) for rows in draw.rows):
                    examples.append(_Example(draw, image_features))
                else:
                    measured.causes[index] = _NO_WINDOW
            examples.sort(key=lambda example: example.draw.key)
            del examples[_TRAINING_SAMPLES:]
        return examples

    def _encode(
        self, samples: Samples, advice: Advice | None
    ) -> tuple[Floats, Measurements]:
        """Measure the samples, and return their rows and their measurements.

        The rows have shape (n_samples, n_features_out). Each chunk's Fisher vectors are
        moved into them as it finishes, so that they are not held twice. The
        measurements therefore lack their large arrays, and serve only for warnings.
        With None for `advice`, the warnings about the files, such as of unlike
        spacings, are not given.
        """
        n_columns = len(self.get_feature_names_out())
        rows = np.empty((samples.count or 0, n_columns))
        n_done = 0

        def store(report: Report) -> None:
            """Fill in the rows of the next chunk, and let go of what they came from."""
            nonlocal n_done
            start, n_done = n_done, n_done + report.n_samples
            if n_done > len(rows):  # A stream does not tell its length in advance.
                rows.resize((n_done, n_columns), refcheck=False)
            rows[start:n_done] = np.nan
            self._fill(rows, report.tables, report.causes)
            _drop_large_arrays(report)

        samples = replace(samples, max_slice_size=_SLICE_SIZE)
        measured = measure(samples, self._transform_worker(), advice, on_report=store)
        return rows, measured

    def _rows(self, measured: Measurements, n_jobs: int | None = 1) -> Floats:
        """Return the rows, (n_samples, n_features_out), of samples already measured.

        Maps use this for their windows. `measured` must come from `_transform_worker`,
        and the samples whose rows are NaN are added to its `causes` in place.
        """
        rows = np.full((measured.n_samples, len(self.get_feature_names_out())), np.nan)
        self._fill(rows, measured.tables, measured.causes)
        return rows

    def _fill(self, rows: Floats, groups: list[Tables], causes: Causes) -> None:
        """Write the samples' standardised image features and Fisher vectors to `rows`.

        `rows` has shape (n_samples, n_features_out), and is indexed by a sample's
        position in `X`. `groups` are tables from `_transform_worker`. A sample with no
        answer is added to `causes`, and its row is left as it is.
        """
        for index, image_features, vectors in self._by_sample(groups, causes):
            if vectors is None:
                causes[index] = _NO_WINDOW
            elif np.isnan(self._whole_mean).all():
                causes[index] = _NOTHING_LEARNED
            else:
                standard = (image_features - self._whole_mean) * self._whole_gain
                rows[index] = np.append(np.nan_to_num(standard), vectors)

    def _by_sample(
        self, groups: list[Tables], causes: Causes
    ) -> Iterator[tuple[int, Floats, Any]]:
        """Regroup tables, which have an entry for each plane, by sample.

        Yield three things for each sample:

            1. its index in `X`;
            2. its image features, of shape (n_channels, n_columns), with NaN for a
               channel that is flat, empty or too small;
            3. what the worker made of its windows. In `fit` that is a `Draw`. In
               `transform` it is the Fisher vectors, or None for lack of usable windows.

        A sample whose image features are all NaN is not yielded, but added to `causes`.
        """
        features_by_sample: dict[int, Floats] = {}
        windows_by_sample: dict[int, Any] = {}
        channel_causes: Causes = {}
        for tables in groups:
            rows = self._features(tables, channel_causes)
            for plane_index, row, windows in zip(
                tables.rows.tolist(), rows, tables.examination, strict=True
            ):
                index, channel = divmod(plane_index, tables.n_channels)
                shape = tables.n_channels, len(row)
                features_by_sample.setdefault(index, np.empty(shape))
                features_by_sample[index][channel] = row
                windows_by_sample[index] = windows
        for index, image_features in features_by_sample.items():
            if np.isnan(image_features).all():
                causes[index] = channel_causes[index]
            else:
                yield index, image_features, windows_by_sample[index]

    def _features(self, tables: Tables, causes: Causes) -> Floats:
        """Return the image features of each plane, of shape (n_planes, n_columns).

        These are the columns of `PyramidTextureTransformer`, except that the mean pixel
        value is divided by the fitted unit, ``2**_log2_unit``. No other column needs
        that, as a change of unit at most adds a constant to it, which standardising
        removes.

        A plane that is flat, empty or too small has a row of NaN, and its sample is
        added to `causes`.
        """
        columns = self._columns(tables.form.n_axes)
        rows = columns.of(tables, causes, names_octaves=False)
        # A row ends with the statistics of the pixel values, which `TONE` names.
        mean_column = TONE.index("mean") - len(TONE)
        # If a mean overflows, so do some pixels, which are divided by the same unit.
        # Their windows are then left out, and a sample with none is reported later.
        with np.errstate(over="ignore"):
            rows[:, mean_column] = np.ldexp(rows[:, mean_column], -self._log2_unit)
        return rows

    def _compare(self, measured: Measurements) -> None:
        """Warn if the images have another unit than those of `fit`, or are smaller."""
        super()._compare(measured)
        if features.filled_octave(measured.tables, self.max_octave_) < self.max_octave_:
            warn(
                f"These images are smaller than those that the transformer was fitted "
                f"on, so the features of octave {self.max_octave_} rest on a few "
                f"pixels, and a classifier may fail on them. For such images, train on "
                f"crops of their size."
            )

    def _transform_worker(self) -> Worker:
        """Return the worker that gives each sample's tables and Fisher vectors."""
        return self._worker(partial(encode, self._grids(), self._mixtures()))

    def _worker(self, function: Callable[..., Any]) -> Worker:
        """Return a worker that gives each plane's table, and describes the windows.

        `function` is called with the `Region` of each sample, which holds its pixels in
        the fitted unit. Its result is stored in `Tables.examination`, once for each of
        the sample's planes.
        """
        examine = partial(each_region, function, self._log2_unit)
        return Worker(PyramidKernel(), examine=examine)

    def _names(self) -> list[str]:
        """Return the names of the features of one channel of the whole image."""
        return self._columns(self.n_axes_).names

    def _columns(self, n_axes: int) -> features.Columns:
        """Return the columns of the image features of one channel."""
        return features.Columns(1, self.max_octave_, n_axes)

    def _grids(self) -> list[Grid]:
        """Return the fitted grids, which are stored as plain tuples for pickles."""
        return [Grid(*settings) for settings in self._grid_settings]

    def _mixtures(self) -> list[Mixture]:
        """Return each grid's mixture, which is stored as a plain tuple for pickles."""
        return [Mixture(*arrays) for arrays in self._mixture_arrays]


def _usable(measured: Measurements, max_octave: int) -> list[Tables]:
    """Return the tables of the planes that have features up to `max_octave`."""
    groups = [
        tables[features.answered(tables, 1, max_octave, causes={})]
        for tables in measured.tables
    ]
    return [tables for tables in groups if len(tables)]


def _for_later_pass(samples: Samples, form: Form) -> Samples:
    """Return the samples, set up to be read again after the first pass of `fit`.

    The reader then treats a sample as bad unless it has the numbers of axes and
    channels in `form`, and a stack is cut into small slices.
    """
    reader = replace(samples.reader, form=form)
    return replace(samples, reader=reader, max_slice_size=_SLICE_SIZE)


def _drop_large_arrays(report: Report) -> None:
    """Free the memory of a report's statistics and Fisher vectors, in place.

    Each plane keeps its size, its number of pixels at each octave, and the statistics
    of its pixel values. The choices of `fit` and the warnings need only those.
    """
    for position, tables in enumerate(report.tables):
        no_statistics = tables.parts.statistics[..., :0].copy()
        parts = tables.parts._replace(statistics=no_statistics)
        report.tables[position] = replace(tables, parts=parts, examination=None)
