import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_fbs._surface.kernel import ProfileKernel
from sklearn_fbs._wavelets import filter_bank, take

pytestmark = pytest.mark.usefixtures("build")


def table(plane, wavelet="db3"):
    kernel = ProfileKernel(filter_bank(wavelet))
    return take(kernel([plane], [None], np.zeros(1))[0], 0)


@pytest.mark.parametrize("holes", [0, 2])
@pytest.mark.parametrize(
    ("shape", "wavelet"),
    [((300,), "db3"), ((90, 41), "sym4"), ((37, 20), "haar"), ((12, 25, 11), "db2")],
)
def test_the_means_are_those_of_the_stationary_transform(rng, shape, wavelet, holes):
    plane = rng.normal(size=shape).cumsum(axis=0)
    plane.flat[rng.integers(plane.size // 4, size=holes)] = np.nan
    log_means, counts = table(plane, wavelet)[:2]
    for axis, length in enumerate(shape):
        expected, finer = [], None
        for octave in range(1, len(reference.details(np.ones(length), wavelet, 0)) + 1):
            band = np.moveaxis(
                reference.undecimated(plane, axis, octave, wavelet), axis, 0
            )
            if octave > 1:
                margin = (len(finer) - len(band)) // 2
                expected.append(finer[margin:-margin][~np.isnan(band)])
            expected.append(band[~np.isnan(band)])
            finer = band
        expected = [values for values in expected if len(values)]
        n = len(expected)
        assert_allclose(log_means[axis, :n], [np.log2(np.mean(v**2)) for v in expected])
        assert_array_equal(counts[axis, :n], list(map(len, expected)))
        assert np.isnan(log_means[axis, n:]).all()


def test_the_scatter_is_that_of_an_eight_by_eight_grid(rng):
    plane = rng.normal(size=(64, 80))
    influences, shares = [], []
    for axis in 0, 1:
        margins = [(2, 3) if i == axis else (0, 0) for i in (0, 1)]
        squares = np.pad(reference.undecimated(plane, axis, 1) ** 2, margins)
        energy, count = (
            values.reshape(8, 8, 8, 10).sum(axis=(1, 3)).ravel() / values.sum()
            for values in (squares, squares > 0)
        )
        influences.append(energy - count)
        shares.append(count)
    found = table(plane).subregions
    n_means = found.n_subregions.shape[1]
    assert_allclose(found.n_subregions[:, 0], 1 / np.sum(np.square(shares), axis=1))
    assert_allclose(
        found.scatter[::n_means, ::n_means], np.inner(influences, influences)
    )


def test_a_slab_holds_all_the_lines_at_one_place_along_the_axis(rng):
    plane = rng.normal(size=(64, 80))
    fine, coarse = (reference.undecimated(plane, 1, j) ** 2 for j in (1, 2))
    fine, coarse, count = (
        np.pad(values.sum(axis=0), (7, 8)).reshape(8, 10).sum(axis=1) / values.sum()
        for values in (fine[:, 5:-5], coarse, np.ones_like(coarse))
    )
    n_slabs = 1 / np.sum(count**2)
    variance = np.sum((coarse - fine) ** 2) * n_slabs / (n_slabs - 1)
    subregions = table(plane).subregions
    assert_allclose(subregions.n_slabs[1, 2], n_slabs)
    assert_allclose(subregions.slab_variance[1, 2], variance)


def test_a_smooth_trend_leaves_only_round_off():
    y, x = np.indices((50, 60)) / 7
    assert np.isneginf(table(1e6 + x * y + y**2)[0]).all()
