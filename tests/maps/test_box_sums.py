import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_fbs._wavelets.filters import box_sums


@pytest.mark.parametrize("step", [1, 3, 11])
@pytest.mark.parametrize(
    ("shape", "size"), [((90,), (7,)), ((40, 53), (9, 5)), ((12, 9, 14), (4, 9, 1))]
)
def test_each_sum_is_that_of_its_box_even_beside_a_cliff(rng, shape, size, step):
    values = rng.random(shape)
    values[:2] *= 1e30
    starts = [
        (np.arange(0, n, step) - 2).clip(0, n - side)
        for n, side in zip(shape, size, strict=True)
    ]
    found = box_sums(values, starts, size)
    boxes = np.lib.stride_tricks.sliding_window_view(values, size)[np.ix_(*starts)]
    assert_allclose(found, boxes.reshape(*found.shape, -1).sum(axis=-1), rtol=1e-12)


@pytest.mark.parametrize("shape", [(200_000,), (100_000, 2)])
def test_memory_does_not_grow_with_values_times_boxes(shape):
    values, starts = np.ones(shape), np.arange(0, shape[0] - 4096, 128)
    tracemalloc.start()
    sums = box_sums(values, [starts], (4096,))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (sums == 4096).all()
    assert peak < 3 * values.nbytes
