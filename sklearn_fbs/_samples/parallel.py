"""Choose where tasks run, and have joblib run them.

Threads cost nothing to start and share arrays without a copy, but they take turns at
the Python part of the work. That is most of the work on a small file, and of an
iterated fit. Such tasks start in the calling thread, and move to processes once their
pace shows that the job is long enough to repay starting those.
"""

import math
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain, islice
from typing import Any, NamedTuple

from joblib import Parallel, delayed
from joblib.parallel import get_active_backend

from .._wavelets import STOP

_FIRST_CHUNK_SIZE = 32
_SHORTEST_CHUNK_SECONDS = 0.02  # which repay the fixed cost of a chunk
_USUAL_CHUNK_SECONDS = 0.2
_TRIAL_SECONDS = 0.1  # of work in the calling thread, which show the pace
# A sample that takes less time than this spends it mostly in Python, where threads
# only hinder each other.
_PYTHON_SECONDS = 3e-4
_RESTART_SECONDS = 0.05  # the cost of a call to processes that are already running
_IDLE_SECONDS = 300  # after which joblib ends its processes

_processes_last_used = -math.inf


class Task(NamedTuple):
    """One call of the function that `parallel_map` runs."""

    argument: Any
    n_samples: int = 1
    suits_processes: bool = False
    """Whether the argument is cheap to send, and the work may be mostly Python."""


@dataclass
class Pace:
    """The size of a job, and how fast its finished tasks have run."""

    n_workers: int
    n_samples: int | None
    """None for a stream, whose length is unknown."""
    startup_seconds: float = 1.25
    """About how long a new process takes to import what the tasks need."""
    is_in_caller: bool = False
    """Whether the latest task ran in the calling thread."""
    n_tasks_done: int = 0
    n_samples_done: int = 0
    seconds_per_sample: float = math.inf
    """In the latest task."""
    seconds_timed: float = 0
    """The time of all tasks but the first, which also pays for imports and caches."""

    def record(self, n_samples: int, seconds: float) -> None:
        """Note that a task has finished `n_samples` samples in `seconds`."""
        if self.n_tasks_done > 0:
            self.seconds_timed += seconds
        self.n_tasks_done += 1
        self.n_samples_done += n_samples
        self.seconds_per_sample = max(seconds / n_samples, 1e-7)

    def chunk_size(self, n_taken: int) -> int:
        """Return the size of the chunk that follows the first `n_taken` samples.

        Workers get smaller ones towards the end, so that none waits long for the last.
        """
        fair_share = math.inf
        if self.n_samples is not None and self.n_workers > 1 and not self.is_in_caller:
            # Each chunk is a third of one worker's share of the samples that are left.
            fair_share = (self.n_samples - n_taken) / (3 * self.n_workers)
        if self.n_tasks_done == 0:
            return max(math.ceil(min(fair_share, _FIRST_CHUNK_SIZE)), 1)
        shortest = _SHORTEST_CHUNK_SECONDS / self.seconds_per_sample
        usual = _USUAL_CHUNK_SECONDS / self.seconds_per_sample
        return math.ceil(min(max(fair_share, shortest), usual))

    def repays_processes(self) -> bool:
        """Return whether processes would save more time than they take to start."""
        if self.n_samples is None:  # A stream is expected to go on for as long again.
            n_left = self.n_samples_done
        else:
            n_left = self.n_samples - self.n_samples_done
        seconds_saved = n_left * self.seconds_per_sample * (1 - 1 / self.n_workers)
        if time.monotonic() - _processes_last_used < _IDLE_SECONDS:
            return seconds_saved > _RESTART_SECONDS
        return seconds_saved > self.startup_seconds


def count_workers(n_jobs: int | None) -> int:
    """Return the number of workers for `n_jobs` under joblib's current configuration.

    Unlike joblib's ``effective_n_jobs``, this allows threads in a daemonic process.
    """
    if n_jobs is None:
        _, n_jobs = get_active_backend()
    backend, _ = get_active_backend(prefer="threads")
    return backend.effective_n_jobs(n_jobs or 1)


def parallel_map(
    function: Callable[[Any], Any],
    tasks: Iterator[Task],
    pace: Pace,
    lookahead: int | None = None,
) -> Generator[Any, None, None]:
    """Yield the result of `function` for each task in order, or raise the first error.

    With a `lookahead`, only the calling thread advances `tasks`, and it takes that many
    for each worker at a time, which bounds the memory of the tasks and their results.
    Without one, joblib takes a task whenever a worker is free, in a thread of its own.
    """
    for task in tasks:
        prefer = _preferred_workers(task, pace)
        pace.is_in_caller = prefer is None
        outcomes: Generator[_Outcome, None, None]
        if prefer is None:
            outcomes = (_run(function, only) for only in [task])
        elif lookahead is None:
            outcomes = _run_with_joblib(function, chain([task], tasks), pace, prefer)
        else:
            taken = [task, *islice(tasks, lookahead * pace.n_workers - 1)]
            outcomes = _run_with_joblib(function, taken, pace, prefer)
        try:
            for outcome in outcomes:
                if outcome.error is not None:
                    raise outcome.error
                pace.record(outcome.n_samples, outcome.seconds)
                yield outcome.result
        finally:
            # If it were simply closed, joblib would warn of the results left unused.
            with suppress(CancelledError):
                outcomes.throw(CancelledError())


def _preferred_workers(task: Task, pace: Pace) -> str | None:
    """Return "threads" or "processes" for a task, or None for the calling thread.

    The answer is a hint to joblib, which a backend that the user has named overrides.
    """
    if pace.n_workers == 1:
        return None
    configured, _ = get_active_backend()
    with_hint, _ = get_active_backend(prefer="threads")
    backend_is_fixed = type(configured) is type(with_hint)
    if backend_is_fixed or not task.suits_processes:
        return "threads"
    if pace.seconds_timed <= _TRIAL_SECONDS:
        return None
    # A child process would not exit until its own idle children had timed out.
    if multiprocessing.parent_process() is None and pace.repays_processes():
        return "processes"
    if pace.seconds_per_sample > _PYTHON_SECONDS:
        return "threads"
    return None


class _Outcome(NamedTuple):
    """A task's result or its error, which must wait for those of earlier tasks."""

    result: Any
    error: Exception | None
    n_samples: int
    seconds: float


def _run(function: Callable[[Any], Any], task: Task) -> _Outcome:
    """Call `function` on the argument of a task, and time it."""
    result = error = None
    start = time.perf_counter()
    try:
        result = function(task.argument)
    except Exception as raised:
        error = raised
    return _Outcome(result, error, task.n_samples, time.perf_counter() - start)


def _run_with_joblib(
    function: Callable[[Any], Any], tasks: Iterable[Task], pace: Pace, prefer: str
) -> Generator[_Outcome, None, None]:
    """Yield the outcome of each task in order, from threads or from processes."""
    global _processes_last_used
    stop = bytearray(1)
    if prefer == "processes":
        run = partial(_run_in_process, function, os.getpid())
    else:
        run = partial(_run_until_stopped, function, stop)
    backend, _ = get_active_backend(prefer=prefer)
    parallel = Parallel(
        pace.n_workers,
        prefer=prefer,
        batch_size=1,
        return_as="generator" if backend.supports_return_generator else "list",
    )
    try:
        yield from parallel(map(delayed(run), tasks))
    finally:
        stop[0] = 1
    if prefer == "processes":
        _processes_last_used = time.monotonic()


def _run_until_stopped(
    function: Callable[[Any], Any], stop: bytearray, task: Task
) -> _Outcome:
    """Run a task whose kernels end early once the byte `stop` is set, as on Ctrl-C."""
    token = STOP.set(stop)
    try:
        return _run(function, task)
    finally:
        STOP.reset(token)


def _run_in_process(
    function: Callable[[Any], Any], caller_id: int, task: Task
) -> _Outcome:
    """Run a task in a process that is not to outlive the process `caller_id`."""
    _defer_to_parent(caller_id)
    return _run(function, task)


@cache
def _defer_to_parent(parent_id: int) -> None:
    """Leave Ctrl-C to this process's parent, and end soon after that is killed.

    Otherwise each worker would print a traceback, or keep the parent's pipes open.
    """

    def watch() -> None:
        """Wait until this process has another parent, and end it."""
        while os.getppid() == parent_id:
            time.sleep(0.5)
        os._exit(1)

    if os.getppid() == parent_id:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        threading.Thread(target=watch, daemon=True).start()
