"""
Do two groups of surfaces differ?
=================================

Take twenty height maps in two groups to one table, one figure and one test.

The height maps are simulated: ten ground samples, and ten that were then lightly
polished, which wears down the shortest bumps. In each group, some were ground deeper.
To use your own, pass a folder that has a subfolder of files for each of two groups.

Sq says at which wavelengths the groups differ, and by how much. The diagram shows the
same for all wavelengths at once. The sample is the unit of the test, as the scatter
between samples is usually far larger than the error of any one of them.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import ndimage, stats

from sklearn_fbs import (
    HurstSheetEstimator,
    LogscaleDisplay,
    RoughnessTransformer,
    make_surface,
)


def simulate(side):
    """Return twenty height maps in micrometres, and the group of each."""
    maps = make_surface((side, side), 0.6, n_samples=20, random_state=0)
    depths = np.tile(np.linspace(0.04, 0.06, 10), 2)
    maps *= depths[:, None, None]
    smoothed = ndimage.gaussian_filter(maps[10:], (0, 1.5, 1.5))
    maps[10:] = 0.2 * maps[10:] + 0.8 * smoothed
    return maps, ["ground"] * 10 + ["polished"] * 10


def main(argv=None):
    parser = argparse.ArgumentParser(description="Compare two groups of height maps.")
    parser.add_argument("folder", nargs="?", type=Path, help="holds the two groups")
    parser.add_argument(
        "--spacing", type=float, default=0.5, help="the size of a pixel, in micrometres"
    )
    parser.add_argument(
        "--output", type=Path, default="figures", metavar="DIR", help="where to save"
    )
    parser.add_argument("--quick", action="store_true", help="simulate smaller maps")
    args = parser.parse_args(argv)
    if args.folder is None:
        maps, groups = simulate(192 if args.quick else 256)
    else:
        maps = sorted(args.folder.glob("*/*.*"))
        groups = [path.parent.name for path in maps]
    if len(set(groups)) != 2:
        parser.error("the folder must have exactly two subfolders of height maps")

    settings = {"spacing": args.spacing, "unit": "um", "nan_policy": "omit"}
    edges = args.spacing * np.array([4, 16, 64])
    roughness = RoughnessTransformer(wavelengths=edges, **settings)
    table = roughness.set_output(transform="pandas").fit_transform(maps)
    table.index = pd.Index(groups, name="group")
    print(table.groupby("group").agg(["mean", "std"]).T.to_string(float_format="%.3g"))

    # Heights scatter in proportion to their size, so their logarithms are compared.
    # Sa tells nearly the same as Sq, and each further test needs a stricter level.
    sq = table.filter(like="sq_")
    names = list(dict.fromkeys(groups))
    first, second = (np.log(sq.loc[[name]]) for name in names)
    pvalues = stats.ttest_ind(first, second, equal_var=False).pvalue
    ratios = np.exp(second.mean() - first.mean())
    print(f"\nWelch's test of {names[1]} against {names[0]}:")
    for column, pvalue in zip(sq, pvalues, strict=True):
        verdict = "differ" if pvalue < 0.05 / len(pvalues) else "no clear difference"
        print(f"{column}: ratio {ratios[column]:.2f}, p = {pvalue:.2g}, {verdict}")

    figure, (points, diagram) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
    for i, name in enumerate(names):
        values = sq.loc[[name]].to_numpy()
        places = np.broadcast_to(np.arange(sq.shape[1]) + 0.2 * i - 0.1, values.shape)
        points.plot(places.ravel(), values.ravel(), f"C{i}o", alpha=0.6)
    points.set_xticks(range(sq.shape[1]), sq.columns)
    points.set(xlim=(-0.5, sq.shape[1] - 0.5), ylim=(0, None), ylabel="Sq")
    points.set_title("The height of each sample", fontsize="medium")
    estimator = HurstSheetEstimator(model="surface", **settings).fit(maps)
    for result, group in zip(estimator.estimate(maps), groups, strict=True):
        LogscaleDisplay.from_result(result, ax=diagram, label=group)

    args.output.mkdir(parents=True, exist_ok=True)
    table.to_csv(args.output / "groups.csv")
    figure.savefig(args.output / "groups.png", dpi=90)
    print(f"\nSaved {args.output / 'groups.csv'} and {args.output / 'groups.png'}")


if __name__ == "__main__":
    main()
