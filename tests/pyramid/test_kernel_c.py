import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from planes import LAYOUTS, assert_c_equals_numpy, lay_out, planes
from scipy.ndimage import gaussian_filter

from sklearn_fbs._pyramid.kernel import PyramidKernel

pytestmark = pytest.mark.usefixtures("c_build")

SHAPES = (
    st.lists(st.integers(1, 30), min_size=1, max_size=3)
    | st.tuples(st.integers(250, 3000))
    | st.tuples(st.integers(3, 140), st.integers(3, 140))
    | st.lists(st.integers(3, 7), min_size=4, max_size=5)
)


@settings(max_examples=100)
@given(planes(SHAPES))
def test_the_c_equals_numpy(plane):
    assert_c_equals_numpy(PyramidKernel(), *plane, atol=1e-9)


@pytest.mark.parametrize("shape", [(300,), (70, 61), (21, 26, 19)])
@pytest.mark.parametrize("share_missing", [0.1, 0.6, 0.99, 1])
@pytest.mark.parametrize("blob_size", [0, 5])
def test_regions_of_any_outline(rng, shape, share_missing, blob_size):
    field = gaussian_filter(rng.random(shape), blob_size)
    mask = field <= np.quantile(field, share_missing)
    assert_c_equals_numpy(PyramidKernel(), rng.random(shape), mask, atol=1e-9)


@pytest.mark.parametrize("length", [511, 512, 513, 514, 1024, 1025, 2049, 3075, 9217])
@pytest.mark.parametrize("share_missing", [0, 0.2])
def test_a_signal_has_no_seams_between_its_pieces(rng, length, share_missing):
    mask = rng.random(length) < share_missing
    mask[[0, -1]] = False
    assert_c_equals_numpy(PyramidKernel(), rng.random(length), mask, atol=1e-9)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_layout_in_memory_changes_no_bit(rng, layout):
    plane = rng.integers(256, size=(37, 50), dtype=np.uint8)
    sums = PyramidKernel().sums(
        [plane, lay_out(plane.astype(float), layout)], [None] * 2
    )[0]
    assert_array_equal(sums[0], sums[1])


@pytest.mark.parametrize("value", [np.inf, -np.inf, 1e308])
def test_extreme_values_are_read_safely(rng, value):
    plane = rng.random((20, 20))
    plane[3:6, 4] = value
    assert PyramidKernel().sums([plane], [None])[1][0, 1] == np.inf
