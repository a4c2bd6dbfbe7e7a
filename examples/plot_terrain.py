"""
The roughness of real terrain
=============================

Measure real terrain by the height of its bumps and by its exponent, and map both.

The elevation grid of the Jacksboro fault in Tennessee comes with matplotlib. Sq says
how high its bumps are between two wavelengths, and needs no model. Its map tells the
hills from the valleys.

The exponent H says how the height grows with the wavelength. Terrain is a surface and
not a sheet, so it needs ``model="surface"``. Hillsides are smooth over short distances,
which ``sampling="blurred"`` allows for. Even so the fit test rejects the model here, as
the slope of the diagram changes with scale. So H only describes this terrain, and
should be reported with its wavelengths and without an interval.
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
    RoughnessTransformer,
    estimate_hurst,
    feature_map,
)

METRES_A_DEGREE = 111_200
SURFACE = {"model": "surface", "sampling": "blurred"}


def load_terrain():
    """Return the heights, and the size of a pixel along each axis, all in metres."""
    grid = get_sample_data("jacksboro_fault_dem.npz")
    latitude = np.radians((grid["ymin"] + grid["ymax"]) / 2)
    degrees = np.array([grid["dy"], grid["dx"] * np.cos(latitude)])
    return grid["elevation"], METRES_A_DEGREE * degrees


def extent(grid, cell_size):
    """Return the left, right, bottom and top edges of a grid, in kilometres."""
    height, width = np.multiply(grid.shape, cell_size) / 1000
    return 0, width, height, 0


def draw_map(ax, grid, cell_size, colours, title):
    """Draw a grid to scale, with its colour bar."""
    image = ax.imshow(grid, extent=extent(grid, cell_size), cmap=colours)
    ax.set(title=title, xlabel="km east (axis 1)")
    ax.figure.colorbar(image, ax=ax, shrink=0.85)


def main(argv=None):
    parser = argparse.ArgumentParser(description="Measure and map real terrain.")
    parser.add_argument(
        "--output", type=Path, default="figures", metavar="DIR", help="where to save"
    )
    parser.add_argument("--quick", action="store_true", help="draw a coarser map")
    args = parser.parse_args(argv)
    heights, spacing = load_terrain()
    lengths = {"spacing": spacing, "unit": "m"}

    roughness = RoughnessTransformer(wavelengths=(200, 800), **lengths)
    sq, sa = roughness.fit_transform([heights])[0]
    print(f"At 200 to 800 m, Sq is {sq:.1f} m and Sa is {sa:.1f} m.\n")
    result = estimate_hurst(heights, **SURFACE, **lengths)
    print(result)

    # An exponent needs several octaves, and so a much larger window than a height does.
    fine_step, coarse_step = (16, 128) if args.quick else (2, 16)
    sq_map = feature_map(heights, roughness, 32, fine_step)[..., 0]
    estimator = HurstSheetEstimator(**SURFACE, **lengths)
    hurst_map = feature_map(heights, estimator, 128, coarse_step)[..., :2].mean(axis=-1)

    figure = plt.figure(figsize=(11, 6.8), layout="constrained")
    top, bottom = figure.subfigures(2, 1)
    panels = top.subplots(1, 3, sharex=True, sharey=True)
    draw_map(panels[0], heights, spacing, "gist_earth", "Elevation (m)")
    draw_map(panels[1], sq_map, fine_step * spacing, "magma", "Sq at 200 to 800 m (m)")
    draw_map(panels[2], hurst_map, coarse_step * spacing, "viridis", "Exponent H")
    shade = LightSource().hillshade(heights, dy=spacing[0], dx=spacing[1])
    for ax in panels:
        ax.imshow(shade, extent=extent(shade, spacing), cmap="gray", alpha=0.25)
    panels[0].set_ylabel("km south (axis 0)")
    LogscaleDisplay.from_result(result, ax=bottom.subplots(1, 2))

    args.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.output / "terrain.png", dpi=80)
    print(f"Saved {args.output / 'terrain.png'}")


if __name__ == "__main__":
    main()
