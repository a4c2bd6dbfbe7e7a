"""Measure how well exponents compare across spacings, and what cleaning a scan does.

The data folder holds ``oso.tif``, ``afm.txt`` and ``grooves_*.npy`` in ``surfaces/``.
The brain is that of Debian's mricron-data, if it is installed.
"""

import warnings
from pathlib import Path

import numpy as np
from report import heading, row, run_sections
from scipy import fft
from study import Study, by_axis

from sklearn_fbs import (
    HurstSheetEstimator,
    UndefinedEstimateWarning,
    clean_scan,
    estimate_hurst,
    extract_regions,
    load_image,
    make_surface,
)

BRAIN = Path("/usr/share/mricron/templates")
SURFACE = {"model": "surface", "nan_policy": "omit"}


def bending_surface(side):
    """Return a surface whose exponent is 0.3, but rises to 1 below about 30 pixels."""
    k = np.hypot(*np.ix_(fft.fftfreq(side), fft.rfftfreq(side)))
    k[0, 0] = 1
    noise = fft.rfft2(np.random.default_rng(0).normal(size=(side, side)))
    return fft.irfft2(noise * k**-1.3 / np.sqrt(1 + (30 * k) ** 1.4))


def spacings(n, args):
    """Print how far H varies when one surface is sampled at several spacings."""
    columns = "Wavelengths", "Span of H with the defaults", "With those wavelengths"
    heading("One surface at several spacings", "Surface", "Thinned by", *columns)
    simulated = bending_surface(1280 if args.quick else 4096)
    cases = [("Simulated", simulated, 1, (3, 4, 5, 6, 8, 10), (20, 160))]
    if args.data:
        oso = load_image(args.data / "surfaces/oso.tif")
        cases.append(("oso.tif", oso, 1.8288, (1, 2, 3, 5), (22, 175)))
    for name, z, side, steps, wavelengths in cases:
        found = [
            [
                estimate_hurst(
                    z[::s, ::s], spacing=side * s, wavelengths=w, **SURFACE
                ).hurst
                for w in (None, wavelengths)
            ]
            for s in steps
        ]
        spans = (by_axis(span, ".3f") for span in np.ptp(found, axis=0))
        row(name, steps, wavelengths, *spans)


def brain(n, args):
    """Print how well H along z agrees between thin and thick slices of a brain."""
    if args.quick or not (BRAIN / "aal.nii.gz").exists():
        return
    scan, labels = (load_image(BRAIN / f"{name}.nii.gz") for name in ("ch2", "aal"))

    def measure(step, **params):
        regions = extract_regions(scan[..., ::step], labels[..., ::step])
        estimator = HurstSheetEstimator(
            wavelet="db2", spacing=(1, 1, step), **SURFACE | params
        )
        rows = np.full((labels.max(), 4), np.nan)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UndefinedEstimateWarning)
            rows[np.subtract(list(regions), 1)] = estimator.fit_transform(
                regions.values()
            )
        return rows

    columns = "Regions", "Gap between medians", "Lin's concordance"
    heading("H along z of ch2, with slices of 1 and of 2 mm", "Settings", *columns)
    for params in {}, {"wavelengths": (4, 16)}:
        both = np.array([measure(step, **params)[:, 2] for step in (1, 2)])
        fine, coarse = both = both[:, np.isfinite(both).all(axis=0)]
        (a, shared), (_, b) = np.cov(both, bias=True)
        concordance = 2 * shared / (a + b + (fine.mean() - coarse.mean()) ** 2)
        gap = abs(np.median(fine) - np.median(coarse))
        row(params or "defaults", len(fine), f"{gap:.3f}", f"{concordance:.2f}")
    blank = np.isnan(measure(3)[:, :3])
    print(f"\nAt 3 mm, the regions with NaN along each axis are {blank.sum(axis=0)}.")


def exact(n, args):
    """Print the bias and the coverage when the range is given as wavelengths."""
    columns = "Bias", "Coverage", "Fit test rejects", "Amplitude"
    heading(
        f"{n(1000)} exact surfaces of 256x256", "H", "Spacing", "Wavelengths", *columns
    )
    for h in (0.3, 0.8)[: n(2)]:
        X = make_surface((256, 256), h, n_samples=n(1000), random_state=1)
        for (a, b), wavelengths in (
            ((1, 1), (3, 25)),
            ((1, 1), (5.5, 50)),
            ((2, 3), None),
        ):
            s = Study(
                X[:, ::a, ::b], h, spacing=(a, b), wavelengths=wavelengths, **SURFACE
            )
            amplitude = by_axis(np.nanmean(s.column("amplitude"), axis=0), ".3f")
            row(h, (a, b), wavelengths, s.bias(), s.coverage(), s.rejected(), amplitude)


def six_streaks(rng, side):
    """Return streaks one line high, 20 to 80 pixels long, and 5 above or below 0."""
    streaks = np.zeros((side, side))
    for length in rng.integers(20, 81, size=6):
        line, start = rng.integers(side), rng.integers(side - length + 1)
        streaks[line, start : start + length] += rng.choice([-5, 5])
    return streaks


def scans(n, args):
    """Print what each artefact of a raw scan does to H, before and after cleaning."""
    rng = np.random.default_rng(0)
    X = make_surface((256, 256), 0.8, n_samples=n(300), random_state=2)
    lines, spikes = 2 * rng.normal(size=(len(X), 256, 1)), np.zeros(X.shape)
    for image in spikes:
        image.flat[rng.choice(image.size, 3)] = 100
    holes = np.where(np.hypot(*np.indices((256, 256)) - 90) < 40, np.nan, 0)
    streaks = np.array([six_streaks(rng, 256) for _ in X])
    columns = "H", "Caveat of lines", "Of streaks", "Of spikes", "H after clean_scan"
    heading(f"{len(X)} scans of 256x256 with H = 0.8", "Artefact", *columns)
    for label, added in {
        "None": 0,
        "Line offsets": lines,
        "Three spikes": spikes,
        "Six streaks": streaks,
        "All three, and a hole": lines + streaks + spikes + holes,
    }.items():
        raw = Study(X + added, 0, **SURFACE)
        cleaned = Study(map(clean_scan, X + added), 0, **SURFACE)
        caveats = [" ".join(result.caveats) for result in raw.results]
        shares = (
            np.mean([word in c for c in caveats])
            for word in ("scan lines", "streaks", "spikes")
        )
        means = [by_axis(s.errors.mean(axis=0), ".3f") for s in (raw, cleaned)]
        row(label, means[0], *(f"{share:.1%}" for share in shares), means[1])
    if args.data:
        real_scans(args.data / "surfaces", rng)


def real_scans(folder, rng):
    """Show what cleaning does to real height maps, as they are and with streaks."""
    maps = {"afm.txt": np.loadtxt(folder / "afm.txt", encoding="latin-1")}
    for path in sorted(folder.glob("grooves_*.npy")):
        maps[path.name] = np.load(path).astype(float)
    columns = "H", "Caveat of streaks", "Cleaned", "With six streaks", "Those cleaned"
    heading("H across the lines of real height maps", "Map", *columns)
    for name, z in maps.items():
        streaked = z.copy()
        streaked[:256, :256] += np.nanstd(np.diff(z, axis=0)) * six_streaks(rng, 256)
        versions = z, clean_scan(z), streaked, clean_scan(streaked)
        results = [estimate_hurst(version, **SURFACE) for version in versions]
        is_doubted = "streaks" in " ".join(results[0].caveats)
        raw, *others = (f"{result.hurst[0]:.3f}" for result in results)
        row(name, raw, "yes" if is_doubted else "no", *others)


def main(argv=None):
    """Run the sections that `argv` asks for."""
    run_sections(__doc__, [spacings, brain, exact, scans], argv)


if __name__ == "__main__":
    main()
