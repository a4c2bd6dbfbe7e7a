"""The one parallel loop: share the samples among workers, and gather their tables."""

from collections import Counter
from contextlib import ExitStack, closing
from typing import Any

from joblib import effective_n_jobs

from .._extras import import_extra
from .._messages import Message
from .._warnings import Causes
from .._wavelets import Form, Measurements, Tables, merge
from .notices import Traits, warn_of_traits
from .parallel import Pace, parallel_map
from .samples import Samples
from .worker import SampleError, Worker, misfit_advice


def measure(
    samples: Samples,
    worker: Worker,
    *,
    n_jobs: int | None = None,
    progress: bool = False,
    notices: dict[str, Any],
    n_axes_if_unknown: int = 2,
) -> Measurements:
    """Have `worker` measure every sample."""
    n_samples, parts = 0, []
    causes: Causes = {}
    traits: Traits = {}
    pace = Pace(effective_n_jobs(n_jobs), samples.count)
    reports: Any = parallel_map(worker, samples.chunks(pace), pace)
    try:
        with ExitStack() as stack:
            bar = progress and stack.enter_context(progress_bar(samples.count, "image"))
            for report in stack.enter_context(closing(reports)):
                pace.record(report.n_samples, report.seconds)
                n_samples += report.n_samples
                parts += report.tables
                causes |= report.causes
                for trait, indices in report.traits.items():
                    traits.setdefault(trait, []).extend(indices)
                if progress:
                    bar.update(report.n_samples)  # type: ignore[union-attr]
        tables = merge(parts)
        form = worker.form or _commonest_form(tables) or Form(n_axes_if_unknown, 1)
        misfits = _misfits(tables, form)
        if misfits and not worker.keep_going:
            raise SampleError(min(misfits), misfit_advice(misfits[min(misfits)]))
    except SampleError as error:
        raise error.named(samples.name(error.sample)) from None
    warn_of_traits(traits, samples.name, **notices)
    tables = [group for group in tables if group.form == form]
    return Measurements(tables, form, n_samples, samples.name, causes | misfits)


def progress_bar(total: int | None, unit: str) -> Any:
    """A bar, which is a context manager."""
    tqdm = import_extra("tqdm", extra="progress", purpose="The progress bar")
    return tqdm.tqdm(total=total, unit=unit)


def _commonest_form(tables: list[Tables]) -> Form | None:
    votes: Counter[Form] = Counter()
    for group in tables:
        votes[group.form] += len(group.rows)
    return max(votes, key=lambda form: votes[form] // form.n_channels, default=None)


def _misfits(tables: list[Tables], form: Form) -> Causes:
    return {
        index: Message(
            "it is {}, but other samples are {}. All must have the same numbers of "
            "dimensions and of channels. Colour arrays need {channel_axis}, and a mix "
            "of grey and colour files needs {channels}.",
            group.form,
            form,
            channels="gray",
        )
        for group in tables
        if group.form != form
        for index in group.samples.tolist()
    }
