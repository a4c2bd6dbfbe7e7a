import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_fbs import make_surface
from sklearn_fbs._surface import simulate as simulate_surface


class Impulse:
    """In place of noise, gives 0 at every draw but one, to expose the linear map."""

    def __init__(self, place):
        self.place, self.used = place, 0

    def standard_normal(self, shape):
        places = self.used + np.arange(np.prod(shape)).reshape(shape)
        self.used += places.size
        return (places == self.place) * 1.0


@pytest.mark.parametrize(
    ("shape", "hurst", "chunk"),
    [
        ((23,), 0.001, 4),
        ((23,), 0.999, 2**18),
        ((6, 4), 0.3, 40),
        ((4, 5), 0.85, 2**18),
        ((3, 4), 0.999, 2**18),
        ((2, 3, 2), 0.8, 2**18),
    ],
)
def test_the_covariance_is_exactly_the_surfaces(monkeypatch, shape, hurst, chunk):
    monkeypatch.setattr(simulate_surface, "_CHUNK", chunk)
    embedding, counter = simulate_surface._embed(list(shape), hurst), Impulse(-1)
    simulate_surface._draw(list(shape), embedding, counter)
    rows = np.array(
        [
            simulate_surface._draw(list(shape), embedding, Impulse(place)).ravel()
            for place in range(counter.used)
        ]
    )
    expected = reference.field_covariance(shape, reference.isotropic(hurst))
    assert_allclose(rows.T @ rows, expected, rtol=1e-9)


def test_samples_are_independent_draws_with_that_covariance():
    rows = make_surface((3, 1, 4), 0.7, n_samples=3000, random_state=0)
    rows = rows.reshape(-1, 12)[:, 1:]
    expected = reference.field_covariance((3, 4), reference.isotropic(0.7))[1:, 1:]
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_allclose(rows.T @ rows / len(rows) / scale, expected / scale, atol=0.08)
    assert_allclose(rows[1:].T @ rows[:-1] / len(rows) / scale, 0, atol=0.08)


def test_a_seed_gives_the_same_surface():
    first, again, other = (make_surface(9, 0.3, random_state=n) for n in (1, 1, 2))
    assert_array_equal(first, again)
    assert_array_equal(first == other, np.arange(9) == 0)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("hurst", h) for h in (0.0, 1, np.nan, (0.3, 0.7), "0.5", None)],
        ("shape", (0, 4)),
        ("n_samples", 2.0),
    ],
)
def test_wrong_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=f"^{name} must"):
        make_surface(**{"shape": (4, 4), "hurst": 0.5, name: value})


def test_four_axes_are_exact_or_refused():
    assert make_surface((4,) * 4, 0.3, random_state=0).shape == (4,) * 4
    with pytest.raises(ValueError, match="at most three axes"):
        make_surface((8,) * 4, 0.99)
