"""Every cure that a warning names is tried."""

import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from sklearn_fbs import (
    HurstSheetEstimator,
    PyramidTextureTransformer,
    UndefinedEstimateWarning,
    WaveletLogVarianceTransformer,
    estimate_hurst,
    make_surface,
)

TRANSFORMERS = [
    HurstSheetEstimator(),
    HurstSheetEstimator(min_octave=2, max_octave=3),
    HurstSheetEstimator(model="surface"),
    HurstSheetEstimator(model="surface", wavelet="db2", min_octave=3),
    WaveletLogVarianceTransformer(max_octave=3),
    PyramidTextureTransformer(min_octave=2, max_octave=3),
]


def run(transformer, X):
    """The last sample's row, and the cause if it has NaN."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rows = clone(transformer).set_params(nan_policy="omit").fit_transform(X)
    causes = [
        w.message.causes for w in caught if w.category is UndefinedEstimateWarning
    ]
    return rows[-1], causes[0].get(len(X) - 1, "") if causes else ""


def cures(cause):
    advice = re.search(r"[Tt]ry (.*?)\.( |$)", cause)
    return [
        {k: int(v) if v.isdigit() else v for k, v in re.findall(r"(\w+)='?(\w+)", cure)}
        for cure in (advice[1].split(", or ") if advice else [])
    ]


@pytest.mark.parametrize("transformer", TRANSFORMERS, ids=repr)
def test_every_cure_gives_an_answer(transformer, rng):
    whole, n_followed = rng.normal(size=(48, 48)), 0
    rows, columns = np.indices(whole.shape)
    samples = [whole[:n, :m] for n, m in [(3, 48), (7, 7), (12, 30), (20, 20)]]
    for size in 1, 3, 6, 9, 14:
        disc = np.hypot(rows - 23, columns - 24) < size
        for region in disc, abs(rows - columns) < size, rows % (size + 1) > 0:
            samples.append(np.where(region, whole, np.nan))
    for sample in samples:
        row, cause = run(transformer, [whole, sample])
        assert bool(cause) == np.isnan(row).any()
        for cure in cures(cause):
            found, _ = run(clone(transformer).set_params(**cure), [whole, sample])
            # A cure may be for some axes only, and then says so.
            assert np.isnan(found).mean() < np.isnan(row).mean(), cause
            assert "for ax" in cause or np.isfinite(found).all(), cause
            n_followed += 1
    assert n_followed >= 4


@pytest.mark.parametrize("transformer", TRANSFORMERS, ids=repr)
def test_no_cure_is_named_where_none_would_work(transformer, rng):
    whole = rng.normal(size=(46, 46, 46))
    one_slice = np.where(np.arange(46) == 9, whole, np.nan)
    assert not cures(run(transformer, [whole, one_slice])[1])
    assert run(transformer, [whole, whole * np.nan])[1].endswith(
        "every pixel is missing."
    )


def test_the_pyramid_does_not_ask_a_region_for_less_than_it_holds(rng):
    whole = rng.normal(size=(20, 20, 20))
    region = np.full(whole.shape, np.nan)
    region[6:13, 6:13, 6:13], region[0, 0, 0], region[-1, -1, -1] = (
        whole[:7, :7, :7],
        0,
        0,
    )
    _, cause = run(PyramidTextureTransformer(max_octave=2), [whole, region])
    assert "pixels a side" not in cause
    assert cures(cause) == [{"max_octave": 1}]


def test_a_pyramid_names_the_octave_to_train_with_for_smaller_images(rng):
    X = rng.random((3, 200, 200))
    with pytest.warns(UserWarning, match="train with max_octave=3"):
        PyramidTextureTransformer().fit(X).transform(X[:, :48, :48])
    assert np.isfinite(
        PyramidTextureTransformer(max_octave=3).fit(X).transform(X[:, :48, :48])
    ).all()
    small = PyramidTextureTransformer(max_octave=4).fit(X[:, :48, :48])
    assert np.isfinite(small.transform(X[:, :48, :48])).all()


@pytest.mark.parametrize("params", [{}, {"noise_floor": True}, {"max_octave": 3}])
def test_one_short_axis_does_not_cost_the_others(params):
    slab = make_surface((64, 64, 6), 0.5, random_state=0)
    with pytest.warns(UndefinedEstimateWarning, match="too small along axis 2"):
        result = estimate_hurst(slab, model="surface", **params)
    assert_allclose(result.hurst, [0.5, 0.5, np.nan], atol=0.08)
    assert np.isnan(result.log2_c)
    assert (
        np.isfinite(result.confidence_interval()).tolist() == [[True, True, False]] * 2
    )
    assert 0 < result.fit_pvalue < 1
    assert "axis 2: no estimate" in repr(result)
