"""Working memory that is reused from one batch to the next."""

import math
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from .._typing import Floats

Plan = TypeVar("Plan")

_MAX_KEPT = 2**23  # float64 values: 64 MiB a thread
_MAX_PLANS = 32
_CACHE_LINE = 8


class Scratch(threading.local):
    """Named buffers, separate for each thread.

    Fresh memory costs a page fault every 4 KiB, about as much as filtering it.
    """

    def __init__(self) -> None:
        self._buffers: dict[Hashable, Floats] = {}
        self._plans: dict[Hashable, Any] = {}

    def rows(self, name: Hashable, shape: tuple[int, ...]) -> Floats:
        """Uninitialised array of shape ``(*outer, n_rows, n_columns)``.

        It is valid until `name` is asked for again. Rows are outermost in memory, so
        NumPy can see that two ranges of rows do not overlap, and does not copy one.
        """
        *outer, n_rows, n_columns = shape
        size = math.prod(outer) * n_columns
        # Rows start on cache lines. An odd number of lines apart, they do not evict
        # each other. The narrow rows of a signal are simply packed.
        lines = -(-size // _CACHE_LINE) | 1
        stride = lines * _CACHE_LINE if size >= 4 * _CACHE_LINE else size
        buffer = self._buffers.get(name)
        if buffer is None or buffer.size < n_rows * stride:
            buffer = self._buffers[name] = _aligned(n_rows * stride)
            self._plans.clear()
        strides, step = [], n_columns
        for length in reversed(outer):
            strides.append(8 * step)
            step *= length
        return np.ndarray(shape, np.float64, buffer, 0, (*strides[::-1], 8 * stride, 8))

    def plan(self, key: Hashable, build: Callable[[], Plan]) -> Plan:
        """Views of the buffers, from `build`, kept for as long as they are valid."""
        if key not in self._plans:
            plan = build()
            if len(self._plans) >= _MAX_PLANS:
                self._plans.clear()
            self._plans[key] = plan
        return self._plans[key]

    def trim(self) -> None:
        """Let go of the buffers if a large image has made them large."""
        if sum(buffer.size for buffer in self._buffers.values()) > _MAX_KEPT:
            self._buffers.clear()
            self._plans.clear()


def _aligned(size: int) -> Floats:
    buffer = np.empty(size + _CACHE_LINE)
    return buffer[-buffer.ctypes.data // 8 % _CACHE_LINE :]
