"""Measure model="surface" on simulated and real surfaces, beside the usual methods."""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.cbook import get_sample_data
from report import heading, row, size
from speed import baseline, extra_mib
from study import Study, blurred, by_axis, in_disc, noisy, settings, to_8_bits
from surface_rivals import RIVALS, profile_spectrum
from threadpoolctl import threadpool_limits

from sklearn_fbs import HurstSheetEstimator, estimate_hurst, make_fbs, make_surface

EXPONENTS = 0.1, 0.3, 0.5, 0.7, 0.8, 0.9
TESTS = "Fit test rejects", "Equality test rejects"
SurfaceStudy = partial(Study, model="surface")


def surfaces(shape, hurst, count, seed):
    rng = np.random.default_rng([seed, round(100 * hurst)])
    return make_surface(shape, hurst, n_samples=count, random_state=rng)


def dense_surfaces(side, variogram, count, seed):
    """Exact fields from a Cholesky factor, given the variogram at each pair of lags."""
    lags = np.abs(np.subtract.outer(np.arange(side), np.arange(side)))
    between = variogram[lags[:, None, :, None], lags[:, None]].reshape(side**2, -1)
    root = np.linalg.cholesky(
        (between[0, 1:, None] + between[0, 1:] - between[1:, 1:]) / 2
    )
    values = np.random.default_rng(seed).normal(size=(count, len(root))) @ root.T
    return np.pad(values, [(0, 0), (1, 0)]).reshape(count, side, side)


def operator_scaling(side, hurst, count):
    powers = (np.arange(side) ** (2 * h / max(hurst)) for h in hurst)
    return dense_surfaces(side, np.add.outer(*powers) ** max(hurst), count, 0)


def pixel_means(side, hurst, count):
    offsets = np.arange(-39.5, 40) / 40
    weights = (1 - np.abs(offsets)) / 40
    squares = (np.arange(side)[:, None] + offsets) ** 2
    means = [
        weights @ (np.add.outer(own, squares) ** hurst @ weights) for own in squares
    ]
    return dense_surfaces(side, np.array(means) - means[0][0], count, 1)


def rejections(study):
    return study.rejected(), study.rejected("equal_hurst_pvalue")


def accuracy(n, args):
    count = n(500)
    title = f"RMSE over both axes of {count} surfaces of 256x256"
    heading(title, "H", "Our bias", "Ours", *RIVALS, "As a sheet")
    for h in EXPONENTS[: n(6)]:
        X = surfaces((256, 256), h, count, 0)
        ours, as_sheet = (
            HurstSheetEstimator(model=model).fit_transform(X)[:, :2]
            for model in ("surface", "sheet")
        )
        rivals = [[rival(z) for z in X] for rival in RIVALS.values()]
        errors = np.subtract([ours, *rivals, as_sheet], h)
        rmse = np.sqrt(np.mean(errors**2, axis=(1, 2)))
        row(h, by_axis(errors[0].mean(axis=0), "+.4f"), *(f"{e:.4f}" for e in rmse))


def calibration(n, args):
    columns = "Size", "Count", "H", "Settings", "RMSE", "Coverage", *TESTS
    heading("Intervals and tests on true surfaces", *columns)
    for shape, count, variants in [
        ((256, 256), 1000, [{}, {"min_octave": 3}]),
        ((128, 128), 1000, [{}, {"min_octave": 3}]),
        ((64, 64), 2000, [{}]),
        ((4096,), 2000, [{}]),
    ]:
        for h in (0.1, 0.5, 0.9)[: n(3)]:
            X = surfaces(shape, h, n(count), 1)
            for params in variants:
                s = SurfaceStudy(X, h, **params)
                figures = s.rmse(), s.coverage(), *rejections(s)
                row(size(shape), len(X), h, settings(params), *figures)


def harder(n, args):
    columns = "Count", "H", "Settings", "Bias", "RMSE", "Coverage", *TESTS
    heading("Harder surfaces", "Images", *columns)

    def case(label, images, hurst, **params):
        s = Study(images, hurst, **{"model": "surface"} | params)
        figures = s.bias(), s.rmse(), s.coverage(), *rejections(s)
        row(label, len(s.results), hurst, settings(params), *figures)

    y, x = np.indices((256, 256)) / 255
    dome = 1 + 4 * np.sin(np.pi * x) * np.sin(np.pi * y)
    for h in (0.3, 0.8)[: n(2)]:
        X = surfaces((256, 256), h, n(500), 2)
        case("Gain from 1 to 5 across the image", X * 5**x, h)
        case("Gain from 1 at the edges to 5 in the centre", X * dome, h)
        case("Inside a disc", map(in_disc, X), h, nan_policy="omit")
        case("Blurred, sigma 1", map(blurred(1), X), h)
        case("White noise, sigma 0.5", map(noisy(0.5), X), h, noise_floor=True)
    for params in {}, {"noise_floor": True}:
        case("8 bits", map(to_8_bits, X), h, **params)
    for params in {}, {"model": "sheet"}:
        case("Sampled as `z[::5, ::4]`", X[:, ::5, ::4], h, **params)
    side = 16 if args.quick else 64
    for h in 0.2, 0.5, 0.8:
        X = pixel_means(side, h, n(2000))
        case(f"Pixel means, {side}x{side}", X, h, sampling="area")
    case(f"Pixel means, {side}x{side}", X, h)
    hurst = 0.35, 0.7
    X = operator_scaling(side, hurst, n(2000))
    case(f"Operator-scaling, {side}x{side}", X, hurst)
    X = make_fbs((256, 256), 0.5, n_samples=n(500), random_state=5)
    case("A sheet, measured as a surface", X, 0.5)
    shape = (side * 3 // 4 + 4,) * 3
    case(f"Volume, {size(shape)}", surfaces(shape, 0.6, n(200), 3), 0.6)


def shifts(n, args):
    title = "The exponents of one disc, 48 pixels across, moved along the diagonal"
    heading(title, "Model", *(f"By {shift}" for shift in range(4)))
    disc = in_disc(surfaces((48, 48), 0.6, 1, 4)[0])
    moved = [np.pad(disc, (k, 3 - k), constant_values=np.nan) for k in range(4)]
    for model in "surface", "sheet":
        found = (estimate_hurst(z, model=model, nan_policy="omit") for z in moved)
        row(model, *(by_axis(result.hurst, ".4f") for result in found))


def real(n, args):
    columns = "Ours", "Standard error", "Profile spectrum", *RIVALS, "As a sheet"
    heading("Real surfaces, octaves 2 to 4", "Surface", "Size", *columns)
    grids = {
        "Jacksboro": get_sample_data("jacksboro_fault_dem.npz")["elevation"],
        "topobathy": get_sample_data("topobathy.npz")["topo"],
    } | {path.name: np.loadtxt(path, encoding="latin-1") for path in args.heights}
    for name, grid in grids.items():
        z = grid / np.std(grid, dtype=float)  # some rivals lose heights of nanometres
        ours, as_sheet = (
            estimate_hurst(z, model=model, min_octave=2, max_octave=4)
            for model in ("surface", "sheet")
        )
        rivals = (rival(z) for rival in (profile_spectrum, *RIVALS.values()))
        figures = ours.hurst, ours.hurst_stderr, *rivals, as_sheet.hurst
        row(name, size(z.shape), *(by_axis(values, ".2f") for values in figures))


def cost(n, args):
    def milliseconds(function, X):
        start = time.process_time()
        function(X)
        return 1e3 * (time.process_time() - start)

    columns = "Baseline, ms", "Ours, ms", "Faster by", "Extra MiB"
    heading("Time and memory on one thread", "Work", *columns)
    ours = HurstSheetEstimator(model="surface").fit_transform
    for count, *shape in (
        (500, 64, 64),
        (30, 512, 512),
        (3, 128, 128, 128),
        (1, 8192, 8192),
    ):
        shape = [min(length, 40) for length in shape] if args.quick else shape
        X = np.random.default_rng(0).normal(size=(n(count), *shape))
        with threadpool_limits(1):
            memory = extra_mib(partial(ours, X))
            rounds = [
                [milliseconds(f, X) for f in (baseline, ours)] for _ in range(n(3))
            ]
        theirs, own = np.min(rounds, axis=0)
        figures = f"{theirs:.0f}", f"{own:.0f}", f"{theirs / own:.1f}", memory
        row(f"{len(X)} x {size(shape)}", *figures)


SECTIONS = {f.__name__: f for f in (accuracy, calibration, harder, shifts, real, cost)}


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("heights", nargs="*", type=Path, help="text files of heights")
    parser.add_argument("--only", choices=SECTIONS, help="print one table")
    parser.add_argument("--quick", action="store_true", help="one image for each row")
    args = parser.parse_args(argv)
    for name in [args.only] if args.only else SECTIONS:
        SECTIONS[name](lambda count: 1 if args.quick else count, args)


if __name__ == "__main__":
    main()
