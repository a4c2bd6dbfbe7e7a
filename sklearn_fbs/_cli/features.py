"""``sklearn-fbs features``: a CSV row for each image, or for each of its regions."""

import os
from argparse import Namespace
from typing import Any

from .._estimators.validation import layout_of
from .._files import IMAGE_SUFFIXES
from .._samples import count_workers
from .notices import reporting_warnings
from .options import make_estimator
from .output import check_output, write_output
from .regions import RegionReader
from .table import Row, csv_lines
from .walk import find_images
from .wording import CommandWording


def features(args: Namespace) -> dict[str, str]:
    """Write the table, and return the cause for each row that has one."""
    if args.regions is not None and args.nan_policy == "raise":
        raise ValueError(
            "--regions leaves out the pixels around each region, so it cannot take "
            "--nan-policy raise."
        )
    policy = "raise" if args.regions is None else "omit"
    estimator = make_estimator(args, on_error="nan", nan_policy=policy)
    reader = (
        None
        if args.regions is None
        else RegionReader(args.regions, layout_of(estimator))
    )
    label_files = reader.files if reader else []
    found = _find_inputs(args.paths, label_files)
    _check_csv(args.output, [*found, *label_files])

    rows = [] if reader else [Row(path) for path in found]
    samples: Any = list(found)
    if reader:
        samples = reader.samples(samples, rows, count_workers(args.n_jobs))
    wording = CommandWording(lambda index: rows[index].name)
    with reporting_warnings(wording) as causes:
        values = estimator.fit_transform(samples)
    names = estimator.get_feature_names_out().tolist()

    rows = [
        row._replace(
            error=found[row.path] or wording.spell(row.error) or causes.get(i, "")
        )
        for i, row in enumerate(rows)
    ]
    write_output(args.output, csv_lines(rows, names, values, reader is not None))
    return {row.name: row.error for row in rows if row.error}


def _find_inputs(paths: list[str], label_files: list[str]) -> dict[str, str | None]:
    """The images, without any label files that lie among them in a folder."""
    labels = set(map(os.path.realpath, label_files))
    found = {
        path: cause
        for path, cause in find_images(paths).items()
        if not labels or os.path.realpath(path) not in labels or path in paths
    }
    if not found:
        raise ValueError(
            f"No image found in {', '.join(paths)}. Folders are searched for "
            f"{' '.join(IMAGE_SUFFIXES)}; name other files one by one."
        )
    return found


def _check_csv(path: str, inputs: list[str]) -> None:
    # After "-o *.png" the first image is the output, and no longer an input.
    if path.lower().endswith(IMAGE_SUFFIXES):
        raise ValueError(
            f"Cannot write '{path}': it is named like an image, and the output is a "
            f"CSV file."
        )
    check_output(path, inputs)
