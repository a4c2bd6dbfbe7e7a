from functools import reduce

import numpy as np
import pytest
from fields import coverage, results_of
from numpy.testing import assert_allclose
from scipy import fft, ndimage, optimize
from scipy.linalg import toeplitz
from scipy.special import expit
from tolerances import assert_round_off

from sklearn_fbs import (
    HurstSheetEstimator,
    LogscaleDisplay,
    UndefinedEstimateWarning,
    estimate_hurst,
    hurst_map,
    make_fbs,
    make_surface,
)
from sklearn_fbs._sheet import cosine


def mle(**params):
    return HurstSheetEstimator(method="mle", **params)


def increments(n, hurst, averaged=False):
    """The covariance of `n` increments, of points or of the means over pixels."""
    lags, p = np.arange(-2.0, n + 2), 2 * hurst
    if averaged:
        return toeplitz(np.diff(abs(lags) ** (p + 2), 4) / (2 * (p + 1) * (p + 2)))
    return toeplitz(np.diff(abs(lags[1:-1]) ** p, 2) / 2)


def bound(shape, hurst):
    """Cramér and Rao's, for the exponent of the first axis."""
    n, others = shape[0] - 1, np.prod(np.subtract(shape[1:], 1))
    change = (increments(n, hurst + 1e-6) - increments(n, hurst - 1e-6)) / 2e-6
    ratio = np.linalg.solve(increments(n, hurst), change)
    return (others / 2 * (np.trace(ratio @ ratio) - np.trace(ratio) ** 2 / n)) ** -0.5


@pytest.mark.parametrize("averaged", [False, True])
@pytest.mark.parametrize("n", [7, 40, 150])
@pytest.mark.parametrize("logit", [-2.2, 0.3, 2.5])
def test_the_bins_are_those_of_the_dense_covariance(n, averaged, logit):
    cosines, starts = fft.dct(np.eye(n), axis=0, norm="ortho"), cosine.bin_edges(n)
    dense = cosines @ increments(n, expit(logit), averaged) @ cosines.T
    totals = np.add.reduceat(np.diag(dense), starts[:-1])
    found = cosine.log_variances(n, averaged)(logit)
    assert_allclose(np.exp(found), totals / np.diff(starts), rtol=2e-4)
    squares = np.add.reduceat(np.add.reduceat(dense**2, starts[:-1]), starts[:-1], 1)
    expected = squares / np.outer(totals, totals)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert (
        abs((cosine.squared_correlations(n, averaged)(logit) - expected) / scale).max()
        < 0.01
    )


@pytest.mark.parametrize("hurst", [(0.4, 0.6), (0.8, 0.5)])
def test_it_is_near_the_maximum_of_the_exact_likelihood(hurst):
    def deviance(exponents, steps):
        rows, columns = map(increments, steps.shape, exponents)
        energy = np.vdot(
            np.linalg.solve(rows, steps), np.linalg.solve(columns, steps.T).T
        )
        sizes = (np.linalg.slogdet(c)[1] / len(c) for c in (rows, columns))
        return steps.size * (np.log(energy) + sum(sizes))

    X = make_fbs((24, 20), hurst, n_samples=15, random_state=0)
    exact = [
        optimize.minimize(deviance, hurst, (steps,), bounds=[(0.01, 0.99)] * 2).x
        for steps in np.diff(np.diff(X, axis=1))
    ]
    gaps = mle().fit_transform(X)[:, :2] - exact
    assert np.sqrt(np.mean(gaps**2)) < 0.4 * bound((24, 20), hurst[0])


@pytest.mark.parametrize("shape", [(16, 16), (48, 48), (16, 16, 16)])
@pytest.mark.parametrize(("hurst", "limit"), [(0.1, 1.8), (0.3, 1.25), (0.9, 1.25)])
def test_the_error_is_near_the_bound(shape, hurst, limit):
    X = make_fbs(shape, hurst, n_samples=400, random_state=1)
    errors = mle().fit_transform(X)[:, :-1] - hurst
    assert np.sqrt(np.mean(errors**2)) < limit * bound(shape, hurst)


@pytest.mark.parametrize("shape", [(32, 32), (1000,), (12, 16, 20)])
@pytest.mark.parametrize("hurst", [0.15, 0.8])
def test_intervals_and_tests_hold(shape, hurst):
    X = make_fbs(shape, hurst, n_samples=600, random_state=2)
    results = results_of(mle(image_shape=shape), X)
    assert 0.92 <= coverage(results, hurst).mean() <= 0.98
    assert 0.02 <= np.mean([r.fit_pvalue < 0.05 for r in results]) <= 0.1
    if len(shape) > 1:
        assert 0.02 <= np.mean([r.equal_hurst_pvalue < 0.05 for r in results]) <= 0.1
    spread = np.sqrt(np.median([r.covariance[-1, -1] for r in results]))
    assert np.std([r.log2_c for r in results]) == pytest.approx(spread, rel=0.25)


def test_the_fit_test_rejects_what_is_no_sheet():
    sheets = make_fbs((128, 128), (0.3, 0.7), n_samples=20, random_state=3)
    blurred = ndimage.gaussian_filter(sheets, (0, 0.5, 0.5))
    for X in blurred, make_surface((128, 128), 0.5, n_samples=20, random_state=3):
        assert max(result.fit_pvalue for result in results_of(mle(), X)) < 0.05


def test_pixel_means(rng):
    hurst = 0.3, 0.7
    rows, columns = (
        np.linalg.cholesky(increments(31, h, averaged=True)) for h in hurst
    )
    steps = rows @ rng.normal(size=(300, 31, 31)) @ columns.T
    X = np.pad(steps, [(0, 0), (1, 0), (1, 0)]).cumsum(axis=1).cumsum(axis=2)
    pooled = mle(sampling="area").fit(X)
    assert_allclose(pooled.hurst_, hurst, atol=0.005)
    points = mle().fit(make_fbs((32, 32), hurst, n_samples=300, random_state=4))
    assert pooled.log2_c_ == pytest.approx(points.log2_c_, abs=0.03)


@pytest.mark.parametrize("wavelet", ["haar", "db3"])
def test_the_constant_is_that_of_the_wavelet(wavelet):
    X = 7 * make_fbs((128, 128), (0.3, 0.6), n_samples=30, random_state=5)
    expected = HurstSheetEstimator(wavelet=wavelet).fit(X).log2_c_
    assert mle(wavelet=wavelet).fit(X).log2_c_ == pytest.approx(expected, abs=0.02)


def test_pooling_images_of_any_size_and_contrast():
    X = [
        gain * sheet
        for side, gain in [(16, 1), (16, 1e3), (25, 1e-3)]
        for sheet in make_fbs(
            (side, side), (0.4, 0.8), n_samples=100, random_state=side + int(gain)
        )
    ]
    pooled = mle().fit(X)
    assert np.all(abs(pooled.hurst_ - (0.4, 0.8)) < 3 * pooled.hurst_stderr_)
    assert pooled.hurst_stderr_.max() < 0.003


def test_a_row_depends_on_its_own_image_alone(sheets):
    rows = mle(n_jobs=2).fit_transform(sheets)
    assert_round_off(
        rows[3, :2], estimate_hurst(sheets[3], method="mle").hurst, iterated=True
    )
    assert_round_off(
        hurst_map(np.hstack(sheets), 64, 64, method="mle")[0], rows, iterated=True
    )
    moved = 1e100 * (sheets + reduce(np.add, np.ix_(range(64), range(64))) ** 1.0)
    assert_allclose(mle().fit_transform(moved)[:, :2], rows[:, :2], atol=1e-6)


def test_an_estimate_at_the_edge_gets_a_caveat(rng):
    result = estimate_hurst(np.diff(np.diff(rng.normal(size=(40, 40)))), method="mle")
    assert "at the edge of (0, 1)" in result.caveats[0]


def test_the_smallest_image_and_flat_ones(sheets):
    X = [
        sheets[0, :8, :8],
        sheets[0, :7],
        np.ones((9, 9)),
        sheets[0, :1] + sheets[0, :, :1],
    ]
    with pytest.warns(
        UndefinedEstimateWarning, match="needs 8 pixels.*2, sample 3: flat"
    ):
        rows = mle().fit_transform(X)
    assert np.isnan(rows).any(axis=1).tolist() == [False, True, True, True]


@pytest.mark.parametrize(
    "params",
    [
        {"noise_floor": True},
        {"min_octave": 2},
        {"min_octave": "auto"},
        {"max_octave": 3},
        {"nan_policy": "omit"},
        {"precomputed": True},
        {"sampling": "continuous"},
        {"model": "surface"},
    ],
    ids=str,
)
def test_what_it_cannot_do_is_refused_by_name(sheets, params):
    with pytest.raises(
        ValueError, match=f"method='mle'.*cannot take {next(iter(params))}"
    ):
        mle(**params).fit(sheets)


def test_the_diagram_is_refused_by_name(sheets):
    with pytest.raises(ValueError, match="method='mle' has no diagram"):
        LogscaleDisplay.from_image(sheets[0], method="mle")
