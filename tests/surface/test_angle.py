from itertools import product

import numpy as np
import pytest
import pywt
from fields import angle_of, coverage, from_variogram, results_of, turn
from numpy.testing import assert_allclose

from sklearn_fbs import (
    HurstSheetEstimator,
    estimate_anisotropy,
    estimate_hurst,
    make_fbs,
    make_surface,
)
from sklearn_fbs._surface.directions import steps_at


def measure(image, **params):
    return estimate_hurst(image, model="surface", **params)


@pytest.mark.parametrize("spacing", [(1, 1), (0.4, 1), (3, 1)])
def test_each_step_is_the_shortest_within_2_degrees(spacing):
    every = (
        np.array(list(product(range(-40, 1), range(-60, 61)))).T * np.c_[list(spacing)]
    )
    lengths = np.hypot(*every)
    for angle in np.arange(0.5, 180, 3.7):
        for step, wanted in zip(
            steps_at(angle, spacing), (angle + 90, angle), strict=True
        ):
            near = (abs(turn(angle_of(every), wanted)) <= 2) & (lengths > 0)
            assert abs(turn(angle_of(np.multiply(step, spacing)), wanted)) <= 2
            assert np.hypot(*np.multiply(step, spacing)) <= lengths[near].min() + 1e-9


def test_the_profiles_are_the_pixels_along_the_step(rng):
    image, high = rng.normal(size=(40, 50)), pywt.Wavelet("db2").dec_hi[::-1]
    along = [
        sum(tap * image[i - t, j + 2 * t] for t, tap in enumerate(high))
        for i, j in product(range(3, 40), range(44))
    ]
    result = measure(image, angle=27, wavelet="db2")
    assert result.log_variance[1, 0] == pytest.approx(
        np.log2(np.mean(np.square(along)))
    )
    assert "along, at 26.6 degrees" in repr(result)
    assert "wavelengths 4.472 to 35.78 pixels" in repr(result)


def test_a_right_angle_swaps_the_axes():
    surface = make_surface((90, 120), 0.5, random_state=0)
    turned = measure(surface, angle=90, spacing=(2, 3))
    plain = measure(np.rot90(surface, -1), spacing=(3, 2))
    assert_allclose(turned.hurst, plain.hurst)
    assert_allclose(turned.amplitude, plain.amplitude)


def test_an_isotropic_surface_reads_the_same_at_an_angle():
    X = make_surface((192, 192), 0.8, n_samples=100, random_state=1)
    results = results_of(HurstSheetEstimator(model="surface", angle=30), X)
    assert_allclose(np.mean([r.hurst for r in results], axis=0), 0.8, atol=0.015)
    assert np.nanmedian([r.amplitude for r in results]) == pytest.approx(1, rel=0.1)
    assert coverage(results, 0.8).mean() > 0.92


def test_exponents_along_and_across_a_grain_that_is_found():
    rows, columns = np.indices((512, 512))
    profile = make_fbs(2600, 0.35, random_state=2)[3 * rows - 2 * columns + 1024]
    image = make_surface((512, 512), 0.7, random_state=3) + 10 * profile
    result = measure(image, angle=estimate_anisotropy(image).angle)
    assert_allclose(result.hurst, (0.35, 0.7), atol=0.05)


@pytest.mark.parametrize(
    ("variogram", "hurst"),
    [
        (
            lambda y, x: (
                (400 * (0.87 * y + x / 2) ** 2 + (0.87 * x - y / 2) ** 2) ** 0.6
            ),
            0.6,
        ),
        (lambda y, x: (abs(y) + x**2.0) ** 0.7, (0.35, 0.7)),
    ],
    ids=["stretched 20 times", "operator-scaling"],
)
def test_intervals_hold_on_strong_grooves(variogram, hurst):
    X = from_variogram(48, variogram, 400, seed=4)
    results = results_of(HurstSheetEstimator(model="surface"), X)
    assert coverage(results, hurst).min() >= 0.9


@pytest.mark.parametrize(
    ("shape", "params", "message"),
    [
        ((20, 20, 20), {}, "angle turns only a 2-D image"),
        ((64, 64), {"sampling": "area"}, "needs sampling='point'"),
        ((64, 64), {"model": "sheet"}, "angle needs model='surface'"),
        ((64, 64), {"angle": np.nan}, "angle must be a number"),
    ],
)
def test_wrong_settings_are_named(rng, shape, params, message):
    with pytest.raises(ValueError, match=message):
        estimate_hurst(rng.random(shape), **{"model": "surface", "angle": 30} | params)


@pytest.mark.parametrize(
    ("angle", "depth", "leaks"),
    [(30, 8, True), (43.2, 8, True), (1.5, 8, True), (45, 8, False), (30, 0.5, False)],
)
def test_grooves_that_leak_along_the_grain_get_a_caveat(angle, depth, leaks):
    rows, columns = np.indices((300, 300))
    across = rows * np.cos(np.radians(angle)) + columns * np.sin(np.radians(angle))
    grooves = make_fbs(2**15, 0.4, random_state=0)[np.rint(64 * across).astype(int)]
    z = make_surface((300, 300), 0.8, random_state=0) + depth * grooves / 64**0.4
    result = measure(z, angle=angle)
    assert (abs(result.hurst[1] - 0.8) > 0.1) == leaks
    assert any("leak" in caveat for caveat in result.caveats) == leaks
