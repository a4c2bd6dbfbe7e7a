"""Measure bias, error, coverage and the power of the tests, on simulated sheets."""

import warnings
from functools import cache
from itertools import product

import numpy as np
from pywt import Wavelet
from report import heading, row, run_sections, size
from scipy.linalg import toeplitz
from scipy.special import gamma
from study import Study, blurred, in_disc, noisy, settings, to_8_bits

from sklearn_fbs import HurstSheetEstimator, estimate_hurst, make_fbs, make_surface

HURST = (0.3, 0.7)


def sheets(shape, hurst, count, seed):
    """Yield sheets one by one, so that they need not fit in memory together."""
    rng = np.random.default_rng(seed)
    return (make_fbs(shape, hurst, random_state=rng) for _ in range(count))


def averaged_sheets(side, hurst, count, seed):
    """Yield exact means of sheets over their pixels, from the dense covariance."""
    edges, roots = np.arange(side + 1.0), []
    for p in 2 * np.asarray(hurst):
        own = np.diff(edges ** (p + 1)) / (p + 1)
        twice_integrated = np.abs(edges[:, None] - edges) ** (p + 2) / (p + 1) / (p + 2)
        mixed = np.diff(np.diff(twice_integrated, axis=0), axis=1)
        roots.append(np.linalg.cholesky((own[:, None] + own + mixed) / 2))
    rng = np.random.default_rng(seed)
    return (roots[0] @ rng.normal(size=(side, side)) @ roots[1].T for _ in range(count))


@cache
def db3_spectrum():
    """Frequencies, and the wavelet's energy in the step around each."""
    wavelet, step = Wavelet("db3"), 0.05
    omega = np.arange(step / 2, 4000, step)
    energy = np.full_like(omega, step / np.pi)
    for level, taps in enumerate([wavelet.dec_hi] + [wavelet.dec_lo] * 20, start=1):
        energy *= np.abs(np.polyval(taps, np.exp(1j * omega / 2**level))) ** 2 / 2
    return omega, energy


def true_log2_c(h):
    """One axis's part of log2 C: the wavelet's spectrum against the sheet's."""
    omega, energy = db3_spectrum()
    return np.log2(
        gamma(2 * h + 1) * np.sin(np.pi * h) * energy @ omega ** (-2 * h - 1)
    )


def cramer_rao(side, h, n_axes=2):
    """The least RMSE of an unbiased H for a square sheet of unknown variance.

    The covariance is a Kronecker product, so the information is that of one line, with
    the variance profiled out, times the number of lines.
    """
    lags = np.abs(np.arange(side) + np.array([[1], [0], [-1]]))
    terms = np.array([[0.5], [-1], [0.5]]) * lags ** (2 * h)
    covariance = toeplitz(terms.sum(axis=0))  # that of the increments
    derivative = toeplitz((terms * 2 * np.log(np.maximum(lags, 1))).sum(axis=0))
    ratio = np.linalg.solve(covariance, derivative)
    information = np.trace(ratio @ ratio) - np.trace(ratio) ** 2 / side
    return np.sqrt(2 / (side ** (n_axes - 1) * information))


def accuracy(n, args):
    columns = "Bias", "RMSE", "Bound", "Mean error of log2_c"
    heading("Defaults", "Size", "Sheets", "H", *columns)
    for shape, count in ((512, 512), n(1000)), ((64, 64), n(4000)):
        for seed, h in enumerate((0.05, 0.1, 0.3, 0.5, 0.8, 0.95)):
            study = Study(sheets(shape, h, count, seed), h)
            error = study.column("log2_c").mean() - 2 * true_log2_c(h)
            figures = study.bias(), study.rmse(), f"{cramer_rao(shape[0], h):.4f}"
            row(size(shape), count, h, *figures, f"{error:+.3f}")


def small_tiles(n, args):
    count, wavelets = n(2000), ("haar", "db2", "db3")
    heading(f"RMSE on {count} tiles", "Model", "Size", "H", *wavelets, "mle", "Bound")
    for model, make in ("sheet", make_fbs), ("surface", make_surface):
        for side, h in product((16, 32, 64), (0.2, 0.5, 0.8)):
            X = make((side, side), h, n_samples=count, random_state=side)
            estimators = [HurstSheetEstimator(model=model, wavelet=w) for w in wavelets]
            estimators += [HurstSheetEstimator(method="mle")] * (model == "sheet")
            errors = (e.fit_transform(X)[:, :2] - h for e in estimators)
            rmse = (f"{np.sqrt(np.mean(error**2)):.3f}" for error in errors)
            rest = [f"{cramer_rao(side, h):.3f}"] if model == "sheet" else ["", ""]
            row(model, size((side, side)), h, *rmse, *rest)


def likelihood(n, args):
    columns = "RMSE", "Over the bound", "GLS over the bound", "Coverage"
    tests = "Fit test rejects", "Equality test rejects"
    heading('method="mle"', "Size", "Sheets", "H", *columns, *tests)
    cases = [((s, s), 2000) for s in (16, 32, 128)] + [
        ((512, 512), 500),
        ((16,) * 3, 2000),
    ]
    for (shape, count), h in product(cases, (0.1, 0.3, 0.5, 0.9)):
        mle, gls = (
            Study(sheets(shape, h, n(count), 8), h, method=m) for m in ("mle", "gls")
        )
        # An offset and trends along the axes are unknown, which costs a pixel a side.
        bound = cramer_rao(shape[0] - 1, h, len(shape))
        rmse = [np.sqrt(np.mean(study.errors**2)) for study in (mle, gls)]
        figures = f"{rmse[0]:.4f}", *(f"{e / bound:.2f}" for e in rmse), mle.coverage()
        rejected = mle.rejected(), mle.rejected("equal_hurst_pvalue")
        row(size(shape), n(count), h, *figures, *rejected)


def calibration(n, args):
    columns = "Coverage of 95% intervals", "Fit test rejects", "Equality test rejects"
    heading("True sheets", "Size", "Sheets", "H", "Method", *columns)
    cases = [((4096,), 2000), ((64, 64), 2000), ((256, 256), 2000), ((64,) * 3, 1000)]
    for seed, (shape, count) in enumerate(cases):
        for h, method in (0.1, "gls"), (0.5, "gls"), (0.9, "gls"), (0.5, "ols"):
            images = sheets(shape, h, n(count), (seed, int(10 * h)))
            study = Study(images, h, method=method)
            tests = study.rejected(), study.rejected("equal_hurst_pvalue")
            row(size(shape), n(count), h, method, study.coverage(), *tests)


def coarsest_octaves(n, args):
    count, columns = n(2000), ("Coverage of 95% intervals", "Equality test rejects")
    heading(f"Octaves 4 and 5 alone, on {count} sheets of 160x160", "H", *columns)
    for seed, h in enumerate((0.1, 0.3, 0.5, 0.8)):
        study = Study(sheets((160, 160), h, count, (7, seed)), h, min_octave=4)
        row(h, study.coverage(), study.rejected("equal_hurst_pvalue"))


def power(n, args):
    sides, count = (64, 128, 256), n(200)
    heading(
        f"Power, over {count} images", "Test", "Images", *(f"{s}x{s}" for s in sides)
    )

    def damaged(damage):
        return lambda side: map(damage, sheets((side, side), HURST, count, 1))

    for label, images in {
        "Isotropic surface, H = 0.7": lambda s: make_surface(
            (s, s), 0.7, n_samples=count, random_state=0
        ),
        "Averaged over pixels": lambda s: averaged_sheets(s, HURST, count, 0),
        "Blurred, sigma 0.5": damaged(blurred(0.5)),
        "White noise, sigma 0.2": damaged(noisy(0.2)),
    }.items():
        row("Fit", label, *(Study(images(side), 0).rejected() for side in sides))
        studies = (Study(images(side), 0, method="mle") for side in sides)
        row("Fit, mle", label, *(study.rejected() for study in studies))
    for hurst in (0.49, 0.51), (0.475, 0.525), (0.45, 0.55):
        studies = (Study(sheets((s, s), hurst, count, 2), 0) for s in sides)
        row(
            "Equality",
            f"H = {hurst}",
            *(s.rejected("equal_hurst_pvalue") for s in studies),
        )


def measurements(n, args):
    columns = "Bias", "RMSE", "Median stderr", "Coverage", "Fit test rejects"
    heading("Simulated instruments", "Images", "Count", "H", "Settings", *columns)

    def case(label, images, hurst, **params):
        s = Study(images, hurst, **params)
        figures = s.bias(), s.rmse(), s.stderr(), s.coverage(), s.rejected()
        row(label, len(s.results), hurst, settings(params), *figures)

    def large(hurst):
        return sheets((512, 512), hurst, n(300), 3)

    for params in {}, {"sampling": "area"}:
        images = averaged_sheets(256, HURST, n(500), 4)
        case("256x256, pixel means", images, HURST, **params)
    for params in {}, {"noise_floor": True}:
        case("512x512, 8 bits", map(to_8_bits, large(HURST)), HURST, **params)
    case("512x512, clean", large(HURST), HURST, noise_floor=True)
    for hurst in (0.7, 0.7), (0.8, 0.8), (0.95, 0.95):
        case("512x512, 8 bits", map(to_8_bits, large(hurst)), hurst, noise_floor=True)
    discs = map(in_disc, sheets((200, 200), HURST, n(2000), 5))
    case("200x200, inside a disc", discs, HURST, nan_policy="omit")


def automatic_octave(n, args):
    count = n(200)
    columns = "Keeps octave 1", "Median start", "RMSE", "RMSE from octave 1"
    heading(f'min_octave="auto" on each of {count} 512x512 sheets', "Images", *columns)
    for label, damage in {
        "Clean": lambda image: image,
        "Blurred, sigma 1": blurred(1),
        "White noise, sigma 0.5": noisy(0.5),
        "8 bits": to_8_bits,
    }.items():
        starts, errors = [], []
        for image in map(damage, sheets((512, 512), HURST, count, 6)):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "min_octave='auto' found no")
                auto = HurstSheetEstimator(min_octave="auto").fit([image])
            starts.append(auto.min_octave_)
            errors.append([auto.hurst_ - HURST, estimate_hurst(image).hurst - HURST])
        rmse = np.sqrt(np.mean(np.square(errors), axis=(0, 2)))
        kept = f"{np.mean(np.equal(starts, 1)):.1%}"
        row(label, kept, f"{np.median(starts):g}", *(f"{e:.4f}" for e in rmse))


def main(argv=None):
    sections = accuracy, small_tiles, likelihood, calibration, coarsest_octaves, power
    run_sections(__doc__, [*sections, measurements, automatic_octave], argv)


if __name__ == "__main__":
    main()
