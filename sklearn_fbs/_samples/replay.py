"""Go through the samples of a call more than once, even if they are a stream."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from tempfile import TemporaryFile
from typing import Any

from .parallel import Pace
from .samples import Samples


@contextmanager
def replayable(samples: Samples) -> Iterator[Callable[[], Samples]]:
    """Give a function that returns the samples afresh, for one pass after another.

    A list or a stack is returned as it is. A stream can be read only once, so its items
    wait in a temporary file, where they take no memory, until the context ends.
    """
    if samples.count is not None:
        yield lambda: samples
        return

    with TemporaryFile() as file:
        n_samples = 0
        # Items that cannot be pickled, such as HDF5 datasets, are handles and small.
        handles: dict[int, Any] = {}
        for task in samples.tasks(Pace(n_workers=1, n_samples=None)):
            for item in task.argument.items:
                try:
                    record = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
                except (pickle.PicklingError, AttributeError, TypeError):
                    handles[n_samples] = item
                else:
                    file.write(record)
                n_samples += 1

        def items() -> Iterator[Any]:
            """Yield the items of the stream again, from the first."""
            file.seek(0)
            for index in range(n_samples):
                yield handles[index] if index in handles else pickle.load(file)

        yield lambda: replace(samples, items=items())
