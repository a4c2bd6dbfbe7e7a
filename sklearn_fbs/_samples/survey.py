"""Share the samples among the workers, and gather what they find."""

from __future__ import annotations

from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import pairwise

from joblib import effective_n_jobs

from .._extras import import_extra
from .._warnings import list_names, warn
from .measure import Findings, Measurer, SampleError
from .parallel import run_tasks
from .schedule import plan
from .source import Source
from .tables import Tables, merge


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
    source: Source,
    measurer: Measurer,
    *,
    n_jobs: int | None,
    progress: bool,
    form: tuple[int, int] | None = None,
) -> Survey:
    """Measure every sample of `source`, which should have the given `form`."""
    n_workers = effective_n_jobs(n_jobs)
    schedule = plan(source, n_workers)
    found = Findings(len(source))
    with ExitStack() as stack:
        if progress:
            tqdm = import_extra("tqdm", extra="progress", purpose="The progress bar")
            bar = stack.enter_context(tqdm.tqdm(total=len(source), unit="image"))
        try:
            for part in run_tasks(
                measurer,
                ((a, source.part(a, b)) for a, b in pairwise(schedule.bounds)),
                n_workers=n_workers,
                prefer=schedule.prefer,
                worthwhile=schedule.worthwhile,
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
    return _of_one_form(source, found, form, measurer.keep_going)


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


def _of_one_form(
    source: Source, found: Findings, form: tuple[int, int] | None, keep_going: bool
) -> Survey:
    """Insist on one number of axes and of channels: `form`, or else the commonest."""
    # In order of their first sample, so that a tie does not depend on the workers.
    tables = sorted(merge(found.tables), key=lambda group: group.samples.min())
    votes: Counter[tuple[int, int]] = Counter()
    for group in tables:
        votes[group.form] += len(group.rows) // group.n_channels
    if form is None or form not in votes:
        form = max(votes, key=votes.__getitem__, default=(2, 1))
    misfits = {
        index: f"it is {describe_form(group.form)}, but other samples are "
        f"{describe_form(form)}. All must have the same numbers of dimensions and "
        f"of channels. Colour arrays need channel_axis, and a mix of grey and colour "
        f"files needs channels='gray'."
        for group in tables
        if group.form != form
        for index in group.samples.tolist()
    }
    if misfits and not keep_going:
        index = min(misfits)
        raise ValueError(f"Cannot use {source.name(index)}: {misfits[index]}")
    fitting = [group for group in tables if group.form == form]
    return Survey(source, fitting, form, found.failures | misfits)
