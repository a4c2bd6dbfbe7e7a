"""
A fast search over octaves
==========================

Grid-search the estimator's settings, and pay for the wavelets only once.

The sheets are stored in 8 bits, as pictures are. Rounding drowns their finest octaves
and the coarsest have few coefficients, so the best range is not known beforehand. The
table of log-variances does not depend on the range or the method: extract it once,
and let ``HurstSheetEstimator(precomputed=True)`` fit every setting from it.

Each fit has a fixed cost, so the saving grows with the number of images.
"""

import argparse
from pathlib import Path
from time import perf_counter

import numpy as np
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, ParameterGrid
from sklearn.pipeline import Pipeline

from sklearn_fbs import HurstSheetEstimator, WaveletLogVarianceTransformer, make_fbs

GRID = {
    "hurst__min_octave": [1, 2, 3],
    "hurst__max_octave": [4, None],
    "hurst__method": ["ols", "gls"],
}


def make_pictures(shape, exponents, rng):
    """Draw a sheet for each pair of exponents, and stretch it over 256 grey levels."""
    pictures = np.empty((len(exponents), *shape), np.uint8)
    for picture, hurst in zip(pictures, exponents, strict=True):
        sheet = make_fbs(shape, hurst, random_state=rng)
        picture[:] = np.rint((sheet - sheet.min()) * (255 / np.ptp(sheet)))
    return pictures


def largest_difference(model, table, pictures):
    """Compare the estimates from the table with those from pixels, at every setting."""
    differences = []
    for setting in ParameterGrid(GRID):
        from_table = clone(model).set_params(**setting)["hurst"]
        from_pixels = clone(from_table).set_params(precomputed=False)
        differences.append(
            from_table.fit_transform(table) - from_pixels.fit_transform(pictures)
        )
    return np.abs(differences).max()


def draw(search):
    from matplotlib import pyplot  # which only the figure needs

    results = search.cv_results_
    labels = [
        "octaves {hurst__min_octave} to {hurst__max_octave}, {hurst__method}".format(
            **p
        )
        for p in results["params"]
    ]
    figure, ax = pyplot.subplots(layout="constrained")
    ax.barh(
        [label.replace("None", "the last") for label in labels],
        -results["mean_test_score"],
    )
    ax.set(xlabel="cross-validated RMSE of H", title="Settings for 8-bit sheets")
    return figure


def main(argv=None):
    parser = argparse.ArgumentParser(description="Search octave ranges on one table.")
    parser.add_argument(
        "--images", type=int, default=1000, metavar="N", help="default: %(default)s"
    )
    parser.add_argument("--output", type=Path, metavar="DIR", help="save a figure here")
    parser.add_argument("--quick", action="store_true", help="use a few small sheets")
    args = parser.parse_args(argv)
    if args.images < 10:
        parser.error("--images must be at least 10")
    n_images, size, n_folds = (20, 128, 2) if args.quick else (args.images, 512, 5)
    shape = (size, size)

    print(f"Drawing {n_images} sheets of {size} x {size}", flush=True)
    rng = np.random.default_rng(0)
    exponents = rng.uniform(0.1, 0.6, size=(n_images, 2))
    pictures = make_pictures(shape, exponents, rng)

    start = perf_counter()
    table = WaveletLogVarianceTransformer().fit_transform(pictures)
    extraction = perf_counter() - start
    print(f"One extraction: {extraction:.2f} s, for a table of shape {table.shape}")

    model = Pipeline(
        [
            ("hurst", HurstSheetEstimator(precomputed=True, image_shape=shape)),
            ("calibrate", LinearRegression()),
        ]
    )
    search = GridSearchCV(
        model, GRID, cv=n_folds, scoring="neg_root_mean_squared_error"
    )
    start = perf_counter()
    search.fit(table, exponents)
    searching = perf_counter() - start
    n_settings = len(ParameterGrid(GRID))
    print(
        f"Search of {n_settings} settings x {n_folds} folds: {searching:.2f} s, or "
        f"{searching / extraction:.1f} x one extraction "
        f"({1 + searching / extraction:.1f} x with the extraction itself)"
    )
    print(f"From pixels, it would extract {n_settings * n_folds} times")
    best = search.best_estimator_["hurst"]
    print(
        f"Best: min_octave={best.min_octave}, max_octave={best.max_octave}, "
        f"method={best.method!r}, with an RMSE of {-search.best_score_:.4f}"
    )

    # A row depends on its own image only, so a few images settle this.
    difference = largest_difference(model, table[:20], pictures[:20])
    print(f"Largest difference from the estimates from pixels: {difference:.1g}")
    if not difference < 1e-9:
        raise SystemExit("The table and the pixels disagree.")
    if args.output:
        args.output.mkdir(parents=True, exist_ok=True)
        draw(search).savefig(args.output / "search.png", dpi=80)


if __name__ == "__main__":
    main()
