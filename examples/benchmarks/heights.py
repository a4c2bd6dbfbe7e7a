"""Measure the accuracy and the speed of Sq and Sa.

The data folder holds ``surfaces/afm.txt`` and ``surfaces/oso.tif``. The comparison with
surfalize needs ``pip install surfalize``. Set ``OPENBLAS_NUM_THREADS=1`` for the speed.
"""

import tracemalloc
from importlib.util import find_spec

import numpy as np
from report import heading, race, row, run_sections, size
from scipy.ndimage import gaussian_filter

from sklearn_fbs import RoughnessTransformer, load_image, make_surface

SIGMA_PER_CUTOFF = np.sqrt(np.log(2) / 2) / np.pi
MARGIN = 27  # pixels, of the band from 4 to 32


def ours(image, wavelengths=(4, 32), **params):
    transformer = RoughnessTransformer(
        wavelengths=wavelengths, nan_policy="omit", **params
    )
    return transformer.fit_transform([image])[0]


def with_scipy(image):
    smooth = gaussian_filter(image, 4 * SIGMA_PER_CUTOFF)
    band = smooth - gaussian_filter(smooth, 32 * SIGMA_PER_CUTOFF)
    inside = band[MARGIN:-MARGIN, MARGIN:-MARGIN]
    return np.sqrt(np.mean(inside**2)), np.mean(np.abs(inside))


def with_surfalize(image):
    from surfalize import Surface

    band = Surface(image, 1, 1).filter("bandpass", 4, 32).data
    inside = Surface(band[MARGIN:-MARGIN, MARGIN:-MARGIN], 1, 1)
    return inside.Sq(), inside.Sa()


def worst(found, expected):
    """The largest relative error of Sq and of Sa, over any number of rows."""
    errors = np.abs(np.divide(found, expected) - 1).reshape(-1, 2).max(axis=0)
    return [f"{error:.3%}" for error in errors]


def waves(n, args):
    heading("A tilted, oblique wave on pixels of 1.3 x 0.7", "Wavelength", "Sq", "Sa")
    y, x = np.ix_(1.3 * np.arange(600), 0.7 * np.arange(1000))
    for wavelength in 6, 12, 24:
        gain = 2 ** -((6 / wavelength) ** 2) * (1 - 2 ** -((24 / wavelength) ** 2))
        found = []
        for angle in np.radians(np.linspace(10, 80, n(8))):
            phase = 2 * np.pi * (x * np.cos(angle) + y * np.sin(angle)) / wavelength
            found.append(
                ours(np.sin(phase) + 5 * x - 3 * y, (6, 24), spacing=(1.3, 0.7))
            )
        expected = gain * np.array([1 / np.sqrt(2), 2 / np.pi])
        row(f"{wavelength}, in the band from 6 to 24", *worst(found, expected))


def peers(n, args):
    if args.data is None:
        return
    afm = np.loadtxt(args.data / "surfaces" / "afm.txt")
    heading("afm.txt at 4 to 32 pixels, away from the border", "Against", "Sq", "Sa")
    row("SciPy", *worst(ours(afm), with_scipy(afm)))
    if find_spec("surfalize"):
        row("surfalize", *worst(ours(afm), with_surfalize(afm)))


def spacings(n, args):
    if args.data is None:
        return
    oso = load_image(args.data / "surfaces" / "oso.tif")
    heading("oso.tif at 22 to 88 m", "Thinned by", "Sq (m)", "Sa (m)")
    for step in 1, 2, 3, 5:
        found = ours(oso[::step, ::step], (22, 88), spacing=1.8288 * step)
        row(step, *(f"{height:.4f}" for height in found))


def gaps(n, args):
    title = "The worst change when pixels of a steeply tilted surface are missing"
    heading(title, "Missing", "Sq", "Sa")
    rng = np.random.default_rng(1)
    slope = 10 * np.indices((256, 256)).sum(axis=0)
    surfaces = [
        make_surface((256, 256), hurst, random_state=rng) + slope
        for hurst in np.linspace(0.2, 0.8, n(20))
    ]
    whole = [ours(surface) for surface in surfaces]
    for share in 0.02, 0.05, 0.1:
        masks = rng.random(np.shape(surfaces)) < share
        found = [ours(surface) for surface in np.ma.array(surfaces, mask=masks)]
        row(f"{share:.0%}", *worst(found, whole))


def speed(n, args):
    side = 256 if args.quick else 2048
    image = np.random.default_rng(0).normal(size=(side, side))
    heading("Sq and Sa at 4 to 32 pixels", "Shape", "Ours", "SciPy", "Times as fast")
    own, scipy = race(lambda: ours(image), lambda: with_scipy(image), rounds=n(7))
    row(
        size(image.shape),
        f"{own * 1e3:.1f} ms",
        f"{scipy * 1e3:.0f} ms",
        f"{scipy / own:.1f}",
    )

    heading("Memory beyond the image", "Shape", "Ours")
    for taller in image, np.tile(image, (4, 1)):
        tracemalloc.start()
        ours(taller)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        row(size(taller.shape), f"{peak / 2**20:.1f} MiB")


def main(argv=None):
    run_sections(__doc__, [waves, peers, spacings, gaps, speed], argv)


if __name__ == "__main__":
    main()
