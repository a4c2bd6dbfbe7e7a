import tracemalloc

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_fbs import WaveletLogVarianceTransformer
from sklearn_fbs._sheet.kernel import HyperbolicKernel
from sklearn_fbs._wavelets import filter_bank
from sklearn_fbs._wavelets.kernel import present_box

pytestmark = pytest.mark.usefixtures("build")


def features(image, **params):
    return WaveletLogVarianceTransformer(**params).fit_transform([image])[0]


@pytest.mark.parametrize(
    "shape",
    [
        (16,),
        (1001,),
        (600_001,),
        (64, 64),
        (127, 129),
        (100, 75),
        (16, 4000),
        (4000, 16),
        (1030, 777),
        (20, 37, 50),
        (101, 80, 70),
        (16, 17, 18, 19),
    ],
    ids=str,
)
def test_table_equals_repeated_dwt(rng, shape):
    image = rng.normal(size=shape)
    assert_allclose(features(image), reference.table(image), rtol=0, atol=1e-10)


@pytest.mark.parametrize("wavelet", ["haar", "db2", "db8", "sym4", "coif2", "db20"])
def test_other_wavelets(rng, wavelet):
    image = rng.normal(size=(131, 190))
    expected = reference.table(image, wavelet)
    assert_allclose(features(image, wavelet=wavelet), expected, rtol=0, atol=1e-10)


@given(
    shape=st.lists(st.integers(8, 70), min_size=1, max_size=3)
    | st.tuples(st.integers(70, 700), st.just(9)),
    wavelet=st.sampled_from(["haar", "db2", "db3", "db4"]),
    marginals=st.booleans(),
    masked=st.booleans(),
    order=st.sampled_from("CF"),
)
@pytest.mark.filterwarnings("ignore:Mean of empty slice")
def test_masks_and_marginals_in_any_combination(
    shape, wavelet, marginals, masked, order
):
    rng = np.random.default_rng(0)
    image = np.asarray(rng.normal(size=shape), order=order)
    image.flat[rng.integers(image.size, size=2 * masked)] = np.nan
    kernel = HyperbolicKernel(filter_bank(wavelet), (0.5, 2), marginals)
    ((moments,), (counts,), *_), _ = kernel([image], [None], np.zeros(1))
    for q, values in zip((0.5, 2), moments, strict=True):
        expected = reference.table(image, wavelet, q, marginals)
        assert_allclose(values.ravel()[int(marginals) :], expected, rtol=0, atol=1e-9)
    bands = reference.bands(image, wavelet, marginals).values()
    expected = [np.isfinite(band).sum() for band in bands]
    assert_array_equal(counts.ravel()[int(marginals) :], expected)


@pytest.mark.parametrize(
    "shape", [(300,), (100, 75), (900, 700), (90, 80, 81)], ids=str
)
def test_memory_layout_does_not_matter_and_input_is_unchanged(rng, shape):
    big = rng.normal(size=[2 * n for n in shape])
    strided = big[(slice(None, None, -2),) * len(shape)]
    plain = strided.copy()
    expected = features(plain)
    for image in strided, np.asfortranarray(plain), plain.astype(">f8"), plain:
        image.flags.writeable = False
        assert_allclose(features(image), expected, rtol=0, atol=1e-11)
        assert_array_equal(image, strided)


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_stack_is_never_converted_whole(rng):
    tile = rng.integers(256, size=(128, 128), dtype=np.uint8)
    stack = np.broadcast_to(tile, (2000, 128, 128))
    transformer = WaveletLogVarianceTransformer()
    assert peak_bytes(lambda: transformer.fit_transform(stack)) < stack.size


def test_a_volume_is_never_converted_whole(rng, build):
    if build == "numpy":
        pytest.skip("Only the C streams.")
    volume = rng.integers(256, size=(4096, 64, 64)).astype(">u2")
    assert peak_bytes(lambda: features(volume)) < volume.size / 4


def test_the_box_of_a_large_region_is_found_in_strips():
    mask = np.ones((5000, 3000), bool)
    mask[700, 2900] = mask[4100, 30] = False
    image = np.zeros(mask.shape, np.uint8)
    tracemalloc.start()
    box = present_box(image, mask)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert box == np.s_[700:4101, 30:2901]
    assert peak < image.size / 3
