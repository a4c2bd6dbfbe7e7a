from functools import reduce

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_fbs import make_fbs
from sklearn_fbs._sheet import simulate


def covariance(shape, hurst):
    return reduce(np.kron, map(reference.fbm_covariance, shape, hurst))


class UnitVectors:
    """In place of noise, gives sample i a 1 in place i, to expose the linear map."""

    def __init__(self, size):
        self.values, self.used = np.eye(size).ravel(), 0

    def standard_normal(self, out):
        out.flat = self.values[self.used : self.used + out.size]
        self.used += out.size


@pytest.mark.parametrize("chunk", [4, 2**16])
@pytest.mark.parametrize(
    ("shape", "hurst"),
    [
        ((1,), (0.3,)),
        ((37,), (0.001,)),
        ((37,), (0.999,)),
        ((7, 5), (0.2, 0.9)),
        ((3, 2, 4), (0.7, 0.5, 0.1)),
    ],
)
def test_the_covariance_is_exactly_the_sheets(monkeypatch, shape, hurst, chunk):
    monkeypatch.setattr(simulate, "_CHUNK", chunk)
    spectra = list(map(simulate._amplitudes, shape, hurst))
    n_normals = np.prod([2 * len(spectrum) for spectrum in spectra])
    sheets = np.empty((n_normals, *shape))
    simulate._fill(sheets, spectra, UnitVectors(n_normals))
    rows = sheets.reshape(n_normals, -1)
    assert_allclose(rows.T @ rows, covariance(shape, hurst), rtol=1e-10)


def test_samples_are_independent_draws_with_that_covariance():
    rows = make_fbs((4, 3), (0.2, 0.8), n_samples=40_000, random_state=0).reshape(
        -1, 12
    )
    expected = covariance((4, 3), (0.2, 0.8))
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_allclose(rows.T @ rows / len(rows) / scale, expected / scale, atol=0.03)
    assert_allclose(rows[1:].T @ rows[:-1] / len(rows) / scale, 0, atol=0.03)


@pytest.mark.parametrize("seed", [int, np.random.default_rng, np.random.RandomState])
def test_seeds(seed):
    first, again, other = (make_fbs(9, 0.3, random_state=seed(n)) for n in (1, 1, 2))
    assert first.shape == (9,)
    assert_array_equal(first, again)
    assert not np.any(first == other)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("hurst", h) for h in (0.0, 1, np.nan, (0.5, 1.2), (0.5,) * 3, "0.5", None)],
        *[("shape", shape) for shape in ((), (0, 4), (4.5, 4), "ab")],
        *[("n_samples", n) for n in (0, 2.0)],
    ],
)
def test_wrong_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=f"^{name} must"):
        make_fbs(**{"shape": (4, 4), "hurst": 0.5, name: value})
