import numpy as np
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from planes import assert_c_equals_numpy, planes

from sklearn_fbs._sheet.kernel import HyperbolicKernel
from sklearn_fbs._wavelets import filter_bank

pytestmark = pytest.mark.usefixtures("c_build")

SHAPES = (
    st.lists(st.integers(1, 60), min_size=1, max_size=3)
    | st.tuples(st.integers(250, 3000))
    | st.tuples(st.integers(2, 40), st.integers(250, 1100))
    | st.lists(st.integers(4, 9), min_size=4, max_size=5)
)


@settings(max_examples=150)
@given(
    planes(SHAPES),
    st.sampled_from(["haar", "db2", "db3", "sym4", "db5", "coif3"]),
    st.lists(st.sampled_from([0.5, 1, 2, 2.7, 3, 4]), min_size=1, max_size=3),
    st.booleans(),
)
def test_the_c_equals_numpy(plane, wavelet, orders, marginals):
    kernel = HyperbolicKernel(filter_bank(wavelet), tuple(orders), marginals)
    # The root of a coefficient that cancels is the root of its round-off.
    assert_c_equals_numpy(
        kernel, *plane, rtol=1e-6 if 0.5 in orders else 1e-9, atol=1e-5
    )


@pytest.mark.parametrize("n_zeros", [0, 2])
def test_filters_need_not_be_mirror_images(rng, n_zeros):
    low, high = (np.pad(f, (0, n_zeros)) for f in pywt.Wavelet("db2").filter_bank[:2])
    wavelet = pywt.Wavelet("custom", [low, -high, low[::-1], -high[::-1]])
    assert_c_equals_numpy(
        HyperbolicKernel(filter_bank(wavelet)), rng.random((40, 50)), None
    )


def test_every_half_float_is_read():
    halves = np.arange(2**16, dtype=np.uint16).view(np.float16)
    pairs = np.column_stack([halves, np.ones_like(halves)])
    kernel, masks = HyperbolicKernel(filter_bank("haar")), [None] * len(pairs)
    with np.errstate(invalid="ignore"):
        doubles = pairs.astype(float)
    for found, expected in zip(
        kernel.sums(list(pairs), masks), kernel.sums(list(doubles), masks), strict=True
    ):
        assert_array_equal(found, expected)


def test_buffers_that_cannot_be_had_are_a_memory_error():
    plane = np.broadcast_to(np.uint8(1), (2**20, 2**21, 2**21))
    with pytest.raises(MemoryError):
        HyperbolicKernel(filter_bank("db3")).sums([plane], [None])
