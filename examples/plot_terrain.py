"""
The roughness of real terrain
=============================

Measure the roughness of real terrain, and map it.

The elevation grid of the Jacksboro fault in Tennessee comes with matplotlib. Terrain is
a surface and not a sheet, so it needs ``model="surface"``.

Like most real surfaces, it has no single exponent. Over a few hundred metres hillsides
are smooth, and the local exponent is above 1. Over kilometres it falls to about 0.5. So
look at the diagram first, choose the wavelengths that matter, and report them with H.
The map shows that the exponent at those wavelengths changes from place to place too.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data
from matplotlib.colors import LightSource

from sklearn_fbs import (
    HurstSheetEstimator,
    LogscaleDisplay,
    estimate_hurst,
    feature_map,
)

METRES_A_DEGREE = 111_200
WINDOW = 128
SETTINGS = {"model": "surface", "unit": "m", "wavelengths": (600, 4700)}


def load_terrain():
    """The heights, and the distance between pixels along each axis, all in metres."""
    grid = get_sample_data("jacksboro_fault_dem.npz")
    latitude = np.radians((grid["ymin"] + grid["ymax"]) / 2)
    degrees = np.array([grid["dy"], grid["dx"] * np.cos(latitude)])
    return grid["elevation"], METRES_A_DEGREE * degrees


def main(argv=None):
    parser = argparse.ArgumentParser(description="Measure and map real terrain.")
    parser.add_argument(
        "--output", type=Path, default="figures", metavar="DIR", help="where to save"
    )
    parser.add_argument("--quick", action="store_true", help="draw a coarser map")
    args = parser.parse_args(argv)
    heights, spacing = load_terrain()

    print(f"As a sheet, which it is not: {estimate_hurst(heights)}\n")
    result = estimate_hurst(heights, spacing=spacing, **SETTINGS)
    print(f"As a surface: {result}\n")
    step = 64 if args.quick else 8
    # The shorter wavelet fits these wavelengths into a smaller window.
    estimator = HurstSheetEstimator(wavelet="db2", spacing=spacing, **SETTINGS)
    exponents = feature_map(heights, estimator, WINDOW, step)[..., :2].mean(axis=-1)
    low, high = np.percentile(exponents, [5, 95])
    print(f"Nine windows in ten have H between {low:.2f} and {high:.2f}.")

    figure = plt.figure(figsize=(9.6, 8), layout="constrained")
    (relief, roughness), diagram = figure.subplots(2, 2)
    LogscaleDisplay.from_result(result, ax=diagram)

    def extent(shape):
        height, width = np.multiply(shape, spacing / 1000)
        return 0, width, height, 0

    shade = LightSource().hillshade(heights, dy=spacing[0], dx=spacing[1])
    whole, cells = extent(heights.shape), extent(step * np.array(exponents.shape))
    for ax, values, box, colours, title in (
        (relief, heights, whole, "gist_earth", "Elevation (m)"),
        (roughness, exponents, cells, "viridis", "H at 600 to 4,700 m"),
    ):
        image = ax.imshow(values, extent=box, cmap=colours)
        ax.imshow(shade, extent=whole, cmap="gray", alpha=0.3)
        ax.set(title=title, xlabel="km east (axis 1)", ylabel="km south (axis 0)")
        figure.colorbar(image, ax=ax, shrink=0.9)

    args.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.output / "terrain.png", dpi=80)
    print(f"Saved {args.output / 'terrain.png'}")


if __name__ == "__main__":
    main()
