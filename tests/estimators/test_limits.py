"""No value of a numeric setting may hang, take gigabytes or cause an internal error."""

import tracemalloc
import warnings
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sklearn_fbs
from sklearn_fbs import (
    AnisotropyEstimator,
    FisherTextureTransformer,
    HurstSheetEstimator,
    PyramidTextureTransformer,
    RoughnessTransformer,
    WaveletLogVarianceTransformer,
    feature_map,
    hurst_map,
    make_surface,
)

IMAGE = make_surface((48, 40), 0.5, random_state=0)
SURFACE = partial(HurstSheetEstimator, model="surface")

# Powers of 10 and 2 reach each limit from both sides, which plain floats seldom do.
INTEGERS = st.one_of(
    st.integers(-3, 45),
    st.sampled_from([64, 1023, 1024, 4096, 10**9, 2**40, 2**63, 10**19, 10**400]),
)
NUMBERS = st.one_of(
    INTEGERS,
    st.floats(),
    st.floats(0.1, 100),
    st.sampled_from([1e-300, 1e-30, 1e-9, 1e-4, 1e4, 1e9, 1e30, 1e300]),
)


def one_or_two(values):
    return values | st.tuples(values, values)


VALUES = {
    "min_octave": one_or_two(INTEGERS),
    "max_octave": one_or_two(INTEGERS),
    "spacing": one_or_two(NUMBERS),
    "wavelengths": st.tuples(NUMBERS, NUMBERS).map(sorted),
    "angle": NUMBERS,
    "orders": st.tuples(NUMBERS),
    "image_shape": st.tuples(INTEGERS, INTEGERS),
    "channel_axis": INTEGERS,
    "missing_values": NUMBERS,
    "n_jobs": INTEGERS,
    "window": one_or_two(INTEGERS),
    "step": one_or_two(INTEGERS),
    "min_valid": NUMBERS,
    "n_components": INTEGERS,
    "random_state": INTEGERS,
}


def some_settings(names):
    """Up to three of the numeric settings among `names`, as some only fail together."""
    numeric = st.sampled_from(sorted(VALUES.keys() & names))
    return st.lists(numeric, min_size=1, max_size=3, unique=True).flatmap(
        lambda chosen: st.fixed_dictionaries({name: VALUES[name] for name in chosen})
    )


def assert_answered_or_refused_by_name(function, params):
    message = None
    tracemalloc.start()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sklearn_fbs.UndefinedEstimateWarning)
        warnings.simplefilter("ignore", UserWarning)
        try:
            assert not np.isinf(function(**params)).any()
        except ValueError as error:
            message = str(error)
        finally:
            _, peak = tracemalloc.get_traced_memory()
            tracemalloc.stop()
    assert peak < 2**28
    assert message is None or any(name in message for name in params), message


@pytest.mark.parametrize(
    "make",
    [
        HurstSheetEstimator,
        SURFACE,
        partial(SURFACE, angle=30),
        partial(SURFACE, sampling="blurred", wavelet="haar"),
        WaveletLogVarianceTransformer,
        PyramidTextureTransformer,
        AnisotropyEstimator,
        RoughnessTransformer,
        partial(FisherTextureTransformer, window=32, n_components=2),
    ],
    ids=lambda make: repr(make()),
)
@given(data=st.data())
def test_any_numbers_in_a_transformer(make, data):
    params = data.draw(some_settings(make().get_params()))
    assert_answered_or_refused_by_name(
        lambda **given: make(**given).fit_transform([IMAGE]), params
    )


@pytest.mark.parametrize(
    "function",
    [
        partial(hurst_map, IMAGE, window=32),
        partial(feature_map, IMAGE, SURFACE(), window=32),
    ],
    ids=["hurst_map", "feature_map"],
)
@given(params=some_settings({"window", "step", "min_valid"}))
def test_any_numbers_in_a_map(function, params):
    assert_answered_or_refused_by_name(function, params)


@pytest.mark.parametrize(
    ("make", "params"),
    [
        (partial(SURFACE, angle=30), {"spacing": (1, 1e9)}),
        (HurstSheetEstimator, {"min_octave": 10**9}),
        (AnisotropyEstimator, {"wavelengths": (4, 1e300)}),
        (AnisotropyEstimator, {"spacing": 1e300}),
        (PyramidTextureTransformer, {"n_jobs": 10**9}),
    ],
)
def test_absurd_settings_are_refused_by_name(make, params):
    with pytest.raises(ValueError, match=next(iter(params))):
        make(**params).fit([IMAGE])
