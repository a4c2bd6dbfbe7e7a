"""Share the samples among the workers, and gather what they find."""

from __future__ import annotations

from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from joblib import effective_n_jobs

from .._extras import import_extra
from .._warnings import list_names, warn
from .measure import Findings, Measurer, SampleError, Tables, merge
from .parallel import run_tasks
from .source import Source

_TASK_PIXELS = 2**22
_FILE_PIXELS = 2**17  # what reading a file of unknown size is taken to be worth
_PARALLEL_ABOVE = 2**22  # pixels: below this, starting workers costs what they save
_TASKS_PER_WORKER = 4


@dataclass(frozen=True)
class Survey:
    """The tables of all samples."""

    source: Source
    tables: list[Tables]
    form: tuple[int, int]
    """Numbers of axes and of channels."""
    failures: dict[int, str] = field(default_factory=dict)
    """The samples that were passed over, with the reason."""


def survey(
    source: Source, measurer: Measurer, *, n_jobs: int | None, progress: bool
) -> Survey:
    """Measure every sample of `source`."""
    n_workers = effective_n_jobs(n_jobs)
    costs = np.cumsum(_costs(source))
    n_tasks = max(costs[-1] // _TASK_PIXELS, 1)
    if n_workers > 1:
        n_tasks = n_workers * max(-(-n_tasks // n_workers), _TASKS_PER_WORKER)
    shares = np.linspace(0, costs[-1], min(n_tasks, len(source)) + 1)
    bounds = np.unique(np.searchsorted(costs, shares, side="right")).tolist()

    found = Findings(len(source))
    with ExitStack() as stack:
        if progress:
            tqdm = import_extra("tqdm", extra="progress", purpose="The progress bar")
            bar = stack.enter_context(tqdm.tqdm(total=len(source), unit="image"))
        try:
            for part in run_tasks(
                measurer,
                ((a, source.part(a, b)) for a, b in pairwise(bounds)),
                n_workers=n_workers,
                prefer="threads",
                worthwhile=costs[-1] > _PARALLEL_ABOVE or source.has_files,
            ):
                found.tables += part.tables
                found.failures |= part.failures
                found.transparent += part.transparent
                found.bit_depths = part.bit_depths | found.bit_depths
                if progress:
                    bar.update(part.n_samples)
        except SampleError as error:
            index, cause = error.args
            raise ValueError(f"Cannot use {source.name(index)}: {cause}") from None
    _warn_of(found, source)
    return _of_one_form(source, found, measurer.keep_going)


def _costs(source: Source) -> list[int] | np.ndarray:
    """About how many pixels each sample has."""
    if source.stacked:
        return np.full(len(source), max(np.prod(source.items.shape[1:]), 1))
    return [
        max(item.size, 1) if isinstance(item, np.ndarray) else _FILE_PIXELS
        for item in source.items
    ]


def _warn_of(found: Findings, source: Source) -> None:
    if len(found.bit_depths) > 1:
        depths = (f"{b}-bit {source.name(i)}" for b, i in found.bit_depths.items())
        warn(
            f"The files differ in bit depth: {', '.join(depths)}. Values are used as "
            f"stored, so log2_c and the log-variances are not comparable between "
            f"depths; the exponents are. Convert the files to one depth."
        )
    if found.transparent:
        warn_transparent(list_names(sorted(found.transparent), source.name))


def warn_transparent(names: str) -> None:
    """Say that transparency was ignored in the images with these names."""
    warn(
        f"Transparent pixels were measured with the colours stored under them in "
        f"{names}. Use nan_policy='omit' to leave them out."
    )


def describe_form(form: tuple[int, int]) -> str:
    """Put numbers of axes and of channels into words."""
    return f"{form[0]}-D" + (f" with {form[1]} channels" if form[1] > 1 else "")


def _of_one_form(source: Source, found: Findings, keep_going: bool) -> Survey:
    """Insist on the commonest numbers of axes and channels, which set the columns."""
    tables = merge(found.tables)
    votes: Counter[tuple[int, int]] = Counter()
    for group in tables:
        votes[group.form] += len(group.rows) // group.n_channels
    form = max(votes, key=votes.__getitem__, default=(2, 1))
    misfits = {
        index: f"it is {describe_form(group.form)}, but other samples are "
        f"{describe_form(form)}. All must have the same numbers of dimensions and "
        f"of channels; set channel_axis for colour arrays."
        for group in tables
        if group.form != form
        for index in group.samples.tolist()
    }
    if misfits and not keep_going:
        index = min(misfits)
        raise ValueError(f"Cannot use {source.name(index)}: {misfits[index]}")
    fitting = [group for group in tables if group.form == form]
    return Survey(source, fitting, form, found.failures | misfits)
