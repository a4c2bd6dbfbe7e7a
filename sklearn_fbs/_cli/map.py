"""``sklearn-fbs map``: a file of features that lies over its image."""

import os
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from .._files import Box, MapTooLargeError, map_encoder
from .._maps.block import cause_for_a_map
from .._maps.compute import stream_map
from .._maps.fit import fit_mapper
from .._maps.grid import Grid
from .._maps.image import open_for_map
from .._maps.sources import RasterSource
from .._maps.steps import Steps
from .._messages import message_of
from .._samples import READ_ERRORS, SampleError, cause_of
from .._typing import Array, Floats
from .console import report
from .output import check_output, write_map
from .transformers import make_estimator, report_choice
from .warnings import reporting_warnings
from .wording import CommandWording

_MAX_CAUSES = 5  # that are reported


def map_image(args: Namespace) -> dict[str, str]:
    """Write the map of one image, and return the failed files, of which there are none.

    Windows with no answer are no failure, unless all are so.
    """
    path = args.image
    if os.path.isdir(path):
        raise ValueError(f"'{path}' is a folder, and a map is of one image.")
    # A raster's no-data is expected in a map, but the likelihood cannot leave it out.
    defaults = {} if args.method == "mle" else {"nan_policy": "omit"}
    steps = Steps.of(make_estimator(args, **defaults))
    check_output(args.output, [path])

    wording = CommandWording(lambda _: path)
    n_windows_by_cause: Counter[str] = Counter()

    def count_cause(cause: str, cells: Array) -> None:
        """Count windows that have no answer. There may be too many to list."""
        n_windows_by_cause[wording.spell(cause)] += len(cells)

    with reporting_warnings(wording):
        try:
            image = open_for_map(path, steps.first)
        except (*READ_ERRORS, SampleError) as error:
            raise ValueError(f"{path}: {wording.spell(cause_of(error))}") from None
        if isinstance(image.source, RasterSource):
            check_output(args.output, image.source.raster.sources)
        grid = Grid.covering(image.source.shape, args.window, args.step)
        geometry = image.geometry.coarsened(grid.step) if image.geometry else None
        encode = map_encoder(args.output, geometry, len(grid.shape))

        mapper = fit_mapper(image, grid, steps, args.min_valid)
        report_choice(steps.first)
        reach = mapper.reach(grid.size, image.layout.spacing)
        if reach.cause and not reach.columns.any() and not image.has_local_spacing:
            cause = wording.spell(cause_for_a_map(reach.cause))
            raise ValueError(f"{path}: no window can have an answer: {cause}")
        blocked = stream_map(image, grid, mapper, count_cause)
        blocks = _checked(blocked.blocks, mapper.names, n_windows_by_cause, path)
        checked = blocked._replace(blocks=blocks)
        try:
            write_map(args.output, lambda temporary: encode(temporary, checked))
        except MapTooLargeError as error:  # Any other MemoryError blames --jobs.
            raise ValueError(message_of(error)) from None
    return {}


def _checked(
    blocks: Iterable[tuple[Box, Floats]],
    names: list[str],
    n_windows_by_cause: Counter[str],
    path: str,
) -> Iterator[tuple[Box, Floats]]:
    """Yield the blocks of a map unchanged, and then report the windows that have NaN.

    A block is its slices of the map, and its features of shape (*cells, len(names)).
    `n_windows_by_cause` is filled by the caller while the blocks are computed. If every
    feature but the counts of pixels is NaN, raise an error that names the image's
    `path`, before the map replaces an old one.
    """
    is_estimate = [not name.endswith("n_pixels") for name in names]
    has_answer = False
    for cells, features in blocks:
        has_answer = has_answer or not np.isnan(features[..., is_estimate]).all()
        yield cells, features
    for cause, count in n_windows_by_cause.most_common(_MAX_CAUSES):
        report("warning", f"{count} window(s) have NaN: {cause}")
    if not has_answer:
        raise ValueError(f"{path}: no window has an answer, so no map was written.")
