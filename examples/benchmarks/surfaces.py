"""Measure model="surface" on simulated and real surfaces, beside the usual methods."""

from functools import partial
from itertools import product

import numpy as np
from matplotlib.cbook import get_sample_data
from report import heading, row, run_sections, size
from study import Study, blurred, by_axis, in_disc, noisy, settings, to_8_bits
from surface_rivals import RIVALS, profile_spectrum

from sklearn_fbs import HurstSheetEstimator, estimate_hurst, make_fbs, make_surface

EXPONENTS = 0.1, 0.3, 0.5, 0.7, 0.8, 0.9
TESTS = "Fit test rejects", "Equality test rejects"
SurfaceStudy = partial(Study, model="surface")


def surfaces(shape, hurst, count, seed):
    rng = np.random.default_rng([seed, round(100 * hurst)])
    return make_surface(shape, hurst, n_samples=count, random_state=rng)


def dense_surfaces(side, variogram, count, seed):
    """Exact fields from a Cholesky factor, given the variogram of a pair of lags."""
    rows, columns = np.indices((side, side)).reshape(2, -1)
    between = variogram(rows[:, None] - rows, columns[:, None] - columns)
    root = np.linalg.cholesky(
        (between[0, 1:, None] + between[0, 1:] - between[1:, 1:]) / 2
    )
    values = np.random.default_rng(seed).normal(size=(count, len(root))) @ root.T
    return np.pad(values, [(0, 0), (1, 0)]).reshape(count, side, side)


def stretched(angle, hurst):
    """The variogram of a surface that is 20 times as long along an angle."""
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    return lambda y, x: (
        np.hypot(20 * (cos * y + sin * x), cos * x - sin * y) ** (2 * hurst)
    )


def pixel_means(side, hurst, count):
    offsets = np.arange(-39.5, 40) / 40
    weights = (1 - np.abs(offsets)) / 40
    squares = (np.arange(side)[:, None] + offsets) ** 2
    means = [
        weights @ (np.add.outer(own, squares) ** hurst @ weights) for own in squares
    ]
    table = np.array(means) - means[0][0]
    return dense_surfaces(side, lambda y, x: table[abs(y), abs(x)], count, 1)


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
    X = dense_surfaces(side, lambda y, x: (abs(y) + x**2.0) ** 0.7, n(2000), 0)
    case(f"Operator-scaling, {side}x{side}", X, hurst)
    for angle, h in product((0, 30), (0.3, 0.7)):
        X = dense_surfaces(side, stretched(angle, h), n(1000), 2)
        case(f"Stretched 20 times at {angle}°, {side}x{side}", X, h)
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
    }
    if args.data:
        grids["afm.txt"] = np.loadtxt(
            args.data / "surfaces/afm.txt", encoding="latin-1"
        )
    for name, grid in grids.items():
        z = grid / np.std(grid, dtype=float)  # some rivals lose heights of nanometres
        ours, as_sheet = (
            estimate_hurst(z, model=model, min_octave=2, max_octave=4)
            for model in ("surface", "sheet")
        )
        rivals = (rival(z) for rival in (profile_spectrum, *RIVALS.values()))
        figures = ours.hurst, ours.hurst_stderr, *rivals, as_sheet.hurst
        row(name, size(z.shape), *(by_axis(values, ".2f") for values in figures))


def main(argv=None):
    run_sections(__doc__, [accuracy, calibration, harder, shifts, real], argv)


if __name__ == "__main__":
    main()
