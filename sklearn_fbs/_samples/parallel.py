"""The one parallel loop."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed, parallel_config

# scikit-learn requires threadpoolctl, so it is always there.
from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")


def run_tasks(
    function: Callable[..., Result],
    tasks: Iterable[tuple[Any, ...]],
    *,
    n_workers: int,
    prefer: str,
    worthwhile: bool,
) -> Iterator[Result]:
    """Yield ``function(*task)`` for each task, in order.

    Work that is not `worthwhile` runs in this thread, and `prefer` picks threads or
    processes. Both give way to what `joblib.parallel_config` says.
    """
    with parallel_config() as config:
        # An option that was never set holds a sentinel.
        chosen = hasattr(config["backend"], "effective_n_jobs")
        if isinstance(config["prefer"], str):
            chosen, prefer = True, config["prefer"]
        if isinstance(config["require"], str):
            prefer = "threads"
    if n_workers == 1 or not (worthwhile or chosen):
        return (function(*task) for task in tasks)
    options = {"n_jobs": n_workers, "prefer": prefer}
    try:
        parallel = Parallel(return_as="generator", **options)
    except ValueError:  # some backends can only return everything at the end
        parallel = Parallel(**options)
    return iter(parallel(delayed(function)(*task) for task in tasks))


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


class _SingleThreadedBlas:
    """Hold BLAS to one thread, and restore it when the last user is done.

    The products here are too small to gain from threads, which would only compete
    with the workers. The setting is global to the process, hence the count.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_users = 0
        self._limits: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._n_users:
                self._limits = _blas().limit(limits=1)
            self._n_users += 1
        try:
            yield
        finally:
            with self._lock:
                self._n_users -= 1
                if not self._n_users:
                    self._limits.restore_original_limits()


single_threaded_blas = _SingleThreadedBlas()
