"""``sklearn-fbs features``: a CSV row for each image, or for each of its regions."""

import os
from argparse import Namespace
from typing import Any

from .._estimators.validation import layout_of
from .._files import IMAGE_SUFFIXES
from .._samples import count_workers
from .output import check_output, write_output
from .regions import RegionReader
from .table import Row, csv_lines
from .transformers import make_estimator, report_choice
from .walk import find_images
from .warnings import reporting_warnings
from .wording import CommandWording


def features(args: Namespace) -> dict[str, str]:
    """Write the CSV, and return the cause for each row that lacks an answer."""
    with_regions = args.regions is not None
    if with_regions and args.nan_policy == "raise":
        raise ValueError(
            "--regions leaves out the pixels around each region, so it cannot take "
            "--nan-policy raise."
        )
    nan_policy = "omit" if with_regions else "raise"
    estimator = make_estimator(args, on_error="nan", nan_policy=nan_policy)

    rows: list[Row] = []
    samples: Any
    if with_regions:
        reader = RegionReader(args.regions, layout_of(estimator))
        found = _find_inputs(args.paths, reader.files)
        _check_csv(args.output, [*found, *reader.files])
        # This generator adds a row for each region as it comes to it.
        samples = reader.samples(list(found), rows, count_workers(args.n_jobs))
    else:
        found = _find_inputs(args.paths, label_files=[])
        _check_csv(args.output, list(found))
        samples = list(found)
        rows += map(Row, found)

    wording = CommandWording(lambda index: rows[index].name)
    with reporting_warnings(wording) as causes:
        values = estimator.fit_transform(samples)
    report_choice(estimator)
    for index, row in enumerate(rows):
        # The earliest step that failed has the real cause: listing, labels or pixels.
        error = found[row.path] or wording.spell(row.error) or causes.get(index, "")
        rows[index] = row._replace(error=error)
    names = estimator.get_feature_names_out().tolist()
    write_output(args.output, csv_lines(rows, names, values, with_regions))
    return {row.name: row.error for row in rows if row.error}


def _find_inputs(paths: list[str], label_files: list[str]) -> dict[str, str | None]:
    """Return the images to measure, without any label files found in their folders.

    Each image's path is a key with the value None. A folder that cannot be listed is a
    key too, and its value is the cause. It is an error to find nothing.
    """
    found = find_images(paths)
    if labels := set(map(os.path.realpath, label_files)):
        for path in list(found):
            if os.path.realpath(path) in labels and path not in paths:
                del found[path]
    if not found:
        raise ValueError(
            f"No image found in {', '.join(paths)}. Folders are searched for "
            f"{' '.join(IMAGE_SUFFIXES)}; name other files one by one."
        )
    return found


def _check_csv(path: str, inputs: list[str]) -> None:
    """Refuse an output that is unwritable, an input, or named like an image."""
    # The shell expands "-o *.png" so that the first image is the output, and no longer
    # an input. Only its name can then save it from being overwritten.
    if path.lower().endswith(IMAGE_SUFFIXES):
        raise ValueError(
            f"Cannot write '{path}': it is named like an image, and the output is a "
            f"CSV file."
        )
    check_output(path, inputs)
