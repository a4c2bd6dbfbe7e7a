"""The one parallel loop: share the samples among workers, and gather their tables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs

from .._extras import import_extra
from .._messages import Message
from .._warnings import Causes
from .notices import Traits, warn_of_traits
from .samples import Samples
from .tables import Form, Measurements, Tables, merge
from .worker import Report, SampleError, Worker, misfit_advice

_CHUNKS_PER_WORKER = 4  # so that none waits long for the last


def measure(
    samples: Samples,
    worker: Worker,
    *,
    n_jobs: int | None = None,
    progress: bool = False,
    n_axes_if_unknown: int = 2,
) -> Measurements:
    """Have `worker` measure every sample."""
    n_samples, parts = 0, []
    failures: Causes = {}
    traits: Traits = {}
    try:
        with ExitStack() as stack:
            if progress:
                tqdm = import_extra(
                    "tqdm", extra="progress", purpose="The progress bar"
                )
                bar = stack.enter_context(tqdm.tqdm(total=samples.count, unit="image"))
            for report in _run(worker, samples, effective_n_jobs(n_jobs)):
                n_samples += report.n_samples
                parts += report.tables
                failures |= report.failures
                for trait, indices in report.traits.items():
                    traits.setdefault(trait, []).extend(indices)
                if progress:
                    bar.update(report.n_samples)
        tables = merge(parts)
        form = worker.form or _commonest_form(tables) or Form(n_axes_if_unknown, 1)
        misfits = _misfits(tables, form)
        if misfits and not worker.keep_going:
            raise SampleError(min(misfits), misfit_advice(misfits[min(misfits)]))
    except SampleError as error:
        raise error.named(samples.name(error.sample)) from None
    warn_of_traits(traits, samples.name)
    tables = [group for group in tables if group.form == form]
    return Measurements(tables, form, n_samples, samples.name, failures | misfits)


def _run(worker: Worker, samples: Samples, n_workers: int) -> Iterable[Report]:
    """The report on each chunk, in order."""
    if n_workers == 1:
        return (worker(*chunk) for chunk in samples.chunks(1))
    # Kernels and decoders release the GIL, and threads share arrays without a copy.
    options: dict[str, Any] = {
        "n_jobs": n_workers,
        "prefer": "threads",
        "batch_size": 1,
    }
    try:
        parallel = Parallel(return_as="generator", **options)
    except ValueError:  # some backends can only return everything at the end
        parallel = Parallel(**options)
    chunks = samples.chunks(_CHUNKS_PER_WORKER * n_workers)
    return parallel(delayed(worker)(*chunk) for chunk in chunks)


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
