"""Measure the surface's samplings on surfaces that were made in the usual ways."""

import warnings
from collections import Counter
from functools import partial
from importlib.util import find_spec

import numpy as np
from report import heading, race, row, run_sections, seconds
from scipy import fft, ndimage
from surface_rivals import log_slope

from sklearn_fbs import estimate_hurst, make_surface

EXPONENTS = 0.2, 0.5, 0.8
SHAPE = 256, 256
COLUMNS = "Worst bias", "Worst RMSE", "Coverage", "Fit test rejects", "`resolution`"


def filtered_noise(hurst, rng, gain=None, shape=SHAPE, finer=1):
    """Filter white noise to a power law on a `finer` grid, and sample it at points.

    `gain` is the instrument's, as a function of the frequencies along the axes.
    """
    fine = [n * finer for n in shape]
    along = [finer * fft.fftfreq(n) for n in fine[:-1]]
    k = np.meshgrid(*along, finer * fft.rfftfreq(fine[-1]), indexing="ij", sparse=True)
    squared = sum(own**2 for own in k)
    squared.flat[0] = np.inf
    spectrum = fft.rfftn(rng.normal(size=fine)) * squared ** -(len(k) / 4 + hurst / 2)
    if gain is not None:
        spectrum *= gain(*k)
    return fft.irfftn(spectrum, fine)[(slice(None, None, finer),) * len(k)]


def cut_off(wavelength):
    return partial(filtered_noise, gain=lambda y, x: np.hypot(y, x) <= 1 / wavelength)


def blurred(sigma):
    def gain(y, x):
        return np.exp(-2 * (np.pi * sigma) ** 2 * (y**2 + x**2))

    return partial(filtered_noise, gain=gain, finer=2)


def pixel_means(hurst, rng):
    return filtered_noise(hurst, rng, lambda y, x: np.sinc(y) * np.sinc(x), finer=3)


def points(hurst, rng):
    return make_surface(SHAPE, hurst, random_state=rng)


def smoothed_points(hurst, rng):
    return ndimage.gaussian_filter(points(hurst, rng), 1)


def blurred_and_noisy(hurst, rng):
    z = blurred(1)(hurst, rng)
    return z + 0.3 * np.std(np.diff(z)) * rng.normal(size=z.shape)


def midpoint_displacement(hurst, rng):
    """Refine a grid by bilinear means, and displace each new point."""
    z = rng.normal(size=(2, 2))
    for level in range(1, 9):
        finer = ndimage.zoom(z, (2 * len(z) - 1) / len(z), order=1)
        finer += 2.0 ** (-hurst * level) * rng.normal(size=finer.shape)
        finer[::2, ::2] = z
        z = finer
    return z


def measure(z, **params):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*found no sampling")
        return estimate_hurst(z, model="surface", **params)


def draws(make, hurst, count):
    rng = np.random.default_rng([2027, round(100 * hurst)])
    return (make(hurst, rng) for _ in range(count))


def span(values, style):
    return f"{min(values):{style}} to {max(values):{style}}"


def case(name, make, count, **params):
    """Print one row, which sums up `count` surfaces of each exponent."""
    biases, rmses, coverages, rejections, everything = [], [], [], [], []
    for hurst in EXPONENTS:
        results = [measure(z, **params) for z in draws(make, hurst, count)]
        errors = np.array([result.common_hurst for result in results]) - hurst
        stderr = np.array([result.common_hurst_stderr for result in results])
        biases.append(errors.mean())
        rmses.append(np.sqrt(np.mean(errors**2)))
        coverages.append(np.mean(abs(errors) < 1.96 * stderr))
        rejections.append(np.mean([result.fit_pvalue < 0.05 for result in results]))
        everything += results
    ((usual, n_usual),) = Counter(r.sampling for r in everything).most_common(1)
    widths = [r.resolution for r in everything if r.sampling == usual and r.resolution]
    row(
        name,
        f"{usual}, {n_usual / len(everything):.0%}",
        f"{max(biases, key=abs):+.3f}",
        f"{max(rmses):.3f}",
        span(coverages, ".1%"),
        span(rejections, ".1%"),
        span(np.percentile(widths, [2.5, 97.5]), ".2f") if widths else "",
    )


def told(n, args):
    heading("With the right sampling given", "Surfaces", "Sampling", *COLUMNS)
    case("Fourier", filtered_noise, n(400), sampling="fourier")
    signals = partial(filtered_noise, shape=(4096,))
    case("Fourier signals of 4,096", signals, n(1000), sampling="fourier")
    noisy = {"sampling": "blurred", "noise_floor": True}
    case("Blurred by 1, with noise", blurred_and_noisy, n(100), **noisy)


def chosen(n, args):
    heading('With sampling="auto"', "Surfaces", "Mostly chosen", *COLUMNS)
    cases = {
        "Exact point samples": points,
        "Pixel means": pixel_means,
        "Fourier": filtered_noise,
        "Fourier, 64x64": partial(filtered_noise, shape=(64, 64)),
        **{f"Cut off at {length}": cut_off(length) for length in (2, 4, 8)},
        **{f"Blurred by {sigma}": blurred(sigma) for sigma in (0.5, 1, 2)},
        "Point samples, then `gaussian_filter` of 1": smoothed_points,
    }
    for name, make in cases.items():
        case(name, make, n(100), sampling="auto")


def peer(n, args):
    if not find_spec("SurfaceTopography"):
        print("\nInstall SurfaceTopography to compare with it.")
        return
    from SurfaceTopography import Topography
    from SurfaceTopography.Generation import fourier_synthesis

    def theirs(hurst, rng, **options):
        surface = fourier_synthesis(
            SHAPE, SHAPE, hurst, rms_height=1, rng=rng, **options
        )
        return surface.heights()

    def by_spectrum(z, periodic):
        """Fit a line to its radial spectrum, as the package has no fit of H itself."""
        topography = Topography(z, z.shape, periodic=periodic)
        if not periodic:
            topography = topography.detrend()
        q, power = topography.power_spectrum_from_area()
        used = (2 * np.pi / q > 4.5) & (2 * np.pi / q < 32) & (power > 0)
        return -log_slope(q[used], power[used]) / 2 - 1

    cases = {
        "SurfaceTopography's": theirs,
        "SurfaceTopography's, cut off at 4": partial(theirs, short_cutoff=4),
        "Fourier": filtered_noise,
        "Exact point samples": points,
        "Blurred by 1": blurred(1),
        "Midpoint displacement": midpoint_displacement,
    }
    columns = "SurfaceTopography's spectrum", "Ours, default", 'Ours, `"auto"`'
    heading(f"Mean H (and RMSE) for H = {EXPONENTS}", "Surfaces", *columns)
    for name, make in cases.items():
        fits = (
            partial(by_spectrum, periodic=make not in (points, midpoint_displacement)),
            lambda z: measure(z).common_hurst,
            lambda z: measure(z, sampling="auto").common_hurst,
        )
        surfaces = [list(draws(make, hurst, n(30))) for hurst in EXPONENTS]
        cells = []
        for fit in fits:
            found = np.array([list(map(fit, own)) for own in surfaces])
            rmse = np.sqrt(np.mean((found.T - EXPONENTS) ** 2))
            means = ", ".join(f"{mean:.2f}" for mean in found.mean(axis=1))
            cells.append(f"{means} ({rmse:.3f})")
        row(name, *cells)


def terrain(n, args):
    if args.data is None:
        return
    import rasterio

    with rasterio.open(args.data / "surfaces" / "oso.tif") as raster:
        heights, side = raster.read(1, masked=True), raster.res[0]
    heading("oso.tif", "Thinned by", "Default", '`"auto"`', "Chosen", "Fit test")
    for step in 1, 2, 4:
        fit = partial(
            measure, heights[::step, ::step], spacing=side * step, nan_policy="omit"
        )
        plain, auto = fit(), fit(sampling="auto")
        exponents = f"{plain.common_hurst:.2f}", f"{auto.common_hurst:.2f}"
        row(step, *exponents, auto.sampling, f"p = {auto.fit_pvalue:.2f}")


def speed(n, args):
    """Run this alone, with --only speed, or earlier sections build the tables."""
    z = make_surface((512, 512), 0.5, random_state=0)
    plain, auto = partial(measure, z), partial(measure, z, sampling="auto")
    plain()
    first = seconds(auto)
    times = race(plain, auto, rounds=n(21))
    heading("Milliseconds at 512x512", "Default", '`"auto"`', "Its first call")
    row(*(f"{1000 * time:.1f}" for time in (*times, first)))


def main(argv=None):
    run_sections(__doc__, [speed, told, chosen, peer, terrain], argv)


if __name__ == "__main__":
    main()
