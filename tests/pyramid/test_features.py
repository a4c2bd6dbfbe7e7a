"""The features against their definitions, worked out by other means."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

from sklearn_fbs._estimators.pyramid import PyramidTextureTransformer

pytestmark = pytest.mark.usefixtures("build")


def describe(image, **params):
    transformer = PyramidTextureTransformer(**params)
    (row,) = transformer.fit_transform([image])
    return dict(zip(transformer.get_feature_names_out(), row, strict=True))


def convolve(image, weights):
    padded = np.pad(image, len(weights) // 2, mode="edge")
    return signal.correlate2d(padded, weights, mode="valid")


def halve(image):
    taps = stats.binom.pmf(range(5), 4, 0.5)
    return convolve(image, np.outer(taps, taps))[::2, ::2]


def octave_by_eigenvalues(image):
    """The maps, the bend and the two mean tensors, from each pixel's own matrix."""
    stencils = [0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]
    d = [[convolve(image, np.outer(a, b)) for b in stencils] for a in stencils]
    g = np.dstack([d[1][0], d[0][1]])
    H = np.dstack([d[2][0], d[1][1], d[1][1], d[0][2]]).reshape(*image.shape, 2, 2)
    eigenvalues, vectors = np.linalg.eigh(H)
    excess = eigenvalues - eigenvalues.mean(axis=-1, keepdims=True)
    maps = {
        "gradient": np.linalg.norm(g, axis=-1),
        "pit": eigenvalues.sum(axis=-1).clip(0),
        "peak": (-eigenvalues.sum(axis=-1)).clip(0),
        "saddle": np.linalg.norm(excess, axis=-1),
        "checker": abs(d[2][2]),
    }
    bend = ((g[..., None, :] @ vectors)[..., 0, :] ** 2 * excess).sum(axis=-1)
    bend /= maps["gradient"] ** 2 + maps["saddle"] ** 2 / 100
    tensors = {"gradient": g[..., None] * g[..., None, :], "hessian": H @ H}
    return maps, bend, {name: t.mean(axis=(0, 1)) for name, t in tensors.items()}


def by_the_docstring(image, first, last):
    def corr(a, b):
        return stats.pearsonr(a.ravel(), b.ravel())[0]

    out = {
        "intensity_mean": image.mean(),
        "intensity_log_std": np.log2(image.std()),
        "intensity_asinh_skewness": np.arcsinh(stats.skew(image, None)),
        "intensity_log_kurtosis": np.log2(stats.kurtosis(image, None, fisher=False)),
    }
    moments, finer = {}, {}
    for _ in range(1, first):
        image = halve(image)
    for j in range(first, last + 1):
        maps, bend, tensors = octave_by_eigenvalues(image)
        if j > first:
            del maps["checker"]
        roots = {name: np.sqrt(values) for name, values in maps.items()}
        variables = roots | {"bend": bend, "intensity": image}
        for a, b in combinations(variables, 2):
            out[f"corr_{a}_{j}_{b}_{j}"] = corr(variables[a], variables[b])
        for a, values in maps.items():
            for q in 0.5, 2:
                moments[f"log_moment_q{q}_{a}_{j}"] = (
                    2 / q * np.log2(np.mean(values**q))
                )
            if a in finer:
                out[f"corr_{a}_{j - 1}_{a}_{j}"] = corr(halve(finer[a]), roots[a])
                out[f"variance_kept_{a}_{j - 1}"] = (
                    halve(finer[a]).var() / finer[a].var()
                )
        norm = np.linalg.norm
        out[f"relative_mean_bend_{j}"] = bend.mean() / maps["saddle"].mean()
        out[f"relative_rms_bend_{j}"] = norm(bend) / norm(maps["saddle"])
        for name, tensor in tensors.items():
            low, high = np.linalg.eigvalsh(tensor)
            out[f"anisotropy_{name}_{j}"] = (high - low) / (high + low)
        image, finer = halve(image), roots
    out["mean_log_moment"] = mean = np.mean(list(moments.values()))
    return out | {name: value - mean for name, value in moments.items()}


@pytest.mark.parametrize(("first", "last"), [(1, 1), (1, 4), (2, 3)])
def test_every_column_is_what_its_name_says(rng, first, last):
    image = rng.gamma(2, 10, (45, 58))
    found = describe(image, min_octave=first, max_octave=last)
    assert found == pytest.approx(by_the_docstring(image, first, last), abs=1e-5)


@pytest.mark.parametrize("n_axes", [2, 3, 4])
def test_the_maps_of_a_quadratic_in_any_number_of_axes(rng, n_axes):
    H = rng.normal(size=(n_axes, n_axes))
    H += H.T + 5 * np.eye(n_axes)
    x = np.indices([9] * n_axes) - 4
    image = np.einsum("a...,ab,b...", x, H, x) / 2
    # The far corners are kept, so that no pixel that counts is on the border.
    radius2 = (x**2).sum(axis=0)
    image[(abs(x).max(axis=0) > 2) & (radius2 < 16 * n_axes)] = np.nan
    found = describe(image, nan_policy="omit", max_octave=1)

    eigenvalues = np.linalg.eigvalsh(H)
    slopes = np.linalg.norm(H @ x[:, abs(x).max(axis=0) <= 1], axis=0)
    for name, square in {
        "gradient": np.mean(slopes**2),
        "pit": eigenvalues.sum() ** 2,
        "saddle": n_axes * eigenvalues.var(),
    }.items():
        moment = found[f"log_moment_q2_{name}_1"] + found["mean_log_moment"]
        assert_allclose(moment, np.log2(square), atol=1e-5)
    assert found["corr_gradient_1_pit_1"] == 0
    assert found["log_moment_q2_peak_1"] < found["log_moment_q2_pit_1"] - 40


@pytest.mark.parametrize("shape", [(60, 60), (20, 20, 20)])
def test_anisotropy_is_1_for_stripes_and_0_for_noise(rng, shape):
    stripes = np.broadcast_to(rng.random(shape[-1]), shape)
    for name in "anisotropy_gradient_1", "anisotropy_hessian_1":
        assert describe(stripes)[name] == pytest.approx(1)
        assert describe(rng.random(shape))[name] < 0.05
