"""Reproduce the simulation study of the paper, beside this library's defaults.

Liang Wu and Yiming Ding, "Wavelet-based Estimator for the Hurst Parameters of
Fractional Brownian Sheet". The full run takes about a quarter of an hour on one core.
"""

import argparse

import numpy as np
from joblib import Parallel, delayed

from sklearn_fbs import HurstSheetEstimator, WaveletLogVarianceTransformer, make_fbs

# The paper's table: for each case and axis, H and then the mean and the standard
# deviation of its OLS estimate and of its GLS estimate.
PAPER = [
    [(0.3, 0.2733, 0.0297, 0.2706, 0.0144), (0.3, 0.2732, 0.0291, 0.2705, 0.0139)],
    [(0.5, 0.4897, 0.0301, 0.4911, 0.0150), (0.5, 0.4855, 0.0322, 0.4889, 0.0155)],
    [(0.8, 0.7915, 0.0323, 0.7958, 0.0165), (0.8, 0.7917, 0.0344, 0.7961, 0.0171)],
    [(0.3, 0.2731, 0.0303, 0.2708, 0.0140), (0.5, 0.4865, 0.0312, 0.4892, 0.0146)],
    [(0.3, 0.2736, 0.0324, 0.2719, 0.0153), (0.8, 0.7931, 0.0296, 0.7980, 0.0150)],
    [(0.5, 0.4878, 0.0339, 0.4901, 0.0164), (0.8, 0.7911, 0.0337, 0.7971, 0.0152)],
    [(0.7, 0.6886, 0.0349, 0.6937, 0.0174), (0.8, 0.7902, 0.0334, 0.7959, 0.0169)],
    [
        (0.6, 0.5929, 0.0171, 0.5943, 0.0085),
        (0.7, 0.6942, 0.0172, 0.6973, 0.0080),
        (0.8, 0.7955, 0.0152, 0.7970, 0.0087),
    ],
    [
        (0.7, 0.6941, 0.0186, 0.6967, 0.0095),
        (0.8, 0.7931, 0.0181, 0.7959, 0.0089),
        (0.9, 0.8962, 0.0167, 0.8980, 0.0105),
    ],
]
# By number of axes: the length of a side, and the number of sheets.
PAPER_SIZES = {2: (512, 500), 3: (256, 100)}
QUICK_SIZES = {2: (512, 5), 3: (80, 3)}
SETTINGS = [
    {"min_octave": 3, "sampling": "continuous", "method": "ols"},
    {"min_octave": 3, "sampling": "continuous", "method": "gls"},
    {},
]


def table_of_one_sheet(shape, hurst, seed):
    sheet = make_fbs(shape, hurst, random_state=np.random.default_rng(seed))
    return WaveletLogVarianceTransformer().fit_transform([sheet])[0]


def estimates(case, shape, hurst, n_sheets, n_jobs):
    """Exponents under each of the settings, all from the same sheets."""
    tables = Parallel(n_jobs)(
        delayed(table_of_one_sheet)(shape, hurst, (case, i)) for i in range(n_sheets)
    )
    return [
        HurstSheetEstimator(precomputed=True, image_shape=shape, **settings)
        .fit_transform(np.array(tables))[:, :-1]
        .T
        for settings in SETTINGS
    ]


def scores(ours, mean, std, n_paper):
    """Differences of mean and of spread, in Monte Carlo standard errors."""
    error = std * np.sqrt(1 / len(ours) + 1 / n_paper)
    return (ours.mean() - mean) / error, (ours.std(ddof=1) - std) / error * np.sqrt(2)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few and small sheets")
    parser.add_argument("--jobs", type=int, help="number of workers")
    args = parser.parse_args(argv)

    print("Mean ± standard deviation of each exponent.\n")
    print(
        "| Case | Size | Axis | H | Paper, OLS | Ours, OLS | Paper, GLS | Ours, GLS "
        "| Our defaults | RMSE: paper's GLS, our defaults |"
    )
    print("|---" * 10 + "|")
    differences = []
    for case, rows in enumerate(PAPER, start=1):
        side, n_sheets = (QUICK_SIZES if args.quick else PAPER_SIZES)[len(rows)]
        shape, hurst = (side,) * len(rows), [row[0] for row in rows]
        found = estimates(case, shape, hurst, n_sheets, args.jobs)
        for axis, (h, *paper) in enumerate(rows):
            ols, gls, default = (by_axis[axis] for by_axis in found)
            pairs = [paper[:2], paper[2:]]
            ours = [(x.mean(), x.std(ddof=1)) for x in (ols, gls, default)]
            cells = [pairs[0], ours[0], pairs[1], *ours[1:]]
            rmse = (
                np.hypot(paper[2] - h, paper[3]),
                np.sqrt(np.mean((default - h) ** 2)),
            )
            print(
                f"| {case} | {'x'.join(map(str, shape))} | {axis} | {h} | "
                + " | ".join(f"{mean:.4f} ± {std:.4f}" for mean, std in cells)
                + " | {:.4f}, {:.4f} |".format(*rmse),
                flush=True,
            )
            for x, pair in zip((ols, gls), pairs, strict=True):
                differences.append(scores(x, *pair, PAPER_SIZES[len(rows)][1]))

    if args.quick:
        print("\nQuick mode: too few sheets, and too small in 3-D, to compare closely.")
        return
    print("\nOurs less the paper's, in Monte Carlo standard errors:")
    for name, z in zip(("means", "spreads"), np.transpose(differences), strict=True):
        rms, largest = np.sqrt(np.mean(z**2)), np.abs(z).max()
        print(f"{len(z)} {name}: root mean square {rms:.2f}, largest {largest:.2f}")


if __name__ == "__main__":
    main()
