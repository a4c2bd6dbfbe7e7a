"""Share the samples of a call among workers, and gather what those report."""

from collections import Counter
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

from .._extras import import_extra
from .._messages import Message
from .._typing import Floats
from .._warnings import Causes
from .._wavelets import Form, Measurements, Tables, merge
from .errors import SampleError
from .parallel import Pace, Task, count_workers, parallel_map
from .reader import with_nan_advice
from .samples import Samples
from .traits import Advice, Traits, warn_of_traits
from .worker import FeatureFunction, Report, Worker

_LOOKAHEAD = 4  # chunks for each worker, of samples that are not in memory already


def measure(
    samples: Samples,
    worker: Worker,
    advice: Advice | None = None,
    n_axes_if_unknown: int = 2,
    on_report: Callable[[Report], None] | None = None,
) -> Measurements:
    """Have `worker` measure every sample, and check that their axes and channels agree.

    With `advice`, warn of the samples that may not be measured as the user expects.
    `on_report` sees each chunk's report first, and may change it to free memory.
    `n_axes_if_unknown` is the number of axes to assume if no sample could be read.
    """
    n_samples = 0
    groups: list[Tables] = []
    causes: Causes = {}
    traits: Traits = {}
    with closing(iter_reports(samples, worker)) as reports:
        for report in reports:
            if on_report is not None:
                on_report(report)
            n_samples += report.n_samples
            groups += report.tables
            causes |= report.causes
            for trait, indices in report.traits.items():
                traits.setdefault(trait, []).extend(indices)
    groups = merge(groups)

    form = samples.reader.form or _commonest_form(groups, n_axes_if_unknown)
    mismatches = _causes_of_mismatch(groups, form)
    if mismatches and not samples.reader.skips_bad_samples:
        first = min(mismatches)
        raise SampleError(samples.name(first), with_nan_advice(mismatches[first]))
    if advice is not None:
        warn_of_traits(traits, samples.name, advice)
    groups = [tables for tables in groups if tables.form == form]
    return Measurements(groups, form, n_samples, samples.name, causes | mismatches)


def iter_reports(
    samples: Samples, worker: Worker, startup_seconds: float = Pace.startup_seconds
) -> Generator[Report, None, None]:
    """Yield the worker's report on each chunk of the samples, in order.

    `startup_seconds` is about how long a process takes to import what the worker needs.
    """
    pace = Pace(count_workers(samples.n_jobs), samples.count, startup_seconds)
    lookahead = None if samples.in_memory else _LOOKAHEAD
    work = partial(worker.run, samples.reader)
    reports = parallel_map(work, samples.tasks(pace), pace, lookahead)
    bar = progress_bar(samples.count, "image") if samples.progress else None
    with closing(reports), nullcontext() if bar is None else bar:
        try:
            for report in reports:
                if bar is not None:
                    bar.update(report.n_samples)
                yield report
        except SampleError as error:
            raise error.named(samples.name(error.sample)) from None


def progress_bar(total: int | None, unit: str) -> Any:
    """Return a tqdm progress bar, which is a context manager."""
    tqdm = import_extra("tqdm", extra="progress", purpose="The progress bar")
    return tqdm.tqdm(total=total, unit=unit)


def add_features(
    measured: Measurements, function: FeatureFunction, n_jobs: int | None
) -> Measurements:
    """Compute the features that the tables still lack, in processes if that pays.

    Tables are far smaller than their pixels, so they are cheap to send. The causes of
    NaN rows are added to ``measured.causes``.
    """
    finished = [tables for tables in measured.tables if tables.features is not None]
    unfinished = [tables for tables in measured.tables if tables.features is None]
    pace = Pace(count_workers(n_jobs), sum(map(len, unfinished)))

    def tasks() -> Iterator[Task]:
        """Yield the unfinished tables in slices that suit the pace of the work."""
        n_taken = 0
        for tables in unfinished:
            start = 0
            while start < len(tables):
                size = pace.chunk_size(n_taken) if pace.n_workers > 1 else len(tables)
                # A cause says which channels it is for, so a sample is not split:
                # the size is rounded up to a multiple of the number of channels.
                some = tables[start : start + size + -size % tables.n_channels]
                yield Task(some, len(some), suits_processes=True)
                start += len(some)
                n_taken += len(some)

    for tables, causes in parallel_map(partial(_features, function), tasks(), pace):
        finished.append(tables)
        measured.causes.update(causes)
    return replace(measured, tables=finished)


def _features(function: FeatureFunction, tables: Tables) -> tuple[Tables, Causes]:
    """Return `tables` with their features in place of the kernel's statistics.

    The second result says why any samples have NaN. It is returned, as a worker process
    cannot add to its caller's causes.
    """
    causes: Causes = {}
    features: Floats = function(tables, causes)
    return replace(tables, features=features, parts=None), causes


def _commonest_form(groups: list[Tables], n_axes_if_unknown: int) -> Form:
    """Return the numbers of axes and channels that most samples have."""
    n_planes: Counter[Form] = Counter()
    for tables in groups:
        n_planes[tables.form] += len(tables)
    return max(
        n_planes,
        key=lambda form: n_planes[form] // form.n_channels,
        default=Form(n_axes_if_unknown, 1),
    )


def _causes_of_mismatch(groups: list[Tables], form: Form) -> Causes:
    """Return why each sample with other numbers of axes or channels cannot be used.

    `form` holds the numbers that all samples must have, and `groups` their tables. The
    result maps the index of each sample that differs to a sentence for the user, and is
    empty if all agree.
    """
    causes: Causes = {}
    for tables in groups:
        if tables.form != form:
            cause = Message(
                "it is {}, but other samples are {}. All must have the same numbers of "
                "dimensions and of channels. Colour arrays need {channel_axis}, and a "
                "mix of grey and colour files needs {channels}.",
                tables.form,
                form,
                channels="gray",
            )
            causes |= dict.fromkeys(tables.samples.tolist(), cause)
    return causes
