"""Where each task runs: in the caller, a thread, a process or joblib's backend.

Threads share arrays without a copy and cost nothing to start, but take turns at the
Python part of the work. That is most of the work on a small file, and of an iterated
fit, so those go to processes. A call never waits for the processes to start.
"""

import gc
import math
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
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
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import islice
from typing import Any

from joblib import Parallel, delayed
from joblib.externals.loky import ProcessPoolExecutor
from joblib.parallel import get_active_backend
from threadpoolctl import threadpool_limits

from .._wavelets import STOP

_FIRST_CHUNK = 32  # samples, before anything is known of their cost
_CHUNK_SECONDS = 0.02, 0.2  # the shortest that repays a fit's fixed cost, and the usual
_ALL_PYTHON = 3e-4  # seconds a file, under which threads only hinder each other
_WORTH_A_FORK, _WORTH_A_POOL = 200, 1000  # samples
_GREETING_SECONDS = 0.01  # in which processes that are already running answer
_IDLE_SECONDS = 300  # after which the processes end, as joblib's own do
_ENVIRONMENT = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
_ENVIRONMENT["_SKLEARN_FBS_WORKER"] = "1"  # which the package's __init__ looks for

_WORKERS: ContextVar[Any] = ContextVar("workers", default=None)
_pools: dict[tuple[int, int], Any] = {}
_pools_lock = threading.Lock()


@dataclass
class Pace:
    """What the chunks so far have shown of the work."""

    n_workers: int
    n_samples: int | None
    """None for a stream."""
    n_taken: int = 0
    """The samples that have been put in chunks."""
    seconds: float = math.inf
    """For one sample, in the latest chunk."""
    n_timed: int = 0
    small_files: bool = False
    """Whether the latest chunk is of such files."""

    def record(self, n_samples: int, seconds: float) -> None:
        """Learn from a chunk that is done."""
        self.seconds = max(seconds / n_samples, 1e-7)
        self.n_timed += 1

    def chunk_size(self) -> int:
        """Chunks shrink towards the end, so that no worker waits long for the last."""
        share = math.inf
        if self.n_samples and self.n_workers > 1:
            share = (self.n_samples - self.n_taken) / (3 * self.n_workers)
        if not self.n_timed:
            return math.ceil(min(share, _FIRST_CHUNK)) or 1
        least, usual = (seconds / self.seconds for seconds in _CHUNK_SECONDS)
        return math.ceil(min(max(share, least), usual))


def in_a_process(function: Callable[[Any], Any], argument: Any) -> Any:
    """Have a worker thread hand on a step that is mostly Python, if it can."""
    workers = _WORKERS.get()
    if workers and workers.pool_is_ready():
        return workers.pool.submit(function, argument).result()
    return function(argument)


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
        self._threads = ThreadPoolExecutor(
            pace.n_workers, initializer=self._start_thread
        )
        self._key = os.getpid(), pace.n_workers
        self.pool: Any = None
        self._greeting: Future[int] | None = None

    def _start_thread(self) -> None:
        STOP.set(self._stop)
        _WORKERS.set(self)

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
        if self._pace.small_files:
            if self.pool_is_ready():
                return self.pool.submit(function, task)
            if self._pace.n_timed < 2 or self._pace.seconds < _ALL_PYTHON:
                done: Future[Any] = Future()
                try:
                    done.set_result(function(task))
                except Exception as error:  # which must wait for those of earlier tasks
                    done.set_exception(error)
                return done
        return self._threads.submit(function, task)

    def pool_is_ready(self) -> bool:
        """Start the processes if there is enough work, and say if they answer."""
        is_worth_it = (self._pace.n_samples or self._pace.n_taken) >= _WORTH_A_POOL
        with _pools_lock:
            if not self._greeting and (is_worth_it or self._key in _pools):
                self._greeting = Future()  # If none can start, threads do the work.
                with suppress(OSError, NotImplementedError):
                    self.pool, self._greeting = _greet(self._key)
                wait([self._greeting], timeout=_GREETING_SECONDS)
        greeting = self._greeting
        return bool(greeting and greeting.done() and not greeting.exception())


def fork_pool(n_workers: int, n_samples: int) -> None:
    """Start the processes at once, as copies of a program that has no threads yet.

    They then have nothing to import. Only our own command can know that this is safe.
    """
    is_safe = sys.platform == "linux" and threading.active_count() == 1
    if is_safe and n_workers > 1 and n_samples >= _WORTH_A_FORK:
        threadpool_limits(1)
        gc.freeze()  # or each process would copy every page that its collector visits
        with warnings.catch_warnings(), suppress(OSError, NotImplementedError):
            warnings.simplefilter("ignore", DeprecationWarning)  # of the BLAS's threads
            _greet((os.getpid(), n_workers), multiprocessing.get_context("fork"))


def _greet(key: tuple[int, int], context: Any = None) -> tuple[Any, Future[int]]:
    """The pool for a process and a number of workers, and its answer to a task."""
    with suppress(KeyError, BrokenExecutor):
        return _pools[key], _pools[key].submit(os.getpid)
    _pools[key] = pool = ProcessPoolExecutor(
        key[1],
        context=context,
        timeout=_IDLE_SECONDS,
        initializer=_start_process,
        env=_ENVIRONMENT,
    )
    return pool, pool.submit(os.getpid)


def _start_process() -> None:
    """Unpickling this imports what a task needs. Ctrl-C is for the caller to handle."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()


def _end_with(parent: int) -> None:
    """End soon after a caller that is killed, whose pipes would else stay open."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
