"""Where each task runs: in the caller, a thread, a process or joblib's backend.

Threads share arrays without a copy and cost nothing to start, but take turns at the
Python part of the work, which is most of it for a small file. So a call starts on
threads, and moves to processes if its first chunks show that this pays. It never waits
for those to start.
"""

import math
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from joblib import Parallel, delayed
from joblib.externals.loky import ProcessPoolExecutor
from joblib.parallel import get_active_backend

from .._wavelets import STOP

_FIRST_CHUNK = 32  # samples, before anything is known of their cost
_CHUNK_SECONDS = 0.01, 0.1  # the shortest that repays a fit's fixed cost, and the usual
_ALL_PYTHON, _LITTLE_PYTHON = 3e-4, 1e-2  # seconds a sample
_BYTES_A_SECOND = (
    1e8  # of work, above which copying to a process would hold up the rest
)
_WORTH_A_POOL = 0.2  # seconds of work that are left
_GREETING_SECONDS = 0.01  # in which processes that are already running answer
_IDLE_SECONDS = 300  # after which the processes end, as joblib's own do
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}

_pools: dict[tuple[int, int], Any] = {}
_pools_lock = threading.Lock()


@dataclass
class Pace:
    """What the chunks so far have shown of the work."""

    n_workers: int
    n_left: float
    """The samples that are not yet in a chunk; infinite for a stream."""
    seconds: float = math.inf
    """For one sample, in the latest chunk."""
    least_seconds: float = math.inf
    n_timed: int = 0
    n_bytes: float = math.inf
    """What sending a sample of the latest chunk to a process would copy."""

    def record(self, n_samples: int, seconds: float) -> None:
        """Learn from a chunk that is done."""
        self.seconds = max(seconds / n_samples, 1e-7)
        self.least_seconds = min(self.least_seconds, self.seconds)
        self.n_timed += 1

    def chunk_size(self) -> int:
        """Chunks shrink towards the end, so that no worker waits long for the last."""
        share = self.n_left / (2 * self.n_workers) if self.n_workers > 1 else math.inf
        if not self.n_timed:
            return math.ceil(min(share / 2, _FIRST_CHUNK)) or 1
        least, usual = (seconds / self.seconds for seconds in _CHUNK_SECONDS)
        return math.ceil(min(max(share, least), usual))

    @property
    def suits_processes(self) -> bool:
        """Whether samples are quick, yet take much longer than to copy them."""
        seconds = self.least_seconds  # The first chunks also build the model's tables.
        return (
            self.n_timed > 2
            and self.n_bytes / _BYTES_A_SECOND < seconds < _LITTLE_PYTHON
        )


def parallel_map(
    function: Callable[[Any], Any], tasks: Iterator[Any], pace: Pace
) -> Iterator[Any]:
    """Yield the results in order. Only the calling thread advances `tasks`."""
    if pace.n_workers == 1:
        yield from map(function, tasks)
    elif _backend_is_chosen():
        # Handed an iterator, joblib would advance it in a thread of its own.
        with Parallel(pace.n_workers, batch_size=1) as parallel:
            while wave := list(islice(tasks, 4 * pace.n_workers)):
                yield from parallel(map(delayed(function), wave))
    else:
        yield from _Workers(pace).map(function, tasks)


def _backend_is_chosen() -> bool:
    """Whether the user or an outer loop has named one, which a hint cannot move."""
    hinted = (get_active_backend(prefer=kind)[0] for kind in ("threads", "processes"))
    return len(set(map(type, hinted))) == 1


class _Workers:
    """The threads of one call, and the processes that it shares with later ones."""

    def __init__(self, pace: Pace) -> None:
        self._pace, self._stop = pace, bytearray(1)
        self._threads = ThreadPoolExecutor(pace.n_workers, "", STOP.set, (self._stop,))
        self._key = os.getpid(), pace.n_workers
        self._pool: Any = None
        self._greeting: Future[int] | None = None

    def map(
        self, function: Callable[[Any], Any], tasks: Iterator[Any]
    ) -> Iterator[Any]:
        futures: deque[Future[Any]] = deque()
        try:
            for task in tasks:
                futures.append(self._submit(function, task))
                running = [future for future in futures if not future.done()]
                if len(running) >= 2 * self._pace.n_workers:
                    wait(running, return_when=FIRST_COMPLETED)
                while futures and futures[0].done():
                    yield futures.popleft().result()
            while futures:
                yield futures.popleft().result()
        finally:
            self._stop[0] = 1
            self._threads.shutdown(wait=False, cancel_futures=True)

    def _submit(self, function: Callable[[Any], Any], task: Any) -> Future[Any]:
        if self._pace.suits_processes:
            if self._pool_is_ready():
                return self._pool.submit(function, task)
            if self._pace.least_seconds < _ALL_PYTHON:
                done: Future[Any] = Future()
                try:
                    done.set_result(function(task))
                except Exception as error:  # which must wait for those of earlier tasks
                    done.set_exception(error)
                return done
        return self._threads.submit(function, task)

    def _pool_is_ready(self) -> bool:
        """Start the processes if enough work is left, and say if they have answered."""
        seconds_left = self._pace.n_left * self._pace.least_seconds
        if not self._greeting and (seconds_left > _WORTH_A_POOL or self._key in _pools):
            self._greeting = Future()  # If none can be started, threads do the work.
            with _pools_lock, suppress(OSError, NotImplementedError):
                self._pool, self._greeting = _greet(self._key)
            wait([self._greeting], timeout=_GREETING_SECONDS)
        greeting = self._greeting
        return bool(greeting and greeting.done() and not greeting.exception())


def _greet(key: tuple[int, int]) -> tuple[Any, Future[int]]:
    """The pool for a process and a number of workers, and its answer to a task."""
    with suppress(KeyError, BrokenExecutor):
        return _pools[key], _pools[key].submit(os.getpid)
    _pools[key] = pool = ProcessPoolExecutor(
        key[1], timeout=_IDLE_SECONDS, initializer=_start_process, env=_ONE_THREAD
    )
    return pool, pool.submit(os.getpid)


def _start_process() -> None:
    """Unpickling this imports the package. Ctrl-C is for the caller to handle."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
