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

from sklearn_fbs import LogscaleDisplay, estimate_hurst, hurst_map

METRES_A_DEGREE = 111_200
WINDOW = 80
# Octaves 3 and 4 hold wavelengths of 8 to 32 pixels, or about 0.7 to 2.7 km.
SETTINGS = {"model": "surface", "min_octave": 3, "max_octave": 4}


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
    result = estimate_hurst(heights, **SETTINGS)
    print(f"As a surface: {result}\n")
    step = 64 if args.quick else 8
    # The shorter wavelet fits these octaves into a small window with room to spare.
    windows = hurst_map(heights, WINDOW, step, wavelet="db2", **SETTINGS)
    exponents = windows[..., :2].mean(axis=-1)
    low, high = np.percentile(exponents, [5, 95])
    print(f"Nine windows in ten have H between {low:.2f} and {high:.2f}.")

    figure = plt.figure(figsize=(9.6, 8), layout="constrained")
    (relief, roughness), diagram = figure.subplots(2, 2)
    LogscaleDisplay.from_result(result, ax=diagram, spacing=spacing / 1000, unit="km")

    def extent(start, stop):
        (top, left), (bottom, right) = np.multiply([start, stop], spacing / 1000)
        return left, right, bottom, top

    shade = LightSource().hillshade(heights, dy=spacing[0], dx=spacing[1])
    whole = extent((0, 0), heights.shape)
    # Each cell of the map sits at the centre of its window.
    first = np.full(2, (WINDOW - step) / 2)
    centres = extent(first, first + step * np.array(exponents.shape))
    for ax, values, box, colours, title in (
        (relief, heights, whole, "gist_earth", "Elevation (m)"),
        (roughness, exponents, centres, "viridis", "H at octaves 3 and 4"),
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
