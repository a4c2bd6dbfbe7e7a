"""``sklearn-fbs features``: a CSV row for each image."""

import sys
from argparse import Namespace
from importlib.util import find_spec

from .._files import IMAGE_SUFFIXES
from .notices import reporting_warnings
from .options import SETS, given_settings
from .output import check_output, write_output
from .table import csv_lines
from .walk import find_images
from .wording import CommandWording


def features(args: Namespace) -> dict[str, str]:
    """Write the table, and return the cause for each path that has one."""
    show_bar = sys.stderr.isatty() and find_spec("tqdm") is not None
    estimator = SETS[args.set](
        **given_settings(args), on_error="nan", verbose=int(show_bar)
    )
    # After "-o *.png" the first image is the output, and no longer an input.
    if args.output.lower().endswith(IMAGE_SUFFIXES):
        raise ValueError(
            f"Cannot write '{args.output}': it is named like an image, and the output "
            f"is a CSV file."
        )
    found = find_images(args.paths)
    if not found:
        raise ValueError(
            f"No image found in {', '.join(args.paths)}. Folders are searched for "
            f"{' '.join(IMAGE_SUFFIXES)}; name other files one by one."
        )
    paths = list(found)
    check_output(args.output, paths)

    with reporting_warnings(CommandWording()) as causes:
        values = estimator.fit_transform(paths)
    failures = {paths[index]: cause for index, cause in causes.items()}
    failures |= {folder: cause for folder, cause in found.items() if cause}
    names = estimator.get_feature_names_out()
    write_output(args.output, csv_lines(paths, names, values, failures))
    return failures
