"""
Two textures, told apart by a map
=================================

Segment a mosaic of two textures from its map of Hurst exponents.

The textures have the same mean and variance, so brightness and contrast cannot tell
them apart. ``hurst_map`` measures the roughness in sliding windows, and k-means splits
the windows in two without seeing a label. Windows that straddle the border hold both
textures, and the others scatter by chance: a smaller window follows the border more
closely, and gives a noisier map.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import colormaps
from scipy.ndimage import gaussian_filter1d
from sklearn.cluster import KMeans

from sklearn_fbs import hurst_map, make_fbs

OUTSIDE, INSIDE = (0.2, 0.5), (0.5, 0.2)
WINDOW = 32
COLORS = colormaps["viridis"].resampled(7)


def make_texture(size, hurst, rng):
    """Draw a sheet without its slow drift, which would give the regions away."""
    texture = make_fbs((size, size), hurst, random_state=rng)
    for axis in range(2):
        texture -= gaussian_filter1d(texture, sigma=4, axis=axis)
    return (texture - texture.mean()) / texture.std()


def make_region(size):
    """Mark the pixels inside a shape with three lobes."""
    y, x = np.indices((size, size)) / size - 0.5
    return np.hypot(x, y) < 0.3 + 0.08 * np.sin(3 * np.arctan2(y, x))


def to_pixels(grid, size, step):
    """Give each pixel the value of the window whose centre is nearest."""
    nearest = np.rint((np.arange(size) - (WINDOW - 1) / 2) / step).astype(int)
    nearest = nearest.clip(0, len(grid) - 1)
    return grid[np.ix_(nearest, nearest)]


def draw(mosaic, exponents, found, truth, accuracy):
    figure = plt.figure(figsize=(11, 3), layout="constrained")
    panels = figure.subplots(1, 4, subplot_kw={"xticks": [], "yticks": []})
    panels[0].imshow(mosaic, cmap="gray", vmin=-2.5, vmax=2.5)
    panels[0].set(title="Mosaic", xlabel="axis 1", ylabel="axis 0")
    for axis, ax in enumerate(panels[1:3]):
        image = ax.imshow(exponents[..., axis], cmap=COLORS, vmin=0, vmax=0.7)
        ax.set_title(f"H along axis {axis}")
    figure.colorbar(image, ax=panels[1:3], shrink=0.85, pad=0.02, extend="both")
    panels[3].imshow(found, cmap="Blues", vmin=-0.2, vmax=2)
    panels[3].contour(truth, levels=[0.5], colors="black", linewidths=1)
    panels[3].set(title=f"Segments: {accuracy:.1%} right", xlabel="line: true border")
    return figure


def main(argv=None):
    parser = argparse.ArgumentParser(description="Segment a mosaic of two textures.")
    parser.add_argument(
        "--output", type=Path, default="figures", metavar="DIR", help="where to save"
    )
    parser.add_argument("--quick", action="store_true", help="use a smaller mosaic")
    args = parser.parse_args(argv)
    size, step = (256, 8) if args.quick else (512, 4)
    rng = np.random.default_rng(0)

    truth = make_region(size)
    inside, outside = (make_texture(size, hurst, rng) for hurst in (INSIDE, OUTSIDE))
    mosaic = np.where(truth, inside, outside)

    # The last column, log2_c, follows the contrast, so only the exponents are kept.
    exponents = hurst_map(mosaic, window=WINDOW, step=step)[..., :-1]
    kmeans = KMeans(n_clusters=2, n_init=3, random_state=0)
    clusters = kmeans.fit_predict(exponents.reshape(-1, 2))
    clusters = clusters.reshape(exponents.shape[:2])
    # Clusters come in no order: call the one in the corner the outside.
    outer = clusters[0, 0]
    found = to_pixels(clusters != outer, size, step)
    accuracy = np.mean(found == truth)

    print(f"{clusters.size} windows of {WINDOW} x {WINDOW} in a {size} x {size} mosaic")
    centres = kmeans.cluster_centers_[[outer, 1 - outer]]
    for hurst, centre in zip((OUTSIDE, INSIDE), centres, strict=True):
        print(f"Made with H = {hurst}, found at ({centre[0]:.2f}, {centre[1]:.2f})")
    print(f"Pixel accuracy: {accuracy:.1%} (one label for all: {1 - truth.mean():.1%})")

    figure = draw(mosaic, to_pixels(exponents, size, step), found, truth, accuracy)
    args.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.output / "mosaic.png", dpi=90)
    print(f"Saved {args.output / 'mosaic.png'}")


if __name__ == "__main__":
    main()
