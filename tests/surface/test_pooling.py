"""What `fit` learns of surfaces, in whatever order they come."""

import numpy as np
import pytest
from generators import blurred, fourier
from tolerances import assert_round_off

from sklearn_fbs import HurstSheetEstimator

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_fbs.UndefinedEstimateWarning")


def grooved(count, seed):
    """Surfaces that are stretched 30 times along a diagonal."""
    index = np.indices((64, 64)).sum(axis=0)
    profiles = fourier((1024,), 0.5, count, seed)
    return 30 * profiles[:, index] + fourier((64, 64), 0.5, count, seed + 1)


def assert_same_in_any_order(X, **params):
    first, second = (
        HurstSheetEstimator(model="surface", on_error="nan", **params).fit(own)
        for own in (X, X[::-1])
    )
    assert (first.min_octave_, first.sampling_) == (
        second.min_octave_,
        second.sampling_,
    )
    for name in "hurst_", "hurst_stderr_", "log2_c_":
        assert_round_off(getattr(first, name), getattr(second, name), iterated=True)


@pytest.mark.parametrize("count", [12, 30])
def test_a_flat_or_missing_first_image_changes_nothing(count):
    assert_same_in_any_order([np.zeros((64, 64)), "missing.png", *grooved(count, 0)])


@pytest.mark.filterwarnings("ignore:.* found no")
@pytest.mark.parametrize("params", [{"sampling": "auto"}, {"min_octave": "auto"}])
def test_the_choices_among_many_images_do_not_depend_on_their_order(params):
    # Every second image is of another kind, and only every second one is tested.
    kinds = fourier((1024,), 0.5, 150, 0), blurred((1024,), 0.5, 150, 1, sigma=0.1)
    X = [signal for pair in zip(*kinds, strict=True) for signal in pair]
    assert_same_in_any_order(X, **params)


@pytest.mark.parametrize("count", [8, 20])
def test_the_pooled_error_allows_for_grooves(count):
    X = grooved(240, 0)
    pools = [
        HurstSheetEstimator(model="surface").fit(own)
        for own in X.reshape(-1, count, 64, 64)[:6]
    ]
    scatter = pools[0].transform(X)[:, :2].std(axis=0) / np.sqrt(count)
    ratio = np.mean([pool.hurst_stderr_ for pool in pools], axis=0) / scatter
    assert ((ratio > 0.75) & (ratio < 1.35)).all()
