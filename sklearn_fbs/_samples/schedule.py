"""How to cut the samples into tasks, and what should run them."""

from __future__ import annotations

import math
import os
from typing import Any, NamedTuple

import numpy as np

from .source import Source

_TASK_PIXELS = 2**22
_TASKS_PER_WORKER = 4
_FILE_PIXELS = 2**17  # what reading a file is taken to be worth
# Below these, starting threads costs about what they save.
_PARALLEL_PIXELS = 2**23
_PARALLEL_BYTES = 2**21
# Processes read files faster than threads do, but take a second or two to start.
_PROCESS_FILES = 5000


class Schedule(NamedTuple):
    """Task i is the samples from ``bounds[i]`` up to ``bounds[i + 1]``."""

    bounds: list[int]
    prefer: str
    worthwhile: bool
    """Whether workers would save time."""


def plan(source: Source, n_workers: int) -> Schedule:
    """Cut `source` into tasks of about equal cost."""
    costs = np.cumsum(_costs(source), dtype=np.int64)
    paths = source.paths
    worthwhile = (
        costs[-1] > _PARALLEL_PIXELS or sum(map(_file_size, paths)) > _PARALLEL_BYTES
    )
    least = _TASKS_PER_WORKER if worthwhile and n_workers > 1 else 1
    n_tasks = n_workers * max(costs[-1] // (_TASK_PIXELS * n_workers), least)
    shares = np.linspace(0, costs[-1], min(n_tasks, len(source)) + 1)
    bounds = np.unique(np.searchsorted(costs, shares, side="right")).tolist()
    prefer = "processes" if len(paths) > _PROCESS_FILES else "threads"
    return Schedule(bounds, prefer, worthwhile)


def _costs(source: Source) -> Any:
    """About how many pixels each sample has."""
    if source.stacked:
        return np.full(len(source), max(math.prod(source.items.shape[1:]), 1))
    return [
        max(item.size, 1) if isinstance(item, np.ndarray) else _FILE_PIXELS
        for item in source.items
    ]


def _file_size(path: Any) -> int:
    return os.path.getsize(path) if os.path.isfile(path) else 0
