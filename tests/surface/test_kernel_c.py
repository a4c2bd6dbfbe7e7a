import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planes import assert_c_equals_numpy, planes

from sklearn_fbs._surface.kernel import ProfileKernel
from sklearn_fbs._wavelets import filter_bank

pytestmark = pytest.mark.usefixtures("c_build")

SHAPES = (
    st.lists(st.integers(1, 40), min_size=1, max_size=3)
    | st.tuples(st.integers(250, 5000))
    | st.tuples(st.integers(2, 12), st.integers(250, 2500))
    | st.lists(st.integers(2, 6), min_size=4, max_size=5)
)


@settings(max_examples=100)
@given(planes(SHAPES), st.sampled_from(["haar", "db2", "db3", "sym4", "db5"]))
def test_the_c_equals_numpy(plane, wavelet):
    assert_c_equals_numpy(ProfileKernel(filter_bank(wavelet)), *plane, atol=1e-5)


@pytest.mark.parametrize(
    "region",
    [np.s_[7:40, 2100:2300], np.s_[3:4, 5:], np.s_[9:12, 2047:2050], np.s_[:0]],
)
def test_both_find_the_same_box_around_a_region(rng, region):
    plane = rng.normal(size=(45, 2400))
    mask = np.ones(plane.shape, bool)
    mask[region] = False
    assert_c_equals_numpy(ProfileKernel(filter_bank("db2")), plane, mask)


@pytest.mark.parametrize("shape", [(300, 290), (20000, 15)])
def test_subregions_wider_than_a_strip(rng, shape):
    plane = rng.integers(256, size=shape, dtype=np.uint8)
    assert_c_equals_numpy(ProfileKernel(filter_bank("db3")), plane, None)
