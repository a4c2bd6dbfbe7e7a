"""Measure the speed of maps, and how well they segment mosaics of textures.

The data folder holds ``mosaics``. xdem is compared if it is installed.
"""

from functools import partial
from importlib.util import find_spec

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from report import heading, race, row, run_sections
from scipy import ndimage
from skimage.feature import multiscale_basic_features
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from speed import extra_mib
from threadpoolctl import threadpool_limits

from sklearn_fbs import (
    HurstSheetEstimator,
    PyramidTextureTransformer,
    feature_map,
    load_image,
)


def terrain(side):
    return np.random.default_rng(0).normal(size=(side, side)).cumsum(0).cumsum(1)


def surface_map(z, window, step):
    return feature_map(z, HurstSheetEstimator(model="surface"), window, step)


def one_by_one(z, window, step):
    """The same windows, each filtered by itself."""
    windows = sliding_window_view(z, (window, window))[::step, ::step]
    fitted = HurstSheetEstimator(model="surface").fit(windows[0])
    return fitted.transform(crop for line in windows for crop in line)


@threadpool_limits.wrap(1)
def speed(n, args):
    z = terrain(96 if args.quick else 1024)
    columns = "Seconds", "µs a cell", "Faster than window by window", "Extra MiB"
    heading(f"A surface's map of {len(z)}x{len(z)}", "Window", "Step", *columns)
    for window, step in (64, 8), (32, 4), (32, 1):
        jobs = [
            partial(f, z, window, step)
            for f in (surface_map, one_by_one)[: 1 + (step > 1)]
        ]
        own, *other = race(*jobs, rounds=n(5))
        cell = 1e6 * own * step**2 / z.size
        gain = "".join(f"{seconds / own:.1f}" for seconds in other)
        row(window, step, f"{own:.2f}", f"{cell:.1f}", gain, extra_mib(jobs[0]))
    larger = terrain(round(len(z) * 10**0.5))
    small, large = race(
        *(partial(surface_map, x, 32, 4) for x in (z, larger)), rounds=n(5)
    )
    print(f"\nTen times the pixels take {large / small:.1f} times as long.")
    if find_spec("xdem"):
        from xdem.terrain import fractal_roughness

        z = z[:384, :384]
        theirs, own = race(
            partial(fractal_roughness, z), partial(surface_map, z, 32, 1), rounds=n(3)
        )
        print(
            f"xdem: {1e6 * theirs / z.size:.0f} µs a pixel, {theirs / own:.0f} x ours."
        )


def training_discs(regions):
    """Radius 30, around the point of each region that is deepest inside it."""
    painted, (rows, columns) = np.zeros(regions.shape, bool), np.indices(regions.shape)
    for label in np.unique(regions):
        depth = ndimage.distance_transform_edt(np.pad(regions == label, 1))[1:-1, 1:-1]
        y, x = np.unravel_index(depth.argmax(), depth.shape)
        painted |= np.hypot(rows - y, columns - x) <= 30
    return painted


def accuracy(features, step, classifier, regions, painted):
    """The share of the pixels outside the discs that get the right label."""
    centres = np.s_[step // 2 :: step, step // 2 :: step]
    classifier.fit(features[painted[centres]], regions[centres][painted[centres]])
    found = classifier.predict(features.reshape(-1, features.shape[-1]))
    found = found.reshape(features.shape[:2]).repeat(step, 0).repeat(step, 1)
    return np.mean(found == regions, where=~painted)


def segmentation(n, args):
    if not args.data:
        return
    regions = load_image(args.data / "mosaics/regions.png")
    painted = training_discs(regions)
    linear = make_pipeline(StandardScaler(), LogisticRegression(max_iter=2000))
    forest = RandomForestClassifier(50, max_depth=10, max_samples=0.2, random_state=0)
    scores = []
    for path in sorted(args.data.glob("mosaics/[0-9]*.png"))[: n(20)]:
        ours = feature_map(path, PyramidTextureTransformer(), 32, 8)
        theirs = multiscale_basic_features(load_image(path))
        cases = (ours, 8, linear), (theirs, 1, linear), (theirs, 1, forest)
        scores.append([accuracy(*case, regions, painted) for case in cases])
    columns = "Pyramid", "multiscale_basic_features", "The same, with a random forest"
    heading(f"Pixels that are right in {len(scores)} mosaics", "", *columns)
    for summary in np.mean, np.min:
        row(summary.__name__, *(f"{s:.1%}" for s in summary(scores, axis=0)))


def main(argv=None):
    run_sections(__doc__, [speed, segmentation], argv)


if __name__ == "__main__":
    main()
