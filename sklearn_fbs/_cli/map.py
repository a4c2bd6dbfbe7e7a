"""``sklearn-fbs map``: a file of features that lies over its image."""

import os
from argparse import Namespace
from collections import Counter

import numpy as np

from .._files import BlockedMap, map_encoder
from .._maps.compute import compute_map, split
from .._maps.windows import Windows
from .._samples import READ_ERRORS, SampleError, cause_of
from .console import report
from .notices import reporting_warnings
from .options import make_estimator
from .output import check_output, write_map
from .wording import CommandWording


def map_image(args: Namespace) -> dict[str, str]:
    """Write the map. Windows with no answer are no failure, unless all are so."""
    path = args.image
    if os.path.isdir(path):
        raise ValueError(f"'{path}' is a folder, and a map is of one image.")
    # A raster's no-data is expected in a map, but the likelihood cannot leave it out.
    defaults = {} if args.method == "mle" else {"nan_policy": "omit"}
    estimator, _ = split(make_estimator(args, **defaults))
    check_output(args.output, [path])
    wording = CommandWording(lambda _: path)
    with reporting_warnings(wording) as causes:
        try:
            windows = Windows.over(path, estimator, args.window, args.step)
        except (*READ_ERRORS, SampleError) as error:
            raise ValueError(f"{path}: {wording.spell(cause_of(error))}") from None
        geometry = windows.geometry and windows.geometry.coarsened(windows.step)
        encode = map_encoder(args.output, geometry, len(windows.grid))
        values = compute_map(windows, estimator, [], args.min_valid)
    for cause, count in Counter(causes.values()).most_common(5):
        report("warning", f"{count} window(s) have NaN: {cause}")
    if np.isnan(values[..., : len(windows.grid)]).all():
        raise ValueError(f"{path}: no window has an answer, so no map was written.")
    cells = tuple(slice(0, n) for n in windows.grid)
    names = estimator.get_feature_names_out()
    blocked = BlockedMap(windows.grid, names, windows.grid, [(cells, values)])
    write_map(args.output, lambda temporary: encode(temporary, blocked))
    return {}
